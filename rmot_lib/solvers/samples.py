"""The solver for a large sample under thousands of bands, at any radius."""

from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.solvers.conic import Conic
from rmot_lib.solvers.divergences import ChiSquared, KullbackLeibler
from rmot_lib.solvers.primal_dual import PrimalDual
from rmot_lib.solvers.problem import Problem, Solution

# Beyond these radii most nodes lose all their weight, and the problem is nearly a linear programme.
_LARGE_CHI_SQUARED = 3.0
_LARGE_KL = 1.5


@dataclass(frozen=True)
class SampleSolver:
    """`PrimalDual` is the quicker in a small ball, and `Conic` the surer in a large one."""

    tolerance: float = PrimalDual.tolerance

    def __call__(self, problem: Problem) -> Solution:
        quick = PrimalDual(self.tolerance)
        if problem.penalty:
            return quick(problem)
        if isinstance(problem.divergence, KullbackLeibler):
            if problem.radius > _LARGE_KL and (found := self._unconfined(problem)).converged:
                return found
            return quick(problem)
        if problem.radius <= _LARGE_CHI_SQUARED and (found := quick(problem)).converged:
            return found
        return Conic(self.tolerance, persistent=False)(problem)

    def _unconfined(self, problem: Problem) -> Solution:
        """The best measure with no ball at all, which is the answer if it lies inside this one."""
        reference = problem.divergence.reference
        everything = replace(
            problem, divergence=ChiSquared(np.log(reference)), radius=1 / reference.min()
        )
        found = Conic(self.tolerance, persistent=False)(everything)
        positions = found.positions.copy()
        positions[0] += np.max(problem.payoff - problem.constraints.portfolio(positions))
        price = self.tolerance / 10 / problem.radius
        return problem.certify(
            found.weights, positions, price, steps=found.steps, allowed_gap=self.tolerance
        )
