"""Forwards and discount factors from put-call parity, C − P = D (F − K).

Each expiry gives a robust line through its call-put pairs. The slopes are pooled into one rate
curve, and each forward is then the level of its line. American pairs first lose their
early-exercise premiums, which depend on the answer, so the fit is repeated until it settles.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black
from rmot_lib.market.cleaning.early_exercise.american import european_prices
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash, Futures, Yield
from rmot_lib.market.cleaning.rates import PRIOR_RATE, at_least_the_drift, pooled_rates

_NEAR_MONEY_PAIRS = 7
_AMERICAN_PAIRS = 40
_AMERICAN_ROUNDS, _MOST_AMERICAN_ROUNDS = 3, 8
_SETTLED = 0.005
_BUMP = 1e-3
_OUTLIER_SPREADS = 3.0
# Errors of neighbouring mids are correlated, so no number of strikes pins a slope beyond this.
_SLOPE_FLOOR = {False: 5e-5, True: 1e-3}
# The premium rests on a flat vol and on dividends that are not known: trust it only to this share.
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
class Stripped:
    """A fit to American pairs, and the European total vols of the thinned pairs."""

    carry: Carry
    vols: Array
    scatter: float = np.inf


def find_pairs(quotes: pd.DataFrame) -> Pairs:
    """Match the calls and puts among two-sided quotes, in order of slice and strike."""
    columns = [quotes[name].to_numpy(float) for name in ("is_call", "strike", "slice")]
    order = np.lexsort(columns)
    is_call, all_strikes, all_slices = (column[order] for column in columns)
    same = (np.diff(all_strikes) == 0) & (np.diff(all_slices) == 0)
    put_at = np.flatnonzero(same & (np.diff(is_call) == 1))
    slices, strikes = all_slices[put_at], all_strikes[put_at]
    prices = np.array([quotes[side].to_numpy(float)[order] for side in ("bid", "ask")])
    (put_bid, put_ask), (call_bid, call_ask) = prices[:, put_at], prices[:, put_at + 1]
    noise = np.hypot(call_ask - call_bid, put_ask - put_bid) / 2 + 1e-6 * strikes
    calls, puts = (call_bid + call_ask) / 2, (put_bid + put_ask) / 2
    return Pairs(slices.astype(np.intp), strikes, calls, puts, noise)


def european_carry(pairs: Pairs, maturities: Array, rate: float | None) -> Carry:
    """Fit parity as it stands. A given `rate` replaces the fitted curve."""
    rates = np.full(len(maturities), PRIOR_RATE if rate is None else rate)
    return _fit(pairs, maturities, rates, fit_rates=rate is None)


def forwards_at(pairs: Pairs, maturities: Array, rates: Array) -> Array:
    """Each slice's forward at these rates, by parity as it stands; NaN without a pair."""
    return _fit(pairs, maturities, rates, fit_rates=False).forwards


def forward_errors(pairs: Pairs, count: int) -> Array:
    """What the spreads leave open of each slice's forward; infinite without a pair."""
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(np.bincount(pairs.slices, pairs.noise**-2, count))


def american_carry(pairs: Pairs, start: Carry, payouts: Yield, rate: float | None) -> Stripped:
    """Fit parity to prices less their early-exercise premiums, by Gauss-Newton in the rate."""
    if rate is None:  # As they stand, American quotes imply a rate that is far too low.
        start = replace(start, rates=np.full_like(start.rates, PRIOR_RATE))
    fit = Stripped(start, _shared_vols(pairs, start))
    for done in range(1, _MOST_AMERICAN_ROUNDS + 1):
        before, fit = fit.carry, strip_again(pairs, fit, payouts, rate is None)
        if done >= _AMERICAN_ROUNDS and np.abs(fit.carry.rates - before.rates).max() < _SETTLED:
            break
    return fit


def strip_again(pairs: Pairs, fit: Stripped, payouts: Yield, fit_rates: bool) -> Stripped:
    """One round: premiums at the last fit's rates and vols, and then parity without them."""
    carry = fit.carry
    is_cash = isinstance(payouts, Cash)
    vols = _solved_vols(pairs, carry, payouts) if is_cash else fit.vols
    # A put at its exercise value gives no vol, and without one would seem to have no premium.
    mean_vols = _means(pairs, np.nan_to_num(vols), np.where(vols > 0, 1.0, 0.0), len(carry.rates))
    vols = np.where(vols > 0, vols, mean_vols[pairs.slices])
    calls, puts = _premiums(pairs, vols, carry, payouts)
    rate_effect = np.zeros(len(vols))
    if fit_rates:
        bumped = _premiums(pairs, vols, replace(carry, rates=carry.rates + _BUMP), payouts)
        rate_effect = (bumped[0] - bumped[1] - calls + puts) / _BUMP
    european = replace(
        pairs,
        calls=pairs.calls - calls,
        puts=pairs.puts - puts,
        noise=np.hypot(pairs.noise, _PREMIUM_DOUBT * (calls + puts)),
    )
    floored = not isinstance(payouts, Futures)
    refit = _fit(european, carry.maturities, carry.rates, fit_rates, rate_effect, floored)
    if not fit_rates:
        refit = replace(refit, rate_errors=carry.rate_errors)
    moved = european.calls - rate_effect * (refit.rates - carry.rates)[pairs.slices]
    errors = scatter(replace(european, calls=moved, noise=pairs.noise), refit)
    return Stripped(refit, vols if is_cash else _shared_vols(european, refit), errors)


def scatter(pairs: Pairs, carry: Carry) -> float:
    """The mean parity error in half spreads, in which no stale pair counts for much."""
    expected = (carry.forwards[pairs.slices] - pairs.strikes) * carry.discounts[pairs.slices]
    errors = np.abs(pairs.calls - pairs.puts - expected) / pairs.noise
    return float(np.mean(np.log1p(np.nan_to_num(errors, nan=_OUTLIER_SPREADS))))


def _out_of_the_money(pairs: Pairs, carry: Carry) -> tuple[Array, Array]:
    """Each pair's K/F, and that leg's price in units of the forward."""
    moneyness = pairs.strikes / carry.forwards[pairs.slices]
    return moneyness, np.where(moneyness >= 1, pairs.calls, pairs.puts) / carry.levels[pairs.slices]


def _shared_vols(pairs: Pairs, carry: Carry) -> Array:
    """Both legs take the total volatility of the one out of the money, whose premium is small."""
    return black.implied_total_vol(*_out_of_the_money(pairs, carry))


def _solved_vols(pairs: Pairs, carry: Carry, payouts: Yield) -> Array:
    """Before a cash dividend even a call out of the money has a large premium, so solve for it."""
    moneyness, prices = _out_of_the_money(pairs, carry)

    def premium_at(some: Index, vols: Array) -> Array:
        strikes = moneyness[some]
        return payouts.premium(carry, pairs.slices[some], strikes, strikes >= 1, vols)

    european = european_prices(moneyness, prices, premium_at, tolerance=0.1)
    return black.implied_total_vol(moneyness, european)


def _premiums(pairs: Pairs, vols: Array, carry: Carry, payouts: Yield) -> tuple[Array, Array]:
    """The early-exercise premiums of the calls and of the puts, in currency."""
    moneyness = pairs.strikes / carry.forwards[pairs.slices]
    sides = np.array([[True], [False]])
    premiums = payouts.premium(carry, pairs.slices, moneyness, sides, vols)
    calls, puts = premiums * carry.levels[pairs.slices]
    return calls, puts


def thinned(pairs: Pairs) -> Pairs:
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
    floored: bool = False,
) -> Carry:
    """Reweighted least squares. `rate_effect` is how the premiums taken from C − P move with r.

    If `floored`, no forward may outgrow the rate.
    """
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
            if floored:
                rates = at_least_the_drift(
                    maturities, rates, forwards, forward_errors(pairs, count)
                )
        forwards = _means(pairs, implied_forwards(rates), weights, count)
    return Carry(maturities, np.where(forwards > 0, forwards, np.nan), rates, rate_errors)


def _near_money_forwards(pairs: Pairs, discounts: Array) -> Array:
    """A start that stale quotes cannot move: the median over the cheapest straddles."""
    implied = pairs.strikes + (pairs.calls - pairs.puts) / discounts[pairs.slices]
    counts = np.bincount(pairs.slices, minlength=len(discounts))
    starts = np.cumsum(counts) - counts
    cheapest = np.lexsort((pairs.calls + pairs.puts, pairs.slices))
    cheapest = cheapest[np.arange(len(cheapest)) - starts[pairs.slices] < _NEAR_MONEY_PAIRS]
    ascending = implied[cheapest[np.lexsort((implied[cheapest], pairs.slices[cheapest]))]]
    counts = np.minimum(counts, _NEAR_MONEY_PAIRS)
    middles = (np.cumsum(counts) - counts + np.array([(counts - 1) // 2, counts // 2]))[
        :, counts > 0
    ]
    forwards = np.full(len(discounts), np.nan)
    forwards[counts > 0] = ascending[middles].mean(axis=0)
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
