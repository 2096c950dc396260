"""The Gram matrix of the joint measure's instruments at equal weights, without writing them out.

It only preconditions Newton's step, so much of it is in single precision. The sums are kept knot by
knot, because a narrow butterfly is a small difference of options, which rounding would swamp.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.runtime.devices import Placement
from rmot_lib.solvers.arrowhead import Arrowhead
from rmot_lib.solvers.hinges import Hinges

_RUN = 2_000  # paths written out at a time
_RIDGE = 2e-5  # the share added to a diagonal that was summed in float32


def equal_arrowhead(
    assets: Sequence[Hinges],
    hats: sparse.csr_array,
    linear: Array,
    curved: Callable[[slice], Array],
    placement: Placement,
) -> Arrowhead:
    """All but the entries between different assets' options.

    The head's instruments are `linear`, which are cash and the forwards, and then the pairs and
    joint quotes, which `curved` writes out in float32 for a run of paths.
    """
    squares, curved_by_knot = _curved_means(hats, curved, placement)
    by_knot = np.hstack([hats.T @ linear / len(linear), curved_by_knot])
    by_asset = np.split(by_knot, np.cumsum([len(asset.knots) for asset in assets[:-1]], dtype=int))
    # Each asset's cash, forward and options, against the head.
    own = [asset.payoffs.T @ rows for asset, rows in zip(assets, by_asset, strict=True)]
    top = np.array([own[0][0], *(rows[1] for rows in own)])
    head = np.block([[top], [top[:, len(top) :].T, squares]])
    quoted = [asset for asset in assets if len(asset.knots) > 2]
    blocks = [a.payoffs[:, 2:].T @ _hat_products(a) @ a.payoffs[:, 2:] for a in quoted]
    return Arrowhead(head, [rows[2:] for rows in own if len(rows) > 2], blocks)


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
        by_knot += hats[run].T.astype(np.float32) @ columns
    np.fill_diagonal(squares, (1 + _RIDGE) * squares.diagonal())
    return squares / paths, by_knot / paths


def _hat_products(asset: Hinges) -> Array:
    """The mean products of an asset's hats. Only neighbours overlap, so this is tridiagonal."""
    left, right, size = 1 - asset.fraction, asset.fraction, len(asset.knots)
    squares = np.bincount(asset.interval, left**2, size)
    squares += np.bincount(asset.interval + 1, right**2, size)
    beside = np.bincount(asset.interval, left * right, size - 1)
    return (np.diag(squares) + np.diag(beside, 1) + np.diag(beside, -1)) / len(left)


def _column_products(columns: Array, placement: Placement) -> Array:
    """`columns.T @ columns`, on the device."""
    if placement.device.type == "cpu":  # NumPy sees the symmetry, and does half the work
        return columns.T @ columns
    moved = placement.tensor(columns)
    return (moved.T @ moved).cpu().numpy()
