"""Find quotes too wrong to repair, such as those a vendor still lists from before a split."""

import numpy as np
from numpy.typing import NDArray

from rmot_lib.arrays import Array

# An option cannot be worth more than one nearer the money. Up to this ratio, repair widens them.
# It is just under 5/4, which prices in whole ticks often hit, so that rounding does not decide.
GROSS_RATIO = 1.2499
# Trust in a quote falls by a factor e over this much log-moneyness.
_TRUST_SCALE = 0.25
_MOST_SUSPECTS = 1000


def stale_quotes(moneyness: Array, bids: Array, asks: Array) -> NDArray[np.bool_]:
    """Which out-of-the-money quotes of one expiry, in order of strike, to drop."""
    stale = np.zeros(len(moneyness), dtype=bool)
    for wing in (np.flatnonzero(moneyness < 1)[::-1], np.flatnonzero(moneyness >= 1)):
        distances = np.abs(np.log(moneyness[wing]))
        stale[wing] = _stale_in_wing(distances, bids[wing], GROSS_RATIO * asks[wing])
    return stale


def _stale_in_wing(distances: Array, bids: Array, ceilings: Array) -> NDArray[np.bool_]:
    """Drop the quote most contradicted by trusted ones, until none is. Quotes run outward."""
    too_dear = bids > np.minimum.accumulate(ceilings)
    too_cheap = ceilings < np.maximum.accumulate(bids[::-1])[::-1]
    suspects = np.flatnonzero(too_dear | too_cheap)
    if len(suspects) > _MOST_SUSPECTS:  # Comparing all pairs would take quadratic time.
        return too_dear
    conflicts = np.triu(ceilings[suspects, None] < bids[suspects])
    conflicts |= conflicts.T
    trust = np.exp(-np.minimum(distances[suspects] / _TRUST_SCALE, 50))
    stale = np.zeros(len(bids), dtype=bool)
    while conflicts.any():
        worst = np.argmax(conflicts @ trust / trust)
        conflicts[worst] = conflicts[:, worst] = False
        stale[suspects[worst]] = True
    return stale
