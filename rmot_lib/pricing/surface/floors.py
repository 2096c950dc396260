"""Where an expiry's law falls below the one before it, and what price would clear it there."""

from collections.abc import Callable

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.pricing.surface.laws import DensityLaw, Envelope
from rmot_lib.transport.hull import AskHull

LARGEST_MISS = 1e-8  # of a bid or an ask, in units of the forward
_TOLERANCE = 2e-9  # a smaller shortfall than this is left to the envelope
# A law clears the one before it by the lesser of these shares of the margin's rise and the price.
_OF_THE_MARGIN, _OF_THE_PRICE = 1 / 4, 1 / 50
_NEAREST_KNOT = 1e-5
_SMALL_PRICE = 3e-5


class Floors:
    """The least prices that the `earlier` law allows, but for small ones past the strike `last`."""

    def __init__(
        self, earlier: Envelope, margin_rise: Callable[[Array], Array], last: float
    ) -> None:
        self._earlier, self._margin_rise, self._last = earlier, margin_rise, last
        self._known = np.zeros((3, 0))  # strikes, the earlier prices, and their clearances

    def broken_by(self, law: DensityLaw, bands: Smile, grid: Array) -> tuple[Array, Array]:
        """Strikes where `law` is not clear of the earlier one, and the prices to ask for there.

        Twice the clearance is asked for, so that it also holds between those strikes. Only the
        worst in each cell of `grid` is taken, or each expiry would inherit every earlier strike.
        """
        strikes = check_points(law, self._earlier.laws[0], bands.strikes)
        strikes = strikes[(strikes <= self._last) | (self._at(strikes)[0] > _SMALL_PRICE)]
        before, clearance = self._at(strikes)
        # The earlier law met these asks only to the tolerance, so its floors may pass them.
        ceilings = AskHull(bands).ceilings(strikes) - np.maximum(1 - strikes, 0) - LARGEST_MISS
        wanted = np.minimum(before + clearance, ceilings - LARGEST_MISS)
        shortfalls = wanted - law.at(strikes).price
        shortfalls[np.isin(strikes, bands.strikes)] -= LARGEST_MISS  # those may be floors already
        worst_first = np.argsort(-shortfalls)[: np.count_nonzero(shortfalls > _TOLERANCE)]
        cells = np.searchsorted(grid, strikes[worst_first])
        picked = worst_first[np.unique(cells, return_index=True)[1]]
        return strikes[picked], np.minimum(before + 2 * clearance, ceilings)[picked]

    def _at(self, strikes: Array) -> Array:
        """Most strikes come again in every round, so each is worked out once."""
        new = np.setdiff1d(strikes, self._known[0])
        before = self._earlier.at(new).price
        clearance = np.minimum(_OF_THE_MARGIN * self._margin_rise(new), _OF_THE_PRICE * before)
        known = np.hstack([self._known, [new, before, clearance]])
        self._known = known[:, np.argsort(known[0])]
        return self._known[1:, np.searchsorted(self._known[0], strikes)]


def check_points(law: DensityLaw, earlier: DensityLaw, knots: Array) -> Array:
    """The `knots`, and the ends and middles of both laws' panels where those are not too near."""
    logs = np.union1d(law.log_edges, earlier.log_edges)
    logs = np.union1d(logs, (logs[1:] + logs[:-1]) / 2)
    logs = logs[np.unique(np.floor(logs / (2 * _NEAREST_KNOT)), return_index=True)[1]]
    logs = logs[np.diff(logs, prepend=-np.inf) > _NEAREST_KNOT]
    log_knots = np.concatenate([[-np.inf], np.log(knots), [np.inf]])
    after = np.searchsorted(log_knots, logs)
    distances = np.minimum(log_knots[after] - logs, logs - log_knots[after - 1])
    return np.union1d(np.exp(logs[distances > _NEAREST_KNOT]), knots)
