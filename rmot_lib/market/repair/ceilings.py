"""The most that each of a chain's options can be worth, given the asks.

In units of the forward, call prices are convex in the strike and rise with maturity. So quotes
admit a martingale exactly when each bid lies under the convex hull of the asks of its own and all
later expiries. A bid above that hull names three quotes that contradict each other.

A tilt is positive everywhere, so it cannot sit on the edge of arbitrage. A `Margin`, which is
strictly convex and strictly rising, is therefore set aside from every price first.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy import sparse

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black
from rmot_lib.market.chain import Smile, widest_total_vol
from rmot_lib.market.repair.within import TAIL_REACH

_BODY_SHARE = 2e-3  # of a lognormal law as wide as the expiry's own
_WING_SHARE = 3e-8  # more for each expiry, of a lognormal law that reaches every strike
_WING_TOTAL_VOL = 2.0
# A bid this near its ceiling, as a share of its spread, would force a spike into the density.
_LEAST_ROOM = 0.05


class Margin:
    """A small part of each expiry's out-of-the-money prices that the repair keeps in hand."""

    def __init__(self, smiles: Sequence[Smile]) -> None:
        # The mid of a quote with next to no bid can be many times the option's worth.
        at_the_money = [np.interp(1, s.moneyness, np.minimum(s.mids, 2 * s.bids)) for s in smiles]
        self._total_vols = np.sqrt(2 * np.pi) * np.maximum.accumulate(at_the_money)
        self.mass = _BODY_SHARE + _WING_SHARE * len(smiles)

    def __call__(self, place: int, strikes: Array) -> Array:
        body = black.otm_price(strikes, self._total_vols[place])
        wings = black.otm_price(strikes, _WING_TOTAL_VOL)
        return _BODY_SHARE * body + _WING_SHARE * (place + 1) * wings

    def calls_without(self, place: int, strikes: Array, prices: Array) -> Array:
        """What is left of the calls whose out-of-the-money prices are `prices`."""
        return prices - self(place, strikes) + (1 - self.mass) * np.maximum(1 - strikes, 0)


def lower_hull(strikes: Array, calls: Array) -> Index:
    """The points that are corners of the lower convex hull, from left to right."""
    order = np.lexsort((calls, strikes))
    order = order[np.diff(strikes[order], prepend=-1) > 1e-12]
    if len(order) < 3:
        return order
    gaps = np.diff(strikes[order])
    slopes = np.diff(calls[order]) / gaps
    return order[scipy.optimize.isotonic_regression(slopes, weights=gaps).blocks]


class Calls:
    """The quotes of smiles in order of maturity, end to end, as calls less the margin.

    Each bid is raised by the `room` that it needs under its ceiling. After the quotes' `asks` come
    two worthless options, which keep mass from zero and from infinity. `raised` is what had to be
    added to an ask that was below the margin itself.
    """

    def __init__(self, smiles: Sequence[Smile]) -> None:
        margin = Margin(smiles)
        self._starts = np.cumsum([0, *map(len, smiles)])
        quoted = np.concatenate([smile.moneyness for smile in smiles])
        bids = np.concatenate([smile.bids for smile in smiles])
        asks = np.concatenate([smile.asks for smile in smiles])
        set_aside = np.concatenate([margin(i, s.moneyness) for i, s in enumerate(smiles)])
        reach = max(TAIL_REACH, math.exp(widest_total_vol(smiles)))
        ends = np.array([min(quoted.min(), 1) / reach, max(quoted.max(), 1) * reach])

        self.strikes = np.append(quoted, ends)
        intrinsic = (1 - margin.mass) * np.maximum(1 - self.strikes, 0)
        self.raised = np.maximum(2 * set_aside - asks, 0)
        self.room = np.minimum(_LEAST_ROOM * (asks - bids), bids)
        self.bids = bids + self.room - set_aside + intrinsic[:-2]
        self.asks = np.append(asks + self.raised - set_aside, [0, 0]) + intrinsic

    def chords(self, asks: Array) -> sparse.csr_array:
        """A row a quote, with the shares of the two `asks` that make its ceiling."""
        count = len(self.bids)
        corners = np.array([count, count + 1])
        columns, shares = np.empty((count, 2), int), np.empty(count)
        for start, end in zip(self._starts[-2::-1], self._starts[:0:-1], strict=True):
            own = np.arange(start, end)
            candidates = np.concatenate([corners, own])
            corners = candidates[lower_hull(self.strikes[candidates], asks[candidates])]
            after = np.searchsorted(self.strikes[corners], self.strikes[own])
            columns[own] = np.column_stack([corners[after - 1], corners[after]])
            left, right = self.strikes[columns[own].T]
            shares[own] = (self.strikes[own] - left) / (right - left)
        entries = np.column_stack([1 - shares, shares]).ravel()
        starts = np.arange(0, 2 * count + 1, 2)
        return sparse.csr_array((entries, columns.ravel(), starts), shape=(count, count + 2))

    def by_smile(self, values: Array) -> list[Array]:
        return np.split(values, self._starts[1:-1])
