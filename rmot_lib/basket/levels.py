"""Raise or lower all of a basket's correlations together: by a given amount, or to suit quotes."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from rmot_lib.arrays import Array
from rmot_lib.basket.correlation import nearest_correlation
from rmot_lib.basket.payoffs import JointQuote
from rmot_lib.basket.sampling import Assets, RoughRanks

_EDGE = 0.995
_BUMP, _SETTLED, _MOST_STEPS = 0.03, 0.002, 6
_SHAPE_ERROR = 0.02  # of a price: what no level can mend, and the tilt is left to
_PULL = 0.5  # toward no move, in spreads for a whole unit of correlation


def widening_direction(amounts: Array) -> Array:
    """For each pair, the sign of the move in correlation that adds to the basket's variance."""
    signs = np.sign(amounts)
    return np.outer(signs, signs) * (1 - np.eye(len(signs)))


def moved(matrix: Array, move: Array) -> Array:
    """The nearest valid correlation to their sum."""
    edge = np.maximum(np.abs(matrix), _EDGE)
    return nearest_correlation(np.clip(matrix + move, -edge, edge))


def suited_to_quotes(
    assets: Assets, ranks: RoughRanks, start: Array, quotes: Sequence[JointQuote], *, to_mids: bool
) -> Array:
    """`start`, with each quoted basket's correlations moved until its prices are near the mids.

    Without `to_mids` they move only as far as the nearer side of the spreads.
    """
    each = [widening_direction(quote.amounts(assets.tickers)) for quote in quotes]
    directions = np.unique(each, axis=0)
    bids, asks = np.array([(quote.bid, quote.ask) for quote in quotes]).T
    mids = (bids + asks) / 2
    unit = np.maximum((asks - bids) / 2 + _SHAPE_ERROR * np.abs(mids), 1e-300)
    lowest, highest = (mids, mids) if to_mids else (bids, asks)

    def matrix(shifts: Array) -> Array:
        return moved(start, np.tensordot(shifts, directions, 1))

    def prices(shifts: Array) -> Array:
        return assets.quote_values(quotes, ranks.spots(matrix(shifts))).mean(axis=0)

    def misfit(shifts: Array, unshifted: Array) -> Array:
        predicted = unshifted + slopes @ shifts
        return np.append((predicted - predicted.clip(lowest, highest)) / unit, _PULL * shifts)

    shifts = np.zeros(len(directions))
    found = prices(shifts)
    # A bump toward zero is never stopped by the edge.
    bumps = np.where(np.tensordot(directions, start, 2) > 0, -_BUMP, _BUMP)
    slopes = np.transpose([prices(bump) - found for bump in np.diag(bumps)]) / bumps
    for _ in range(_MOST_STEPS):
        last, unshifted = shifts, found - slopes @ shifts
        shifts = optimize.least_squares(misfit, last, bounds=(-2, 2), args=(unshifted,)).x
        if np.abs(shifts - last).max() < _SETTLED:
            break
        before, found, step = found, prices(shifts), shifts - last
        slopes += np.outer(found - before - slopes @ step, step) / (step @ step)  # Broyden's update
    return matrix(shifts)
