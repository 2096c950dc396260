"""Interval constraints on expectations, over the nodes of a discrete measure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rmot_lib.arrays import Array

# Takes a right-hand side and a relative accuracy, which only an iterative solver needs.
NewtonSolver = Callable[[Array, float], Array]


class Bands(ABC):
    """lower ≤ E[instrument] ≤ upper for each instrument, however they are stored.

    The first instrument must be the constant 1, held at 1, which makes Q a probability.
    """

    lower: Array
    upper: Array

    @cached_property
    def middles(self) -> Array:
        return (self.upper + self.lower) / 2

    @cached_property
    def half_widths(self) -> Array:
        return (self.upper - self.lower) / 2

    @abstractmethod
    def portfolio(self, positions: Array) -> Array:
        """What the positions pay at each node."""

    @abstractmethod
    def prices(self, weights: Array) -> Array:
        """Σ weight·payoff over the nodes, for each instrument."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """Σ weight·payoffsᵀ·payoffs, for weights that are not negative."""

    def newton_solver(self, curvature: Array, diagonal: Array, border: Array) -> NewtonSolver:
        """For the matrix `gram(curvature)` + `diagonal`, with `border` as a last row and column."""
        return dense_solver(self.gram(curvature), diagonal, border)

    def cost(self, positions: Array) -> float:
        """Long positions at the upper limit, and short ones at the lower."""
        return float(positions @ np.where(positions > 0, self.upper, self.lower))

    def violation(self, weights: Array) -> float:
        prices = self.prices(weights)
        return float(np.max([self.lower - prices, prices - self.upper], initial=0))


@dataclass(frozen=True, eq=False)
class Constraints(Bands):
    """Bands whose `payoffs` are written out, with a row a node and a column an instrument."""

    payoffs: Array
    lower: Array
    upper: Array

    def portfolio(self, positions: Array) -> Array:
        return self.payoffs @ positions

    def prices(self, weights: Array) -> Array:
        return weights @ self.payoffs

    def gram(self, weights: Array) -> Array:
        scaled = np.sqrt(weights)[:, None] * self.payoffs
        return scaled.T @ scaled


def dense_solver(gram: Array, diagonal: Array, border: Array) -> NewtonSolver:
    hessian = np.empty((len(border), len(border)))
    hessian[:-1, :-1] = gram
    hessian.flat[: -1 : len(border) + 1] += diagonal
    hessian[-1] = hessian[:, -1] = border
    root = positive_root(hessian)
    return lambda side, _: lapack.dpotrs(root, side, lower=True)[0]


def positive_root(matrix: Array) -> Array:
    """Cholesky's lower factor, with a ridge if rounding makes that fail; NaN if it still does."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))[:, None]
    matrix = matrix / scale / scale.T
    for ridge in (1e-15, 1e-13, 1e-10, 1e-6):
        matrix.flat[:: len(matrix) + 1] += ridge
        root, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            root *= scale
            return root
    return np.full_like(matrix, np.nan)
