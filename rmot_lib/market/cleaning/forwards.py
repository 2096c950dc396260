"""A forward and a discount factor for every expiry, from parity and whatever else is known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market.cleaning import parity
from rmot_lib.market.cleaning.rates import PRIOR_RATE

_MAX_SLICES = 1000
_VAGUE_RATE = 0.015
_STALE_SPOT = 0.05
# Unlabelled quotes count as European only if parity fits them this much better as they stand.
_EUROPEAN_MISFIT_RATIO = 0.5


@dataclass(frozen=True, eq=False)
class Forwards:
    """Forwards, discount factors and total yields qT by slice, with where they came from."""

    spot: float
    forwards: Array
    discounts: Array
    total_yields: Array
    rate_source: str
    american: bool

    def by_row(self, slices: NDArray[np.intp]) -> dict[str, Array]:
        return {
            "forward": self.forwards[slices],
            "discount": self.discounts[slices],
            "total_yield": self.total_yields[slices],
        }


def find_forwards(
    quotes: pd.DataFrame,
    slices: pd.DataFrame,
    underlying: str,
    spot: float | None,
    rate: float | None,
    exercise: str,
) -> Forwards:
    """Fit parity to two-sided `quotes`; an `exercise` of "auto" is American unless they object."""
    if len(slices) > _MAX_SLICES:
        raise InputError(f"{underlying} has {len(slices)} expiries; is that the right column?")
    # Expired slices have no quotes left, and any positive maturity will do for them.
    maturities = slices["maturity"].where(slices["maturity"] > 0, 1.0).to_numpy()
    pairs = parity.find_pairs(quotes)
    carry = parity.european_carry(pairs, maturities, rate)
    american = exercise != "european"
    if np.isnan(carry.forwards).all():
        return _without_parity(maturities, underlying, spot, rate, american)
    pairs = pairs.select(np.isfinite(carry.forwards[pairs.slices]))
    stated_spot, spot = spot, _checked_spot(spot, carry, underlying)
    if american:
        adjusted = parity.american_carry(pairs, carry, spot, rate)
        american = exercise == "american" or not (
            carry.misfit < _EUROPEAN_MISFIT_RATIO * adjusted.misfit
        )
        carry = adjusted if american else carry
    spot = spot if spot == stated_spot else carry.implied_spot()
    carry = _fill_gaps(carry, spot)
    source = "given" if rate is not None else _rate_source(carry, pairs, underlying)
    yields = carry.total_yields(spot)
    return Forwards(spot, carry.forwards, carry.discounts, yields, source, american)


def _checked_spot(spot: float | None, carry: parity.Carry, underlying: str) -> float:
    implied = carry.implied_spot()
    if spot is None:
        return implied
    nearest = carry.maturities[np.isfinite(carry.forwards)].min()
    if abs(np.log(spot / implied)) > _STALE_SPOT + 0.2 * nearest:
        warn(
            f"{underlying}: the spot is given as {spot:g}, but put-call parity implies "
            f"{implied:.6g}. Forwards follow parity."
        )
    return spot


def _fill_gaps(carry: parity.Carry, spot: float) -> parity.Carry:
    """Give an expiry with no call-put pair the yield of those around it."""
    known = np.isfinite(carry.forwards)
    order = np.argsort(carry.maturities[known])
    times = carry.maturities[known][order]
    paid = np.log(spot / (carry.forwards * carry.discounts))[known][order]
    paid_by = np.interp(carry.maturities, np.r_[0, times], np.r_[0, paid])
    # Beyond the last pair the yield is a guess, and a short one extrapolates badly.
    beyond = np.maximum(carry.maturities / times[-1], 1.0)
    filled = np.where(beyond <= 2, spot * np.exp(-paid_by * beyond) / carry.discounts, np.nan)
    return replace(carry, forwards=np.where(known, carry.forwards, filled))


def _rate_source(carry: parity.Carry, pairs: parity.Pairs, underlying: str) -> str:
    paired = np.unique(pairs.slices)
    error = carry.rate_errors[paired].min()
    if error < _VAGUE_RATE:
        return f"put-call parity, pooled over {len(paired)} smile{'s' * (len(paired) > 1)}"
    warn(
        f"{underlying}: put-call parity fixes the interest rate only to ±{error:.1%}, so it leans "
        f"on an assumed {PRIOR_RATE:.0%} and is taken as {carry.rates[paired].mean():.2%}. "
        "Pass --rate to set it."
    )
    return f"put-call parity (±{error:.1%}), leaning on an assumed {PRIOR_RATE:.0%}"


def _without_parity(
    maturities: Array, underlying: str, spot: float | None, rate: float | None, american: bool
) -> Forwards:
    problem = f"{underlying} has no strike with both a call and a put quoted"
    if spot is None or rate is None:
        needed = " and ".join(n for n, v in (("--spot", spot), ("--rate", rate)) if v is None)
        raise InputError(f"{problem}, so put-call parity gives no forward. Pass {needed}.")
    warn(f"{problem}, so forwards are the spot grown at the given rate, with no dividends.")
    discounts = np.exp(-rate * maturities)
    return Forwards(spot, spot / discounts, discounts, 0 * discounts, "given", american)
