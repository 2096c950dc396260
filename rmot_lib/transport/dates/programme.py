"""Martingale transport between two dates as a sparse linear programme.

    maximise  Σ mass·payoff(x, y)  subject to  the laws of x and y,  Σ_y mass·(y − x) = 0 at each x

The multipliers are a hedge, u(x) + v(y) + Δ(x)·(y − x) ≥ payoff(x, y).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError, InputError
from rmot_lib.solvers import interior
from rmot_lib.transport.dates.marginals import (
    Marginal,
    PairFunction,
    pair_values,
    require_convex_order,
)
from rmot_lib.transport.dates.results import Coupling, SemiStaticHedge, TwoDateBound
from rmot_lib.transport.results import Interval

MAX_MOVES = 1_000_000
TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True)
class Law:
    """What is known of one date's law. Spread each point's mass over the two `knots` around it:
    the knots then hold `masses + response @ prices`, for some prices within `limits`."""

    knots: Array
    masses: Array
    response: sparse.csr_array
    limits: Array

    @classmethod
    def known(cls, marginal: Marginal) -> "Law":
        nothing = sparse.csr_array((len(marginal), 0))
        return cls(marginal.points, marginal.weights, nothing, np.zeros((0, 2)))


def shares(knots: Array, points: Array) -> sparse.csr_array:
    """Each point, a column, split between the two knots around it so as to keep its mean."""
    last = len(knots) - 1
    left = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, last)
    fraction = (points - knots[left]) / np.append(np.diff(knots), 1)[left]
    places = np.r_[left, np.minimum(left + 1, last)], np.tile(np.arange(len(points)), 2)
    split = sparse.csr_array((np.r_[1 - fraction, fraction], places), (last + 1, len(points)))
    split.eliminate_zeros()
    return split


@dataclass(frozen=True)
class Solution:
    """The mass of each move; the hedge at each law's knots, and its delta at each start."""

    value: float
    masses: Array
    first: Array
    second: Array
    deltas: Array


def solve(
    laws: tuple[Law, Law], starts: Array, origin: np.ndarray, ends: Array, gains: Array
) -> Solution:
    """The largest expected gain, over moves from `starts[origin]` to `ends`."""
    first, second = laws
    steps = ends - starts[origin]
    length = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else 1.0
    scale = float(np.median(np.abs(gains[gains != 0]))) if gains.any() else 1.0
    drift = sparse.csr_array(
        (steps / length, (origin, np.arange(len(ends)))), (len(starts), len(ends))
    )
    spreads = [law.response @ sparse.diags_array(np.diff(law.limits)[:, 0]) for law in laws]
    matrix = sparse.block_array(
        [
            [shares(first.knots, starts[origin]), -spreads[0], None],
            [shares(second.knots, ends), None, -spreads[1]],
            [drift, None, None],
        ],
        format="csr",
    )
    at_bids = [law.masses + law.response @ law.limits[:, 0] for law in laws]
    sides, quotes = np.concatenate([*at_bids, np.zeros(len(starts))]), matrix.shape[1] - len(ends)
    costs = np.append(-gains / scale, np.zeros(quotes))
    cuts = np.cumsum([len(first.knots), len(second.knots)])
    found, needed = None, np.ones(len(sides), dtype=bool)
    if quotes:
        needed[[cuts[0], cuts[1] - 1]] = False  # the second law's mass and mean are the first's
        guess = np.append(1 / (1 + np.abs(steps) / length) / len(ends), np.full(quotes, 0.5))
        found = interior.minimise(matrix[needed], sides[needed], costs, quotes, guess)
    multipliers = np.zeros(len(sides))
    solution, multipliers[needed] = found or _vertex(matrix[needed], sides[needed], costs, quotes)
    masses = solution[: len(ends)]
    early, late, deltas = np.split(-scale * multipliers, cuts)
    return Solution(float(masses @ gains), masses, early, late, deltas / length)


def _vertex(
    matrix: sparse.csr_array, sides: Array, costs: Array, boxed: int
) -> tuple[Array, Array]:
    """HiGHS ends on a vertex, so its coupling is sparse, and copes where there is no interior."""
    upper = np.append(np.full(len(costs) - boxed, np.inf), np.ones(boxed))
    result = optimize.linprog(
        costs,
        A_eq=matrix,
        b_eq=sides,
        bounds=np.column_stack([np.zeros(len(costs)), upper]),
        method="highs-ipm",
        options={"presolve": False, **TOLERANCES},
    )
    if not result.success:
        raise ConvergenceError(f"The two-date linear programme failed: {result.message}")
    return result.x, result.eqlin.marginals


def coupling_bounds(first: Marginal, second: Marginal, payoff: PairFunction) -> Interval:
    """The range of E[payoff(X, Y)] over martingales with X ~ `first` and Y ~ `second`.

    Each end, `.low` and `.high`, has its `.coupling` and its `.hedge`.
    """
    if len(first) * len(second) > MAX_MOVES:
        raise InputError(
            f"{len(first)} by {len(second)} points are over {MAX_MOVES:,} moves: use coarser "
            "marginals, or entropic_coupling."
        )
    require_convex_order(first, second)
    origin = np.repeat(np.arange(len(first)), len(second))
    starts, ends = first.points[origin], np.tile(second.points, len(first))
    values, laws = pair_values(payoff, starts, ends), (Law.known(first), Law.known(second))
    bounds = []
    for side in (-1, 1):
        found = solve(laws, first.points, origin, ends, side * values)
        cost = float(first.weights @ found.first + second.weights @ found.second)
        hedge = SemiStaticHedge(
            side * cost,
            first.points,
            side * found.first,
            side * found.deltas,
            second.points,
            side * found.second,
        )
        used = found.masses > 0
        coupling = Coupling(starts[used], ends[used], found.masses[used])
        value = side * found.value + 0.0  # never −0
        bounds.append(TwoDateBound(value, cost - found.value, hedge=hedge, coupling=coupling))
    return Interval(getattr(payoff, "__name__", "payoff").strip("<>"), math.nan, *bounds)
