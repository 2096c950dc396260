"""Constraints on the weights of paths, in the form that the dual solver takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.solvers.constraints import Constraints
from rmot_lib.transport.constraints import instruments, shares


def options_at_knots(smile: Smile, spots: Array) -> tuple[sparse.csr_array, Array]:
    """Each spot's shares of the knots around it, and what the options pay at the knots."""
    knots = np.r_[0, smile.moneyness, np.max(smile.moneyness, initial=spots.max()) + 1]
    return shares(knots, spots), instruments(smile, knots)[:, 2:]


@dataclass(frozen=True, eq=False)
class PathConstraints(Constraints):
    """Cash, every expiry's options, and then trading `gains`, which cost nothing.

    Options are straight between strikes, so `payoffs` is given only at knots, and `hats` shares
    each path between two knots an expiry. Hundreds of quotes then cost little more than ten.
    """

    hats: sparse.csr_array
    gains: Array

    @classmethod
    def of(cls, smiles: Sequence[Smile], at_expiries: Array, gains: Array) -> "PathConstraints":
        """`at_expiries` has a row of S/F for each smile."""
        blocks, hats = [np.ones((1, 1))], [sparse.csr_array(np.ones((1, len(gains))))]
        for smile, spots in zip(smiles, at_expiries, strict=True):
            split, options = options_at_knots(smile, spots)
            hats.append(split)
            blocks.append(options)
        free = np.zeros(gains.shape[1])
        lower = np.concatenate([[1], *(smile.bids for smile in smiles), free])
        upper = np.concatenate([[1], *(smile.asks for smile in smiles), free])
        return cls(
            linalg.block_diag(*blocks), lower, upper, sparse.vstack(hats, "csr").T.tocsr(), gains
        )

    @property
    def quotes(self) -> slice:
        """Where the options are among the instruments."""
        return slice(1, self.payoffs.shape[1])

    def portfolio(self, positions: Array) -> Array:
        static, dynamic = np.split(positions, [self.payoffs.shape[1]])
        return self.hats @ (self.payoffs @ static) + self.gains @ dynamic

    def prices(self, weights: Array) -> Array:
        return np.append((weights @ self.hats) @ self.payoffs, weights @ self.gains)

    def gram(self, weights: Array) -> Array:
        root = np.sqrt(weights)
        hats, gains = self.hats.copy(), root[:, None] * self.gains
        hats.data *= np.repeat(root, np.diff(hats.indptr))
        static = self.payoffs.T @ ((hats.T @ hats) @ self.payoffs)
        mixed = self.payoffs.T @ (hats.T @ gains)
        return np.block([[static, mixed], [mixed.T, gains.T @ gains]])


@dataclass(frozen=True, eq=False)
class Elastic(Constraints):
    """Lets quotes be missed at a price, so that a tilt always exists.

    Two more nodes for each quote, which pay ± `reach` in that quote alone, follow the paths. With
    a negligible prior they stay empty until the quote's multiplier nears −log(prior)/`reach`.
    """

    inner: PathConstraints
    reach: float

    @classmethod
    def around(cls, inner: PathConstraints, reach: float) -> "Elastic":
        return cls(inner.payoffs, inner.lower, inner.upper, inner, reach)

    def portfolio(self, positions: Array) -> Array:
        slack = self.reach * positions[self.inner.quotes]
        return np.concatenate([self.inner.portfolio(positions), slack, -slack])

    def prices(self, weights: Array) -> Array:
        paths, above, below = self._parts(weights)
        prices = self.inner.prices(paths)
        prices[self.inner.quotes] += self.reach * (above - below)
        return prices

    def gram(self, weights: Array) -> Array:
        paths, above, below = self._parts(weights)
        gram = self.inner.gram(paths)
        gram[self.inner.quotes, self.inner.quotes] += np.diag(self.reach**2 * (above + below))
        return gram

    def _parts(self, weights: Array) -> list[Array]:
        count = len(self.inner.gains)
        return [weights[:count], *np.split(weights[count:], 2)]
