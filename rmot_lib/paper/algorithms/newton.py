"""Algorithm 3 of the paper: Newton's method with a block arrowhead for the Hessian."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from rmot_lib.arrays import Array
from rmot_lib.solvers.arrowhead import Arrowhead

PAPER_STEPS = 47  # as many as the paper reports for a pair
_TOLERANCE = 1e-5  # the largest miss of a constraint, in standard deviations of its payoff
_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Dual:
    """The convex function  J(x) = log mean exp(−payoffs·x) + ½ Σ ridge·x².

    `payoffs` has a row for each path, and a column for each constraint, less its target. The first
    columns are the pairs of assets, which have a `ridge`. Then come the `blocks`, one an asset.
    """

    payoffs: Array
    ridge: Array
    blocks: Sequence[slice]

    def weights(self, point: Array) -> Array:
        return special.softmax(-(self.payoffs @ point))

    def along(self, point: Array, step: Array) -> Callable[[float], float]:
        """J at `point` plus a multiple of `step`, up to a constant."""
        exponents, slopes = -(self.payoffs @ point), -(self.payoffs @ step)

        def value(length: float) -> float:
            head = (point + length * step)[: len(self.ridge)]
            return float(special.logsumexp(exponents + length * slopes) + self.ridge @ head**2 / 2)

        return value

    def gradient(self, point: Array) -> Array:
        gradient = -self.weights(point) @ self.payoffs
        gradient[: len(self.ridge)] += self.ridge * point[: len(self.ridge)]
        return gradient

    def deviations(self, point: Array) -> Array:
        """A matrix whose product with itself is the payoffs' covariance under the weights."""
        weights = self.weights(point)
        centred = self.payoffs - weights @ self.payoffs
        centred *= np.sqrt(weights)[:, None]
        return centred


@dataclass(frozen=True)
class Search:
    """Where Newton's method ended, and the largest miss of a constraint before each step."""

    point: Array
    misses: tuple[float, ...]

    @property
    def steps(self) -> int:
        return len(self.misses) - 1

    @property
    def converged(self) -> bool:
        return self.misses[-1] < _TOLERANCE


def algorithm_3(dual: Dual, most_steps: int = PAPER_STEPS) -> Search:
    """Algorithm 3, repeated until the gradient vanishes, as Theorem 3.5 has it.

    Line 2. The entries between two assets' blocks are taken to be zero, as the listing says.
    Line 5. The listing names no preconditioner, so the Schur complement is solved exactly.
    It also has no rule for the length of a step. We halve a step until J falls, and reverse one
    that points uphill. Both can only help. By default we stop after the paper's own 47 steps.
    """

    def step(point: Array, gradient: Array) -> Array:
        # Lines 1 and 2: the Hessian, as a block arrowhead.
        deviations = dual.deviations(point)
        with_pairs = deviations.T @ deviations[:, : len(dual.ridge)]
        assets = [deviations[:, block] for block in dual.blocks]
        hessian = Arrowhead(
            head=with_pairs[: len(dual.ridge)] + np.diag(dual.ridge),
            arms=[with_pairs[block] for block in dual.blocks],
            blocks=[asset.T @ asset for asset in assets],
        )
        # Lines 3 to 5: solve by the Schur complement, which has a row for each pair.
        return hessian.schur_solver()(-gradient)

    return _iterate(dual, step, most_steps)


def full_newton(dual: Dual, most_steps: int = PAPER_STEPS) -> Search:
    """The same search with the whole Hessian, for comparison."""

    def step(point: Array, gradient: Array) -> Array:
        deviations = dual.deviations(point)
        ridge = np.pad(dual.ridge, (0, len(point) - len(dual.ridge)))
        return linalg.solve(deviations.T @ deviations + np.diag(ridge), -gradient, assume_a="pos")

    return _iterate(dual, step, most_steps)


def _iterate(dual: Dual, step: Callable[[Array, Array], Array], most_steps: int) -> Search:
    scale = dual.payoffs.std(axis=0)
    point = np.zeros(len(scale))
    misses: list[float] = []
    while True:
        gradient = dual.gradient(point)
        misses.append(float(np.abs(gradient / scale).max()))
        if misses[-1] < _TOLERANCE or len(misses) > most_steps:
            break
        move = _shortened(dual, point, step(point, gradient), gradient)
        if move is None:
            break
        point = point + move
    return Search(point, tuple(misses))


def _shortened(dual: Dual, point: Array, step: Array, gradient: Array) -> Array | None:
    """The longest of the step's halves that lowers J enough, or None if none does."""
    slope, value = float(gradient @ step), dual.along(point, step)
    before, length = value(0), -math.copysign(1, slope)
    for _ in range(_HALVINGS):
        if value(length) < before + length * slope / 4:
            return length * step
        length /= 2
    return None
