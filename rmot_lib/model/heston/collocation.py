"""Spectral discretisation of fractional integrals on the unit time interval.

Solutions of fractional Riccati equations are smooth in y = t^α, with a layer at y = 0 when the
equation is stiff and one at y = 1 when it is about to explode. Functions are polynomials in
log((y + left) / (1 + right − y)), which stretches both layers.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.model.chebyshev import chebyshev_basis, chebyshev_fit

# The operators are analytic in α, so a short Chebyshev series on [1/2, 1] holds them all.
_ALPHA_TERMS = 18


@dataclass(frozen=True)
class TimeGrid:
    """Chebyshev nodes, without y = 0 and with y = 1, for layers about `left` and `right` wide."""

    size: int
    left: float
    right: float

    @property
    def nodes(self) -> Array:
        """The values of y = t^α."""
        return _nodes(self)

    def operators(self, alpha: float) -> Array:
        """The matrices of D^α g, for g(0) = 0, and of the running mean (1/t) ∫₀ᵗ f, stacked."""
        return _operators(self, alpha)

    def operator_slopes(self, alpha: float) -> Array:
        """The derivatives of `operators` in α."""
        weights = chebyshev_basis(np.float64(4 * alpha - 3), _ALPHA_TERMS)
        slopes = 4 * weights @ _differentiation(_ALPHA_TERMS) @ _operator_series(self)
        return slopes.reshape(2, self.size, self.size)

    def readout_series(self) -> tuple[Array, Array]:
        """Chebyshev coefficients in 4α − 3 of three things stacked, and of their slopes in α: the
        matrix of D^α, and the rows that give the means over time of D^α g and of g."""
        points, to_series = chebyshev_fit(_ALPHA_TERMS)
        operators = [self.operators((point + 3) / 4) for point in points]
        stacked = [np.vstack([rate, mean[-1] @ rate, mean[-1]]).ravel() for rate, mean in operators]
        series = to_series @ np.array(stacked)
        return series, 4 * _differentiation(_ALPHA_TERMS) @ series

    def interpolation(self, y: Array) -> Array:
        """The matrix from nodal values to values at `y`."""
        return chebyshev_basis(self._coordinate(y), self.size) @ _to_series(self.size)

    @property
    def _ends(self) -> tuple[float, float]:
        return math.log(self.left / (1 + self.right)), math.log((1 + self.left) / self.right)

    def _coordinate(self, y: Array) -> Array:
        low, high = self._ends
        return 2 * (np.log((y + self.left) / (1 - y + self.right)) - low) / (high - low) - 1


@cache
def prolongation(coarse: TimeGrid, fine: TimeGrid) -> Array:
    """The matrix that carries a function with g(0) = 0 from one grid to another."""
    return fine.nodes[:, None] * coarse.interpolation(fine.nodes) / coarse.nodes


@cache
def _differentiation(terms: int) -> Array:
    return np.vstack([np.polynomial.chebyshev.chebder(np.eye(terms)), np.zeros(terms)])


@cache
def _points(size: int) -> Array:
    # Leaving out the initial point damps stiff modes, as in Radau's method.
    return np.polynomial.chebyshev.chebpts2(size + 1)[1:]


@cache
def _to_series(size: int) -> Array:
    return np.linalg.inv(chebyshev_basis(_points(size), size)).astype(float)


@cache
def _nodes(grid: TimeGrid) -> Array:
    low, high = grid._ends
    odds = np.exp(low + (high - low) * (_points(grid.size) + 1) / 2)
    return (odds * (1 + grid.right) - grid.left) / (1 + odds)


@lru_cache(maxsize=32)
def _operators(grid: TimeGrid, alpha: float) -> Array:
    weights = chebyshev_basis(np.float64(4 * alpha - 3), _ALPHA_TERMS)
    return (weights @ _operator_series(grid)).reshape(2, grid.size, grid.size)


@cache
def _operator_series(grid: TimeGrid) -> Array:
    points, to_series = chebyshev_fit(_ALPHA_TERMS)
    return to_series @ build_operators(grid, (points + 3) / 4).reshape(_ALPHA_TERMS, -1)


def build_operators(grid: TimeGrid, alpha: float | Array) -> Array:
    """`TimeGrid.operators` by tanh-sinh quadrature, which absorbs the kernel's singularity.

    The rule is in r = s^α, for s the share of the time elapsed, so one basis serves every α.
    """
    step = 1.6 / max(grid.size, 16)
    position = np.arange(-3.3, 4.0, step)
    argument = math.pi * np.sinh(position)
    x = grid._coordinate(np.outer(grid.nodes, special.expit(argument)))
    basis = np.polynomial.chebyshev.chebvander(x, grid.size - 1)
    alphas = np.reshape(alpha, (-1, 1))
    log_s = special.log_expit(argument) / alphas
    weights = step * math.pi * np.cosh(position) * special.expit(-argument) * np.exp(log_s) / alphas
    kernel = (-np.expm1(log_s)) ** (alphas - 1) / special.gamma(alphas)
    integral, mean = (
        (rule @ basis).swapaxes(0, 1) @ _to_series(grid.size)
        for rule in (weights * kernel, weights)
    )
    operators = np.stack([np.linalg.inv(grid.nodes[:, None] * integral), mean], axis=1)
    return operators.reshape(*np.shape(alpha), 2, grid.size, grid.size)
