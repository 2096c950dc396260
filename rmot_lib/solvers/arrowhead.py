"""Arrowhead systems (the paper's Algorithm 3), and preconditioned conjugate gradients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import blas, lapack

from rmot_lib.arrays import Array
from rmot_lib.solvers.constraints import positive_root

Operator = Callable[[Array], Array]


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
        solve_blocks = _block_solver(roots)
        solved_arms = [_solve(root, arm) for root, arm in zip(roots, self.arms, strict=True)]
        eliminated = self._stacked(solved_arms)
        complement = self.head - self._stacked(self.arms).T @ eliminated
        factors, pivots, _ = lapack.dgetrf(complement)

        def solve(side: Array) -> Array:
            head_side, block_side = np.split(side, [len(self.head)])
            head_step, _ = lapack.dgetrs(factors, pivots, head_side - block_side @ eliminated)
            block_step = solve_blocks(block_side) - eliminated @ head_step
            return np.concatenate([head_step, block_step])

        return solve

    def head_first_solver(self) -> Operator:
        """Eliminate the head, and solve each block's own Schur complement.

        This takes the entries between blocks to be what the head explains of them, which is most.
        It is positive definite whenever the true Hessian is, so it can precondition.
        """
        head_root = positive_root(self.head)
        whitened = blas.dtrsm(1.0, head_root, self._stacked(self.arms).T, lower=True).T
        solve_blocks = _block_solver(
            [
                positive_root(_less_square(block, whitened[rows]))
                for block, rows in zip(self.blocks, _rows_of(self.blocks), strict=True)
            ]
        )

        def solve(side: Array) -> Array:
            head_side, block_side = np.split(side, [len(self.head)])
            forward = blas.dtrsv(head_root, head_side, lower=True)
            block_step = solve_blocks(block_side - whitened @ forward)
            head_step = blas.dtrsv(head_root, forward - block_step @ whitened, lower=True, trans=1)
            return np.concatenate([head_step, block_step])

        return solve

    def with_head(self, kept: np.ndarray) -> "Arrowhead":
        """Without the head's other rows and columns."""
        arms = [arm[:, kept] for arm in self.arms]
        return Arrowhead(self.head[np.ix_(kept, kept)], arms, self.blocks)

    def plus(self, diagonal: Array) -> "Arrowhead":
        top, rest = np.split(diagonal, [len(self.head)])
        blocks = [block.copy() for block in self.blocks]
        for block, rows in zip(blocks, _rows_of(blocks), strict=True):
            block.flat[:: len(block) + 1] += rest[rows]
        return Arrowhead(self.head + np.diag(top), self.arms, blocks)

    def diagonal(self) -> Array:
        return np.concatenate([part.diagonal() for part in (self.head, *self.blocks)])

    def _stacked(self, arms: Sequence[Array]) -> Array:
        return np.vstack([np.zeros((0, len(self.head))), *arms])


def _solve(root: Array, sides: Array) -> Array:
    return lapack.dpotrs(root, sides, lower=True)[0]


def _less_square(block: Array, factor: Array) -> Array:
    """`block` − `factor`·`factor`ᵀ in one call, where NumPy would fill in a triangle by hand."""
    return blas.dgemm(-1.0, factor.T, factor.T, beta=1.0, c=block.T, trans_a=True).T


def _rows_of(blocks: Sequence[Array]) -> list[slice]:
    """Where each block lies among the rows that follow the head."""
    edges = accumulate(map(len, blocks), initial=0)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _block_solver(roots: Sequence[Array]) -> Operator:
    placed = list(zip(roots, _rows_of(roots), strict=True))

    def solve(side: Array) -> Array:
        solution = np.empty_like(side)
        for root, rows in placed:
            forward = blas.dtrsv(root, side[rows], lower=True)
            solution[rows] = blas.dtrsv(root, forward, lower=True, trans=1)
        return solution

    return solve


def conjugate_gradients(
    multiply: Operator, precondition: Operator, side: Array, accuracy: float, most: int = 400
) -> tuple[Array, int]:
    """The solution, once the preconditioned residual has shrunk by `accuracy`, and the count.

    Any iterate is a descent direction, so stopping at `most` costs Newton's method only speed.
    """
    solution = np.zeros_like(side)
    residual = side.copy()
    direction = precondition(residual)
    size = residual @ direction
    enough = accuracy**2 * size
    for iteration in range(most):
        if not size > enough:
            return solution, iteration
        image = multiply(direction)
        length = size / (direction @ image)
        solution += length * direction
        residual -= length * image
        corrected = precondition(residual)
        previous = size
        size = residual @ corrected
        direction = corrected + size / previous * direction
    return solution, most
