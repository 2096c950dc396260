"""The least widening of a whole chain's quotes that leaves room for one martingale.

In units of the forward, call prices are convex in the strike and rise with maturity. So quotes
admit a martingale exactly when each bid lies under the convex hull of the asks of its own and all
later expiries. A bid above that hull names three quotes that contradict each other, and a small
linear programme over those triples finds the least widening. `repair_calendar` solves the same
problem with a price for every expiry at every strike, which suits a few expiries but not fifty.

A tilt is positive everywhere, so it cannot sit on the edge of arbitrage. A `Margin`, which is
strictly convex and strictly rising, is therefore set aside from every price first.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from rmot_lib.arrays import Array, Index
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile, repair_arbitrage
from rmot_lib.market.cleaning.arbitrage import TAIL_REACH
from rmot_lib.model import black
from rmot_lib.pricing.surface.spikes import ROOM, without_spikes

_BODY_SHARE = 2e-3  # of a lognormal law as wide as the expiry's own
_WING_SHARE = 3e-8  # more for each expiry, of a lognormal law that reaches every strike
_WING_TOTAL_VOL = 2.0
_ROUNDING = 1e-11
_SCALE = 1e4  # puts the linear programme's tolerance below _ROUNDING
_MOST_ROUNDS = 100


class Margin:
    """A small part of each expiry's out-of-the-money prices that the repair keeps in hand."""

    def __init__(self, smiles: Sequence[Smile]) -> None:
        at_the_money = [np.interp(1, smile.moneyness, smile.mids) for smile in smiles]
        self._total_vols = np.sqrt(2 * np.pi) * np.maximum.accumulate(at_the_money)
        self.mass = _BODY_SHARE + _WING_SHARE * len(smiles)

    def __call__(self, place: int, strikes: Array) -> Array:
        body = black.otm_price(strikes, self._total_vols[place]).numpy()
        wings = black.otm_price(strikes, _WING_TOTAL_VOL).numpy()
        return _BODY_SHARE * body + _WING_SHARE * (place + 1) * wings

    def calls_without(self, place: int, strikes: Array, prices: Array) -> Array:
        """What is left of the calls whose out-of-the-money prices are `prices`."""
        return prices - self(place, strikes) + (1 - self.mass) * np.maximum(1 - strikes, 0)


def repair_surface(smiles: Sequence[Smile]) -> tuple[Smile, ...]:
    """Smiles in order of maturity, freed of arbitrage within each and then between them."""
    smiles = [without_spikes(repair_arbitrage(smile).smile) for smile in smiles]
    margin = Margin(smiles)
    strikes = np.concatenate([smile.moneyness for smile in smiles])
    places = np.repeat(np.arange(len(smiles)), [len(smile) for smile in smiles])
    bids = [margin.calls_without(i, s.moneyness, s.bids) for i, s in enumerate(smiles)]
    asks = [margin.calls_without(i, s.moneyness, s.asks) for i, s in enumerate(smiles)]
    # Worthless options beyond both ends keep mass from zero and from infinity.
    ends = np.array([min(strikes.min(), 1) / TAIL_REACH, max(strikes.max(), 1) * TAIL_REACH])
    worthless = (1 - margin.mass) * np.maximum(1 - ends, 0)
    down, up = _least_widening(
        np.append(strikes, ends),
        np.append(places, [len(smiles)] * 2),
        np.concatenate([*bids, worthless]),
        np.concatenate([*asks, worthless]),
    )
    repaired = []
    for place, smile in enumerate(smiles):
        own = np.flatnonzero(places == place)
        # No ask is so low that the margin's own price would be refused.
        asks_needed = np.maximum(smile.asks + up[own], 2 * margin(place, smile.moneyness))
        repaired.append(
            replace(smile, bids=np.maximum(smile.bids - down[own], 0), asks=asks_needed)
        )
    return tuple(repaired)


def lower_hull(strikes: Array, calls: Array) -> Index:
    """The points that are corners of the lower convex hull, from left to right."""
    order = np.lexsort((calls, strikes))
    order = order[np.diff(strikes[order], prepend=-1) > 1e-12]
    if len(order) < 3:
        return order
    gaps = np.diff(strikes[order])
    slopes = np.diff(calls[order]) / gaps
    return order[optimize.isotonic_regression(slopes, weights=gaps).blocks]


def _least_widening(strikes: Array, places: Index, bids: Array, asks: Array) -> tuple[Array, Array]:
    """How far each bid falls and each ask rises. The last two quotes are the ends, and stay."""
    count = len(strikes)
    rows = sparse.csr_array((0, 2 * count))
    signed = np.concatenate([-bids, asks])
    # An ask below intrinsic value would bend the hull; it can only be cured by raising it.
    intrinsic = asks[-2] * np.maximum(1 - strikes, 0) / (1 - strikes[-2])
    least = np.append(np.zeros(count), np.maximum(intrinsic - asks, 0))
    moves = least.copy()
    for _ in range(_MOST_ROUNDS):
        broken = _broken_triples(strikes, places, bids - moves[:count], asks + moves[count:])
        if not broken.shape[0]:
            moves = np.where(moves > _ROUNDING, moves + ROOM, 0)
            return moves[:count], moves[count:]
        rows = sparse.vstack([rows, broken], format="csr")
        movable = np.setdiff1d(rows.indices, [2 * count - 2, 2 * count - 1])
        result = optimize.linprog(
            np.ones(len(movable)),
            A_ub=-rows[:, movable],
            b_ub=_SCALE * (rows @ signed),
            bounds=[(_SCALE * floor, None) for floor in least[movable]],
            options={"primal_feasibility_tolerance": 1e-9},
        )
        if not result.success:
            raise ConvergenceError(f"Repairing calendar arbitrage failed: {result.message}")
        moves[movable] = result.x / _SCALE
    raise ConvergenceError(f"Calendar arbitrage remains after {_MOST_ROUNDS} rounds of repair.")


def _broken_triples(strikes: Array, places: Index, bids: Array, asks: Array) -> sparse.csr_array:
    """A row for each bid above the hull: 1 for it, and the shares of the two asks beside it."""
    count = len(strikes)
    corners = np.array([count - 2, count - 1])
    columns, entries = [], []
    for place in range(places[-1] - 1, -1, -1):
        own = np.flatnonzero(places == place)
        candidates = np.concatenate([corners, own])
        corners = candidates[lower_hull(strikes[candidates], asks[candidates])]
        ceilings = np.interp(strikes[own], strikes[corners], asks[corners])
        broken = own[bids[own] > ceilings + _ROUNDING]
        after = np.searchsorted(strikes[corners], strikes[broken])
        left, right = corners[after - 1], corners[after]
        share = (strikes[broken] - strikes[left]) / (strikes[right] - strikes[left])
        columns.append(np.column_stack([broken, count + left, count + right]))
        entries.append(np.column_stack([np.ones(len(broken)), 1 - share, share]))
    indices = np.concatenate(columns).ravel()
    starts = np.arange(0, len(indices) + 1, 3)
    return sparse.csr_array(
        (np.concatenate(entries).ravel(), indices, starts), shape=(len(starts) - 1, 2 * count)
    )
