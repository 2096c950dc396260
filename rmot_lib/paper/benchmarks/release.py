"""Whole jobs, against the first release in the same run. It needs a clone with its history."""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rmot_lib.errors import warn
from rmot_lib.market import DataFolder
from rmot_lib.paper.benchmarks import Benchmark, processor
from rmot_lib.paper.benchmarks.strip import strip_across
from rmot_lib.paper.experiments.baskets import usual_expiry
from rmot_lib.paper.running.sources import root

_RELEASE, _PEER = "125e01f", "The first release"
_STRIKES = 40
_ROUNDS = 3
_THREAD_LIMITS = [f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS")]
_PAYOFF = "call:1.05"
# Both versions run these, so they use released names only.
_STRIP = """
import json, sys, time
from rmot_lib import price_bounds
from rmot_lib.market import DataFolder

folder, ticker, expiry, payoffs = json.loads(sys.argv[1])
chain = DataFolder(folder).chain(ticker)


def timed(wanted):
    start = time.process_time()
    price_bounds(chain, expiry, wanted)
    return time.process_time() - start


fitting, whole = (
    min(timed(wanted) for _ in range(3)) for wanted in (payoffs[:1], payoffs[:1] + payoffs)
)
print(whole - fitting)
"""
_BASKET = """
import json, sys, time
from rmot_lib.basket import basket_bounds

start = time.process_time()
basket = basket_bounds(*json.loads(sys.argv[1]), jobs=1, device="cpu")
print([time.process_time() - start, len(basket.tickers)])
"""
_COMMAND = "from rmot_lib.cli import main; main()"


def run(quick: bool, data: DataFolder) -> Iterator[Benchmark]:
    if quick:
        return
    with tempfile.TemporaryDirectory(prefix="rmot-") as scratch:
        if not _unpack_release(Path(scratch)):
            warn("The comparison with the first release was skipped: it needs a full git clone.")
            return
        trees = (root(), Path(scratch))
        try:
            yield _strip(trees, data)
            yield from _basket(trees, data)
        except subprocess.CalledProcessError as error:  # It reads fewer kinds of file, for one.
            cause = error.stderr.strip().rpartition("\n")[2]
            warn(f"The comparison with the first release was skipped: {cause}")


def _strip(trees: tuple[Path, Path], data: DataFolder) -> Benchmark:
    ticker, expiry = data.prefer("SPY")["SPY"], usual_expiry(data)
    smile = data.chain(ticker).smile(expiry)
    job = [data.path and str(data.path), ticker, str(expiry), strip_across(smile, _STRIKES)]
    ours, theirs = (_on_one_thread(tree, _STRIP, job) for tree in trees)
    return Benchmark(
        name=f"Bound {_STRIKES} strikes on {len(smile)} {_kind(data)} quotes of {ticker}",
        seconds=ours,
        method=f"RMOT and classical intervals for {expiry}, less the fit and tilt; best of three",
        peer=_PEER,
        peer_seconds=theirs,
    )


def _basket(trees: tuple[Path, Path], data: DataFolder) -> Iterator[Benchmark]:
    expiry = str(usual_expiry(data))
    job = [data.path and str(data.path), expiry, _PAYOFF]
    (ours, assets), (theirs, _) = _best_in_turn(trees, lambda t: _on_one_thread(t, _BASKET, job))
    yield Benchmark(
        name=f"Bound a call on {assets} {_kind(data)} assets, from reading on",
        seconds=ours,
        method="CPU time in one process, on 30,000 paths; best of three, in turn with the peer. "
        "The peer neither seeks cash dividends nor measures the bias on fresh paths",
        peer=_PEER,
        peer_seconds=theirs,
    )
    if data.path is None:
        return
    command = ["basket", str(data.path), "--expiry", expiry, "--payoff", _PAYOFF, "--device", "cpu"]
    ours, theirs = _best_in_turn(trees, lambda tree: _elapsed(tree, command))
    yield Benchmark(
        name=f"Run rmot basket on {assets} {_kind(data)} assets, on every core",
        seconds=ours,
        method="The same job as a command, by the clock and with its imports; best of three",
        peer=_PEER,
        peer_seconds=theirs,
        hardware=f"{processor()}, all in use",
    )


def _kind(data: DataFolder) -> str:
    return "synthetic" if data.synthetic else "real"


def _best_in_turn(trees: tuple[Path, Path], measure: Callable[[Path], Any]) -> list[Any]:
    """Taking turns, both meet the same changes in a shared machine's speed."""
    rounds = [[measure(tree) for tree in trees] for _ in range(_ROUNDS)]
    return [min(own) for own in zip(*rounds, strict=True)]


def _unpack_release(folder: Path) -> bool:
    command = ["git", "archive", "--format=zip", _RELEASE, "rmot_lib"]
    try:
        archive = subprocess.run(command, cwd=root(), capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return True


def _on_one_thread(tree: Path, program: str, job: list[Any]) -> Any:
    limits = dict.fromkeys(_THREAD_LIMITS, "1")
    return json.loads(_python(tree, [program, json.dumps(job)], os.environ | limits))


def _elapsed(tree: Path, command: list[str]) -> float:
    unlimited = {name: value for name, value in os.environ.items() if name not in _THREAD_LIMITS}
    start = time.perf_counter()
    _python(tree, [_COMMAND, *command], unlimited)
    return time.perf_counter() - start


def _python(tree: Path, arguments: list[str], environment: dict[str, str]) -> str:
    """The library in `tree` is the one imported, as that is the working folder."""
    command = [sys.executable, "-W", "ignore", "-c", *arguments]
    return subprocess.run(
        command, cwd=tree, env=environment, capture_output=True, text=True, check=True
    ).stdout
