"""A smile's quotes as constraints on a discrete measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.solvers.constraints import Constraints


@dataclass(frozen=True, eq=False)
class SmileConstraints(Constraints):
    """Cash, the forward and a smile's options. `payoffs` is given only at knots.

    Every instrument is linear between strikes, so sums over nodes pass through the knots' hat
    functions and cost almost nothing however fine the grid is.
    """

    interval: np.ndarray  # for each node, the knot on its left
    fraction: Array  # and how far it is toward the next

    @classmethod
    def of(cls, smile: Smile, spots: Array) -> "SmileConstraints":
        """For nodes at `spots`, in units of the forward."""
        strikes = smile.moneyness
        knots = np.concatenate([[0], strikes, [np.max(strikes, initial=spots.max()) + 1]])
        interval = np.searchsorted(knots, spots, side="right") - 1
        fraction = (spots - knots[interval]) / np.diff(knots)[interval]
        return cls(instruments(smile, knots), *price_limits(smile), interval, fraction)

    def portfolio(self, positions: Array) -> Array:
        at_knots = self.payoffs @ positions
        left = at_knots[self.interval]
        return left + self.fraction * (at_knots[self.interval + 1] - left)

    def prices(self, weights: Array) -> Array:
        return (self.hats @ weights) @ self.payoffs

    def gram(self, weights: Array) -> Array:
        right = weights * self.fraction
        left = weights - right
        count = len(self.payoffs)
        diagonal = np.bincount(self.interval, left * (1 - self.fraction), count)
        diagonal += np.bincount(self.interval + 1, right * self.fraction, count)
        beside = np.bincount(self.interval, left * self.fraction, count)[:-1, None]
        product = diagonal[:, None] * self.payoffs
        product[:-1] += beside * self.payoffs[1:]
        product[1:] += beside * self.payoffs[:-1]
        return self.payoffs.T @ product

    @cached_property
    def hats(self) -> sparse.csr_array:
        nodes = np.tile(np.arange(len(self.interval)), 2)
        knots = np.concatenate([self.interval, self.interval + 1])
        values = np.concatenate([1 - self.fraction, self.fraction])
        return sparse.csr_array((values, (knots, nodes)), (len(self.payoffs), len(self.interval)))


def instruments(smile: Smile, spots: Array) -> Array:
    """Cash, a forward contract and each out-of-the-money option, at `spots`.

    Out-of-the-money payoffs are small where their prices are, which keeps the wings from being
    lost in rounding.
    """
    options = np.maximum(np.where(smile.is_call, 1, -1) * (spots[:, None] - smile.moneyness), 0)
    return np.column_stack([np.ones(len(spots)), spots - 1, options])


def price_limits(smile: Smile) -> tuple[Array, Array]:
    """The bids and asks of `instruments`."""
    return np.concatenate([[1, 0], smile.bids]), np.concatenate([[1, 0], smile.asks])
