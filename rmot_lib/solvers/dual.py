"""The two jobs of the solvers: each states a `Problem` in standard units, and hands it to one."""

import math
from dataclasses import replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.conic import Conic
from rmot_lib.solvers.constraints import Bands
from rmot_lib.solvers.divergences import DivergenceName, divergence_from
from rmot_lib.solvers.problem import Problem, Solution, Solver


def project(
    log_prior: Array,
    constraints: Bands,
    solver: Solver | None = None,
    divergence: DivergenceName = "kl",
    allowance: Array | float = 1.0,
) -> Solution:
    """The measure nearest the prior that meets the constraints; in KL, prior·exp(−portfolio)."""
    solver = solver or Barrier(tolerance=1e-7)
    return solver(
        Problem.projection(divergence_from(divergence, log_prior, allowance), constraints)
    )


def maximise(
    log_reference: Array,
    constraints: Bands,
    payoff: Array,
    divergence: DivergenceName,
    radius: float,
    penalty: float | None = None,
    solver: Solver | None = None,
    start: Array | None = None,
    allowance: Array | float = 1.0,
) -> Solution:
    """The largest E_Q[payoff] within `radius` of a reference that meets the constraints.

    With `penalty`, maximise E_Q[payoff] − penalty·D instead. The solver's tolerance is in standard
    deviations of the payoff. If it is not met, `value` is the dual's, which errs on the high side.
    """
    distance = divergence_from(divergence, log_reference, allowance)
    reference = distance.reference
    mean = float(reference @ payoff)
    centred = payoff - mean
    scale = math.sqrt((reference * centred) @ centred)
    if scale <= 1e-14 * abs(mean) or (radius == 0 and penalty is None):
        return _at_the_reference(reference, constraints, mean)
    # In KL a far payoff can move by many orders of magnitude more than its standard deviation.
    scale = max(scale, 1e-3 * distance.first_price(centred))
    if penalty is None:
        problem = Problem(distance, constraints, centred / scale, radius=radius, start=start)
    else:
        problem = Problem(distance, constraints, centred / scale, penalty=penalty / scale)
    if solver is None:
        solver = Conic() if divergence == "chi2" and penalty is None else Barrier()
    found = solver(problem)
    positions = scale * found.positions
    positions[0] += mean
    gap = scale * found.gap
    return replace(
        found,
        value=float(found.weights @ payoff) + (0 if found.converged else gap),
        positions=positions,
        divergence_price=scale * found.divergence_price,
        gap=gap,
    )


def _at_the_reference(reference: Array, constraints: Bands, mean: float) -> Solution:
    positions = np.zeros(len(constraints.lower))
    positions[0] = mean
    return Solution(
        value=mean,
        weights=reference,
        positions=positions,
        divergence=0,
        divergence_price=math.inf,
        gap=0,
        residual=constraints.violation(reference),
        steps=0,
        converged=True,
    )
