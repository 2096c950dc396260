"""Paths on the device, for one asset or several."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.model.interfaces import SimulatingModel, overrides
from rmot_lib.model.simulation import checks
from rmot_lib.model.simulation.estimate import Estimate, mean_of_chunks, per_path
from rmot_lib.model.simulation.general import ModelBatch
from rmot_lib.model.simulation.rough import RoughBatch, is_rough_heston
from rmot_lib.model.simulation.scheme import time_grid
from rmot_lib.runtime.devices import Device, batch_placement

Models = SimulatingModel | Sequence[SimulatingModel]

# Assets times paths in a chunk: what stays in a CPU's cache, and what keeps a GPU busy.
CPU_CHUNK, GPU_CHUNK = 2**14, 2**19
HISTORY_BYTES = 2**28


@dataclass(frozen=True)
class Paths:
    """Simulated values at `dates` (years), in float32 on the device.

    Tensors are (paths, dates) for one model and (paths, dates, assets) for a sequence of models.
    `spots` are in units of each date's forward, so their mean is 1. `variances` are averages over
    the step that ends at the date, and `integrated_variances` run from time 0.
    """

    dates: np.ndarray
    spots: torch.Tensor
    variances: torch.Tensor | None = None
    integrated_variances: torch.Tensor | None = None

    def __len__(self) -> int:
        return len(self.spots)

    def __repr__(self) -> str:
        assets = self.spots.shape[2] if self.spots.ndim == 3 else 1
        return (
            f"Paths(paths={len(self)}, dates={len(self.dates)}, assets={assets}, "
            f"horizon={self.dates[-1]:.4g}, device={self.spots.device})"
        )


def model_list(models: Models) -> list[Any]:
    """One model or several, checked."""
    listed = list(models) if isinstance(models, Sequence) else [models]
    if not listed or not all(isinstance(model, SimulatingModel) for model in listed):
        raise InputError(
            "models must be a RoughHeston, or another model with a log_spots(times, normals) "
            "method, or a non-empty list of them"
        )
    if len(listed) > checks.MAX_ASSETS:
        raise InputError(f"at most {checks.MAX_ASSETS} assets can be simulated, not {len(listed)}")
    for model in listed:
        if any(overrides(model, method, "log_spots") for method in ("cumulant", "density")):
            raise InputError(
                f"{type(model).__name__} changes the law of its base class but would keep its "
                "paths: give it a log_spots(times, normals) method of its own"
            )
    return listed


class _Simulator:
    """Checked inputs and the constants that every chunk shares."""

    def __init__(
        self,
        models: Models,
        dates: Any,
        steps: int,
        correlations: tuple[Any, Any],
        variance: bool,
        seed: int,
        device: Device,
    ) -> None:
        listed = model_list(models)
        self.single, self.assets = not isinstance(models, Sequence), len(listed)
        self.dates, self.outputs = checks.increasing_dates(dates), 3 if variance else 1
        self.placement = batch_placement(device)
        self.generator = checks.seeded_generator(seed, self.placement.device)
        roots = self._roots(*correlations)
        self._require_room(checks.whole_number("steps", steps))  # A huge grid is itself too large.
        self.times, self.stops = time_grid(self.dates, steps)
        self._require_room(len(self.times))
        self.batch: RoughBatch | ModelBatch
        if all(map(is_rough_heston, listed)):
            self.batch = RoughBatch(listed, self.times, roots, self.placement, variance)
        elif variance:
            raise InputError("only RoughHeston's paths can keep their variance")
        else:
            self.batch = ModelBatch(listed, self.times, roots, self.placement)

    def _require_room(self, steps: int) -> None:
        needed = (8 * self.assets + 48) * steps**2 + (1 + self.outputs) * HISTORY_BYTES
        checks.require_memory(needed, self.placement.device, "ask for fewer steps or dates")

    def _roots(self, price: Any, own: Any) -> tuple[Array, Array] | None:
        if price is None and own is None:
            return None
        price = 0 if price is None else price
        price_root = checks.correlation_root("correlation", price, self.assets)
        if own is None:
            return price_root, price_root
        return price_root, checks.correlation_root("variance_correlation", own, self.assets)

    def chunks(self, paths: int) -> Iterator[list[torch.Tensor]]:
        """Each chunk's spots, and variances if they were asked for, laid out as in `Paths`."""
        on_cpu = self.placement.device.type == "cpu"
        size = max(self.batch.chunk_size(CPU_CHUNK if on_cpu else GPU_CHUNK, HISTORY_BYTES), 1)
        for start in range(0, paths, size):
            values = self.batch.run(self.stops, min(size, paths - start), self.generator)
            chunk = values.permute(0, 3, 1, 2)
            yield list(chunk[..., 0] if self.single else chunk)


def simulate(
    models: Models,
    dates: Any,
    *,
    paths: int = 30_000,
    steps: int = 100,
    correlation: Any = None,
    variance_correlation: Any = None,
    variance: bool = False,
    seed: int = 0,
    device: Device = "auto",
) -> Paths:
    """Simulate one model, or several jointly, and keep their values at `dates` (in years).

    Every date lies on the time grid, which has at least `steps` steps; pass many dates for whole
    paths. With `variance`, variances and their integrals are kept too.

    In rough Heston, asset i's price is driven by Wⁱ and its variance by ρ_i Wⁱ + √(1 - ρ_i²) Zⁱ.
    `correlation` is that of the Wⁱ: a matrix, one number for every pair, or None for independence.
    `variance_correlation` is that of the Zⁱ, and is the same unless given. Returns are less
    correlated than their drivers; `rmot_lib.basket.covariance` maps between the two.

    >>> spots = simulate(model, [0.25, 0.5]).spots  # doctest: +SKIP
    """
    paths = checks.whole_number("paths", paths)
    simulator = _Simulator(
        models, dates, steps, (correlation, variance_correlation), variance, seed, device
    )
    checks.require_memory(
        4 * paths * simulator.outputs * len(simulator.dates) * simulator.assets + HISTORY_BYTES,
        simulator.placement.device,
        "ask for fewer paths or dates, or use expectation(), which keeps no paths",
    )
    kept: list[torch.Tensor] = []
    done = 0
    for chunk in simulator.chunks(paths):
        kept = kept or [part.new_empty(paths, *part.shape[1:]) for part in chunk]
        for whole, part in zip(kept, chunk, strict=True):
            whole[done : done + len(part)] = part
        done += len(chunk[0])
    return Paths(simulator.dates, *kept)


def simulate_chunks(
    models: Models,
    dates: Any,
    *,
    paths: int = 30_000,
    steps: int = 100,
    correlation: Any = None,
    variance_correlation: Any = None,
    variance: bool = False,
    seed: int = 0,
    device: Device = "auto",
) -> Iterator[Paths]:
    """The same paths as `simulate` gives, a chunk at a time, in memory that does not grow."""
    paths = checks.whole_number("paths", paths)
    simulator = _Simulator(
        models, dates, steps, (correlation, variance_correlation), variance, seed, device
    )
    return (Paths(simulator.dates, *chunk) for chunk in simulator.chunks(paths))


def expectation(
    payoff: Callable[[Paths], torch.Tensor], models: Models, dates: Any, **options: Any
) -> Estimate:
    """The mean of `payoff`, which maps a chunk of `Paths` to one value, or one row, for each path.

    `options` are those of `simulate`. No paths are kept.

    >>> asian = lambda chunk: (chunk.spots.mean(1) - 1).relu()
    >>> expectation(asian, model, [0.1, 0.2, 0.3], paths=1_000_000)  # doctest: +SKIP
    """
    chunks = simulate_chunks(models, dates, **options)
    return mean_of_chunks(per_path(payoff(chunk), len(chunk)) for chunk in chunks)
