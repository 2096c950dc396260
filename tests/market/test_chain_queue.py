import multiprocessing
import subprocess
import sys
import time

import pandas as pd
import pytest

from rmot_lib.errors import InputError
from rmot_lib.market.chain_queue import ChainQueue
from tests.market.dividend_sheets import dividend_sheet

NAMES = ["AAA", "BBB", "CCC", "DDD", "EEE", "FFF", "GGG", "HHH"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("chains")
    for seed, name in enumerate(NAMES):
        sheet = dividend_sheet((46, 109), ((45, 0.8),), seed=seed).assign(underlying=name)
        if name == "BBB":
            sheet = sheet.assign(bid=0.0)
        if name == "CCC":
            sheet = sheet.assign(open_interest=0)
        sheet.to_csv(path / f"{name}.csv", index=False)
    return path


def test_workers_give_the_same_chains_refusals_and_warnings(folder):
    with ChainQueue(folder, jobs=1, rate=0.045) as queue:
        alone = {name: queue.take(name) for name in queue.names}
    with ChainQueue(folder, jobs=2, rate=0.045) as queue:
        shared = {name: queue.take(name) for name in queue.names}
    assert sorted(shared) == NAMES
    assert isinstance(refusal := shared.pop("BBB"), str)
    assert refusal == alone["BBB"]
    assert any("open interest" in warning for warning in shared["CCC"].warnings)
    for name, cleaned in shared.items():
        assert cleaned.warnings == alone[name].warnings
        assert cleaned.chain.rate_source == "given"
        frames = cleaned.chain.to_frame(), alone[name].chain.to_frame()
        pd.testing.assert_frame_equal(*frames, rtol=1e-4)


def test_an_abandoned_queue_leaves_no_worker(folder):
    before = set(multiprocessing.active_children())
    with pytest.raises(ZeroDivisionError), ChainQueue(folder, jobs=2):
        workers = set(multiprocessing.active_children()) - before
        raise ZeroDivisionError
    deadline = time.monotonic() + 120
    while any(worker.is_alive() for worker in workers) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(workers) == 1
    assert not any(worker.is_alive() for worker in workers)


@pytest.mark.parametrize("jobs", [0, -1, 1.5, True])
def test_a_bad_number_of_jobs_is_refused(folder, jobs):
    with pytest.raises(InputError, match="jobs must be a whole number"):
        ChainQueue(folder, jobs=jobs)


def test_the_queue_does_not_wait_for_pytorch():
    program = "import sys, rmot_lib.market.chain_queue; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
