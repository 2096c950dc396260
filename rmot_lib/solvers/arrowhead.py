"""The Newton step of the joint measure (Algorithm 3), as preconditioned conjugate gradients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from rmot_lib.arrays import Array
from rmot_lib.solvers.constraints import positive_root

Operator = Callable[[Array], Array]
_MOST_ITERATIONS = 400


@dataclass(frozen=True, eq=False)
class Arrowhead:
    """A symmetric matrix with a dense `head`, then `blocks` down the diagonal.

    Each of `arms` has a row for each of its block's and a column for each of the head's.
    """

    head: Array
    arms: Sequence[Array]
    blocks: Sequence[Array]

    def schur_solver(self) -> Operator:
        """The paper's step: eliminate the blocks, and solve the head's Schur complement.

        This is exact if the matrix has nothing between its blocks. A true Hessian has, and
        without those entries it need not be positive definite.
        """
        roots = [positive_root(block) for block in self.blocks]
        reduced = [_solve(root, arm) for root, arm in zip(roots, self.arms, strict=True)]
        arms, eliminated = self._stacked(self.arms), self._stacked(reduced)
        factors, pivots, _ = lapack.dgetrf(self.head - arms.T @ eliminated)

        def solve(side: Array) -> Array:
            top, rest = np.split(side, [len(self.head)])
            head = lapack.dgetrs(factors, pivots, top - rest @ eliminated)[0]
            return np.concatenate([head, _solve_blocks(roots, rest) - eliminated @ head])

        return solve

    def head_first_solver(self) -> Operator:
        """Eliminate the head, and solve each block's own Schur complement.

        This takes the entries between blocks to be what the head explains of them, which is most.
        It is positive definite whenever the true Hessian is, so it can precondition.
        """
        root = positive_root(self.head)
        whitened = blas.dtrsm(1.0, root, self._stacked(self.arms).T, lower=True).T
        parts = np.split(whitened, np.cumsum([len(block) for block in self.blocks]))
        roots = [positive_root(b - p @ p.T) for b, p in zip(self.blocks, parts, strict=False)]

        def solve(side: Array) -> Array:
            top = blas.dtrsv(root, side[: len(root)], lower=True)
            rest = _solve_blocks(roots, side[len(root) :] - whitened @ top)
            return np.append(blas.dtrsv(root, top - rest @ whitened, lower=True, trans=1), rest)

        return solve

    def _stacked(self, arms: Sequence[Array]) -> Array:
        return np.vstack([np.zeros((0, len(self.head))), *arms])


def _solve(root: Array, sides: Array) -> Array:
    return lapack.dpotrs(root, sides, lower=True)[0]


def _solve_blocks(roots: Sequence[Array], side: Array) -> Array:
    solution, start = np.empty_like(side), 0
    for root in roots:
        own = slice(start, start := start + len(root))
        solution[own] = _solve(root, side[own])
    return solution


def conjugate_gradients(
    multiply: Operator, precondition: Operator, side: Array, accuracy: float
) -> tuple[Array, int]:
    """The solution, once the preconditioned residual has shrunk by `accuracy`, and the count.

    Any iterate is a descent direction, so stopping early costs Newton's method only speed.
    """
    solution, residual = np.zeros_like(side), side.copy()
    direction = precondition(residual)
    size = residual @ direction
    enough = accuracy**2 * size
    for iteration in range(_MOST_ITERATIONS):
        if not size > enough:
            return solution, iteration
        image = multiply(direction)
        length = size / (direction @ image)
        solution += length * direction
        residual -= length * image
        corrected = precondition(residual)
        size, previous = residual @ corrected, size
        direction = corrected + size / previous * direction
    return solution, _MOST_ITERATIONS
