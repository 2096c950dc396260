"""The expiries in which dividends are sought, with the latest estimate of each one's forward."""

from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from rmot_lib.arrays import Array, Index
from rmot_lib.market.cleaning.early_exercise.candidates import DAY, FAR
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash
from rmot_lib.market.cleaning.early_exercise.trials import Cases, Window
from rmot_lib.market.cleaning.parity import Pairs, Stripped

PASSES = 4
_HORIZON = 2.1  # Years. Expiries beyond it have the dividends found by then.
_PAIRS, _FAR_PAIRS = 12, 7
_REACH = 2.0  # Of the pairs used, in standard deviations from the forward.
_SETTLED = (5e-4, 4e-3)  # The last move of a forward that has settled, as a share of the spot.
# Before the quotes are seen, a stale spot is as likely as an ex-date in so long a span.
_STALE_SPOT_ODDS = 20 * DAY


class Expiries:
    """A `place` counts the chain's `slices` that have usable pairs, and `size` is about the spot.

    `rates` are for all of the chain's slices.
    """

    def __init__(self, pairs: Pairs, fit: Stripped) -> None:
        self._pairs = pairs
        self._start = carry = fit.carry
        self._vols = fit.vols.copy()
        self._levels = carry.levels
        self._members = {
            int(index): own
            for index in np.unique(pairs.slices)
            if carry.maturities[index] < _HORIZON
            and len(own := _near_money(pairs, self._vols, carry, index))
        }
        self.slices = np.array(list(self._members), dtype=np.intp)
        self.maturities = carry.maturities[self.slices]
        self.size = carry.implied_spot()
        self.rates = carry.rates

    @property
    def carry(self) -> Carry:
        return replace(self._start, forwards=self._levels / self._discounts, rates=self.rates)

    @property
    def _discounts(self) -> Array:
        return np.exp(-self.rates * self._start.maturities)

    def level(self, place: int) -> float:
        """The discounted forward."""
        return float(self._levels[self.slices[place]])

    def keep(self, window: Window, case: Cases) -> None:
        self._levels[window.slices] = case.levels[0]
        self._vols[self._pairs_of(window.slices)] = case.vols[0]

    def set_rates(self, rates: Array) -> None:
        """The forwards stay where they are."""
        forwards = self.carry.forwards
        self.rates = rates
        self._levels = forwards * self._discounts

    def window(self, places: Index, known: Cash) -> tuple[Window, Cases]:
        """The pairs of these expiries, and the case that no more is paid than is `known`."""
        slices, pairs = self.slices[places], self._pairs
        own = self._pairs_of(slices)
        least, most = (self.size * share for share in _SETTLED)
        window = Window(
            slices=slices,
            maturities=self.maturities[places],
            rates=self.rates[slices],
            at=np.searchsorted(slices, pairs.slices[own]),
            strikes=pairs.strikes[own] * self._discounts[pairs.slices[own]],
            calls=pairs.calls[own],
            puts=pairs.puts[own],
            noise=pairs.noise[own],
            tolerance=min(max(4 * median(pairs.noise[own].tolist()), least), most),
        )
        nothing, by_pair = np.zeros((1, 1)), np.zeros((1, len(own)))
        none = Cases(
            times=nothing + np.inf,
            shares=nothing,
            odds=np.full(1, _STALE_SPOT_ODDS),
            amounts=np.zeros(1),
            limits=np.zeros((1, 2)),
            levels=self._levels[None, slices],
            vols=self._vols[None, own],
            calls=by_pair,
            puts=by_pair,
            slack=by_pair,
            misfits=np.zeros(1),
        )
        for _ in range(PASSES):
            before, none = none.levels, window.settled(none, *window.premiums(none, known))
            if np.abs(none.levels - before).max() < window.tolerance:
                break
        return window, none

    def _pairs_of(self, slices: Index) -> Index:
        return np.concatenate([self._members[index] for index in slices])


def _near_money(pairs: Pairs, vols: Array, carry: Carry, index: int) -> Index:
    own = np.flatnonzero((pairs.slices == index) & (vols > 0))
    own = own[np.abs(np.log(pairs.strikes[own] / carry.forwards[index])) < _REACH * vols[own]]
    if len(own) < 3:
        return own[:0]
    # Dividends bend parity smoothly, so a pair far from its neighbours' median is stale.
    parity = pairs.calls[own] - pairs.puts[own] + carry.discounts[index] * pairs.strikes[own]
    around = np.abs(np.arange(len(own))[:, None] + np.arange(-2, 3))
    mirrored = np.minimum(around, 2 * len(own) - 2 - around)
    errors = np.abs(parity - np.sort(parity[mirrored])[:, 2])
    own = own[errors <= 2 * pairs.noise[own] + 3 * median(np.abs(np.diff(parity)).tolist())]
    if len(own) < 3:
        return own[:0]
    # The tightest pair in each of so many runs of strikes.
    runs = min(_PAIRS if carry.maturities[index] < FAR else _FAR_PAIRS, len(own))
    length, longer = divmod(len(own), runs)
    edges = [run * length + min(run, longer) for run in range(runs + 1)]
    noise = pairs.noise[own]
    return own[[start + noise[start:end].argmin() for start, end in pairwise(edges)]]
