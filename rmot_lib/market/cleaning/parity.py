"""Forwards and discount factors from put-call parity, C − P = D (F − K).

Each expiry gives a robust line through its call-put pairs. The slopes are pooled into one rate
curve, and each forward is then the level of its line. American pairs first lose their
early-exercise premiums, which depend on the answer, so the fit is repeated until it settles.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.market.cleaning.american import exercise_premium
from rmot_lib.market.cleaning.rates import PRIOR_RATE, at_least_the_drift, pooled_rates
from rmot_lib.model import black

_NEAR_MONEY_PAIRS = 7
_AMERICAN_PAIRS = 40
_AMERICAN_ROUNDS = 3
_BUMP = 1e-3
_OUTLIER_SPREADS = 3.0
# Errors of neighbouring mids are correlated, so no number of strikes pins a slope beyond this.
_SLOPE_FLOOR = {False: 5e-5, True: 1e-3}
# Real dividends come in lumps and the premium assumes a yield: trust it only to this share.
_PREMIUM_DOUBT = 0.3


@dataclass(frozen=True, eq=False)
class Pairs:
    """Strikes with a two-sided call and put; `slices` numbers their expiry and root."""

    slices: NDArray[np.intp]
    strikes: Array
    calls: Array
    puts: Array
    noise: Array

    def select(self, keep: NDArray[np.bool_]) -> "Pairs":
        return Pairs(**{name: values[keep] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Carry:
    """By slice: maturity, forward (NaN without a pair), rate and the rate's standard error.

    `misfit` is the mean absolute parity error in currency, with outliers weighted down.
    """

    maturities: Array
    forwards: Array
    rates: Array
    rate_errors: Array
    misfit: float

    @property
    def discounts(self) -> Array:
        return np.exp(-self.rates * self.maturities)

    def implied_spot(self) -> float:
        """The present value of the nearest forward."""
        nearest = np.argmin(np.where(np.isnan(self.forwards), np.inf, self.maturities))
        return float(self.forwards[nearest] * self.discounts[nearest])

    def total_yields(self, spot: float) -> Array:
        """Dividends and borrowing fees to expiry, qT. Below zero it can only be a stale spot."""
        return np.maximum(np.log(spot / (self.forwards * self.discounts)), 0.0)


def find_pairs(quotes: pd.DataFrame) -> Pairs:
    """Match the calls and puts among two-sided quotes, in order of slice and strike."""
    sides = [
        quotes.loc[quotes["is_call"] == side, ["slice", "strike", "bid", "ask"]] for side in (1, 0)
    ]
    both = sides[0].merge(sides[1], on=["slice", "strike"], sort=True).to_numpy(float).T
    slices, strikes, call_bid, call_ask, put_bid, put_ask = both
    noise = np.hypot(call_ask - call_bid, put_ask - put_bid) / 2 + 1e-6 * strikes
    calls, puts = (call_bid + call_ask) / 2, (put_bid + put_ask) / 2
    return Pairs(slices.astype(np.intp), strikes, calls, puts, noise)


def european_carry(pairs: Pairs, maturities: Array, rate: float | None) -> Carry:
    """Fit parity as it stands. A given `rate` replaces the fitted curve."""
    rates = np.full(len(maturities), PRIOR_RATE if rate is None else rate)
    return _fit(pairs, maturities, rates, fit_rates=rate is None)


def american_carry(pairs: Pairs, start: Carry, spot: float, rate: float | None) -> Carry:
    """Fit parity to prices less their early-exercise premiums, by Gauss-Newton in the rate."""
    pairs = _thinned(pairs)
    carry = start
    if rate is None:  # As they stand, American quotes imply a rate that is far too low.
        carry = replace(start, rates=np.full_like(start.rates, PRIOR_RATE))
    european = pairs
    for _ in range(_AMERICAN_ROUNDS):
        vols = _shared_vols(european, carry)
        calls, puts = _premiums(pairs, vols, carry, spot)
        bumped = _premiums(pairs, vols, replace(carry, rates=carry.rates + _BUMP), spot)
        rate_effect = (bumped[0] - bumped[1] - calls + puts) / _BUMP
        european = replace(
            pairs,
            calls=pairs.calls - calls,
            puts=pairs.puts - puts,
            noise=np.hypot(pairs.noise, _PREMIUM_DOUBT * (calls + puts)),
        )
        carry = _fit(european, carry.maturities, carry.rates, rate is None, rate_effect)
    return carry


def _shared_vols(pairs: Pairs, carry: Carry) -> Array:
    """Both legs take the total volatility of the one out of the money, whose premium is small."""
    moneyness = pairs.strikes / carry.forwards[pairs.slices]
    prices = np.where(moneyness >= 1, pairs.calls, pairs.puts)
    prices = prices / (carry.forwards * carry.discounts)[pairs.slices]
    return black.implied_total_vol(moneyness, prices).numpy()


def _premiums(pairs: Pairs, vols: Array, carry: Carry, spot: float) -> tuple[Array, Array]:
    """The early-exercise premiums of the calls and of the puts, in currency."""
    moneyness = pairs.strikes / carry.forwards[pairs.slices]
    total_rates = (carry.rates * carry.maturities)[pairs.slices]
    total_yields = carry.total_yields(spot)[pairs.slices]
    sides = np.array([[True], [False]])
    premiums = exercise_premium(moneyness, sides, vols, total_rates, total_yields)
    calls, puts = premiums * (carry.forwards * carry.discounts)[pairs.slices]
    return calls, puts


def _thinned(pairs: Pairs) -> Pairs:
    """Every few strikes of crowded expiries, since premiums cost time and add little there."""
    counts = np.bincount(pairs.slices)
    position = np.arange(len(pairs.slices)) - (np.cumsum(counts) - counts)[pairs.slices]
    return pairs.select(position % np.ceil(counts / _AMERICAN_PAIRS)[pairs.slices] == 0)


def _fit(
    pairs: Pairs,
    maturities: Array,
    start_rates: Array,
    fit_rates: bool,
    rate_effect: Array | None = None,
) -> Carry:
    """Reweighted least squares. `rate_effect` is how the premiums taken from C − P move with r."""
    at, count = pairs.slices, len(maturities)
    effect = 0.0 if rate_effect is None else rate_effect
    rates, rate_errors = start_rates, np.zeros(count)
    forwards = _near_money_forwards(pairs, np.exp(-rates * maturities))

    def implied_forwards(rates: Array) -> Array:
        gaps = pairs.calls - pairs.puts - effect * (rates - start_rates)[at]
        return pairs.strikes + gaps * np.exp(rates * maturities)[at]

    for tolerance in (10.0, 3.0, 1.0, 1.0):  # Loose at first, while the slope is only a guess.
        errors = implied_forwards(rates) - forwards[at]
        outlying = errors / (tolerance * _OUTLIER_SPREADS * pairs.noise)
        weights = 1 / (pairs.noise * (1 + outlying**2)) ** 2
        if fit_rates:
            lever = (implied_forwards(rates - _BUMP) - implied_forwards(rates)) / _BUMP
            steps, sds = _slopes(pairs, lever, errors, weights, count)
            floor = _SLOPE_FLOOR[rate_effect is not None] / maturities
            rates, rate_errors = pooled_rates(maturities, rates + steps, np.hypot(sds, floor))
            if rate_effect is not None:
                rates = at_least_the_drift(maturities, rates, forwards)
        forwards = _means(pairs, implied_forwards(rates), weights, count)
    misfit = float(np.average(np.abs(errors), weights=weights)) if len(errors) else np.nan
    return Carry(maturities, np.where(forwards > 0, forwards, np.nan), rates, rate_errors, misfit)


def _near_money_forwards(pairs: Pairs, discounts: Array) -> Array:
    """A start that stale quotes cannot move: the median over the cheapest straddles."""
    implied = pairs.strikes + (pairs.calls - pairs.puts) / discounts[pairs.slices]
    forwards = np.full(len(discounts), np.nan)
    starts = np.searchsorted(pairs.slices, np.arange(len(discounts) + 1))
    for index in np.unique(pairs.slices):
        own = slice(starts[index], starts[index + 1])
        cheapest = np.argsort(pairs.calls[own] + pairs.puts[own])[:_NEAR_MONEY_PAIRS]
        forwards[index] = np.median(implied[own][cheapest])
    return forwards


def _means(pairs: Pairs, values: Array, weights: Array, count: int) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.bincount(pairs.slices, weights * values, count) / np.bincount(
            pairs.slices, weights, count
        )


def _slopes(pairs: Pairs, x: Array, y: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Each slice's weighted regression slope of y on x, and its standard error."""
    x, y = (values - _means(pairs, values, weights, count)[pairs.slices] for values in (x, y))
    sizes = np.bincount(pairs.slices, minlength=count)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.where(sizes > 1, np.bincount(pairs.slices, weights * x * x, count), np.nan)
        slopes = np.bincount(pairs.slices, weights * x * y, count) / spread
        squares = np.bincount(pairs.slices, weights * (y - slopes[pairs.slices] * x) ** 2, count)
        # One imagined residual of half a spread keeps two or three pairs from looking exact.
        return slopes, np.sqrt((squares + 0.25) / (sizes - 1) / spread)
