"""Model-free bounds at one date: a linear programme over every measure that prices the quotes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile, repair_arbitrage
from rmot_lib.transport.bounds import check_finite
from rmot_lib.transport.constraints import shares
from rmot_lib.transport.growth import PROBES, Growth
from rmot_lib.transport.hull import AskHull
from rmot_lib.transport.payoffs import Payoff, PayoffLike
from rmot_lib.transport.results import Bound, Hedge, Interval

# Nodes for payoffs that curve between strikes, about 0.05% apart at the money.
GRID = np.exp(0.04 * np.sinh(np.linspace(-6.4, 5.7, 1000)))
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def classical_bounds(smile: Smile, payoff: PayoffLike) -> Interval:
    """The cheapest super-hedge and the dearest sub-hedge, after removing any arbitrage.

    The spot may be zero, and mass may escape to infinity while it carries part of the forward, so
    the answer does not depend on where a grid ends.
    """
    return repaired_classical_bounds(repair_arbitrage(smile).smile, Payoff.of(payoff))


def repaired_classical_bounds(smile: Smile, payoff: Payoff, grid: Array = GRID) -> Interval:
    """`classical_bounds` for a smile that is free of arbitrage already."""
    return classical_strip(smile, [payoff], grid)[0]


def classical_strip(
    smile: Smile, payoffs: Iterable[PayoffLike], grid: Array = GRID
) -> tuple[Interval, ...]:
    """Each payoff's classical interval, for a smile that is free of arbitrage already.

    Calls, puts and straddles are read off one convex hull. Others take a linear programme each.
    """
    hull = AskHull(smile)
    has_closed_forms = hull.admits_a_law
    intervals = []
    for payoff in map(Payoff.of, payoffs):
        breaks = [point / smile.forward for point in payoff.breaks]
        nodes = np.unique(np.concatenate([grid, smile.moneyness, breaks]))
        values = payoff.at_nodes(nodes, smile.forward)
        check_finite(payoff, values, nodes * smile.forward)
        far = payoff(PROBES * smile.forward, smile.forward)
        if has_closed_forms and (option := _as_one_option(payoff, smile, nodes, values, far)):
            low, high = (_from_the_hull(smile, hull, option, side) for side in (-1, 1))
        else:
            low, high = (_bound(smile, nodes, side * values, side * far, side) for side in (-1, 1))
        intervals.append(Interval(payoff.name, math.nan, low, high))
    return tuple(intervals)


@dataclass(frozen=True)
class _OneOption:
    """Cash, forwards, and an `amount` of the out-of-the-money option at `strike`, which is K/F."""

    strike: float
    cash: float
    forwards: float
    amount: float

    def __call__(self, spots: Array) -> Array:
        option = np.maximum((spots - self.strike) * (1 if self.strike >= 1 else -1), 0)
        return self.cash + self.forwards * (spots - 1) + self.amount * option

    @property
    def far_slope(self) -> float:
        return self.forwards + self.amount * (self.strike >= 1)


def _as_one_option(
    payoff: Payoff, smile: Smile, nodes: Array, values: Array, far: Array
) -> _OneOption | None:
    """The payoff in that form, if it is straight on each side of a single break."""
    if len(payoff.breaks) != 1 or not payoff.breaks[0] > 0:
        return None
    strike = payoff.breaks[0] / smile.forward
    below, at, above = payoff.at_nodes(strike * np.array([0.5, 1, 1.5]), smile.forward).tolist()
    slope_below = 2 * (at - below) / strike
    slope_above = 2 * (above - at) / strike
    forwards = slope_below if strike >= 1 else slope_above
    option = _OneOption(strike, at + forwards * (1 - strike), forwards, slope_above - slope_below)
    spots = np.append(nodes, PROBES)
    rounding = 1e-12 * (abs(at) + (abs(slope_below) + abs(slope_above)) * (spots + strike))
    return option if (np.abs(option(spots) - np.append(values, far)) <= rounding).all() else None


def _from_the_hull(smile: Smile, hull: AskHull, option: _OneOption, side: int) -> Bound:
    extreme = (hull.highest if side * option.amount > 0 else hull.lowest)(option.strike)
    positions = option.amount * extreme.positions
    positions[:2] += option.cash, option.forwards
    hedge = Hedge.of(smile, positions)
    attained = float(extreme.weights @ option(extreme.spots)) + extreme.escaped * option.far_slope
    value = hedge.cost(side)
    return Bound(
        value + 0.0,  # never −0
        gap=side * (value - smile.discount * attained),
        hedge=hedge,
        spots=extreme.spots * smile.forward,
        weights=extreme.weights,
    )


def _bound(smile: Smile, nodes: Array, values: Array, far: Array, side: int) -> Bound:
    if Growth(far).classical_unbounded:
        return Bound(side * math.inf)
    falling = Growth(-far)
    if not falling.rises_at_zero and np.isfinite(far[0]):
        nodes, values = np.append(0, nodes), np.append(far[0], values)
    escapes = not falling.superlinear and np.isfinite(far[-1])
    useful = _may_carry_mass(nodes, values, smile.moneyness)
    nodes, values = nodes[useful], values[useful]
    gains = np.append(values, far[-1] / PROBES[-1]) if escapes else values
    weights, positions = _solve(smile, nodes, gains)
    hedge = Hedge.of(smile, side * positions)
    value = side * smile.discount * float(weights @ gains)
    return Bound(
        value + 0.0,  # never −0
        gap=side * (hedge.cost(side) - value),
        hedge=hedge,
        spots=nodes * smile.forward,
        weights=weights[: len(nodes)],
    )


def _may_carry_mass(nodes: Array, values: Array, strikes: Array) -> np.ndarray:
    """A hedge is straight between strikes, so it touches the payoff only where that is concave."""
    fraction = np.diff(nodes)[:-1] / (nodes[2:] - nodes[:-2])
    chord = values[:-2] + fraction * (values[2:] - values[:-2])
    size = np.abs(values[:-2]) + np.abs(values[2:])
    concave = values[1:-1] - chord > 1e-13 * size
    return np.concatenate([[True], concave | np.isin(nodes[1:-1], strikes), [True]])


def _solve(smile: Smile, nodes: Array, gains: Array) -> tuple[Array, Array]:
    """Maximise gains·weights inside the quotes. A gain beyond the nodes' is for what escapes.

    Each equation ties the mass shared to one strike to the bend of the prices there, and the last
    ties the last call to what lies beyond it. So the matrix is sparse, and the duals are the
    hedge's values at the strikes and its final slope.
    """
    knots = np.append(0, smile.moneyness)
    count = len(smile)
    gaps = np.diff(knots)
    differences = sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1)
    slopes = sparse.block_diag([sparse.diags_array(1 / gaps) @ differences, [[1.0]]], format="csr")
    bends = slopes[1:] - slopes[:-1]
    columns = [_knot_columns(knots, nodes), -bends.T]
    if len(gains) > len(nodes):
        columns.insert(1, sparse.eye_array(count + 2, 1, k=-count - 1))
    scale = float(np.median(np.abs(gains[gains != 0]))) if gains.any() else 1.0
    lower = np.append(np.zeros(len(gains)), smile.bids)
    upper = np.append(np.full(len(gains), np.inf), smile.asks)
    at_the_forward = _knot_columns(knots, np.ones(1)).toarray()[:, 0]
    result = scipy.optimize.linprog(
        np.append(-gains / scale, np.zeros(count)),
        A_eq=sparse.hstack(columns),
        b_eq=at_the_forward,
        bounds=np.column_stack([lower, upper]),
        method="highs-ds",
        options={"presolve": False, **_TOLERANCES},
    )
    if not result.success:
        raise ConvergenceError(f"The classical bound for {smile.expiry} failed: {result.message}")
    hedge = -scale * result.eqlin.marginals
    forwards = (slopes @ hedge)[np.searchsorted(knots, 1) - 1]
    return result.x[: len(gains)], np.concatenate(
        [[at_the_forward @ hedge, forwards], bends @ hedge]
    )


def _knot_columns(knots: Array, spots: Array) -> sparse.csr_array:
    """Each spot's shares of the knots, and then its excess over the last."""
    excess = np.maximum(spots - knots[-1], 0)
    return sparse.vstack([shares(knots, np.minimum(spots, knots[-1])), excess[None]], format="csr")
