"""The one problem behind tilts and bounds, on any discrete measure, and what solving it returns.

    maximise    E_Q[payoff] − penalty·D(Q‖reference)
    subject to  lower ≤ E_Q[instruments] ≤ upper  and  D(Q‖reference) ≤ radius

Its dual is to choose multipliers, called positions, and a price η of divergence that minimise

    cost(positions) + η·radius + max_Q {E_Q[payoff − portfolio(positions)] − η·D(Q‖reference)}.

Any positions and η bound the maximum from above, so a solution carries its own proof.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.constraints import Bands
from rmot_lib.solvers.divergences import Divergence

FEASIBLE = 5e-10  # the largest miss of a constraint that counts as meeting it


@dataclass(frozen=True)
class Solution:
    """The optimal `weights`, the `positions` that certify them, and how close the two are.

    `gap` is the dual value less the measure's objective, and `residual` the largest miss of a
    constraint. `value` is E_Q[payoff], without any penalty.
    """

    value: float
    weights: Array
    positions: Array
    divergence: float
    divergence_price: float
    gap: float
    residual: float
    steps: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """Has a `radius` or a `penalty`, not both. `divergence` holds the reference measure.

    Solvers expect a payoff of order one. They may use `start`, the weights that solved a similar
    problem.
    """

    divergence: Divergence
    constraints: Bands
    payoff: Array
    radius: float = math.inf
    penalty: float = 0.0
    start: Array | None = None

    @classmethod
    def projection(cls, divergence: Divergence, constraints: Bands) -> "Problem":
        """With nothing to gain, the best measure is the nearest that meets the constraints."""
        return cls(divergence, constraints, np.zeros(len(divergence.reference)), penalty=1.0)

    @property
    def is_projection(self) -> bool:
        return self.penalty == 1 and not self.payoff.any()

    def certify(
        self, weights: Array, positions: Array, price: float, *, steps: int, allowed_gap: float
    ) -> Solution:
        """Judge a candidate from scratch, so that no solver's word is taken for its convergence."""
        value = float(weights @ self.payoff)
        divergence = self.divergence.distance(weights)
        gain = self.payoff - self.constraints.portfolio(positions)
        dual = self.constraints.cost(positions) + self.divergence.conjugate(gain, price)
        charged = divergence if self.penalty else self.radius
        gap = float(dual + price * charged - value)
        residual = self.constraints.violation(weights)
        inside = divergence <= self.radius * (1 + 1e-6)
        converged = bool(residual < FEASIBLE and abs(gap) < allowed_gap and inside)
        return Solution(
            value, weights, positions, divergence, price, gap, residual, steps, converged
        )


class Solver(Protocol):
    """A solution that says it converged has a gap within the solver's tolerance."""

    def __call__(self, problem: Problem) -> Solution: ...
