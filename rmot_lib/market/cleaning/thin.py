"""Forwards where calls and puts are too few, too wide or too stale for parity to give them.

A vendor may go on listing a contract's last quote for weeks, from when the spot was elsewhere. So
pairs are first held against the spot. An expiry whose other pairs say little gets the forward that
the spot and its neighbours suggest, moved toward its own pairs as far as their spreads justify.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.market.cleaning import parity
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash, Yield
from rmot_lib.market.cleaning.parity import Pairs

# A pair contradicts the spot beyond this share of it, and these yearly rates of interest and yield.
_SPOT_TOLERANCE, _HIGHEST_RATE, _HIGHEST_YIELD = 0.03, 0.10, 0.20
_TRUSTED_SHARE = 0.25  # of the two nearest expiries' pairs must agree with a spot that is right
_FEWEST_TO_OVERRULE = 3
_MANY_PAIRS, _STALE_SHARES = 12, (0.25, 0.7)
# An expiry's pairs disagree if under this share of them allow one level, to this share of the spot.
_AGREEMENT, _LEVEL_TOLERANCE, _USUAL_YIELD = 0.8, 0.005, 0.06
# Parity gives a forward if its standard error is under this share, and this much more a year.
_USEFUL_ERROR, _USEFUL_ERROR_A_YEAR = 0.004, 0.01
# The standard errors of a forward that is assumed: the spot's own, that of one dividend a quarter
# which may have been missed, and that of a year's interest less yield.
_SPOT_ERROR, _DIVIDEND_ERROR, _CARRY_ERROR = 0.001, 0.005, 0.02
_ERRORS = 2  # so many of them widen a bound
_FEWEST_FOR_A_PAYOUT = 6  # pairs in the whole chain
_NOTABLE_ERROR, _NOTABLE_ZIGZAG = 0.002, 0.01  # of a forward that parity gives
_LONGEST_STRETCH = 2.0  # a yield is continued to this multiple of the last maturity that shows it


def contradicts_the_spot(quotes: pd.DataFrame, spot: float) -> NDArray[np.bool_]:
    """Which two-sided quotes belong to a stale pair; none if it is the spot that seems wrong."""
    pairs = parity.find_pairs(quotes)
    maturities = quotes.groupby("slice")["maturity"].first()[pairs.slices].to_numpy()
    gaps, room = pairs.calls - pairs.puts, np.sqrt(2) * pairs.noise + _SPOT_TOLERANCE * spot
    growths = np.log(np.maximum(pairs.strikes + gaps, 1e-9 * spot) / spot) / maturities
    # In a currency with high rates, most pairs show them.
    rate = max(_HIGHEST_RATE, 2 * np.median(growths)) if len(gaps) >= _MANY_PAIRS else _HIGHEST_RATE
    too_high = pairs.strikes * np.exp(-rate * maturities) + gaps - room > spot
    too_low = pairs.strikes + gaps + room < spot * np.exp(-_HIGHEST_YIELD * maturities)
    too_low &= ~_shows_a_payout(pairs, maturities, spot)
    stale = too_high | too_low
    # Among many pairs, a few stale ones cannot move the robust fit. And if most of them contradict
    # the spot together, they show a carry beyond those limits.
    counts, misses = (np.bincount(pairs.slices, each)[pairs.slices] for each in (None, stale))
    shares = misses / counts
    stale &= (counts < _MANY_PAIRS) | ((shares > _STALE_SHARES[0]) & (shares < _STALE_SHARES[1]))
    stale |= _outvoted_by_the_spot(pairs, maturities, spot, rate / 2)
    nearest = (too_high | too_low)[np.isin(pairs.slices, np.unique(pairs.slices)[:2])]
    if not stale.any() or (
        nearest.sum() >= _FEWEST_TO_OVERRULE and 1 - nearest.mean() < _TRUSTED_SHARE
    ):
        return np.zeros(len(quotes), dtype=bool)
    contracts = pd.MultiIndex.from_arrays([quotes["slice"], quotes["strike"]])
    return contracts.isin(list(zip(pairs.slices[stale], pairs.strikes[stale], strict=True)))


def _levels(pairs: Pairs, maturities: Array, spot: float, rate: float) -> tuple[Array, Array]:
    """The range that each pair allows for its level, which is the spot less what it pays out."""
    gaps, room = pairs.calls - pairs.puts, np.sqrt(2) * pairs.noise + _LEVEL_TOLERANCE * spot
    return pairs.strikes * np.exp(-rate * maturities) + gaps - room, pairs.strikes + gaps + room


def _shows_a_payout(pairs: Pairs, maturities: Array, spot: float) -> NDArray[np.bool_]:
    """The pairs of expiries that agree on a large dividend, or on a high fee to borrow the share.

    Stale pairs can be as low. But a payout also lowers every higher strike and later expiry.
    """
    lowest, highest = _levels(pairs, maturities, spot, _HIGHEST_RATE / 2)
    middles = pairs.strikes + pairs.calls - pairs.puts
    shown = np.zeros(len(middles), dtype=bool)
    for own in (pairs.slices == index for index in np.unique(pairs.slices)):
        maturity, weights = maturities[own][0], pairs.noise[own] ** -2.0
        level = np.average(middles[own], weights=weights) + weights.sum() ** -0.5
        usual = spot * (1 - _ERRORS * (_DIVIDEND_ERROR + _CARRY_ERROR * maturity))
        if own.sum() >= _FEWEST_TO_OVERRULE and level < usual:
            beyond = (maturities >= maturity) & (pairs.strikes >= pairs.strikes[own, None])
            is_refuted = (beyond & (lowest > highest[own, None])).any(axis=1)
            shown[own] = 1 - is_refuted.mean() >= _AGREEMENT
    return shown & (shown.sum() >= _FEWEST_FOR_A_PAYOUT)


def _outvoted_by_the_spot(
    pairs: Pairs, maturities: Array, spot: float, rate: float
) -> NDArray[np.bool_]:
    """Where an expiry's pairs contradict each other, those that need an unusual carry are stale.

    A level that only falls as the strike rises is no contradiction: calls deep in the money are
    exercised to catch a dividend, and the others not.
    """
    lowest, highest = _levels(pairs, maturities, spot, rate)
    is_usual = (lowest < spot) & (highest > spot * np.exp(-_USUAL_YIELD * maturities))
    stale = np.zeros(len(lowest), dtype=bool)
    for own in (pairs.slices == index for index in np.unique(pairs.slices[~is_usual])):
        allows = (lowest[own, None] <= highest[own]) & (highest[own] <= highest[own, None])
        is_above = pairs.strikes[own, None] > pairs.strikes[own]
        rises = (is_above & (lowest[own, None] > highest[own])).any()
        if rises and allows.mean(axis=0).max() < _AGREEMENT and is_usual[own].any():
            stale[own] = ~is_usual[own]
    return stale


def is_informative(pairs: Pairs, maturities: Array, spot: float) -> NDArray[np.bool_]:
    """For each pair, whether its expiry's pairs give a forward of their own."""
    errors = parity.forward_errors(pairs, len(maturities)) / spot
    is_tight = errors < _USEFUL_ERROR + _USEFUL_ERROR_A_YEAR * maturities
    return is_tight[pairs.slices] | _shows_a_payout(pairs, maturities[pairs.slices], spot)


def parity_doubts(carry: Carry, pairs: Pairs) -> Array:
    """How far off each forward of `pairs` may be, where their spreads make that notable.

    A mid is within half a spread of the price, so this is about two standard errors.
    """
    errors = parity.forward_errors(pairs, len(carry.forwards))
    return np.where(np.isfinite(errors) & (errors > _NOTABLE_ERROR * carry.forwards), errors, 0)


def zigzags(carry: Carry) -> Array:
    """How far each forward is out of line, where that is notable.

    A share's discounted forward cannot rise with maturity, except by an error in the rate.
    """
    known = np.flatnonzero(np.isfinite(carry.forwards))
    order = known[np.argsort(carry.maturities[known])]
    levels = (carry.levels * np.exp(-_CARRY_ERROR * carry.maturities))[order]
    gaps = np.zeros(len(carry.forwards))
    in_line = scipy.optimize.isotonic_regression(levels, increasing=False).x
    gaps[order] = np.abs(levels / in_line - 1)
    return np.where(gaps > _NOTABLE_ZIGZAG, _ERRORS * gaps * carry.forwards, 0)


def fill_gaps(carry: Carry, spot: float, payouts: Yield | None) -> Carry:
    """Give an expiry with no forward the yield of those around it."""
    known = np.isfinite(carry.forwards)
    order = np.argsort(carry.maturities[known])
    times = carry.maturities[known][order]
    spots = spot - (payouts.paid(carry.maturities) if isinstance(payouts, Cash) else 0.0)
    paid = np.log(np.maximum(spots, spot / 100) / carry.levels)[known][order]
    paid_by = np.interp(carry.maturities, np.r_[0, times], np.r_[0, paid])
    stretch = np.clip(carry.maturities / times[-1], 1, _LONGEST_STRETCH)
    filled = np.where(spots > 0, spots * np.exp(-paid_by * stretch) / carry.discounts, np.nan)
    return replace(carry, forwards=np.where(known, carry.forwards, filled))


def weigh_guesses(carry: Carry, is_guess: NDArray[np.bool_], pairs: Pairs) -> tuple[Carry, Array]:
    """Move guessed forwards toward their own `pairs`, and say how far off each may be."""
    maturities = carry.maturities
    apart = np.abs(maturities[:, None] - np.append(0, maturities[~is_guess]))
    gaps, nearest = apart.min(1), apart.argmin(1)
    # A payout that was carried over from the nearest known expiry may have been paid only once.
    beside = np.append(np.nan, carry.levels[~is_guess])[nearest]
    carried_over = np.nan_to_num(beside / carry.levels - 1) / _ERRORS
    missed_dividend = _DIVIDEND_ERROR * np.sqrt(np.minimum(4 * gaps, 1))
    variances = _SPOT_ERROR**2 + missed_dividend**2 + (_CARRY_ERROR * gaps) ** 2 + carried_over**2
    variances *= carry.forwards**2
    # A slice with no pair has an infinite error, and so no weight.
    misses = np.nan_to_num(parity.forwards_at(pairs, maturities, carry.rates) - carry.forwards)
    weights = variances / (variances + parity.forward_errors(pairs, len(maturities)) ** 2)
    forwards = np.where(is_guess, carry.forwards + weights * misses, carry.forwards)
    doubts = np.where(is_guess, _ERRORS * np.sqrt((1 - weights) * variances), 0)
    return replace(carry, forwards=forwards), doubts
