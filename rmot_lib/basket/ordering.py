"""The order of each row of single-precision numbers, which ranking paths needs many times over."""

import numpy as np
import torch

_SIGN_BIT = np.int32(-(2**31))


def row_order(rows: torch.Tensor) -> torch.Tensor:
    """The indices that sort each row."""
    if rows.device.type != "cpu":
        return rows.argsort(dim=1)
    order = np.empty(rows.shape, dtype=np.int64)
    for own, row in zip(order, rows.numpy(), strict=True):
        own[:] = radix_order(row)
    return torch.from_numpy(order)


def radix_order(values: np.ndarray) -> np.ndarray:
    """Of float32 `values`, by their low 16 bits and then their high: NumPy counts such keys."""
    bits = values.view(np.int32)
    # With the sign bit flipped, and every bit of a negative number, the bits rise with the value.
    keys = (bits ^ (bits >> 31 | _SIGN_BIT)).view(np.uint32)
    by_low = keys.astype(np.uint16).argsort(kind="stable")
    high = (keys >> 16).astype(np.uint16)
    return by_low.take(high.take(by_low).argsort(kind="stable"))
