"""An option in the money, bought at the file's own ask, as one more way to cover a payoff.

The laws are held to the quotes out of the money, and reach the other options through the forward.
Where the forward or a twin's quote is loose, an option's own ask is the tighter limit.
"""

from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market import Chain, Smile
from rmot_lib.pricing.caveats import listed_prices
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Payoff

_STEP = 1e-6  # of a spot, to measure a payoff's slope
_NO_KINK = 1e-6  # of the payoff's slope at the forward
_BESIDE_THE_FORWARD = np.array([1 - 2 * _STEP, 1 - _STEP])


@dataclass(frozen=True)
class ListedLeg:
    """A payoff is the `rest` and some listed options, which are bought or sold for `cost`."""

    rest: Payoff
    cost: float


def slope_at_the_forward(payoff: Payoff, smile: Smile) -> float:
    """A payoff is cash, options out of the money, and this many forwards."""
    spots = _BESIDE_THE_FORWARD * smile.forward
    return float((np.diff(payoff(spots, smile.forward)) / np.diff(spots))[0])


def listed_leg(chain: Chain, part: Slice, payoff: Payoff, side: int) -> ListedLeg | None:
    """For the upper end (`side` 1) or the lower (−1): the options whose asks can tighten it.

    They are found from the payoff's kinks, so it does not matter how the payoff is written.
    """
    smile = part.smile
    slope = side * slope_at_the_forward(payoff, smile)
    kind = "call" if slope > 0 else "put"
    strikes, asks = listed_prices(chain.listed_asks, smile, kind)
    if not len(strikes) or payoff.early or not np.isfinite(slope) or not slope:
        return None
    values = payoff(np.outer(1 + _STEP * np.arange(-2, 3), strikes).ravel(), smile.forward)
    bends = side * np.diff(values.reshape(5, -1), 2, axis=0) / (_STEP * strikes)
    # A curve or a jump bends beside the strike as well, and a kink only at it.
    is_kink = bends[1] > _NO_KINK * abs(slope) + 10 * np.abs(bends[[0, 2]]).max(axis=0)
    in_the_money = (strikes < smile.forward) == (kind == "call")
    left, cost, legs = abs(slope), 0.0, {}
    for at in np.flatnonzero(is_kink & in_the_money):
        option, quantity = Payoff.of(f"{kind}:{float(strikes[at])!r}"), min(bends[1, at], left)
        most = part.classical([option])[0].upper + smile.discount * smile.forward_doubt
        # An ask under our price is stale, and one over the classical bound adds nothing.
        if quantity > 0 and part.measure.price(option) <= asks[at] < most:
            legs[option] = -side * float(quantity)
            left, cost = left - quantity, cost + side * quantity * asks[at]
    return ListedLeg(_added(payoff, Payoff.of(legs)), float(cost)) if legs else None


def _added(payoff: Payoff, legs: Payoff) -> Payoff:
    """Where they cancel, the sum is exactly zero, as a solver would magnify the rounding."""

    def total(spots: Array, forward: float) -> Array:
        own, other = payoff(spots, forward), legs(spots, forward)
        return np.where(np.abs(own + other) > _NO_KINK * np.abs(other), own + other, 0.0)

    return Payoff(payoff.name, total, tuple(sorted({*payoff.breaks, *legs.breaks})))
