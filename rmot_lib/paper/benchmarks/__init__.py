"""Speed, measured against a peer in the same run.

Each module here defines `run(quick: bool)`, which yields `Benchmark`s. It may also take `data`,
a `DataFolder`, and `device`. A module imports its peer inside `run`, so that a peer that is not
installed skips the rest of that module and nothing else.
"""

import importlib
import inspect
import os
import pkgutil
import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from rmot_lib.errors import InputError, warn
from rmot_lib.market import DataFolder
from rmot_lib.runtime.threads import one_thread

__all__ = ["Benchmark", "best_time", "run_benchmarks"]


def processor() -> str:
    """This machine's processor and its number of cores."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    name = names[0] if names else f"{platform.system()} {platform.machine()}"
    return f"{name}, {os.cpu_count()} cores"


def hardware() -> str:
    """The processor, and how much of it PyTorch uses."""
    return f"{processor()}, {torch.get_num_threads()} in use"


@dataclass(frozen=True)
class Benchmark:
    """The time for one task, beside a peer's time for the same task."""

    name: str
    seconds: float
    method: str
    peer: str | None = None
    peer_seconds: float | None = None
    accuracy: str | None = None
    hardware: str = field(default_factory=hardware)

    @property
    def speedup(self) -> float | None:
        """How many times faster than the peer; under 1 is slower."""
        return None if self.peer_seconds is None else self.peer_seconds / self.seconds


def best_time(
    task: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The least seconds of `repeats` calls; by default CPU time, to which other work adds none."""
    times = []
    for _ in range(repeats):
        start = clock()
        task()
        times.append(clock() - start)
    return min(times)


def topics() -> list[str]:
    """The names of the benchmark modules."""
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


def run_benchmarks(
    only: Sequence[str] = (), quick: bool = False, data: Any = None, device: str = "auto"
) -> dict[str, list[Benchmark]]:
    """Run every topic, or those in `only`, on one thread.

    `data` is a data folder, whose chains take the place of synthetic ones where a task reads any.
    """
    if unknown := [topic for topic in only if topic not in topics()]:
        raise InputError(f"no benchmark {unknown[0]!r}: choose from {', '.join(topics())}")
    settings = {
        "data": data if isinstance(data, DataFolder) else DataFolder(data),
        "device": device,
    }
    with one_thread():
        return {topic: _run_topic(topic, quick, settings) for topic in only or topics()}


def _run_topic(topic: str, quick: bool, settings: dict[str, Any]) -> list[Benchmark]:
    results = []
    try:
        run = importlib.import_module(f"{__name__}.{topic}").run
        taken = inspect.signature(run).parameters.keys() & settings.keys()
        for result in run(quick, **{name: settings[name] for name in taken}):
            results.append(result)
    except ModuleNotFoundError as error:
        if (error.name or "").startswith("rmot_lib"):
            raise
        warn(f"{topic} benchmarks were skipped: {error.name} comes with the 'benchmark' extra")
    return results
