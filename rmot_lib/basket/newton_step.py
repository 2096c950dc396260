"""Newton's step for the joint measure: conjugate gradients, guided by the arrowhead.

While most paths keep nearly equal weights, the near product stands in for the Hessian: a rough
solve uses it alone, and a precise one corrects it. Far from equal weights, as at a large radius,
the arrowhead fails too. The Hessian of the paths that still matter is then factored whole, and the
products taken in double precision.
"""

from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from rmot_lib.arrays import Array
from rmot_lib.solvers.arrowhead import Arrowhead, Operator, conjugate_gradients, refined
from rmot_lib.solvers.constraints import dense_solver

_SINGLE_ACCURACY = 5e-5  # the best that conjugate gradients are asked for in float32
_NEAR_ACCURACY = 0.01  # what the near product is good for, as its errors mostly cancel
_PATIENCE = 50  # iterations before the guide at equal weights is given up
_DENSE_ROWS = 2_000  # paths written out at a time
_DWARFS = 30  # a pair's diagonal over its mean square, beyond which the guide takes it alone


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
    def device_product(self, curvature: Array) -> Operator: ...
    def near_product(self, curvature: Array) -> Operator | None: ...
    def written_out(self, paths: np.ndarray) -> Array: ...


class JointNewton:
    """Solves with `gram(curvature)` + `diagonal`, which has `border` as a last row and column."""

    def __init__(self, held: Instruments, curvature: Array, diagonal: Array, border: Array) -> None:
        self._held = held
        self._curvature = curvature
        self._diagonal = diagonal
        self._border = border
        self._near = held.near_product(curvature)
        self._single = held.device_product(curvature)
        self._equal_guide = self._guide_at_equal_weights()
        self._dense_guide: Operator | None = None

    def __call__(self, side: Array, accuracy: float) -> Array:
        spent = 0
        if self._dense_guide is None:
            # A rough solve is soon done, and a large Hessian takes many products to factor.
            most = max(_PATIENCE, len(side) // 20) if accuracy >= _NEAR_ACCURACY else _PATIENCE
            step, spent = self._quick_solve(side, accuracy, most)
            if spent < most:
                self._held.iterations.append(spent)
                return step
            self._dense_guide = self._guide_by_factoring()
        double = self._bordered(self._double)
        step, more = conjugate_gradients(double, self._dense_guide, side, accuracy, _PATIENCE)
        self._held.iterations.append(spent + more)
        return step

    def _quick_solve(self, side: Array, accuracy: float, most: int) -> tuple[Array, int]:
        task = (self._equal_guide, side, accuracy, most)
        if accuracy < _SINGLE_ACCURACY:
            return conjugate_gradients(self._bordered(self._double), *task)
        if self._near is None:
            return conjugate_gradients(self._bordered(self._single), *task)
        if accuracy >= _NEAR_ACCURACY:
            return conjugate_gradients(self._bordered(self._near), *task)
        return refined(self._bordered(self._single), self._bordered(self._near), *task)

    def _double(self, step: Array) -> Array:
        return self._held.prices(self._curvature * self._held.portfolio(step))

    def _bordered(self, product: Operator) -> Operator:
        def multiply(step: Array) -> Array:
            image = product(step[:-1]) + self._diagonal * step[:-1] + self._border[:-1] * step[-1]
            return np.append(image, self._border @ step)

        return multiply

    def _guide_at_equal_weights(self) -> Operator:
        """A pair far inside its interval has a diagonal that dwarfs the rest of its row. Most are
        such, and leaving them out of the head makes it several times quicker to factor."""
        base, pairs = self._held.equal_arrowhead, self._held.pair_rows
        mass, diagonal = self._curvature.sum(), self._diagonal
        squares = mass * base.diagonal()
        coupled = np.ones(len(diagonal), dtype=bool)
        coupled[pairs] = (diagonal < _DWARFS * squares)[pairs]
        kept = base.with_head(np.flatnonzero(coupled[: len(base.head)]))
        solve = kept.plus(diagonal[coupled] / mass).head_first_solver()
        alone = np.append(diagonal + squares, self._border[-1])
        rows = np.flatnonzero(coupled)

        def guide(side: Array) -> Array:
            step = side / alone
            step[rows] = solve(side[rows]) / mass
            return step

        return guide

    def _guide_by_factoring(self) -> Operator:
        """As many paths as there are instruments always matter, and any of nearly their weight."""
        curvature, base = self._curvature, self._held.equal_arrowhead
        least = np.sort(curvature)[max(len(curvature) - len(self._diagonal), 0)]
        matters = curvature >= 1e-3 * least
        rest = curvature[~matters].sum() * linalg.block_diag(base.head, *base.blocks)
        gram = np.asfortranarray(rest)
        kept = np.flatnonzero(matters)
        for paths in np.array_split(kept, len(kept) // _DENSE_ROWS + 1):
            rows = np.sqrt(curvature[paths])[:, None] * self._held.written_out(paths)
            gram = blas.dsyrk(1.0, rows.T, beta=1.0, c=gram, overwrite_c=True)
        solve = dense_solver(np.triu(gram) + np.triu(gram, 1).T, self._diagonal, self._border)
        return lambda side: solve(side, 0)
