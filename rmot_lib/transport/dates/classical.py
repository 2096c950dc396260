"""Model-free bounds from the bids and asks of several expiries."""

import math
from collections.abc import Sequence

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import Smile
from rmot_lib.market.chain import liquid_quotes
from rmot_lib.runtime.threads import one_thread
from rmot_lib.transport.classical import repaired_classical_bounds
from rmot_lib.transport.dates.calendar import common_strikes, knot_masses, repair_calendar
from rmot_lib.transport.dates.marginals import PairFunction, pair_values
from rmot_lib.transport.dates.payoffs import Legs, PathPayoff, Schedule
from rmot_lib.transport.dates.programme import Law, Solution, solve
from rmot_lib.transport.dates.results import Coupling, SemiStaticHedge, TwoDateBound
from rmot_lib.transport.growth import PROBES, Growth
from rmot_lib.transport.payoffs import function_name
from rmot_lib.transport.results import Bound, Hedge, Interval

_BOTTOM, _TOP = 1e-4, 1e3  # the grid's ends, in units of the forward
_FILLERS = 160


@one_thread()
def two_date_bounds(first: Smile, second: Smile, payoff: str | PairFunction) -> Interval:
    """The range of a payoff's present value over all martingales that price two expiries' quotes.

    `payoff` is paid at the second: a name such as "forward-straddle:1", or a function of the two
    spots in currency. Each end, `.low` and `.high`, has its `.coupling` and its `.hedge`.
    """
    if isinstance(payoff, str):
        named = PathPayoff.of(payoff)
        if named.of_pair is None:
            raise InputError(f"Payoff {named.name} is not a forward-start option: use path_bounds.")
        name, payoff, kink = named.name, named.of_pair, named.kink
    else:
        name, kink = function_name(payoff), None
    early, late = repair_calendar([first, second])
    low, high = _pair_bounds(early, late, payoff, kink)
    return Interval(name, math.nan, low, high)


def outer_bounds(smiles: Sequence[Smile], schedule: Schedule, payoff: PathPayoff) -> Interval:
    """Bounds for quotes that are free of arbitrage already.

    They are the best possible for a forward-start payoff on two expiries. Otherwise they hold
    under every martingale, and better ones may exist.
    """
    if payoff.of_pair:
        low, high = _pair_bounds(smiles[0], smiles[-1], payoff.of_pair, payoff.kink)
        return Interval(payoff.name, math.nan, low, high)
    below, above = payoff.envelope(schedule)
    return Interval(
        payoff.name, math.nan, _leg_bound(smiles, below, -1), _leg_bound(smiles, above, 1)
    )


def _leg_bound(smiles: Sequence[Smile], legs: Legs | None, side: int) -> Bound:
    if legs is None:
        return Bound(side * math.inf)
    total = 0.0
    for weight, date, payoff in legs:
        found = repaired_classical_bounds(smiles[date], payoff)
        total += (
            weight * (found.upper if side * weight > 0 else found.lower) / smiles[date].discount
        )
    return Bound(float(total * smiles[-1].discount))


def _pair_bounds(
    first: Smile, second: Smile, payoff: PairFunction, kink: float | None
) -> list[Bound]:
    """With a `kink`, the payoff bends only where the second spot is that multiple of the first."""
    laws, starts = (_quoted_law(first), _quoted_law(second)), _starts(first, second)
    if kink is None:
        ends = np.tile(np.union1d(starts, laws[1].knots), (len(starts), 1))
    else:  # a hedge is straight between strikes too, so no other end can be better
        bends = np.clip(starts * kink * first.forward / second.forward, _BOTTOM, _TOP)
        ends = np.column_stack([np.tile(laws[1].knots, (len(starts), 1)), bends])
    origin, ends = np.repeat(np.arange(len(starts)), ends.shape[1]), ends.ravel()
    spots = starts[origin] * first.forward, ends * second.forward
    values = pair_values(payoff, *spots)
    bounds: list[Bound] = []
    for side in (-1, 1):
        if _outgrows_options(payoff, first.forward, second.forward, side):
            bounds.append(TwoDateBound(side * math.inf))
            continue
        found = solve(laws, starts, origin, ends, side * values)
        hedge, used = _hedge(first, second, laws, starts, found, side), found.masses > 0
        value = side * second.discount * found.value
        if abs(value) <= abs(hedge.cost - value):  # zero, to the solver's accuracy
            value = 0.0
        coupling = Coupling(spots[0][used], spots[1][used], found.masses[used])
        bounds.append(
            TwoDateBound(value, side * (hedge.cost - value), hedge=hedge, coupling=coupling)
        )
    return bounds


def _quoted_law(smile: Smile) -> Law:
    knots = np.r_[_BOTTOM, smile.moneyness, _TOP]
    return Law(knots, *knot_masses(knots), np.column_stack([smile.bids, smile.asks]))


def _starts(first: Smile, second: Smile) -> Array:
    """The first expiry's strikes, more points where those are sparse, and a few far out.

    Moving the first law onto these points raises its calls between them. So the second expiry's
    strikes are added wherever that could break the convex order.
    """
    asks = first.asks + np.maximum(1 - first.moneyness, 0)
    ceiling = np.interp(second.moneyness, np.r_[0, first.moneyness], np.r_[1, asks])
    close = ceiling > second.bids + np.maximum(1 - second.moneyness, 0)
    strikes = common_strikes([first, second.select(close)])
    prices = (liquid_quotes(second) or second).mids
    spread = math.sqrt(2 * math.pi) * max(float(np.max(prices, initial=0)), 1e-3)
    fillers = np.exp(spread * np.sinh(np.linspace(-2.3, 2.3, _FILLERS)))
    nearest = np.abs(fillers[:, None] - strikes).min(1)
    far = [
        strikes[0] * np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.85]),
        strikes[-1] * np.array([1.1, 1.3, 2, 4, 10, 30]),
    ]
    points = np.concatenate([strikes, fillers[nearest > np.gradient(fillers) / 2], *far])
    return np.unique(np.clip(points, _BOTTOM, _TOP))


def _outgrows_options(payoff: PairFunction, start: float, end: float, side: int) -> bool:
    """Whether it rises without limit as the second spot nears zero, or faster than that spot."""
    try:
        return Growth(side * pair_values(payoff, np.array(start), end * PROBES)).classical_unbounded
    except InputError:
        raise InputError(
            "The payoff must be finite for spots from 1e-40 to 1e40 of the forward."
        ) from None


def _hedge(
    first: Smile, second: Smile, laws: tuple[Law, Law], starts: Array, found: Solution, side: int
) -> SemiStaticHedge:
    early, late = side * found.first, side * found.second
    portfolios = (
        _as_options(first, laws[0].knots, early * second.discount / first.discount),
        _as_options(second, laws[1].knots, late),
    )
    return SemiStaticHedge(
        sum(portfolio.cost(side) for portfolio in portfolios),
        starts * first.forward,
        np.interp(starts, laws[0].knots, early),
        side * found.deltas / second.forward,
        laws[1].knots * second.forward,
        late,
        second.forward / first.forward,
        portfolios,
    )


def _as_options(smile: Smile, knots: Array, values: Array) -> Hedge:
    """A broken line is cash, a forward, and an option for each bend."""
    slopes = np.diff(values) / np.diff(knots)
    at_the_money = [np.interp(1, knots, values), slopes[np.searchsorted(knots, 1) - 1]]
    return Hedge.of(smile, np.r_[at_the_money, np.diff(slopes)])
