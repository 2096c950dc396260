"""Constraints on hinge functions of one variable, at a cost linear in their number.

A portfolio of hinges is a broken line, so it is fixed by its values v at the knots, and its
positions are its bends, y = B·v, with B tridiagonal. In those values the Gram matrix G is
tridiagonal too. Newton's system (B⁻ᵀ·G·B⁻¹ + D)·y = r could be written (G + Bᵀ·D·B)·v = Bᵀ·r, but
D spans twenty orders of magnitude and would drown G. So the change in prices, p = r − D·y, is kept
as an unknown beside v, in a band of twice the size:

    G·v − Bᵀ·p = 0,    D·B·v + p = r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rmot_lib.arrays import Array
from rmot_lib.solvers.constraints import Bands, NewtonSolver

_FEW = 50  # up to this many instruments, dense products and factors are the quicker
_BAND = 3  # diagonals on each side, with each knot's v followed by its p


def hinge_values(points: Array, kinks: Array) -> Array:
    """A row for each point, and a column for the hinge at each kink that opens away from 1."""
    return np.maximum(np.where(kinks >= 1, 1, -1) * (points[:, None] - kinks), 0)


@dataclass(frozen=True, eq=False)
class Hinges(Bands):
    """The instruments 1, x − 1, and a hinge at each inner knot that opens away from x = 1.

    `knots` increase, and span 1 and all the `nodes`. The first two instruments have no band.
    """

    knots: Array
    nodes: Array
    lower: Array
    upper: Array

    @cached_property
    def payoffs(self) -> Array:
        """Each instrument's value at each knot."""
        hinges = hinge_values(self.knots, self.knots[1:-1])
        return np.column_stack([np.ones(len(self.knots)), self.knots - 1, hinges])

    @cached_property
    def interval(self) -> np.ndarray:
        """For each node, the knot on its left."""
        return np.searchsorted(self.knots, self.nodes, side="right") - 1

    @cached_property
    def fraction(self) -> Array:
        """How far each node is toward the next knot."""
        return (self.nodes - self.knots[self.interval]) / self._gaps[self.interval]

    @cached_property
    def hats(self) -> sparse.csr_array:
        """Shares each node, a column, between the knots on either side."""
        nodes = np.tile(np.arange(len(self.nodes)), 2)
        knots = np.concatenate([self.interval, self.interval + 1])
        values = np.concatenate([1 - self.fraction, self.fraction])
        return sparse.csr_array((values, (knots, nodes)), (len(self.knots), len(self.nodes)))

    def portfolio(self, positions: Array) -> Array:
        return np.interp(self.nodes, self.knots, self._at_knots(positions))

    def prices(self, weights: Array) -> Array:
        masses = self.hats @ weights
        if len(masses) <= _FEW:
            return masses @ self.payoffs
        # Summed from each end inward, so that small prices far out keep their digits.
        centre, gaps = self._centre, self._gaps
        prices = np.empty(len(masses))
        prices[0] = masses.sum()
        prices[1] = masses @ self._from_one
        prices[2 : centre + 2] = (masses[:centre].cumsum() * gaps[:centre]).cumsum()
        prices[: centre + 1 : -1] = (masses[: centre + 1 : -1].cumsum() * gaps[:centre:-1]).cumsum()
        return prices

    def gram(self, weights: Array) -> Array:
        diagonal, beside = self._knot_gram(weights)
        product = diagonal[:, None] * self.payoffs
        product[:-1] += beside[:, None] * self.payoffs[1:]
        product[1:] += beside[:, None] * self.payoffs[:-1]
        return self.payoffs.T @ product

    def newton_solver(self, curvature: Array, diagonal: Array, border: Array) -> NewtonSolver:
        if len(self.knots) <= _FEW:
            return super().newton_solver(curvature, diagonal, border)
        solve_inner = self._banded_solver(curvature, diagonal[2:])
        edge = border[:-1]
        along_edge = solve_inner(edge) if edge.any() else edge
        corner = max(border[-1] - edge @ along_edge, 1e-15 * border[-1])

        def solve(side: Array, accuracy: float) -> Array:
            inner = solve_inner(side[:-1])
            step = np.empty(len(side))
            step[-1] = (side[-1] - edge @ inner) / corner
            step[:-1] = inner - step[-1] * along_edge
            return step

        return solve

    def _banded_solver(self, curvature: Array, diagonal: Array) -> Callable[[Array], Array]:
        squares, beside = self._knot_gram(curvature)
        spans = self._spans
        band = self._constant_band.copy(order="F")
        band[6, 0::2] = squares * spans
        band[4, 2::2] = beside * spans[:-1]
        band[8, :-2:2] = beside * spans[1:]
        band[9, :-4:2], band[7, 2:-2:2], band[5, 4::2] = self._bends * diagonal
        factors, pivots, _ = lapack.dgbtrf(band, _BAND, _BAND, overwrite_ab=True)
        centre = self._centre
        gap = self._gaps[centre]
        share = (1 - self.knots[centre]) / gap

        def solve(side: Array) -> Array:
            stacked = np.zeros(band.shape[1])
            stacked[3:-1:2] = side[2:]
            stacked[2 * centre] = ((1 - share) * side[0] - side[1] / gap) * spans[centre]
            stacked[2 * centre + 2] = (share * side[0] + side[1] / gap) * spans[centre + 1]
            found, _ = lapack.dgbtrs(factors, _BAND, _BAND, stacked, pivots, overwrite_b=True)
            values = found[::2]
            slopes = (values[1:] - values[:-1]) / self._gaps
            positions = np.empty(len(side))
            positions[0] = (1 - share) * values[centre] + share * values[centre + 1]
            positions[1] = slopes[centre]
            positions[2:] = slopes[1:] - slopes[:-1]
            return positions

        return solve

    def _at_knots(self, positions: Array) -> Array:
        if len(positions) <= _FEW:
            return self.payoffs @ positions
        centre, gaps = self._centre, self._gaps
        values = positions[0] + positions[1] * self._from_one
        falling = positions[centre + 1 : 1 : -1].cumsum() * gaps[:centre][::-1]
        values[:centre] += falling.cumsum()[::-1]
        values[centre + 2 :] += (positions[centre + 2 :].cumsum() * gaps[centre + 1 :]).cumsum()
        return values

    def _knot_gram(self, weights: Array) -> tuple[Array, Array]:
        """The diagonal of G, and the entries beside it."""
        sums = self._hat_products @ weights
        return sums[: len(self.knots)], sums[len(self.knots) :]

    @cached_property
    def _hat_products(self) -> sparse.csr_array:
        return sparse.vstack([self.hats * self.hats, self.hats[:-1] * self.hats[1:]], format="csr")

    @cached_property
    def _gaps(self) -> Array:
        return np.diff(self.knots)

    @cached_property
    def _from_one(self) -> Array:
        return self.knots - 1

    @cached_property
    def _centre(self) -> int:
        """The last knot below 1."""
        return int(np.searchsorted(self.knots, 1)) - 1

    @cached_property
    def _bends(self) -> Array:
        """The three diagonals of B."""
        inverse = 1 / self._gaps
        return np.array([inverse[:-1], -inverse[:-1] - inverse[1:], inverse[1:]])

    @cached_property
    def _spans(self) -> Array:
        """These turn each knot's equation into prices, so that pivots compare fairly."""
        return np.minimum(np.append(self._gaps, np.inf), np.append(np.inf, self._gaps))

    @cached_property
    def _constant_band(self) -> Array:
        """The columns of the prices p. LAPACK keeps entry (i, j) at [2·_BAND + i − j, j].

        Knot k's value is unknown 2k and its price 2k + 1. The outer knots' prices are dummies.
        """
        spans = self._spans
        band = np.zeros((3 * _BAND + 1, 2 * len(spans)), order="F")
        band[3:8:2, 3:-1:2] = -self._bends * [spans[:-2], spans[1:-1], spans[2:]]
        band[6, 1::2] = 1
        return band
