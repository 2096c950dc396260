"""The same work on the device and on the CPU, by the clock on the wall."""

import time
from collections.abc import Callable, Iterator

import torch

from rmot_lib.model import simulate
from rmot_lib.paper.benchmarks import Benchmark, best_time, hardware
from rmot_lib.paper.benchmarks.pricer import MATURITIES, MODEL, STRIKES, batch_of
from rmot_lib.runtime.devices import resolve_device


def run(quick: bool, device: str = "auto") -> Iterator[Benchmark]:
    chosen = str(resolve_device(device))
    sets, paths = (32, 5_000) if quick else (1_024, 200_000)

    def prices(where: str) -> torch.Tensor:
        return batch_of(sets, dtype=torch.float32, device=where).call(STRIKES, MATURITIES)

    def spots(where: str) -> torch.Tensor:
        return simulate(MODEL, 0.25, paths=paths, steps=100, device=where).spots

    tasks = {
        f"Prices of {sets:,} × 6 × 50": prices,
        f"Simulate {paths:,} paths of 100 steps": spots,
    }
    for name, task in tasks.items():
        seconds = _wall_time(task, chosen)
        if chosen == "cpu":
            yield Benchmark(
                f"{name}, cpu", seconds, "In float32. There is no GPU to set beside it."
            )
            continue
        yield Benchmark(
            f"{name}, {chosen}",
            seconds,
            "In float32, with the copy back to the host.",
            peer="The CPU, on one thread",
            peer_seconds=_wall_time(task, "cpu"),
            hardware=f"{hardware()}, and {chosen}",
        )


def _wall_time(task: Callable[[str], torch.Tensor], device: str) -> float:
    """The best of three: the first call on a GPU also compiles its kernels."""
    return best_time(lambda: task(device).cpu(), clock=time.perf_counter)
