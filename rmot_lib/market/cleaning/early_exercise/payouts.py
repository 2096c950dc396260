"""What the holder of the underlying is paid, which decides when an option is exercised early."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array, Index
from rmot_lib.market.cleaning.early_exercise.american import exercise_premium
from rmot_lib.market.cleaning.early_exercise.cash import FINE_PUTS, call_premium


@dataclass(frozen=True, eq=False)
class Carry:
    """By slice: maturity, forward (NaN without a pair), rate and the rate's standard error."""

    maturities: Array
    forwards: Array
    rates: Array
    rate_errors: Array

    @property
    def discounts(self) -> Array:
        return np.exp(-self.rates * self.maturities)

    @property
    def levels(self) -> Array:
        """The discounted forwards."""
        return self.forwards * self.discounts

    def implied_spot(self) -> float:
        """The present value of the nearest forward."""
        nearest = np.argmin(np.where(np.isnan(self.forwards), np.inf, self.maturities))
        return float(self.levels[nearest])


@dataclass(frozen=True, eq=False)
class Yield:
    """Dividends and borrowing fees that flow all the time, from this spot to each forward."""

    spot: float

    def total_yields(self, carry: Carry) -> Array:
        """qT by slice. Below zero it can only be a stale spot."""
        return np.maximum(np.log(self.spot / carry.levels), 0.0)

    def premium(
        self, carry: Carry, slices: Index, moneyness: Array, is_call: ArrayLike, vols: Array
    ) -> Array:
        """American less European price, undiscounted and in units of the forward."""
        total_rates = (carry.rates * carry.maturities)[slices]
        total_yields = self.total_yields(carry)[slices]
        return exercise_premium(moneyness, is_call, vols, total_rates, total_yields, slices)

    def as_data(self) -> dict[str, Any]:
        """Plain values that a chain can keep and save, for `payouts_of`."""
        terms = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        return {"kind": type(self).__name__, **terms}


class Futures(Yield):
    """A future costs nothing to hold, as if it yielded the interest rate, and has no one spot."""

    def total_yields(self, carry: Carry) -> Array:
        return np.maximum(carry.rates * carry.maturities, 0.0)


@dataclass(frozen=True, eq=False)
class Cash(Yield):
    """Cash dividends of these present `values`, at increasing `times` in years."""

    times: Array = field(default_factory=lambda: np.zeros(0))
    values: Array = field(default_factory=lambda: np.zeros(0))

    def total_yields(self, carry: Carry) -> Array:
        return np.zeros(len(carry.maturities))

    def premium(
        self, carry: Carry, slices: Index, moneyness: Array, is_call: ArrayLike, vols: Array
    ) -> Array:
        slices, moneyness, calls, vols = np.broadcast_arrays(slices, moneyness, is_call, vols)
        fractions = np.minimum(self.times[:, None] / carry.maturities, 1.0)
        sizes = (fractions < 1) * self.values[:, None] / carry.levels
        pays = (self.times.min(initial=np.inf) < carry.maturities)[slices]
        premium = np.zeros(moneyness.shape)
        if not pays.all():
            rest = ~pays
            premium[rest] = super().premium(
                carry, slices[rest], moneyness[rest], calls[rest], vols[rest]
            )
        total_rates = carry.rates * carry.maturities
        for side, price in ((pays & calls, call_premium), (pays & ~calls, FINE_PUTS.premium)):
            if side.any():
                at = slices[side]
                premium[side] = price(
                    moneyness[side], vols[side], total_rates[at], fractions[:, at], sizes[:, at]
                )
        return premium

    def paid(self, maturities: Array) -> Array:
        """The present value of what is paid before each maturity."""
        return (self.times < maturities[:, None]) @ self.values


def payouts_of(data: Mapping[str, Any], spot: float, on_futures: bool) -> Yield:
    """From `Yield.as_data`. Without any, they are the steady yield that the forwards imply."""
    if data.get("kind") == "Cash":
        return Cash(data["spot"], np.array(data["times"]), np.array(data["values"]))
    return Futures(spot) if on_futures else Yield(data.get("spot", spot))
