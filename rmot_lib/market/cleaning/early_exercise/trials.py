"""Fit candidate dividends to the call-put pairs of a few neighbouring expiries.

For a pair, call − put + discounted strike, less the two premiums, is the discounted forward: the
share's price less the dividends to expiry. Candidates differ in their dates. For each, least
squares finds the amount, while allowing for errors in the share's price and in the rate.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black
from rmot_lib.market.cleaning.early_exercise.cash import QUICK_PUTS, call_premium
from rmot_lib.market.cleaning.early_exercise.payouts import Cash

# Prior standard deviations.
CARRY_SD = 0.001  # Of the carry between two expiries, as a rate.
_CARRY_STEP_SD = 3e-5  # Added for each expiry however close, as a share of the spot.
_CURVE_SLOPE_SD = 0.002  # Of the change in the rate over a year of maturity.
_YIELD_SD = 0.002  # Of the yield of dividends too small to be seen.
_SPOT_SD = 0.003  # Of a stated spot, as a share of it.
_NO_SPOT_SD = 1.0  # With no stated spot, the share's price is in effect free.
_PREMIUM_SD = 0.1  # As a share of the puts' premiums, which a skew changes.
_PARITY_SLOPE_SD = 0.001  # Of the slope of one expiry's parity, as neighbouring mids err together.

# Steps of the finite differences.
_RATE_BUMP = 1e-3
_AMOUNT_BUMP = 0.1  # As a share of the dividend.
_LEAST_AMOUNT_BUMP = 3e-4  # As a share of the spot.
_TRUST_FACTOR = 2  # The most that one step multiplies or divides an amount or a forward by.

# The mids' scatter, as a share of their half spread, is estimated by reweighted least squares.
_FIRST_SCATTER, _LEAST_SCATTER = 0.3, 0.15
_RATE_PASSES, _AMOUNT_PASSES = 3, 2
_SD_PER_MEDIAN = 1.5  # A normal error's deviation, over its median size.
_OUTLIER_SIGMAS = 2  # A larger error is given the deviation that makes it this many.
_FITTED_TERMS = 3  # The share's price, the rate and the amount.

SIGMAS = 3.0
_MISFIT_ALLOWANCE = 0.5  # As a share of the least misfit.
_NO_ZERO_PRICE, _NO_ZERO_WEIGHT = 1e-300, 1e-30  # Added to denominators.


@dataclass(frozen=True, eq=False)
class Window:
    """Pairs near the money. `at` numbers each one's expiry, one of the chain's `slices`."""

    slices: Index
    maturities: Array
    rates: Array
    at: Index
    strikes: Array  # Discounted.
    calls: Array
    puts: Array
    noise: Array
    tolerance: float  # A pass that moves the forwards by less than this is the last.

    def means(self, values: Array) -> Array:
        """For each row of `values`, the weighted mean over each expiry's pairs."""
        return values @ self._weights

    @cached_property
    def _weights(self) -> Array:
        weights = (self.at[:, None] == np.arange(len(self.slices))) / self.noise[:, None] ** 2
        return weights / weights.sum(axis=0)

    @cached_property
    def parity(self) -> Array:
        return self.calls - self.puts + self.strikes

    def premiums(self, cases: "Cases", known: Cash, bump: float = 0.0) -> Array:
        """The calls' and the puts' premiums in currency, as (2, cases, pairs)."""
        earlier = len(known.times)
        times, values = np.empty((2, earlier + cases.times.shape[1], len(cases.amounts)))
        times[:earlier], times[earlier:] = known.times[:, None], cases.times.T
        values[:earlier], values[earlier:] = known.values[:, None], cases.values.T
        maturities = self.maturities[self.at]
        # Until its first dividend, a case is the same as the first, which pays none.
        differs = cases.times[:, :1] < maturities
        differs[0] = True
        case, pair = np.nonzero(differs)
        levels = cases.levels[case, self.at[pair]]
        fractions = np.minimum(times.take(case, axis=1) / maturities[pair], 1.0)
        sizes = (fractions < 1) * values.take(case, axis=1) / levels
        moneyness = (self.strikes * np.exp(-bump * maturities))[pair] / levels
        total_rates = ((self.rates[self.at] + bump) * maturities)[pair]
        terms = (moneyness, cases.vols[case, pair], total_rates, fractions, sizes)
        found = np.array([call_premium(*terms), QUICK_PUTS.premium(*terms)]) * levels
        premiums = np.repeat(found[:, None, : len(maturities)], len(differs), axis=1)
        premiums[:, case, pair] = found
        return premiums

    def settled(self, cases: "Cases", calls: Array, puts: Array) -> "Cases":
        """The levels and vols that go with these premiums."""
        levels = self.means(self.parity - calls + puts)
        levels = np.clip(levels, cases.levels / _TRUST_FACTOR, cases.levels * _TRUST_FACTOR)
        old_forwards, forwards = cases.levels[:, self.at], levels[:, self.at]
        moneyness = self.strikes / old_forwards
        is_call = moneyness >= 1
        european = black.otm_price(moneyness, cases.vols) * old_forwards
        american = european + np.where(is_call, calls, puts) + _NO_ZERO_PRICE
        # A ratio, since taking away a premium that grows with the vol would overshoot.
        prices = np.where(is_call, self.calls, self.puts) * (european / american)
        new_moneyness = self.strikes / forwards
        intrinsic = np.maximum(np.where(is_call, 1, -1) * (1 - new_moneyness), 0)
        time_values = prices / forwards - intrinsic
        vols = black.implied_total_vol(new_moneyness, time_values, near=cases.vols)
        vols = np.where(vols > 0, vols, cases.vols)
        return replace(cases, levels=levels, vols=vols, calls=calls, puts=puts)


@dataclass(frozen=True, eq=False)
class Cases:
    """A row a candidate: it pays `amounts` × `shares`, in present value, at `times`.

    `odds` are the prior weights and `misfits` the χ². Amounts must lie in `limits`.
    `levels` are discounted forwards by expiry, and `vols`, `calls` and `puts` the total vols and
    premiums by pair. `slack` is how far the error in the amount moves each call. The first
    candidate pays nothing.
    """

    times: Array
    shares: Array
    odds: Array
    amounts: Array
    limits: Array
    levels: Array
    vols: Array
    calls: Array
    puts: Array
    slack: Array
    misfits: Array

    @property
    def values(self) -> Array:
        return self.shares * self.amounts[:, None]

    def select(self, rows: Index | slice) -> "Cases":
        return Cases(**{name: values[rows] for name, values in vars(self).items()})

    @property
    def allowance(self) -> float:
        """How much worse than the best a candidate may fit. Neighbouring mids err together."""
        return max(_MISFIT_ALLOWANCE * self.misfits.min(), SIGMAS**2)

    @property
    def plausible(self) -> Index:
        return np.flatnonzero(self.misfits <= self.misfits.min() + self.allowance)

    @property
    def likeliest(self) -> int:
        """The candidate whose forwards are nearest the others', by their posterior weights."""
        excess = (self.misfits - self.misfits.min()) * SIGMAS**2 / self.allowance
        weights = self.odds * np.exp(-excess / 2)
        distances = np.abs(self.levels[:, None] - self.levels).sum(axis=-1) @ weights
        return int(self.plausible[distances[self.plausible].argmin()])


class Regression:
    """A ridge regression of the parity errors on nuisance terms: the share's price, the rates,
    a skew's effect on the premiums, and a random walk in the carry."""

    def __init__(
        self, window: Window, none: Cases, known: Cash, spot: float | None, rate_sd: float
    ) -> None:
        """`none` is the settled case of no further dividend. A `spot` anchors the first expiry."""
        self.window = window
        self.known = known
        self.has_spot = spot is not None
        self.rate_sd = rate_sd
        self.share_price = share_price = none.levels[0, 0]
        self.model_errors = _PREMIUM_SD * (none.calls[0] + none.puts[0])
        self.net_premiums = none.calls[0] - none.puts[0]
        maturities = window.maturities[window.at]
        calls, puts = window.premiums(none, known, _RATE_BUMP)[:, 0]
        rate_effect = window.strikes * maturities + (calls - puts - self.net_premiums) / _RATE_BUMP
        self.observed = (
            window.parity - self.net_premiums + known.paid(maturities) - (spot or share_price)
        )
        gaps = np.diff(window.maturities, prepend=0.0 if spot else window.maturities[0])
        carry_steps = share_price * (CARRY_SD * gaps + _CARRY_STEP_SD)
        # Scaled so that each unknown has a prior of one standard deviation about zero.
        self.nuisance = np.column_stack(
            [
                rate_sd * rate_effect,
                _CURVE_SLOPE_SD * rate_effect * (maturities - maturities.mean()),
                np.full(len(maturities), share_price * (_SPOT_SD if spot else _NO_SPOT_SD)),
                _PREMIUM_SD * none.puts[0],
                (window.at[:, None] >= np.arange(len(gaps))) * carry_steps,
            ]
        )

    def rate_shifts(
        self, maturities: Array, amount_effects: list[Array], moved: Array
    ) -> tuple[Array, float, Array]:
        """How far the rates at `maturities` are off a line, if they have `moved` from their prior.

        Also gives the standard error of the line's level, and how far each known dividend is off,
        in its `amount_effects`. There may be other dividends, too small to have been found.
        """
        window = self.window
        small_yield = _YIELD_SD * self.share_price * window.maturities[window.at]
        own = window.at[:, None] == np.arange(len(window.slices))
        parity_slopes = _PARITY_SLOPE_SD * own * (window.strikes - self.share_price)[:, None]
        columns = np.column_stack([self.nuisance, small_yield, parity_slopes, *amount_effects])
        centre = window.maturities[window.at].mean()
        offsets = np.minimum(maturities, window.maturities[-1]) - centre
        curves = np.column_stack([np.full(len(offsets), self.rate_sd), _CURVE_SLOPE_SD * offsets])
        observed = self.observed + columns[:, 0] * moved[window.slices][window.at] / self.rate_sd
        scales = np.hypot(_FIRST_SCATTER * window.noise, self.model_errors)
        for _ in range(_RATE_PASSES):
            design = columns / scales[:, None]
            covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
            solution = covariance @ design.T @ (observed / scales)
            errors = np.abs(observed - columns @ solution) / window.noise
            scatter = max(_SD_PER_MEDIAN * np.median(errors), _LEAST_SCATTER)
            deviations = window.noise * np.maximum(scatter, errors / _OUTLIER_SIGMAS)
            scales = np.hypot(deviations, self.model_errors)
        error = float(self.rate_sd * np.sqrt(covariance[0, 0]))
        return curves @ solution[:2] - moved, error, solution[len(solution) - len(amount_effects) :]

    def refit(self, cases: Cases) -> Cases:
        """One Gauss-Newton step in each candidate's amount."""
        window, amounts = self.window, cases.amounts[:, None]
        is_paid = cases.times[:, None] < window.maturities[:, None]
        paid = (is_paid * cases.shares[:, None]).sum(-1)  # by each expiry, for an amount of 1
        bump = np.maximum(_AMOUNT_BUMP * amounts, _LEAST_AMOUNT_BUMP * self.share_price)
        premiums, slopes = self._linearised(cases, paid, bump)
        intercepts = premiums - slopes * amounts

        jacobian = slopes[0] - slopes[1] - paid[:, window.at]
        jacobian[0] = -1  # With no dividend, a fall from the spot says that the spot is stale.
        targets = self.observed + self.net_premiums - intercepts[0] + intercepts[1]
        trust_region = np.hstack([amounts / _TRUST_FACTOR - bump, _TRUST_FACTOR * amounts + bump])
        fitted, precision, misfits = self._amounts(targets, jacobian, trust_region, cases.limits)

        amount_errors = np.minimum(precision**-0.5, np.ptp(cases.limits, axis=1) / 2)
        whole_effect = np.abs(premiums[0] - premiums[0, 0])
        slack = np.minimum(np.abs(slopes[0]) * amount_errors[:, None], whole_effect)
        calls, puts = np.maximum(intercepts + slopes * fitted[:, None], 0)
        cases = replace(cases, amounts=fitted, slack=slack, misfits=misfits)
        return window.settled(cases, calls, puts)

    def _linearised(self, cases: Cases, paid: Array, bump: Array) -> tuple[Array, Array]:
        """The premiums and their slopes in the amount, which also lowers the forward."""
        count = len(cases.amounts)
        twice = replace(
            cases.select(np.tile(np.arange(count), 2)),
            amounts=np.append(cases.amounts, cases.amounts + bump[:, 0]),
            levels=np.vstack([cases.levels, cases.levels - bump * paid]),
        )
        premiums, bumped = np.split(self.window.premiums(twice, self.known), 2, axis=1)
        return premiums, (bumped - premiums) / bump

    def _amounts(
        self, targets: Array, jacobian: Array, trust_region: Array, limits: Array
    ) -> tuple[Array, Array, Array]:
        """Each candidate's least-squares amount, the inverse of its variance, and its χ²."""
        scatter, pairs = _FIRST_SCATTER, len(self.observed)
        for _ in range(_AMOUNT_PASSES):
            response, regressor = self._residuals(np.array([targets, jacobian]), scatter)
            precision = (regressor**2).sum(axis=1) + _NO_ZERO_WEIGHT
            unconstrained = (response * regressor).sum(axis=1) / precision
            fitted = np.clip(np.clip(unconstrained, *trust_region.T), *limits.T)
            fitted[0] = unconstrained[0] * self.has_spot
            squares = (response - fitted[:, None] * regressor) ** 2
            reduced_chi2 = squares[:, :pairs].sum(axis=1).min() / max(pairs - _FITTED_TERMS, 1)
            scatter = max(scatter * np.sqrt(reduced_chi2), _LEAST_SCATTER)
        fitted[0] = 0
        return fitted, precision, squares.sum(axis=1)

    def _residuals(self, rows: Array, scatter: float) -> Array:
        """Each row's scaled residuals from a ridge regression, followed by its coefficients."""
        scale = scatter * self.window.noise
        design = np.vstack([self.nuisance / scale[:, None], np.eye(self.nuisance.shape[1])])
        basis = np.linalg.qr(design)[0]
        residuals = -(rows / scale) @ basis[: len(scale)] @ basis.T
        residuals[..., : len(scale)] += rows / scale
        return residuals
