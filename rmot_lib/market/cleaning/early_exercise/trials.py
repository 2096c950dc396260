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

# Standard errors before the quotes are seen.
CARRY_DOUBT = 0.001  # Of the carry between two expiries, as a rate.
_BEND_DOUBT = 0.002  # Of the change in the rate over a year of maturity.
_YIELD_DOUBT = 0.002  # Of the yield of dividends too small to be seen.
_SPOT_DOUBT = 0.003  # Of a stated spot, as a share of it.
_PREMIUM_DOUBT = 0.1  # As a share of the puts' premiums, which a skew changes.
_SLOPE_DOUBT = 0.001  # Of the slope of one expiry's parity, as neighbouring mids err together.
_BUMP = 1e-3
_LEAST_BUMP = 3e-4  # Of a dividend, as a share of the spot.
# Mids are taken to scatter by at least this share of their half spread.
_LEAST_SCATTER = 0.15
SIGMAS = 3.0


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
        levels = np.clip(levels, cases.levels / 2, cases.levels * 2)
        moneyness = self.strikes / cases.levels[:, self.at]
        european = black.otm_price(moneyness, cases.vols) * cases.levels[:, self.at]
        # A ratio, since taking away a premium that grows with the vol would overshoot.
        share = european / (european + np.where(moneyness >= 1, calls, puts) + 1e-300)
        prices = np.where(moneyness >= 1, self.calls, self.puts) * share
        new_moneyness = self.strikes / levels[:, self.at]
        intrinsic = np.maximum(np.where(moneyness >= 1, 1, -1) * (1 - new_moneyness), 0)
        time_values = prices / levels[:, self.at] - intrinsic
        vols = black.implied_total_vol(new_moneyness, time_values, near=cases.vols)
        vols = np.where(vols > 0, vols, cases.vols)
        return replace(cases, levels=levels, vols=vols, calls=calls, puts=puts)


@dataclass(frozen=True, eq=False)
class Cases:
    """A row a candidate: it pays `amounts` × `shares`, in present value, at `times`.

    Amounts must lie in `limits`. `levels` are discounted forwards by expiry, and `vols`, `calls`
    and `puts` the total vols and premiums by pair. `slack` is how far the error in the amount
    moves each call. The first candidate pays nothing.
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
        return max(0.5 * self.misfits.min(), SIGMAS**2)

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
    """What is left of the parity errors once the share's price and the rate have had their say."""

    def __init__(
        self, window: Window, none: Cases, known: Cash, spot: float | None, rate_doubt: float
    ) -> None:
        """`none` is the settled case of no further dividend. A `spot` anchors the first expiry."""
        self.window = window
        self.known = known
        self.has_spot = spot is not None
        self.rate_doubt = rate_doubt
        self.size = size = none.levels[0, 0]
        self.model_errors = _PREMIUM_DOUBT * (none.calls[0] + none.puts[0])
        self.base = none.calls[0] - none.puts[0]
        maturities = window.maturities[window.at]
        bumped = window.premiums(none, known, _BUMP)
        rate_effect = (
            window.strikes * maturities + (bumped[0][0] - bumped[1][0] - self.base) / _BUMP
        )
        self.seen = window.parity - self.base + known.paid(maturities) - (spot or size)
        gaps = np.diff(window.maturities, prepend=0.0 if spot else window.maturities[0])
        wander = size * (CARRY_DOUBT * gaps + 3e-5)
        # Scaled so that each unknown has a prior of one standard deviation about zero.
        self.nuisance = np.column_stack(
            [
                rate_doubt * rate_effect,
                _BEND_DOUBT * rate_effect * (maturities - maturities.mean()),
                np.full(len(maturities), size * (_SPOT_DOUBT if spot else 1.0)),
                _PREMIUM_DOUBT * none.puts[0],
                (window.at[:, None] >= np.arange(len(gaps))) * wander,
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
        unseen = _YIELD_DOUBT * self.size * window.maturities[window.at]
        own = window.at[:, None] == np.arange(len(window.slices))
        tilts = _SLOPE_DOUBT * own * (window.strikes - self.size)[:, None]
        columns = np.column_stack([self.nuisance, unseen, tilts, *amount_effects])
        centre = window.maturities[window.at].mean()
        reach = np.minimum(maturities, window.maturities[-1]) - centre
        curves = np.column_stack([np.full(len(reach), self.rate_doubt), _BEND_DOUBT * reach])
        seen = self.seen + columns[:, 0] * moved[window.slices][window.at] / self.rate_doubt
        scales = np.hypot(0.3 * window.noise, self.model_errors)
        for _ in range(3):
            design = columns / scales[:, None]
            covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
            solution = covariance @ design.T @ (seen / scales)
            errors = np.abs(seen - columns @ solution) / window.noise
            scatter = max(1.5 * np.median(errors), _LEAST_SCATTER)
            scales = np.hypot(window.noise * np.maximum(scatter, errors / 2), self.model_errors)
        error = float(self.rate_doubt * np.sqrt(covariance[0, 0]))
        return curves @ solution[:2] - moved, error, solution[len(solution) - len(amount_effects) :]

    def refit(self, cases: Cases) -> Cases:
        """One Gauss-Newton step in each candidate's amount."""
        window, amounts = self.window, cases.amounts[:, None]
        paid = ((cases.times[:, None] < window.maturities[:, None]) * cases.shares[:, None]).sum(-1)
        bump = np.maximum(0.1 * amounts, _LEAST_BUMP * self.size)
        # A larger dividend also lowers the forward, and the premiums answer to both.
        twice = replace(
            cases.select(np.tile(np.arange(len(amounts)), 2)),
            amounts=np.vstack([amounts, amounts + bump])[:, 0],
            levels=np.vstack([cases.levels, cases.levels - bump * paid]),
        )
        both = window.premiums(twice, self.known)
        premiums, bumped = both[:, : len(amounts)], both[:, len(amounts) :]
        slopes = (bumped - premiums) / bump
        effects = slopes[0] - slopes[1] - paid[:, window.at]
        effects[0] = -1  # With no dividend, a fall from the spot says that the spot is stale.
        at_zero = premiums - slopes * amounts
        targets = self.seen + self.base - at_zero[0] + at_zero[1]
        trusted = np.hstack([amounts / 2 - bump, 2 * amounts + bump])
        scatter = 0.3
        for _ in range(2):
            seen, shapes = self._residuals(np.array([targets, effects]), scatter)
            best = (seen * shapes).sum(axis=1) / ((shapes**2).sum(axis=1) + 1e-30)
            fitted = np.clip(np.clip(best, *trusted.T), *cases.limits.T)
            fitted[0] = best[0] * self.has_spot
            squares = (seen - fitted[:, None] * shapes) ** 2
            count = len(self.seen)
            least = squares[:, :count].sum(axis=1).min() / max(count - 3, 1)
            scatter = max(scatter * np.sqrt(least), _LEAST_SCATTER)
        fitted[0] = 0
        errors = np.minimum(
            ((shapes**2).sum(axis=1) + 1e-30) ** -0.5, np.ptp(cases.limits, axis=1) / 2
        )
        slack = np.minimum(
            np.abs(slopes[0]) * errors[:, None], np.abs(premiums[0] - premiums[0, 0])
        )
        calls, puts = np.maximum(at_zero + slopes * fitted[:, None], 0)
        cases = replace(cases, amounts=fitted, slack=slack, misfits=squares.sum(axis=1))
        return window.settled(cases, calls, puts)

    def _residuals(self, rows: Array, scatter: float) -> Array:
        """Each row's scaled residuals from a ridge regression, followed by its coefficients."""
        scale = scatter * self.window.noise
        design = np.vstack([self.nuisance / scale[:, None], np.eye(self.nuisance.shape[1])])
        basis = np.linalg.qr(design)[0]
        residuals = -(rows / scale) @ basis[: len(scale)] @ basis.T
        residuals[..., : len(scale)] += rows / scale
        return residuals
