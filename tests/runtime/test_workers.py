import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from rmot_lib.errors import RmotError
from rmot_lib.runtime.workers import Workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

WAITING = """
import os, time
from functools import partial
from rmot_lib.runtime.workers import Workers

try:
    with Workers([os.getpid, *[partial(time.sleep, 600)] * 9], 1) as workers:
        print(workers.result(0), flush=True)
        workers.result(1)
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


def test_each_task_is_done_once_by_a_worker_or_the_caller():
    helped = []
    with Workers([partial(pow, number, 2) for number in range(20)], 1) as workers:
        found = [workers.result(n, lambda other: helped.append(other) or -1) for n in range(20)]
    assert found == [-1 if number in helped else number**2 for number in range(20)]
    assert len(set(helped)) == len(helped) < 20


def test_a_lost_worker_is_an_error_and_no_hang():
    tasks = [partial(os._exit, 1), *[os.getpid] * 9]
    with pytest.raises(RmotError, match="fewer jobs"), Workers(tasks, 1) as workers:
        workers.result(9)
