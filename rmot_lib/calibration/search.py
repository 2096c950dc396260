"""Bounded least squares over a model's parameters, from one start."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import optimize

from rmot_lib.arrays import Array
from rmot_lib.calibration.quotes import FlatQuotes, Weights
from rmot_lib.calibration.spaces import search_space
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.fields import with_parameters
from rmot_lib.model.heston.parameters import PARAMETER_NAMES
from rmot_lib.threads import one_thread

Method = Literal["gauss-newton", "l-bfgs-b"]

# Shrinkage weighs a move of three useful precisions like one quote missed by half a vol point.
_SHRINKAGE = 0.005 / 3
_UNPRICEABLE = 10.0  # a residual worse than any real one, from which both optimisers back off


@dataclass(frozen=True)
class Descent:
    """Where a search ended. `path` has the model and cost after each improvement."""

    model: Any
    cost: float
    converged: bool
    at_bound: tuple[str, ...]
    path: tuple[tuple[Any, float], ...]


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

    @one_thread()
    def descend(self, start: Any, method: Method, budget: int) -> Descent:
        """Search for at most `budget` evaluations."""
        objective = _Objective(self, with_parameters(start, self.fixed))
        space = objective.space
        lower, upper = space.lower, space.upper
        first = np.clip(space.coordinates(space.base), lower, upper)
        if method == "gauss-newton":
            result = optimize.least_squares(
                lambda x: objective.evaluate(x)[0],
                first,
                lambda x: objective.evaluate(x)[1],
                bounds=(lower, upper),
                ftol=1e-6,
                xtol=1e-6,
                gtol=1e-13,
                max_nfev=budget,
            )
        else:
            result = optimize.minimize(
                objective.cost_and_gradient,
                first,
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(lower, upper),
                tol=1e-8,
                options={"maxfun": budget, "maxiter": budget},
            )
        if not objective.path:
            raise ConvergenceError(f"The starting point {space.base} cannot be priced.")
        model, cost = objective.path[-1]
        x = space.coordinates(model)
        touching = np.minimum(x - lower, upper - x) < 2e-3
        at_bound = tuple(name for name, hit in zip(self.free, touching, strict=True) if hit)
        return Descent(model, cost, bool(result.success), at_bound, tuple(objective.path))


class _Objective:
    """The problem in coordinates of order one. It remembers its last evaluation and its best."""

    def __init__(self, problem: Problem, base: Any) -> None:
        self.problem = problem
        self.space = search_space(base, problem.free, problem.quotes, problem.anchor or base)
        self.path: list[tuple[Any, float]] = []
        self.last: tuple[bytes, tuple[Array, Array]] | None = None

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        if self.last is None or self.last[0] != x.tobytes():
            self.last = x.tobytes(), self._residuals(x)
        return self.last[1]

    def cost_and_gradient(self, x: Array) -> tuple[float, Array]:
        """In squared vol points, so that L-BFGS-B's tolerance is relative to the cost."""
        residuals, jacobian = self.evaluate(x)
        return 1e4 * float(residuals @ residuals) / 2, 1e4 * residuals @ jacobian

    def _residuals(self, x: Array) -> tuple[Array, Array]:
        problem, space = self.problem, self.space
        model = space.model(x)
        try:
            residuals, jacobian = problem.quotes.residuals(model, problem.weights)
        except ConvergenceError:
            count = len(problem.quotes) + len(x) * (problem.anchor is not None)
            return np.full(count, _UNPRICEABLE), np.zeros((count, len(x)))
        jacobian = space.slopes(model, jacobian)
        if problem.anchor is not None:
            pull = _SHRINKAGE * (x - space.coordinates(problem.anchor))
            residuals = np.concatenate([residuals, pull])
            jacobian = np.vstack([jacobian, _SHRINKAGE * np.eye(len(x))])
        cost = float(residuals @ residuals) / 2
        if not self.path or cost < self.path[-1][1]:
            self.path.append((model, cost))
        return residuals, jacobian
