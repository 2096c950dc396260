"""The repair of several expiries at once, which leaves room for one martingale.

Stale quotes are dropped first. What contradiction remains is about a tick, and is removed by
lowering bids alone, so that no price ends above an ask that was kept.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market.chain import Smile
from rmot_lib.market.repair.ceilings import Calls
from rmot_lib.market.repair.outliers import ROUNDING, tick_size, with_spreads, without_outliers

# A lowered bid ends this share of a spread under its ceiling. On the ceiling itself, it and two
# asks would fix every price between them.
_SLACK = 0.5
_LEAST_SLACK = 2e-7  # of the forward, for a quote with no spread


def repair_across(smiles: Sequence[Smile]) -> tuple[Smile, ...]:
    """Smiles in order of maturity, freed of arbitrage within each and between them."""
    smiles = without_outliers(with_spreads(smiles))
    calls, tick = Calls(smiles), tick_size(smiles)
    excesses = calls.bids - calls.chords(calls.asks) @ calls.asks
    repaired = []
    for smile, excess, raised in zip(
        smiles, calls.by_smile(excesses), calls.by_smile(calls.raised), strict=True
    ):
        spreads = np.maximum(smile.asks - smile.bids, tick / (smile.forward * smile.discount))
        falls = np.where(excess > ROUNDING, excess + _SLACK * spreads + _LEAST_SLACK, 0)
        bids = np.maximum(smile.bids - falls, 0)
        repaired.append(replace(smile, bids=bids, asks=smile.asks + raised))
    return tuple(repaired)


def changed_strikes(given: Smile, later: Smile, least: float = 0.0) -> tuple[Array, Array]:
    """The strikes of `given` that `later` lacks, and those whose spread it widens.

    A spread must grow by more than the share `least` of itself to count.
    """
    both, here, there = np.intersect1d(given.strikes, later.strikes, return_indices=True)
    before, after = (given.asks - given.bids)[here], (later.asks - later.bids)[there]
    return np.setdiff1d(given.strikes, both), both[after > (1 + least) * before]
