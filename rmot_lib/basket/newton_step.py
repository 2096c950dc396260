"""Newton's step for the joint measure, by preconditioned conjugate gradients.

The preconditioner is the Hessian's arrowhead at equal weights. Far from equal weights, as at a
large radius, that fails. The Hessian of the paths that still matter is then factored in its place.
"""

from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from rmot_lib.arrays import Array
from rmot_lib.solvers.arrowhead import Arrowhead, Operator, conjugate_gradients
from rmot_lib.solvers.constraints import dense_solver

_SINGLE_ACCURACY = 5e-5  # the best that conjugate gradients are asked for in float32
_MOST_ITERATIONS = 50  # before the arrowhead is given up
# A rough solve is soon done and a large Hessian is slow to factor, so it is allowed more.
_ROUGH_ACCURACY, _ROWS_AN_ITERATION = 0.01, 20
_ROWS_WITHOUT_PAIRS = 10  # an iteration is then quicker still
_DOMINANT = 30  # a pair's diagonal over its mean square, beyond which Jacobi's method serves it
_NEGLIGIBLE = 1e-3  # a path's curvature, as a share of the least that certainly matters
_DENSE_ROWS = 2_000  # paths written out at a time


class Instruments(Protocol):
    """What is needed of `JointConstraints`."""

    @property
    def iterations(self) -> list[int]: ...
    @property
    def pair_rows(self) -> slice: ...
    @property
    def equal_arrowhead(self) -> Arrowhead: ...
    def portfolio(self, positions: Array) -> Array: ...
    def prices(self, weights: Array) -> Array: ...
    def written_out(self, paths: np.ndarray) -> Array: ...


class JointNewton:
    """Solves with `gram(curvature)` + `diagonal`, which has `border` as a last row and column.

    `in_float32` is a quicker product with that Gram matrix, for solves that need few digits.
    """

    def __init__(
        self,
        instruments: Instruments,
        curvature: Array,
        diagonal: Array,
        border: Array,
        in_float32: Operator | None = None,
    ) -> None:
        self._instruments = instruments
        self._curvature = curvature
        self._diagonal = diagonal
        self._border = border
        self._single = in_float32 or self._double
        self._arrowhead = self._arrowhead_preconditioner()
        self._dense: Operator | None = None

    def __call__(self, side: Array, accuracy: float) -> Array:
        spent, most = 0, _MOST_ITERATIONS
        if self._dense is None:
            pairs = self._instruments.pair_rows
            if pairs.start == pairs.stop:
                most = max(most, len(side) // _ROWS_WITHOUT_PAIRS)
            elif accuracy >= _ROUGH_ACCURACY:
                most = max(most, len(side) // _ROWS_AN_ITERATION)
            product = self._bordered(self._double if accuracy < _SINGLE_ACCURACY else self._single)
            step, spent = conjugate_gradients(product, self._arrowhead, side, accuracy, most)
            if spent < most:
                self._instruments.iterations.append(spent)
                return step
            self._dense = self._dense_preconditioner()
        product = self._bordered(self._double)
        step, more = conjugate_gradients(product, self._dense, side, accuracy, _MOST_ITERATIONS)
        self._instruments.iterations.append(spent + more)
        return step

    def _double(self, step: Array) -> Array:
        return self._instruments.prices(self._curvature * self._instruments.portfolio(step))

    def _bordered(self, product: Operator) -> Operator:
        def multiply(step: Array) -> Array:
            image = product(step[:-1]) + self._diagonal * step[:-1] + self._border[:-1] * step[-1]
            return np.append(image, self._border @ step)

        return multiply

    def _arrowhead_preconditioner(self) -> Operator:
        """A pair far inside its interval has a diagonal that dwarfs the rest of its row. Most are
        such, and leaving them out of the head makes it several times quicker to factor."""
        base, pairs = self._instruments.equal_arrowhead, self._instruments.pair_rows
        mass, diagonal = self._curvature.sum(), self._diagonal
        squares = mass * base.diagonal()
        coupled = np.ones(len(diagonal), dtype=bool)
        coupled[pairs] = (diagonal < _DOMINANT * squares)[pairs]
        kept = base.with_head(np.flatnonzero(coupled[: len(base.head)]))
        solve = kept.plus(diagonal[coupled] / mass).head_first_solver()
        jacobi = np.append(diagonal + squares, self._border[-1])
        rows = np.flatnonzero(coupled)

        def precondition(side: Array) -> Array:
            step = side / jacobi
            step[rows] = solve(side[rows]) / mass
            return step

        return precondition

    def _dense_preconditioner(self) -> Operator:
        """As many paths as there are instruments always matter, and any of nearly their weight."""
        curvature, base = self._curvature, self._instruments.equal_arrowhead
        least = np.sort(curvature)[max(len(curvature) - len(self._diagonal), 0)]
        matters = curvature >= _NEGLIGIBLE * least
        rest = curvature[~matters].sum() * linalg.block_diag(base.head, *base.blocks)
        gram = np.asfortranarray(rest)
        kept = np.flatnonzero(matters)
        for paths in np.array_split(kept, len(kept) // _DENSE_ROWS + 1):
            rows = np.sqrt(curvature[paths])[:, None] * self._instruments.written_out(paths)
            gram = blas.dsyrk(1.0, rows.T, beta=1.0, c=gram, overwrite_c=True)
        solve = dense_solver(np.triu(gram) + np.triu(gram, 1).T, self._diagonal, self._border)
        return lambda side: solve(side, 0)
