"""Model-free bounds on a call or a put, read off the convex hull of the asks.

Call prices are convex and falling in the strike, and start from 1 at a strike of 0. The highest
such curve under the asks is their lower convex hull, which gives every upper bound. No such curve
can pass below a line from an ask through a bid, beyond that bid; the highest of those lines gives
the lower bound. Strikes and prices are in units of the forward.
"""

from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market import Smile

_SAME_STRIKE = 1e-12
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Extreme:
    """`positions` in the smile's instruments that bound an out-of-the-money option, and the law
    that attains the bound. What its mean lacks of 1 has `escaped` to infinity."""

    positions: Array
    spots: Array
    weights: Array
    escaped: float


class AskHull:
    """The quotes as calls, after a call struck at 0. `corners` are those on the hull."""

    def __init__(self, smile: Smile) -> None:
        self.strikes = np.append(0, smile.moneyness)
        intrinsic = np.maximum(1 - self.strikes, 0)
        self.bids = np.append(0, smile.bids) + intrinsic
        self.asks = np.append(0, smile.asks) + intrinsic
        self.corners = _lower_hull(self.strikes, self.asks)
        self._falling = self.corners[: np.argmin(self.asks[self.corners]) + 1]
        strikes, asks = self.strikes[self.corners], self.asks[self.corners]
        self._before = self.corners[_tangents(strikes, asks, self.strikes, self.bids)]
        mirrored = _tangents(-strikes[::-1], asks[::-1], -self.strikes, self.bids)
        self._after = self.corners[::-1][mirrored]
        self.slopes_from_below = self._slopes_to(self._before)
        self._slopes_from_above = self._slopes_to(self._after)

    @property
    def admits_a_law(self) -> bool:
        return bool((self.bids <= self.ceilings(self.strikes) + _ROUNDING).all())

    def highest(self, strike: float) -> Extreme:
        """Buy the hull's corners on either side of the strike, or else its last."""
        strike = self._snapped(strike)
        strikes = self.strikes[self._falling]
        after = int(np.searchsorted(strikes, strike, side="right"))
        legs = self._falling[after - 1 : after + 1].tolist()
        return Extreme(self._positions(strike, legs), *_law(strikes, self.asks[self._falling]))

    def lowest(self, strike: float) -> Extreme:
        """Sell a spread or a butterfly's worth of quotes, or nothing."""
        strike = self._snapped(strike)
        distances = strike - self.strikes
        slopes = np.where(distances > 0, self.slopes_from_below, self._slopes_from_above)
        is_flat = (distances == 0) | ((distances < 0) & ~(slopes < 0))
        floors = self.bids + np.where(is_flat, 0, slopes) * distances
        floors[0] = max(1 - strike, 0) + 1e-15  # with no trade: intrinsic value, and rounding
        best = int(np.argmax(floors))
        if best == 0:
            return Extreme(
                np.zeros(len(floors) + 1), *self._law_through(strike, max(1 - strike, 0))
            )
        partner = (self._before if distances[best] > 0 else self._after)[best]
        legs = [best] if is_flat[best] else [best, int(partner)]
        return Extreme(self._positions(strike, legs), *self._law_through(strike, floors[best]))

    def ceilings(self, strikes: Array) -> Array:
        """The prices of `highest`, as calls, for many strikes at once."""
        return np.interp(strikes, self.strikes[self._falling], self.asks[self._falling])

    def floors(self, strikes: Array) -> Array:
        """The prices of `lowest`, as calls, for many strikes at once."""
        distances = strikes[:, None] - self.strikes[1:]
        from_above = np.fmin(self._slopes_from_above[1:], 0)
        lines = self.bids[1:] + distances * np.where(
            distances > 0, self.slopes_from_below[1:], from_above
        )
        return np.maximum(lines.max(1, initial=0), 1 - strikes)

    def _snapped(self, strike: float) -> float:
        nearest = self.strikes[np.argmin(np.abs(self.strikes - strike))]
        return float(nearest) if abs(nearest - strike) < _SAME_STRIKE * strike else strike

    def _slopes_to(self, partners: np.ndarray) -> Array:
        """From each bid to its partner's ask; NaN at the end that has none."""
        run = self.strikes - self.strikes[partners]
        return (self.bids - self.asks[partners]) / np.where(run == 0, np.nan, run)

    def _positions(self, strike: float, legs: list[int]) -> Array:
        """One call, or two whose mean strike is `strike`, in place of the call struck there.

        Put-call parity turns each into the out-of-the-money option of its strike.
        """
        strikes = self.strikes[legs]
        amounts = np.ones(1)
        positions = np.zeros(len(self.strikes) + 2)
        if len(legs) == 2:
            second = (strike - strikes[0]) / (strikes[1] - strikes[0])
            amounts = np.array([1 - second, second])
        elif strike < 1:
            positions[0] = strike - strikes[0]
        forwards = amounts * ((strikes < 1) - float(strike < 1))
        positions[0] += forwards @ (1 - strikes)
        positions[1] = forwards.sum()
        positions[2:][legs] = amounts
        return np.delete(positions, 2)  # a put struck at 0 is nothing

    def _law_through(self, strike: float, price: float) -> tuple[Array, Array, float]:
        """That of the hull of the asks and one more price."""
        strikes, asks = self.strikes[self._falling], self.asks[self._falling]
        before, after = strikes < strike, (strikes > strike) & (asks < price)
        stop = np.argmax((price - asks[before]) / (strike - strikes[before])) + 1
        start = len(strikes)
        if after.any():
            slopes = (asks[after] - price) / (strikes[after] - strike)
            start = np.flatnonzero(after)[np.argmin(slopes)]
        return _law(
            np.concatenate([strikes[:stop], [strike], strikes[start:]]),
            np.concatenate([asks[:stop], [price], asks[start:]]),
        )


def _law(strikes: Array, calls: Array) -> tuple[Array, Array, float]:
    """The masses are the bends of the call prices (Breeden and Litzenberger)."""
    slopes = np.concatenate([[-1], np.diff(calls) / np.diff(strikes), [0]])
    return strikes, np.maximum(np.diff(slopes), 0), float(calls[-1])


def _lower_hull(xs: Array, ys: Array) -> np.ndarray:
    """Andrew's monotone chain, for increasing `xs`."""
    x, y = xs.tolist(), ys.tolist()
    corners: list[int] = []
    for new in range(len(x)):
        while len(corners) > 1:
            first, last = corners[-2:]
            if (y[last] - y[first]) * (x[new] - x[last]) < (y[new] - y[last]) * (
                x[last] - x[first]
            ):
                break
            corners.pop()
        corners.append(new)
    return np.array(corners)


def _tangents(hull_xs: Array, hull_ys: Array, xs: Array, ys: Array) -> np.ndarray:
    """For each point under a hull, the corner on its left where a line from it touches.

    That is the start of the first edge whose line passes over the point, found by bisection.
    """
    slopes = np.append(np.diff(hull_ys) / np.diff(hull_xs), 0)
    low = np.zeros(len(xs), dtype=int)
    high = np.maximum(np.searchsorted(hull_xs, xs) - 1, 0)
    while (low < high).any():
        middle = (low + high) // 2
        passes_over = hull_ys[middle] + slopes[middle] * (xs - hull_xs[middle]) >= ys
        high = np.where(passes_over, middle, high)
        low = np.where(passes_over, low, np.minimum(middle + 1, high))
    return low
