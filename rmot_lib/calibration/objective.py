"""What a calibration minimises, and its evaluation for many searches at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.calibration.quotes import FlatQuotes, Weights
from rmot_lib.calibration.spaces import search_space
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.fields import plain, with_parameters
from rmot_lib.model.fourier import vols_and_jacobian
from rmot_lib.model.heston.affine import can_batch, vols_and_jacobians
from rmot_lib.model.heston.parameters import PARAMETER_NAMES

_UNPRICEABLE = 10.0  # a residual worse than any real one, from which both optimisers back off


@dataclass(frozen=True)
class Descent:
    """Where a search ended.

    `path` has the model and cost after each improvement; it is empty if nothing could be priced.
    `priced` is the model's implied vols at the quotes, and their derivatives in the parameters.
    """

    model: Any
    cost: float
    converged: bool
    at_bound: tuple[str, ...]
    path: tuple[tuple[Any, float], ...]
    priced: tuple[Array, Array] | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖residuals‖², plus a weak pull toward `anchor` if there is one."""

    quotes: FlatQuotes
    weights: Weights
    fixed: Mapping[str, float]
    anchor: Any
    names: tuple[str, ...] = PARAMETER_NAMES

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)


class Objective:
    """A problem in coordinates of order one. It remembers each improvement."""

    def __init__(self, problem: Problem, start: Any) -> None:
        base = with_parameters(plain(start), problem.fixed)
        self.problem = problem
        self.space = search_space(base, problem.free, problem.quotes, problem.anchor or base)
        self.start = np.clip(self.space.coordinates(base), self.space.lower, self.space.upper)
        self.anchor = None if problem.anchor is None else self.space.coordinates(problem.anchor)
        self.pulls = self.space.pulls
        if problem.weights == "noise":  # The noisier the quotes, the more the anchor counts.
            self.pulls = np.hypot(self.pulls, problem.quotes.quote_noise("noise"))
        self.path: list[tuple[Any, float]] = []
        self._best_priced: tuple[Array, Array] | None = None

    @property
    def cost(self) -> float:
        """The least so far."""
        return self.path[-1][1] if self.path else math.inf

    def model(self, point: Array) -> Any:
        """None where a model with no `limits` refuses the parameters."""
        try:
            return self.space.model(point)
        except ValueError:
            return None

    def residuals(
        self, point: Array, model: Any, priced: tuple[Array, Array] | None
    ) -> tuple[Array, Array]:
        problem = self.problem
        if priced is None or not np.isfinite(priced[0]).all():
            count = len(problem.quotes) + len(point) * (self.anchor is not None)
            return np.full(count, _UNPRICEABLE), np.zeros((count, len(point)))
        residuals, jacobian = problem.quotes.weighed(*priced, problem.weights)
        jacobian = self.space.slopes(model, jacobian)
        if self.anchor is not None:
            residuals = np.concatenate([residuals, self.pulls * (point - self.anchor)])
            jacobian = np.vstack([jacobian, np.diag(self.pulls)])
        cost = float(residuals @ residuals) / 2
        if not self.path or cost < self.path[-1][1]:
            self.path.append((model, cost))
            self._best_priced = priced
        return residuals, jacobian

    def descent(self, converged: bool) -> Descent:
        space = self.space
        if not self.path:
            return Descent(space.base, math.inf, converged=False, at_bound=(), path=())
        model, cost = self.path[-1]
        point = space.coordinates(model)
        touching = np.minimum(point - space.lower, space.upper - point) < 2e-3
        at_bound = tuple(name for name, hit in zip(self.problem.free, touching, strict=True) if hit)
        return Descent(model, cost, converged, at_bound, tuple(self.path), self._best_priced)


def evaluate(
    objectives: Sequence[Objective], points: Sequence[Array], *, draft: bool = False
) -> list[tuple[Array, Array]]:
    """The residuals and their Jacobian of each objective at its point; in `draft`, roughly."""
    models = [objective.model(point) for objective, point in zip(objectives, points, strict=True)]
    quotes = [objective.problem.quotes for objective in objectives]
    priced: Sequence[tuple[Array, Array] | None]
    if all(can_batch(model) and type(model) is type(models[0]) for model in models):
        strikes, maturities = [own.strikes for own in quotes], [own.maturities for own in quotes]
        priced = vols_and_jacobians(models, strikes, maturities, draft=draft)
    else:
        priced = list(map(_price_alone, models, quotes))
    return list(map(Objective.residuals, objectives, points, models, priced))


def implied_vols(model: Any, quotes: FlatQuotes) -> tuple[Array, Array]:
    """At the quotes, with their derivatives in the parameters."""
    if can_batch(model):
        return vols_and_jacobians([model], [quotes.strikes], [quotes.maturities])[0]
    return vols_and_jacobian(model, quotes.strikes, quotes.maturities)


def _price_alone(model: Any, quotes: FlatQuotes) -> tuple[Array, Array] | None:
    try:
        return model and implied_vols(model, quotes)
    except ConvergenceError:
        return None
