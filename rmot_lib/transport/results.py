"""What a bound returns: its value, the measure that attains it and the hedge that proves it."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.transport.constraints import instruments, price_limits


@dataclass(frozen=True, eq=False)
class Hedge:
    """A static portfolio: cash at expiry, forward contracts, and each of the smile's options."""

    smile: Smile = field(repr=False)
    cash: float
    forwards: float
    options: Array = field(repr=False)

    @classmethod
    def of(cls, smile: Smile, positions: Array) -> "Hedge":
        """From positions in `instruments` that pay in currency."""
        return cls(smile, positions[0], positions[1] / smile.forward, positions[2:] / smile.forward)

    def payoff(self, spots: Array) -> Array:
        return instruments(self.smile, np.asarray(spots) / self.smile.forward) @ self._positions

    def cost(self, side: int = 1) -> float:
        """The present value of buying it through the spread, or with `side` −1 of selling it."""
        bids, asks = price_limits(self.smile)
        positions = self._positions
        return self.smile.discount * float(positions @ np.where(side * positions > 0, asks, bids))

    def to_frame(self) -> pd.DataFrame:
        """One row an instrument, leaving out positions under a millionth of the largest."""
        smile = self.smile
        frame = pd.DataFrame(
            {
                "instrument": ["cash", "forward", *np.where(smile.is_call, "call", "put")],
                "strike": [math.nan, smile.forward, *smile.strikes],
                "position": [self.cash, self.forwards, *self.options],
            }
        )
        sizes = np.abs(self._positions)
        return frame[sizes > 1e-6 * sizes.max()].reset_index(drop=True)

    @property
    def _positions(self) -> Array:
        return np.append(self.cash, np.append(self.forwards, self.options) * self.smile.forward)


@dataclass(frozen=True, eq=False)
class Bound:
    """One end of an interval, as a present value; infinite, with no hedge, if unbounded.

    The measure with `weights` on `spots` attains `value`, and the hedge shows that no measure does
    better by more than `gap`. `set_by_grid` says that the measure leans on the ends of the grid,
    so that a wider grid would give a wider bound.

    On simulated paths, `weights` are those of the paths and `std_error` is not NaN. The hedge is
    then given only as `positions` in the measure's constraints. `divergence_price` is the rate at
    which the undiscounted bound widens with the radius, and `fresh` the bound that the same hedge
    gives on paths that played no part in choosing it.
    """

    value: float
    gap: float = 0.0
    converged: bool = True
    set_by_grid: bool = False
    divergence: float = math.nan
    hedge: Hedge | None = field(default=None, repr=False)
    spots: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    weights: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    std_error: float = math.nan
    positions: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    divergence_price: float = field(default=math.nan, repr=False)
    fresh: float = math.nan


@dataclass(frozen=True, eq=False)
class Interval:
    """The range of a payoff's present value. `price` is that under Q*, or NaN with no prior.

    Standard errors are NaN where nothing is simulated. An interval on simulated paths is
    `resolved` if enough of them reach the payoff.
    """

    payoff: str
    price: float
    low: Bound = field(repr=False)
    high: Bound = field(repr=False)
    price_error: float = math.nan
    resolved: bool = True
    bias_error: float = math.nan

    @property
    def lower(self) -> float:
        return self.low.value

    @property
    def upper(self) -> float:
        return self.high.value

    @property
    def lower_error(self) -> float:
        return self.low.std_error

    @property
    def upper_error(self) -> float:
        return self.high.std_error

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def bias(self) -> float:
        """How much wider its hedges make it on fresh paths: the most, on average, by which
        optimising on a sample has narrowed it."""
        return self.high.fresh - self.low.fresh - self.width

    @property
    def converged(self) -> bool:
        return self.low.converged and self.high.converged

    def __repr__(self) -> str:
        price = "" if math.isnan(self.price) else f"{self.price:.6g} "
        error = "" if math.isnan(self.price_error) else f"± {self.price_error:.1g} "
        return f"Interval({self.payoff}: {price}{error}in [{self.lower:.6g}, {self.upper:.6g}])"
