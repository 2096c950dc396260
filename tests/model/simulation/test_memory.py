"""Work that would not fit is refused before it starts."""

from contextlib import contextmanager

import psutil
import pytest
import torch
from click.testing import CliRunner

from rmot_lib import InputError
from rmot_lib.cli import doctor, main
from rmot_lib.model.simulation import simulate
from rmot_lib.transport.dates import tilt_paths
from tests.smiles import TRUTH, smile_of

linux_only = pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces these limits")


@contextmanager
def a_gigabyte_left(limit, usage):
    """As under `ulimit`. Only the soft limit is lowered, so it can be put back."""
    process, kind = psutil.Process(), getattr(psutil, limit)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), usage) + 10**9, before[1]))
    try:
        yield
    finally:
        process.rlimit(kind, before)


@linux_only
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_on_the_process_counts(limit, usage):
    with a_gigabyte_left(limit, usage), pytest.raises(InputError, match=r"(1\.0|0\.9) GB is free"):
        simulate(TRUTH, 0.25, paths=400_000_000, steps=4)


@linux_only
def test_paths_that_fit_are_refused_if_their_reweighting_would_not():
    smile = smile_of(forward=100)
    with a_gigabyte_left("RLIMIT_AS", "vms"), pytest.raises(InputError, match="earlier expiry"):
        tilt_paths(TRUTH, [smile], 100, paths=1_000_000)


@pytest.mark.parametrize("allocate", [lambda: bytearray(2**60), lambda: torch.empty(2**60)])
def test_a_command_that_runs_out_all_the_same_says_so_in_a_line(monkeypatch, allocate):
    monkeypatch.setattr(doctor.command, "callback", lambda **_: allocate())
    result = CliRunner().invoke(main, ["doctor"])
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert "out of memory" in result.stderr
