"""Sums over equally weighted paths of products of instruments: the parts of their Gram matrix.

They only guide Newton's method, so the two large products are taken in single precision.
"""

import numpy as np
import torch
from scipy import sparse
from torch.nn.functional import embedding_bag

from rmot_lib.arrays import Array
from rmot_lib.devices import Placement
from rmot_lib.solvers.hinges import Hinges


def hinge_products(first: Hinges, second: Hinges) -> Array:
    """Between two assets' options, from a histogram over their pairs of knots."""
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
    return first.payoffs[:, 2:].T @ at_knots @ second.payoffs[:, 2:]


def column_products(columns: Array, placement: Placement) -> Array:
    """`columns.T @ columns`, on the device."""
    if placement.device.type == "cpu":  # NumPy sees the symmetry, and does half the work
        return columns.T @ columns
    moved = placement.tensor(columns)
    return (moved.T @ moved).cpu().numpy()


def knot_sums(hats: sparse.csr_array, columns: Array) -> Array:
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
