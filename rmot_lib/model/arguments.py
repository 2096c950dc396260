"""Checks on the strikes, maturities and moments that a model is given."""

from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.model import gradients


def finite(name: str, values: Any) -> Array:
    """As an array of doubles. A tensor that wants a gradient is refused, not detached."""
    if isinstance(values, torch.Tensor):
        if gradients.wanted(values):
            raise InputError(
                f"no gradient in {name} can be given here, only for prices and implied vols: "
                f"pass {name}.detach()"
            )
        values = values.detach().cpu().numpy()
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {array[~np.isfinite(array)][0]}")
    return array


def positive(name: str, values: Any, zero: bool = False) -> Array:
    array = finite(name, values)
    if (array < 0 if zero else array <= 0).any():
        raise InputError(f"{name} must be {'zero or ' * zero}positive, not {array.min()}")
    return array


def one_time(maturity: float) -> float:
    array = positive("maturity", maturity)
    if array.size != 1:
        raise InputError(f"maturity must be one number, not {array.size}")
    return float(array.item())


def moments_array(moments: Any) -> np.ndarray:
    """Real or complex, as they were given."""
    if isinstance(moments, torch.Tensor):
        finite("moments", moments.abs())
        moments = moments.detach().cpu().resolve_conj().numpy()
    array = np.asarray(moments)
    finite("moments", np.abs(array) if np.iscomplexobj(array) else array)
    return array.astype(complex if np.iscomplexobj(array) else float)


def broadcast(points: Array, maturities: Array) -> tuple[Array, ...]:
    try:
        return tuple(np.broadcast_arrays(points, maturities))
    except ValueError:
        raise InputError(
            f"shapes {points.shape} and {maturities.shape} do not broadcast: for a surface, give "
            "the maturities as a column"
        ) from None
