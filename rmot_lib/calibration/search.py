"""Bounded least squares over rough Heston's parameters, from one start."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np
from scipy import optimize

from rmot_lib.arrays import Array
from rmot_lib.calibration.fisher import parameter_indices, useful_precision
from rmot_lib.calibration.quotes import FlatQuotes, Weights
from rmot_lib.errors import ConvergenceError
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.parameters import PARAMETER_NAMES
from rmot_lib.threads import one_thread

Method = Literal["gauss-newton", "l-bfgs-b"]

# κ and θ lie on a ridge, so where both are free the last coordinate is κθ.
_KAPPA, _THETA = parameter_indices(["kappa", "theta"])
# Shrinkage weighs a move of three useful precisions like one quote missed by half a vol point.
_SHRINKAGE = 0.005 / 3
_UNPRICEABLE = 10.0  # a residual worse than any real one, from which both optimisers back off


@dataclass(frozen=True)
class Descent:
    """Where a search ended. `path` has the model and cost after each improvement."""

    model: RoughHeston
    cost: float
    converged: bool
    at_bound: tuple[str, ...]
    path: tuple[tuple[RoughHeston, float], ...]


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖residuals‖², plus a weak pull toward `anchor` if there is one."""

    quotes: FlatQuotes
    weights: Weights
    fixed: Mapping[str, float]
    anchor: RoughHeston | None

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in PARAMETER_NAMES if name not in self.fixed)

    @one_thread()
    def descend(self, start: RoughHeston, method: Method, budget: int) -> Descent:
        """Search for at most `budget` evaluations."""
        objective = _Objective(self, replace(start, **self.fixed))
        lower, upper = objective.lower, objective.upper
        first = np.clip(objective.coordinates(objective.base), lower, upper)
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
            raise ConvergenceError(f"The starting point {objective.base} cannot be priced.")
        model, cost = objective.path[-1]
        x = objective.coordinates(model)
        touching = np.minimum(x - lower, upper - x) < 2e-3
        at_bound = tuple(name for name, hit in zip(self.free, touching, strict=True) if hit)
        return Descent(model, cost, bool(result.success), at_bound, tuple(objective.path))


def _search_box(quotes: FlatQuotes) -> tuple[Array, Array]:
    """Limits on H, σ, ρ, V₀, κ and κθ.

    Those on σ and V₀ follow the nearest expiry's variance: at small H a fit can otherwise trade V₀
    away, and end at a law that is almost an atom.
    """
    variance = quotes.at_the_money_variance(quotes.maturities.min())
    lower = np.array([0.02, 0.01, -0.99, variance / 5, 0.01, 1e-5])
    return lower, np.array([0.5, 16 * variance**0.5, 0.95, 20 * variance, 20, 50])


class _Objective:
    """The problem in coordinates of order one. It remembers its last evaluation and its best."""

    def __init__(self, problem: Problem, base: RoughHeston) -> None:
        self.problem, self.base = problem, base
        self.free = parameter_indices(problem.free)
        self.product = _KAPPA in self.free and _THETA in self.free
        self.units = useful_precision(problem.anchor or base)
        lower, upper = _search_box(problem.quotes)
        self.lower, self.upper = (lower / self.units)[self.free], (upper / self.units)[self.free]
        self.path: list[tuple[RoughHeston, float]] = []
        self.last: tuple[bytes, tuple[Array, Array]] | None = None

    def coordinates(self, model: RoughHeston) -> Array:
        values = np.array(astuple(model))
        values[_THETA] *= values[_KAPPA] if self.product else 1
        return (values / self.units)[self.free]

    def model(self, x: Array) -> RoughHeston:
        values = np.array(astuple(self.base))
        values[self.free] = x * self.units[self.free]
        values[_THETA] /= values[_KAPPA] if self.product else 1
        values[0] = min(values[0], 0.5)  # undo rounding in the change of units
        return RoughHeston(*values)

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        if self.last is None or self.last[0] != x.tobytes():
            self.last = x.tobytes(), self._residuals(x)
        return self.last[1]

    def cost_and_gradient(self, x: Array) -> tuple[float, Array]:
        """In squared vol points, so that L-BFGS-B's tolerance is relative to the cost."""
        residuals, jacobian = self.evaluate(x)
        return 1e4 * float(residuals @ residuals) / 2, 1e4 * residuals @ jacobian

    def _residuals(self, x: Array) -> tuple[Array, Array]:
        model, problem = self.model(x), self.problem
        try:
            residuals, jacobian = problem.quotes.residuals(model, problem.weights)
        except ConvergenceError:
            count = len(problem.quotes) + len(x) * (problem.anchor is not None)
            return np.full(count, _UNPRICEABLE), np.zeros((count, len(x)))
        if self.product:
            jacobian[:, _THETA] /= model.kappa
            jacobian[:, _KAPPA] -= jacobian[:, _THETA] * model.theta
        jacobian = (jacobian * self.units)[:, self.free]
        if problem.anchor is not None:
            pull = _SHRINKAGE * (x - self.coordinates(problem.anchor))
            residuals = np.concatenate([residuals, pull])
            jacobian = np.vstack([jacobian, _SHRINKAGE * np.eye(len(x))])
        cost = float(residuals @ residuals) / 2
        if not self.path or cost < self.path[-1][1]:
            self.path.append((model, cost))
        return residuals, jacobian
