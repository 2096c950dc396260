"""The one pool of workers, and the one rule for `jobs`.

Workers last no longer than their work, or than the process that started them.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from itertools import islice
from numbers import Integral
from typing import TypeVar

import joblib
from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from rmot_lib.errors import InputError, RmotError, warn
from rmot_lib.runtime.capacity import WORKER, Needs, room_for

_Result = TypeVar("_Result")
_Numbered = Generator[tuple[int, _Result], None, None]

EVERY_CORE = -1
_TASKS_IN_HAND = 2  # for each worker, which is as many as loky's queue holds
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}


def processes(jobs: int | None, worthwhile: int, needs: Needs = WORKER) -> int:
    """How many processes `jobs` asks for. None is as many as are `worthwhile`, up to one a core.

    There are never more than the machine has room for, given what each one `needs`.
    """
    room, limit = room_for(needs)
    if jobs is None:
        return max(min(joblib.cpu_count(), worthwhile, room), 1)
    whole = isinstance(jobs, Integral) and not isinstance(jobs, bool)
    if not whole or (jobs < 1 and jobs != EVERY_CORE):
        raise InputError(
            f"jobs must be a whole number of at least 1, or -1 for every core, not {jobs!r}."
        )
    asked = int(joblib.cpu_count() if jobs == EVERY_CORE else jobs)
    if asked > room:
        warn(f"Jobs run {room} at a time and not {asked}, as this machine has {limit}.")
    return min(asked, room)


def in_processes(
    tasks: Sequence[Callable[[], _Result]],
    count: int,
    label: str,
    on_result: Callable[[int, _Result], None] | None = None,
) -> list[_Result]:
    """The tasks' results, in order, from up to `count` processes and under a progress bar.

    `on_result` gets each task's number and result as it ends. An error or Ctrl-C stops them all.
    A backend that the caller chose with `joblib.parallel_config` is used in place of our processes.
    """
    results = {}
    with (
        tqdm(desc=label, total=len(tasks), leave=False, disable=None) as progress,
        closing(_as_they_end(tasks, count)) as ending,
    ):
        for number, result in ending:
            results[number] = result
            if on_result:
                on_result(number, result)
            progress.update()
    return [results[number] for number in range(len(tasks))]


def in_threads(tasks: Sequence[Callable[[], _Result]], count: int) -> list[_Result]:
    """The same for a few short tasks that share large arrays and release the interpreter's lock."""
    if min(count, len(tasks)) <= 1:
        return [task() for task in tasks]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda task: task(), tasks))


def _as_they_end(tasks: Sequence[Callable[[], _Result]], count: int) -> _Numbered[_Result]:
    backend, _ = joblib.parallel.get_active_backend()
    if count > 1 and not isinstance(backend, joblib.parallel.LokyBackend):
        return _on_chosen_backend(tasks, count)
    count = min(count, len(tasks))
    # joblib answers 1 where this process may start no others.
    if count > 1 and joblib.effective_n_jobs(count) > 1:
        return _on_own_processes(tasks, count)
    return (_numbered(number, task) for number, task in enumerate(tasks))


def _numbered(number: int, task: Callable[[], _Result]) -> tuple[int, _Result]:
    return number, task()


def _on_chosen_backend(tasks: Sequence[Callable[[], _Result]], count: int) -> _Numbered[_Result]:
    parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered")
    yield from parallel(joblib.delayed(_numbered)(*each) for each in enumerate(tasks))


def _on_own_processes(tasks: Sequence[Callable[[], _Result]], count: int) -> _Numbered[_Result]:
    pool = ProcessPoolExecutor(count, env=ONE_THREAD, initializer=_follow, initargs=(os.getpid(),))
    unsent = enumerate(tasks)
    sent: set[Future[tuple[int, _Result]]] = set()
    try:
        with _children_deaf_to_interrupts():
            sent.add(pool.submit(_numbered, *next(unsent)))  # This starts every process.
        for _ in tasks:
            for each in islice(unsent, _TASKS_IN_HAND * count - len(sent)):
                sent.add(pool.submit(_numbered, *each))
            ended = wait(sent, return_when=FIRST_COMPLETED).done.pop()
            sent.remove(ended)
            yield ended.result()
    except BrokenExecutor:
        raise RmotError(
            "A worker process was killed, perhaps for lack of memory: ask for fewer jobs."
        ) from None
    finally:
        # loky prints a traceback if it is stopped with a task that it has not yet queued.
        while not all(future.running() or future.done() for future in sent):
            time.sleep(0.01)
        pool.shutdown(kill_workers=True)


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
