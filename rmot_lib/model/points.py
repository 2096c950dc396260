"""Strikes and maturities as tensors that keep their gradients, broadcast with the parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Index
from rmot_lib.errors import InputError
from rmot_lib.model import arguments, gradients
from rmot_lib.model.fields import tensor_parameters
from rmot_lib.runtime.devices import PRECISE, Device, Placement, batch_placement


@dataclass(frozen=True)
class Points:
    """Flat `strikes` and `maturities`, one for each element of a result of this `shape`.

    Points of one `owner` share a parameter set, by its flat place in `batch_shape`. Points of one
    `line` share a maturity as well. Where a strike or maturity is zero it is not `live`, and 1
    stands in for it.
    """

    placement: Placement
    shape: tuple[int, ...]
    batch_shape: tuple[int, ...]
    given_strikes: torch.Tensor
    strikes: torch.Tensor
    maturities: torch.Tensor
    live: torch.Tensor
    owners: Index
    lines: Index

    @classmethod
    def of(
        cls, model: Any, strikes: Any, maturities: Any, device: Device | None, zero: bool
    ) -> "Points":
        tensors = tensor_parameters(model)
        with torch.no_grad():
            host_strikes = arguments.positive("strikes", strikes, zero)
            host_maturities = arguments.positive("maturities", maturities, zero)
        if gradients.wanted(maturities) and not host_maturities.all():
            raise InputError("a price has no derivative in the maturity at a maturity of zero")
        batch_shape = np.broadcast_shapes(*(tensor.shape for tensor in tensors))
        try:
            shape = np.broadcast_shapes(batch_shape, host_strikes.shape, host_maturities.shape)
        except ValueError:
            raise InputError(
                f"parameters of shape {batch_shape}, strikes of shape {host_strikes.shape} and "
                f"maturities of shape {host_maturities.shape} do not broadcast: for a batch of "
                "surfaces, shape them (sets, 1, 1), (strikes,) and (maturities, 1)"
            ) from None
        placement = _placement(tensors, [strikes, maturities], device)
        flat_strikes, flat_maturities = (
            placement.tensor(given if torch.is_tensor(given) else host).expand(shape).reshape(-1)
            for given, host in ((strikes, host_strikes), (maturities, host_maturities))
        )
        sets = np.arange(np.prod(batch_shape, dtype=int)).reshape(batch_shape)
        distinct, dates = np.unique(host_maturities, return_inverse=True)
        lines = sets * len(distinct) + dates.reshape(host_maturities.shape)
        return cls(
            placement,
            shape,
            batch_shape,
            given_strikes=flat_strikes,
            strikes=flat_strikes.where(flat_strikes > 0, 1.0),
            maturities=flat_maturities.where(flat_maturities > 0, 1.0),
            live=(flat_strikes > 0) & (flat_maturities > 0),
            owners=np.broadcast_to(sets, shape).ravel(),
            lines=np.broadcast_to(lines, shape).ravel(),
        )

    def by_set(self, parameter: Any) -> torch.Tensor:
        """A parameter's value in each set."""
        return self.placement.tensor(parameter).expand(self.batch_shape).reshape(-1)

    def by_point(self, parameter: Any) -> torch.Tensor:
        return self.placement.tensor(parameter).expand(self.shape).reshape(-1)


def _placement(
    parameters: list[torch.Tensor], others: list[Any], device: Device | None
) -> Placement:
    """Where the tensors are. On the CPU it is double precision unless every parameter is single."""
    if device is not None:
        return batch_placement(device)
    tensors = [*parameters, *filter(torch.is_tensor, others)]
    devices = {tensor.device for tensor in tensors} - {PRECISE.device}
    if len(devices) > 1:
        raise InputError(f"the tensors are on different devices: {sorted(map(str, devices))}")
    where = devices.pop() if devices else PRECISE.device
    deciding = [tensor for tensor in parameters or tensors if tensor.device == where]
    double = not deciding or any(tensor.dtype == torch.float64 for tensor in deciding)
    if where == PRECISE.device and (double or not parameters):
        return PRECISE
    if double and where.type != "mps":
        return Placement(where, torch.float64, torch.complex128)
    return Placement(where, torch.float32, torch.complex64)
