"""The Gram matrix of the joint measure's instruments at equal weights, without writing them out.

It only guides Newton's method, so the large products, with the pairs, are in single precision.
Those among cash, forwards and options are not: a narrow butterfly is a small difference of them.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, combinations, pairwise

import numpy as np
import torch
from scipy import sparse
from torch.nn.functional import embedding_bag

from rmot_lib.arrays import Array
from rmot_lib.devices import Placement
from rmot_lib.solvers.arrowhead import Arrowhead
from rmot_lib.solvers.hinges import Hinges

_RUN = 2_000  # paths written out at a time
_SINGLE_PRECISION = 2e-5  # the share added to a diagonal that was summed in float32


def equal_arrowhead(
    assets: Sequence[Hinges],
    hats: sparse.csr_array,
    linear: Array,
    curved: Callable[[slice], Array],
    placement: Placement,
) -> Arrowhead:
    """All but the entries between different assets' options.

    The head's instruments are `linear`, which are cash and the forwards, and then those that
    `curved` writes out in float32 for a run of paths.
    """
    squares, curved_by_knot = _curved_sums(hats, curved, placement)
    edges = np.cumsum([len(asset.knots) for asset in assets])
    by_knot = np.split(np.hstack([hats.T @ linear, curved_by_knot]), edges[:-1])
    # Each asset's cash, forward and options against the head.
    own = [asset.payoffs.T @ sums for asset, sums in zip(assets, by_knot, strict=True)]
    top = np.array([own[0][0], *(rows[1] for rows in own)])
    head = np.block([[top], [top[:, len(top) :].T, squares]])
    return Arrowhead(
        head / len(linear),
        [rows[2:] / len(linear) for rows in own if len(rows) > 2],
        [_option_products(asset, asset) for asset in assets if len(asset.knots) > 2],
    )


def upper_gram(arrowhead: Arrowhead, assets: Sequence[Hinges]) -> Array:
    """The whole matrix, laid out for BLAS. Only its upper triangle is to be read."""
    quoted = [asset for asset in assets if len(asset.knots) > 2]
    edges = list(accumulate(map(len, arrowhead.blocks), initial=len(arrowhead.head)))
    places = [slice(start, stop) for start, stop in pairwise(edges)]
    gram = np.zeros((edges[-1], edges[-1]), order="F")
    gram[: edges[0]] = np.vstack([arrowhead.head, *arrowhead.arms]).T
    for place, block in zip(places, arrowhead.blocks, strict=True):
        gram[place, place] = block
    for (rows, first), (columns, second) in combinations(zip(places, quoted, strict=True), 2):
        gram[rows, columns] = _option_products(first, second)
    return gram


def _curved_sums(
    hats: sparse.csr_array, curved: Callable[[slice], Array], placement: Placement
) -> tuple[Array, Array]:
    """The columns' products with each other, and with the hats."""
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
    return squares + _SINGLE_PRECISION * np.diag(squares.diagonal()), by_knot


def _option_products(first: Hinges, second: Hinges) -> Array:
    """The mean products of two assets' options, from a histogram over their pairs of knots."""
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
    return first.payoffs[:, 2:].T @ at_knots @ second.payoffs[:, 2:] / len(cells)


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
