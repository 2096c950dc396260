"""A smile's quotes as constraints on a discrete measure."""

import numpy as np
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.solvers.hinges import Hinges, hinge_values


class SmileConstraints(Hinges):
    """Cash, the forward and a smile's out-of-the-money options, each a hinge at its strike."""

    @classmethod
    def of(cls, smile: Smile, spots: Array) -> "SmileConstraints":
        """For nodes at `spots`, in units of the forward."""
        strikes = smile.moneyness
        knots = np.concatenate([[0], strikes, [np.max(strikes, initial=spots.max()) + 1]])
        return cls(knots, spots, *price_limits(smile))


def shares(knots: Array, points: Array) -> sparse.csr_array:
    """Each point, a column, split between the two knots around it so as to keep its mean."""
    last = len(knots) - 1
    left = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, last)
    fraction = (points - knots[left]) / np.append(np.diff(knots), 1)[left]
    rows = np.concatenate([left, np.minimum(left + 1, last)])
    columns = np.tile(np.arange(len(points)), 2)
    entries = np.concatenate([1 - fraction, fraction])
    split = sparse.csr_array((entries, (rows, columns)), shape=(len(knots), len(points)))
    split.eliminate_zeros()
    return split


def instruments(smile: Smile, spots: Array) -> Array:
    """Cash, a forward contract and each out-of-the-money option, at `spots`.

    Out-of-the-money payoffs are small where their prices are, which keeps the wings from being
    lost in rounding.
    """
    return np.column_stack([np.ones(len(spots)), spots - 1, hinge_values(spots, smile.moneyness)])


def price_limits(smile: Smile) -> tuple[Array, Array]:
    """The bids and asks of `instruments`."""
    return np.concatenate([[1, 0], smile.bids]), np.concatenate([[1, 0], smile.asks])
