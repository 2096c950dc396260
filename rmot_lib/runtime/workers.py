"""Worker processes that last no longer than their work, or than the process that started them."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from functools import partial
from typing import Generic, Self, TypeVar

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from rmot_lib.errors import RmotError, whole_number

_Result = TypeVar("_Result")
_LOST = "A worker process was killed, perhaps for lack of memory: ask for fewer jobs."
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}


def processes(jobs: int | None, worthwhile: int, tasks: int) -> int:
    """As many as asked for, or else as pay; one where this process may start no others."""
    if jobs is None:
        jobs = max(min(joblib.cpu_count(), worthwhile), 1)
    return int(joblib.effective_n_jobs(min(whole_number("jobs", jobs), tasks)))


class Workers(Generic[_Result]):
    """Runs the tasks in order, within a `with` block. An error or Ctrl-C in it stops them at once.

    Each worker holds two tasks at a time, so that the rest are still free for the caller to take.
    """

    def __init__(self, tasks: Sequence[Callable[[], _Result]], count: int) -> None:
        self._tasks = tasks
        self._count = count
        self._free = deque(range(len(tasks)))
        self._outcomes: list[Future[_Result]] = [Future() for _ in tasks]

    def __enter__(self) -> Self:
        self._pool = ProcessPoolExecutor(
            self._count, env=ONE_THREAD, initializer=_follow, initargs=(os.getpid(),)
        )
        with _children_deaf_to_interrupts():
            for _ in range(2 * self._count):
                self._send_next()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._free.clear()
        self._pool.shutdown(wait=error is not None, kill_workers=error is not None)

    def result(self, number: int, helping: Callable[[int], _Result] | None = None) -> _Result:
        """With `helping`, which does a task by its number, the caller works rather than wait."""
        outcome = self._outcomes[number]
        while helping and not outcome.done() and (other := self._claim()) is not None:
            self._outcomes[other].set_result(helping(other))
        return outcome.result()

    def _claim(self) -> int | None:
        try:
            return self._free.popleft()
        except IndexError:
            return None

    def _send_next(self) -> None:
        if (number := self._claim()) is not None:
            try:
                sent = self._pool.submit(self._tasks[number])
            except RuntimeError as error:  # The pool has broken, as when a worker is killed.
                sent = Future()
                sent.set_exception(error)
            sent.add_done_callback(partial(self._receive, self._outcomes[number]))

    def _receive(self, outcome: Future[_Result], sent: Future[_Result]) -> None:
        if (error := sent.exception()) is None:
            outcome.set_result(sent.result())
            self._send_next()
            return
        error = RmotError(_LOST) if isinstance(error, BrokenExecutor) else error
        outcome.set_exception(error)
        while (number := self._claim()) is not None:
            self._outcomes[number].set_exception(error)


@contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C reaches a terminal's every process, and each worker would print a traceback."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _follow(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each one watches for that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # On Windows a launcher may stand between the two.
        threading.Thread(target=watch, daemon=True).start()
