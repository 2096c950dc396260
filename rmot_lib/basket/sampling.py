"""Equally likely paths with each asset's RMOT law and given correlations of log-returns.

The assets' models, or a `FactorModel`, are simulated jointly, and only the ranks are kept. These
are then nudged the rest of the way to the correlations, as in Iman and Conover's method. That runs
on the device in single precision; the values that the ranks pick stay in double precision.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.basket.correlation import nearest_correlation
from rmot_lib.basket.covariance import MissedCorrelationWarning, match_correlation
from rmot_lib.basket.factors import FactorModel
from rmot_lib.basket.payoffs import JointQuote
from rmot_lib.basket.quantiles import cell_means, marginal_values
from rmot_lib.errors import InputError
from rmot_lib.model import SimulatingModel
from rmot_lib.model.simulation import checks, simulate
from rmot_lib.runtime.devices import PRECISE, Device, Placement, batch_placement, long_product
from rmot_lib.runtime.threads import allowed_threads
from rmot_lib.transport import GridPrior, RmotMeasure
from rmot_lib.transport.sampled import fresh_seed

DEFAULT_PATHS = 30_000
# The marginals are replaced, so the steps shape the dependence alone: they are part of the model.
STEPS = 8
# The drivers are matched on random numbers of their own, and are the same for every seed.
_PILOT: dict[str, Any] = {"paths": 6_000, "seed": 2**32 - 1}
_LEAST_PATHS = 1_000
_MOST_SECTIONS = 20
_WORTH_A_THREAD = 200_000  # assets times paths
_ROUNDS, _CLOSE_ENOUGH = 8, 5e-4
_ROUGH_AIM = 2e-3  # any valid aim will do, as the next round measures what it missed


def check_paths(paths: int, assets: int, seed: int = 0) -> None:
    checks.whole_number("paths", paths, least=_LEAST_PATHS)
    checks.seeded_generator(seed, PRECISE.device)
    checks.require_memory(paths * (200 * assets + 500), PRECISE.device, "ask for fewer paths")


@dataclass(frozen=True, eq=False)
class Assets:
    """Checked marginals of one expiry, to be sampled on `paths` paths."""

    tickers: tuple[str, ...]
    marginals: tuple[RmotMeasure, ...]
    models: tuple[SimulatingModel, ...]
    paths: int

    @classmethod
    def of(cls, marginals: Mapping[str, RmotMeasure], paths: int) -> "Assets":
        if not isinstance(marginals, Mapping) or not 0 < len(marginals) <= checks.MAX_ASSETS:
            raise InputError(f"Marginals must map 1 to {checks.MAX_ASSETS} tickers to measures.")
        models = []
        for ticker, marginal in marginals.items():
            if not (isinstance(marginal, RmotMeasure) and isinstance(marginal.prior, GridPrior)):
                raise InputError(f"The marginal of {ticker} is not from tilt(model, smile).")
            models.append(marginal.prior.model)
        if len(expiries := {marginal.smile.expiry for marginal in marginals.values()}) > 1:
            raise InputError(f"The marginals expire on {len(expiries)} dates; they must share one.")
        check_paths(paths, len(models))
        return cls(tuple(marginals), tuple(marginals.values()), tuple(models), paths)

    @property
    def forwards(self) -> Array:
        return np.array([marginal.smile.forward for marginal in self.marginals])

    @property
    def discount(self) -> float:
        """Each chain implies its own, and a thin one badly."""
        return float(np.median([marginal.smile.discount for marginal in self.marginals]))

    @cached_property
    def values(self) -> Array:
        """Increasing values of S/F, as (assets, paths)."""
        return np.array([marginal_values(marginal, self.paths) for marginal in self.marginals])

    def quote_values(self, quotes: Sequence[JointQuote], spots: Array) -> Array:
        """What each quoted payoff pays, discounted, as (paths, quotes)."""
        values = [quote.on(self.tickers)(spots, self.forwards) for quote in quotes]
        return self.discount * np.reshape(values, (len(quotes), len(spots))).T


def standard_returns(spots: Array) -> Array:
    """Log-returns with mean 0 and variance 1 down each column."""
    logs = np.log(spots)
    logs -= logs.mean(axis=0)
    logs /= np.sqrt(np.einsum("pa,pa->a", logs, logs) / len(logs))
    return logs


@dataclass(frozen=True, eq=False)
class RoughRanks:
    """Normal scores of simulated ranks, and the sorted values they pick; both (assets, paths).

    Simulated ones keep the correlation `aimed_at`, and `draw_again` for as many fresh spots.
    """

    scores: torch.Tensor
    values: Array
    placement: Placement
    draw_again: Callable[[], torch.Tensor] | None = None
    aimed_at: Array | None = None

    @classmethod
    def simulate(cls, assets: Assets, target: Array, seed: int, device: Device) -> "RoughRanks":
        """With the drivers whose returns come nearest to the correlation `target`."""
        models, paths, placement = assets.models, assets.paths, batch_placement(device)
        maturity = assets.marginals[0].smile.maturity
        # `spots` closes whatever gap is left.
        with warnings.catch_warnings(action="ignore", category=MissedCorrelationWarning):
            drivers = match_correlation(
                models, maturity, target, steps=STEPS, device=device, **_PILOT
            ).drivers
        draw = partial(_draw, models, maturity, paths=paths, correlation=drivers, device=device)
        scores = _normal_scores(draw(seed=seed), placement)
        return cls(scores, assets.values, placement, partial(draw, seed=fresh_seed(seed)), target)

    @classmethod
    def of_factors(
        cls, assets: Assets, factors: FactorModel, seed: int, device: Device
    ) -> "RoughRanks":
        placement = batch_placement(device)
        draw = partial(_draw_factors, factors, assets.paths, placement)
        scores, again = _normal_scores(draw(seed), placement), partial(draw, fresh_seed(seed))
        return cls(scores, assets.values, placement, again, factors.correlation)

    @cached_property
    def fresh_spots(self) -> Array:
        """`spots` for as many paths again, independent of these."""
        assert self.draw_again is not None and self.aimed_at is not None
        scores = _normal_scores(self.draw_again(), self.placement)
        return RoughRanks(scores, self.values, self.placement).spots(self.aimed_at)

    @cached_property
    def own_sections(self) -> list[Array]:
        assert self.aimed_at is not None
        return self.sections(self.aimed_at)

    def spots(self, target: Array) -> Array:
        """S/F as (paths, assets), with log-returns as near the correlation `target` as can be."""
        returns = self.placement.tensor(standard_returns(self.values.T).T)
        aim = start = _second_moments(self.scores)
        order = _order(self.scores)
        best, least = order, np.inf
        for _ in range(_ROUNDS):
            gap = target - _second_moments(_placed(returns, order))
            distance = float(np.linalg.norm(gap))
            stalled = distance > 0.9 * least
            if distance < least:
                best, least = order, distance
            if stalled or np.abs(gap).max() < _CLOSE_ENOUGH:
                break
            aim = nearest_correlation(aim + gap, tolerance=_ROUGH_AIM)
            order = _order(self.placement.tensor(least_move(start, aim)) @ self.scores)
        spots = np.empty_like(self.values)
        for row, places, values in zip(spots, best.cpu().numpy(), self.values, strict=True):
            row[places] = values
        return np.ascontiguousarray(spots.T)

    def sections(self, target: Array) -> list[Array]:
        """`spots` for disjoint runs of the paths, each alone: their scatter measures its error."""
        assets, paths = self.values.shape
        count = int(np.clip(paths // max(250, 10 * assets), 4, _MOST_SECTIONS))
        size = paths // count
        values = np.array([cell_means(np.ones(paths), row, row, size) for row in self.values])
        runs = self.scores.split(size, dim=1)[:count]
        return [RoughRanks(run.contiguous(), values, self.placement).spots(target) for run in runs]


def threads_for(values: Array, device: Device) -> int:
    """How many threads can work on paths of these `values`, as sums over them release the lock.

    One on a GPU, whose queue of commands is not safe to share.
    """
    on_cpu = batch_placement(device).device.type == "cpu"
    return allowed_threads() if on_cpu and values.size >= _WORTH_A_THREAD else 1


def _draw(models: Sequence[SimulatingModel], maturity: float, **options: Any) -> torch.Tensor:
    return simulate(models, maturity, steps=STEPS, **options).spots[:, 0].T.contiguous()


def _draw_factors(
    factors: FactorModel, paths: int, placement: Placement, seed: int
) -> torch.Tensor:
    return placement.tensor(factors.draw(paths, seed))


def _normal_scores(draws: torch.Tensor, placement: Placement) -> torch.Tensor:
    assets, paths = draws.shape
    normal = placement.tensor(special.ndtri((np.arange(paths) + 0.5) / paths))
    return _placed(normal.expand(assets, -1), _order(draws))


def _order(rows: torch.Tensor) -> torch.Tensor:
    """Sorting is most of a nudge, and on a CPU NumPy's is several times as fast as PyTorch's."""
    if rows.device.type == "cpu":
        return torch.from_numpy(rows.numpy().argsort(axis=1))
    return rows.argsort(dim=1)


def _placed(ascending: torch.Tensor, order: torch.Tensor) -> torch.Tensor:
    return ascending.new_empty(order.shape).scatter_(1, order, ascending)


def _second_moments(rows: torch.Tensor) -> Array:
    """Of rows with mean zero, scaled to a unit diagonal."""
    moments = long_product(rows, rows.T).cpu().numpy().astype(float)
    scale = np.sqrt(moments.diagonal())
    return moments / np.outer(scale, scale)


def least_move(start: Array, aim: Array) -> Array:
    """The linear map that turns one covariance into another and moves points least."""
    root, inverse = _power(start, 0.5), _power(start, -0.5)
    return inverse @ _power(root @ aim @ root, 0.5) @ inverse


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T
