import os
import signal
import subprocess
import sys
import time
from functools import partial

import joblib
import psutil
import pytest

from rmot_lib.errors import InputError, RmotError
from rmot_lib.runtime import capacity
from rmot_lib.runtime.workers import in_processes, processes

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

WAITING = """
import os, time
from functools import partial
from rmot_lib.runtime.workers import in_processes

try:
    tasks = [os.getpid, *[partial(time.sleep, 600)] * 9]
    in_processes(tasks, 2, "", lambda number, worker: print(worker, flush=True))
except KeyboardInterrupt:
    pass
"""


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_busy_worker_ends_with_its_parent(how, tmp_path):
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + WAITING
    with (
        (tmp_path / "errors").open("w") as errors,
        subprocess.Popen(
            [sys.executable, "-c", program],
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
        ) as parent,
    ):
        worker = int(parent.stdout.readline())
        assert is_running(worker)
        if how == "ctrl-c":
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
    deadline = time.monotonic() + 120
    while is_running(worker) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not is_running(worker)
    assert "Traceback" not in (tmp_path / "errors").read_text()


def test_results_keep_their_order_and_each_is_announced_once():
    seen = []
    tasks = [partial(pow, number, 2) for number in range(20)]
    found = in_processes(tasks, 10, "", lambda *each: seen.append(each))
    assert found == [number**2 for number in range(20)]
    assert sorted(seen) == list(enumerate(found))


def test_a_lost_worker_is_an_error_and_no_hang():
    with pytest.raises(RmotError, match="fewer jobs"):
        in_processes([partial(os._exit, 1), *[os.getpid] * 9], 2, "")


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_error_in_the_caller_leaves_no_worker():
    workers = []

    def fail(_, worker):
        workers.append(worker)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        in_processes([os.getpid, *[partial(time.sleep, 600)] * 9], 2, "", fail)
    assert workers != [os.getpid()]
    assert not is_running(workers[0])


def test_a_backend_chosen_with_joblib_is_used():
    with joblib.parallel_config(backend="threading"):
        assert in_processes([os.getpid] * 3, 2, "") == [os.getpid()] * 3


@pytest.mark.parametrize(
    ("jobs", "worthwhile", "count"),
    [(None, 0, 1), (None, 3, 3), (None, 40, 10), (-1, 3, 10), (1, 40, 1), (12, 0, 12)],
)
def test_the_rule_for_jobs_on_ten_cores(jobs, worthwhile, count, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 10)
    monkeypatch.setattr(capacity, "total_memory", lambda: 8 * 2**30)
    assert processes(jobs, worthwhile) == count


@pytest.mark.parametrize("jobs", [0, -2, 1.5, -1.0, True, "2"])
def test_a_bad_number_of_jobs_is_refused(jobs):
    with pytest.raises(InputError, match="jobs must be a whole number"):
        processes(jobs, 4)
