import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rmot_lib.basket.ordering import row_order


@given(arrays(np.float32, (3, 40), elements=st.floats(width=32, allow_nan=False)))
def test_any_rows_are_sorted(rows):
    order = row_order(torch.from_numpy(rows)).numpy()
    assert (np.take_along_axis(rows, order, axis=1) == np.sort(rows, axis=1)).all()


def test_neighbours_that_share_their_high_bits_are_told_apart():
    rows = (np.array([[-1], [1]]) + 1e-3 * np.random.default_rng(0).random((2, 5000))).astype("f")
    order = row_order(torch.from_numpy(rows)).numpy()
    assert (order == rows.argsort(axis=1, kind="stable")).all()
