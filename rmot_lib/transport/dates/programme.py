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
from rmot_lib.transport.constraints import shares
from rmot_lib.transport.dates.marginals import (
    Marginal,
    PairFunction,
    pair_values,
    require_convex_order,
)
from rmot_lib.transport.dates.results import Coupling, SemiStaticHedge, TwoDateBound
from rmot_lib.transport.payoffs import function_name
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
    moves = len(ends)
    steps = ends - starts[origin]
    step_unit = _typical_size(steps)
    gain_unit = _typical_size(gains)
    matrix, sides = _equations(laws, starts, origin, ends, steps / step_unit)
    quotes = matrix.shape[1] - moves
    costs = np.append(-gains / gain_unit, np.zeros(quotes))
    second_rows = len(first.knots)
    drift_rows = second_rows + len(second.knots)

    independent = np.ones(len(sides), dtype=bool)
    found = None
    if quotes:
        # The second law's mass and mean are the first's, so two of its rows say nothing new.
        independent[[second_rows, drift_rows - 1]] = False
        short_moves_first = 1 / (1 + np.abs(steps) / step_unit) / moves
        guess = np.append(short_moves_first, np.full(quotes, 0.5))
        found = interior.minimise(matrix[independent], sides[independent], costs, quotes, guess)
    if found is None:
        found = _vertex(matrix[independent], sides[independent], costs, quotes)

    solution, multipliers = found
    masses = solution[:moves]
    hedge = np.zeros(len(sides))
    hedge[independent] = -gain_unit * multipliers
    early, late, deltas = np.split(hedge, [second_rows, drift_rows])
    return Solution(float(masses @ gains), masses, early, late, deltas / step_unit)


def _typical_size(values: Array) -> float:
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0


def _equations(
    laws: tuple[Law, Law], starts: Array, origin: np.ndarray, ends: Array, steps: Array
) -> tuple[sparse.csr_array, Array]:
    """Rows for the first law's knots, the second's, and the drift from each start.

    The unknowns are each move's mass, and then each quote's place from its bid, 0, to its ask, 1.
    """
    first, second = laws
    moves = np.arange(len(ends))
    drift = sparse.csr_array((steps, (origin, moves)), shape=(len(starts), len(ends)))
    spreads = [law.response @ sparse.diags_array(np.diff(law.limits)[:, 0]) for law in laws]
    matrix = sparse.block_array(
        [
            [shares(first.knots, starts[origin]), -spreads[0], None],
            [shares(second.knots, ends), None, -spreads[1]],
            [drift, None, None],
        ],
        format="csr",
    )
    masses_at_bids = [law.masses + law.response @ law.limits[:, 0] for law in laws]
    return matrix, np.concatenate([*masses_at_bids, np.zeros(len(starts))])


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
    second = require_convex_order(first, second)
    origin = np.repeat(np.arange(len(first)), len(second))
    starts = first.points[origin]
    ends = np.tile(second.points, len(first))
    values = pair_values(payoff, starts, ends)
    laws = (Law.known(first), Law.known(second))
    bounds = []
    for side in (-1, 1):
        found = solve(laws, first.points, origin, ends, side * values)
        cost = float(first.weights @ found.first + second.weights @ found.second)
        hedge = SemiStaticHedge(
            cost=side * cost,
            starts=first.points,
            first=side * found.first,
            deltas=side * found.deltas,
            ends=second.points,
            second=side * found.second,
        )
        used = found.masses > 0
        coupling = Coupling(starts[used], ends[used], found.masses[used])
        value = side * found.value + 0.0  # never −0
        bounds.append(TwoDateBound(value, cost - found.value, hedge=hedge, coupling=coupling))
    return Interval(function_name(payoff), math.nan, low=bounds[0], high=bounds[1])
