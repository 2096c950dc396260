"""The Gram matrix of the joint measure's instruments at equal weights, without writing them out.

It only guides Newton's method, so much of it is in single precision. The sums are kept knot by
knot, because a narrow butterfly is a small difference of options, which rounding would swamp.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, combinations_with_replacement, pairwise

import numpy as np
import torch
from scipy import sparse
from scipy.linalg import blas
from torch.nn.functional import embedding_bag

from rmot_lib.arrays import Array
from rmot_lib.runtime.devices import Placement
from rmot_lib.solvers.arrowhead import Arrowhead
from rmot_lib.solvers.hinges import Hinges

_RUN = 2_000  # paths written out at a time
# The shares added to a diagonal that was summed in float32, and to one that is only stored in it.
_SUMMED, _STORED = 2e-5, 1e-6


class EqualGram:
    """The head's instruments are `linear`, which are cash and the forwards, and then the pairs and
    joint quotes, which `curved` writes out in float32 for a run of paths."""

    def __init__(
        self,
        assets: Sequence[Hinges],
        hats: sparse.csr_array,
        linear: Array,
        curved: Callable[[slice], Array],
        placement: Placement,
    ) -> None:
        self._assets = assets
        edges = accumulate((len(asset.knots) for asset in assets), initial=0)
        self._knots = [slice(start, stop) for start, stop in pairwise(edges)]
        self._linear_by_knot = hats.T @ linear / len(linear)
        self._squares, self._curved_by_knot = _curved_means(hats, curved, placement)

    @cached_property
    def arrowhead(self) -> Arrowhead:
        """All but the entries between different assets' options."""
        by_knot = np.hstack([self._linear_by_knot, self._curved_by_knot])
        # Each asset's cash, forward and options, against the head.
        own = [
            asset.payoffs.T @ by_knot[knots]
            for asset, knots in zip(self._assets, self._knots, strict=True)
        ]
        top = np.array([own[0][0], *(rows[1] for rows in own)])
        head = np.block([[top], [top[:, len(top) :].T, self._squares]])
        quoted = [asset for asset in self._assets if len(asset.knots) > 2]
        blocks = [a.payoffs[:, 2:].T @ _hat_products(a, a) @ a.payoffs[:, 2:] for a in quoted]
        return Arrowhead(head, [rows[2:] for rows in own if len(rows) > 2], blocks)

    def prices(self, cash: float, knots: Array, curved: Array) -> tuple[float, Array, Array]:
        """E[payment·part] for each part of a portfolio: its cash, its value at each knot, and its
        positions in the curved instruments."""
        first = self._knots[0]  # an asset's hats add up to 1, so they can carry the cash
        held = np.concatenate([knots, curved])
        held[first] += cash
        size = np.abs(held).max() or 1.0  # float32 has a narrow range
        prices = size * blas.ssymv(1.0, self._upper, held / size).astype(float)
        return prices[first].sum(), prices[: len(knots)], prices[len(knots) :]

    @cached_property
    def _upper(self) -> np.ndarray:
        """For the hats and then the curved instruments. BLAS reads its upper triangle alone."""
        curved = np.vstack([self._curved_by_knot, self._squares])
        gram = np.zeros((len(curved), len(curved)), dtype=np.float32, order="F")
        gram[:, len(self._curved_by_knot) :] = curved
        placed = zip(self._knots, self._assets, strict=True)
        for (rows, first), (columns, second) in combinations_with_replacement(placed, 2):
            gram[rows, columns] = _hat_products(first, second)
        np.fill_diagonal(gram, (1 + _STORED) * gram.diagonal())
        return gram


def _curved_means(
    hats: sparse.csr_array, curved: Callable[[slice], Array], placement: Placement
) -> tuple[Array, Array]:
    """The columns' mean products with each other, and with the hats."""
    paths, knots = hats.shape
    size = curved(slice(0)).shape[1]
    squares, by_knot = np.zeros((size, size)), np.zeros((knots, size))
    if not size:  # a single asset has no pairs
        return squares, by_knot
    for start in range(0, paths, _RUN):
        run = slice(start, start + _RUN)
        columns = curved(run)
        squares += _column_products(columns, placement)
        by_knot += _knot_sums(hats[run], columns)
    np.fill_diagonal(squares, (1 + _SUMMED) * squares.diagonal())
    return squares / paths, by_knot / paths


def _hat_products(first: Hinges, second: Hinges) -> Array:
    """The mean products of two assets' hats, from a histogram over their pairs of knots."""
    shape = len(first.knots), len(second.knots)
    cells = first.interval * shape[1] + second.interval
    count, down, across, both = (
        np.bincount(cells, shares, shape[0] * shape[1]).reshape(shape)[:-1, :-1]
        for shares in (None, first.fraction, second.fraction, first.fraction * second.fraction)
    )
    at_knots = np.zeros(shape)
    at_knots[:-1, :-1] = count - down - across + both
    at_knots[1:, :-1] += down - both
    at_knots[:-1, 1:] += across - both
    at_knots[1:, 1:] += both
    return at_knots / len(cells)


def _column_products(columns: Array, placement: Placement) -> Array:
    """`columns.T @ columns`, on the device."""
    if placement.device.type == "cpu":  # NumPy sees the symmetry, and does half the work
        return columns.T @ columns
    moved = placement.tensor(columns)
    return (moved.T @ moved).cpu().numpy()


def _knot_sums(hats: sparse.csr_array, columns: Array) -> Array:
    """`hats.T @ columns`. PyTorch's weighted sums of rows are vectorised, and SciPy's are not."""
    by_knot = hats.tocsc()
    sums = embedding_bag(
        torch.from_numpy(by_knot.indices),
        torch.from_numpy(columns),
        torch.from_numpy(by_knot.indptr[:-1]),
        mode="sum",
        per_sample_weights=torch.from_numpy(by_knot.data.astype(np.float32)),
    )
    return sums.cpu().numpy()
