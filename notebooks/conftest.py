"""nbval runs each notebook as its committed outputs were made, and under the rules of MPS."""

import os
from pathlib import Path

import pytest
from nbval.plugin import IPyNbCell

from rmot_lib.paper.running.kernel import KERNEL_ENVIRONMENT
from tests.last_digits import agree

# Each device has its own random numbers, and the committed outputs are the CPU's.
os.environ.update(KERNEL_ENVIRONMENT, RMOT_DEVICE="cpu")

WATCH = f"""
import sys
sys.path.append({str(Path(__file__).resolve().parents[1] / "tests")!r})
import mps_checks
mps_checks.watch_this_process()
"""
_watched = set()


@pytest.hookimpl(trylast=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    """nbval has started the notebook's kernel by now."""
    if item.path not in _watched:
        _watched.add(item.path)
        reply = item.parent.kernel.kc.execute(WATCH, silent=True, reply=True, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]


_compare_exactly = IPyNbCell.compare_outputs


def _compare_outputs(cell: IPyNbCell, found: list[dict], committed: list[dict]) -> bool:
    """A number on the edge of rounding may print either way."""
    for ours, theirs in zip(found, committed, strict=False):
        for kind, text in ours.get("data", {}).items():
            expected = theirs.get("data", {}).get(kind)
            if isinstance(text, str) and isinstance(expected, str) and agree(text, expected):
                ours["data"][kind] = expected
    return _compare_exactly(cell, found, committed)


IPyNbCell.compare_outputs = _compare_outputs
