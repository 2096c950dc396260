"""Two whole jobs, against the first release in the same run. It needs a clone with its history."""

import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rmot_lib.errors import warn
from rmot_lib.market import DataFolder
from rmot_lib.paper.benchmarks import Benchmark
from rmot_lib.paper.benchmarks.strip import strip_across
from rmot_lib.paper.experiments.baskets import usual_expiry
from rmot_lib.paper.running.sources import root

_RELEASE, _PEER = "125e01f", "The first release"
_STRIKES = 40
# Both versions run this, so it uses released names only.
_JOBS = """
import json, sys, time
from rmot_lib import price_bounds
from rmot_lib.basket import basket_bounds
from rmot_lib.market import DataFolder

folder, ticker, expiry, payoffs = json.loads(sys.argv[1])
chain = DataFolder(folder).chain(ticker)


def timed(job, *arguments, **options):
    start = time.process_time()
    return job(*arguments, **options), time.process_time() - start


fitting, whole = (
    min(timed(price_bounds, chain, expiry, wanted)[1] for _ in range(3))
    for wanted in (payoffs[:1], payoffs[:1] + payoffs)
)
basket, seconds = timed(basket_bounds, folder, expiry, "call:1.05", jobs=1, device="cpu")
print(json.dumps({"strip": whole - fitting, "basket": seconds, "assets": len(basket.tickers)}))
"""


def run(quick: bool, data: DataFolder) -> Iterator[Benchmark]:
    if quick:
        return
    ticker, expiry = data.prefer("SPY")["SPY"], usual_expiry(data)
    smile = data.chain(ticker).smile(expiry)
    job = [data.path and str(data.path), ticker, str(expiry), strip_across(smile, _STRIKES)]
    with tempfile.TemporaryDirectory(prefix="rmot-") as scratch:
        if not _unpack_release(Path(scratch)):
            warn("The comparison with the first release was skipped: it needs a full git clone.")
            return
        try:
            theirs, ours = _timed(Path(scratch), job), _timed(root(), job)
        except subprocess.CalledProcessError as error:  # It reads fewer kinds of file, for one.
            cause = error.stderr.strip().rpartition("\n")[2]
            warn(f"The comparison with the first release was skipped: {cause}")
            return
    kind = "synthetic" if data.synthetic else "real"
    yield Benchmark(
        name=f"Bound {_STRIKES} strikes on {len(smile)} {kind} quotes of {ticker}",
        seconds=ours["strip"],
        method=f"RMOT and classical intervals for {expiry}, less the fit and tilt; best of three",
        peer=_PEER,
        peer_seconds=theirs["strip"],
    )
    yield Benchmark(
        name=f"Bound a call on {ours['assets']} {kind} assets, from reading on",
        seconds=ours["basket"],
        method="In one process, on 30,000 paths. The peer neither seeks cash dividends nor "
        "measures the bias on fresh paths",
        peer=_PEER,
        peer_seconds=theirs["basket"],
    )


def _unpack_release(folder: Path) -> bool:
    command = ["git", "archive", "--format=zip", _RELEASE, "rmot_lib"]
    try:
        archive = subprocess.run(command, cwd=root(), capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return True


def _timed(tree: Path, job: list[Any]) -> dict[str, Any]:
    """The library in `tree` is the one imported, as that is the working folder."""
    one_thread = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", _JOBS, json.dumps(job)],
        cwd=tree,
        env=os.environ | one_thread,
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)
