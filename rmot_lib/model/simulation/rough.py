"""Rough Heston's paths: one asset from given normals, or many assets in one batch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.model.fields import plain
from rmot_lib.model.heston.parameters import PARAMETER_NAMES, Parameters
from rmot_lib.model.interfaces import Normals, overrides
from rmot_lib.model.simulation.inverse_gaussian import quantile_table
from rmot_lib.model.simulation.scheme import Weights, step_weights, variance_steps
from rmot_lib.runtime.devices import PRECISE, Placement

RHO = PARAMETER_NAMES.index("rho")
_WEIGHTS_AT_ONCE = 2**8  # a short grid has so few that calls would cost more than the work


def is_rough_heston(model: Any) -> bool:
    """Whether its paths are rough Heston's own, and not those of a subclass."""
    return isinstance(model, Parameters) and not overrides(model, "log_spots", "fast_transform")


def parameter_rows(models: Any) -> torch.Tensor:
    """One row of the six parameters for each model, in float64 on the CPU."""
    listed = list(models) if isinstance(models, Sequence) else [models]
    if not listed or not all(isinstance(model, Parameters) for model in listed):
        raise InputError("models must be a RoughHeston or a non-empty list of them here")
    return PRECISE.tensor(
        [[getattr(model, field) for field in PARAMETER_NAMES] for model in map(plain, listed)]
    )


def device_weights(parameters: torch.Tensor, times: np.ndarray, placement: Placement) -> Weights:
    """Weights worked out in double precision, a few assets at a time, and then narrowed."""
    floors, noises, memories = [], [], []
    for rows in parameters.split(max(_WEIGHTS_AT_ONCE // len(times) ** 2, 1)):
        weights = step_weights(rows, times)
        # Beyond this, optional stopping fails and a step loses mass.
        if (rows[:, RHO, None] * weights.noise).max() >= 1:
            raise InputError("steps are too long for so positive a rho: ask for more steps")
        floors.append(placement.tensor(weights.floor))
        noises.append(placement.tensor(weights.noise))
        memories.append(placement.tensor(weights.memory))
    return Weights(torch.cat(floors), torch.cat(noises), torch.cat(memories))


def rough_log_spots(
    model: Parameters, times: Array, normals: Normals, share: float = 1.0
) -> tuple[torch.Tensor, torch.Tensor]:
    """log(S/F) and the integrated variance after each step, both as (steps, paths).

    The price diffuses with this `share` of the variance.
    """
    steps, rest = len(times) - 1, math.sqrt(1 - model.rho**2)
    price, own = normals(steps), normals(steps)
    placement = Placement(price.device, torch.float32, torch.complex64)
    weights = device_weights(parameter_rows(model), times, placement)
    scores = iter((model.rho * price + rest * own).split(1))
    table = placement.tensor(quantile_table())
    moves = variance_steps(weights, scores.__next__, price.shape[1], table)
    clocks, drivers = (torch.cat(parts) for parts in zip(*moves, strict=True))
    independent = clocks.sqrt() * (rest * price - model.rho * own)
    log_returns = math.sqrt(share) * (model.rho * drivers + rest * independent) - share * clocks / 2
    return log_returns.cumsum(0), clocks.cumsum(0)


class RoughBatch:
    """Several rough Heston models stepped together, which can keep their variances too.

    `roots` are the square roots of the prices' and of the variances' own correlations.
    """

    def __init__(
        self,
        models: Sequence[Parameters],
        times: Array,
        roots: tuple[Array, Array] | None,
        placement: Placement,
        variance: bool,
    ) -> None:
        parameters = parameter_rows(models)
        self.times, self.assets, self.outputs = times, len(models), 3 if variance else 1
        self.weights = device_weights(parameters, times, placement)
        self.table = placement.tensor(quantile_table())
        self.rho = placement.tensor(parameters[:, RHO, None])
        self.mixing = None if roots is None else placement.tensor(_mixing(parameters, *roots))

    def chunk_size(self, width: int, memory: int) -> int:
        """The paths to run at once, if a step should take `width` numbers."""
        return min(width, memory // (4 * len(self.times))) // self.assets

    def run(self, stops: np.ndarray, paths: int, generator: torch.Generator) -> torch.Tensor:
        """The outputs after each of `stops` steps, as (output, stop, asset, path)."""
        mixed = self.table.new_empty(2 * self.assets, paths)
        normals = torch.empty_like(mixed)

        def draw() -> torch.Tensor:
            if self.mixing is None:
                mixed.normal_(generator=generator)
            else:
                torch.mm(self.mixing, normals.normal_(generator=generator), out=mixed)
            return mixed[: self.assets]

        values = self.table.new_empty(self.outputs, len(stops), self.assets, paths)
        integrated, driven, residual = self.table.new_zeros(3, self.assets, paths)
        rest = (1 - self.rho**2).sqrt()
        date = 0
        moves = variance_steps(self.weights, draw, paths, self.table)
        for step, (clock, driver) in enumerate(moves, start=1):
            integrated += clock
            driven += driver
            residual.addcmul_(clock.sqrt(), mixed[self.assets :])
            if step == stops[date]:
                values[0, date] = (self.rho * driven + rest * residual - integrated / 2).exp()
                if self.outputs > 1:
                    values[1, date] = clock / float(self.times[step] - self.times[step - 1])
                    values[2, date] = integrated
                date += 1
        return values


def _mixing(parameters: torch.Tensor, price_root: Array, own_root: Array) -> Array:
    """The map from independent normals to (B, the part of W that is independent of B)."""
    rho = parameters[:, RHO, None].numpy()
    rest = np.sqrt(1 - rho**2)
    return np.block([[rho * price_root, rest * own_root], [rest * price_root, -rho * own_root]])
