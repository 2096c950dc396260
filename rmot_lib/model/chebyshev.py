"""Chebyshev polynomials, for functions of time, of frequency and of the Hurst exponent."""

from functools import cache

import numpy as np

from rmot_lib.arrays import Array


def chebyshev_basis(x: Array | np.float64, terms: int) -> Array:
    """T₀(x), T₁(x), ... along a new last axis, for x in [−1, 1] up to rounding."""
    angle = np.arccos(np.minimum(np.maximum(x, -1.0), 1.0))
    return np.cos(angle[..., None] * np.arange(terms))


@cache
def chebyshev_fit(size: int) -> tuple[Array, Array]:
    """Ascending Lobatto nodes on [−1, 1], and the matrix from values there to coefficients."""
    nodes = np.polynomial.chebyshev.chebpts2(size)
    return nodes, np.linalg.inv(chebyshev_basis(nodes, size)).astype(float)
