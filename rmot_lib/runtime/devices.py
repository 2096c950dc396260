"""Where work runs, and in what precision.

Large batches (paths, path weights, Sinkhorn, batch prices) run in single precision on the chosen
device. Small solves that need double precision (calibration, Fisher matrices, tails, duals) always
run on the CPU, because Apple's MPS has no float64.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from rmot_lib.errors import InputError, warn
from rmot_lib.runtime import device_health

Device = str | torch.device

# From 32,767 terms on, a matrix product is silently wrong on M1 and M2 (PyTorch issue 195163).
LONGEST_SUM = 32_000

_warned_of: set[str] = set()
_NUMPY_TYPES = {
    torch.float32: np.float32,
    torch.float64: np.float64,
    torch.complex64: np.complex64,
    torch.complex128: np.complex128,
}


@dataclass(frozen=True)
class Placement:
    """A device, with the real and complex types to use on it."""

    device: torch.device
    real: torch.dtype
    complex: torch.dtype

    def tensor(self, values: Any) -> torch.Tensor:
        """Move an array-like here, narrowing it first so that no double reaches the device."""
        if isinstance(values, torch.Tensor):
            if values.device.type == "mps":  # widen only once it has left
                values = values.to(self.device)
            return values.to(self.complex if values.is_complex() else self.real).to(self.device)
        array = np.asarray(values)
        kind = _NUMPY_TYPES[self.complex if array.dtype.kind == "c" else self.real]
        tensor = torch.from_numpy(array.astype(kind, order="C"))
        return tensor if self is PRECISE else tensor.to(self.device)


PRECISE = Placement(torch.device("cpu"), torch.float64, torch.complex128)


def present_devices() -> list[str]:
    """The kinds of device that this machine has, in the order that "auto" tries them."""
    present = {"mps": torch.backends.mps.is_available(), "cuda": torch.cuda.is_available()}
    return [*(name for name, found in present.items() if found), "cpu"]


def requested_device(device: Device = "auto") -> torch.device | None:
    """The device that the argument names, or else $RMOT_DEVICE; None if both leave it open."""
    origin = ""
    if device == "auto":
        device, origin = os.environ.get("RMOT_DEVICE", "").strip() or "auto", " in RMOT_DEVICE"
    if device == "auto":
        return None
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        chosen = None
    if chosen is None or chosen.type not in ("mps", "cuda", "cpu"):
        raise InputError(f"unknown device {device!r}{origin}: use auto, mps, cuda or cpu")
    if chosen.type != "cpu" and chosen.type not in present_devices():
        raise InputError(f"device {chosen.type!r}{origin} is not available here: use auto or cpu")
    return chosen


def resolve_device(device: Device = "auto") -> torch.device:
    """The named device; "auto" is $RMOT_DEVICE, or the first of MPS, CUDA and CPU present.

    A GPU must pass its self-test. If it fails, "auto" warns once and gives the CPU, and a device
    that was named is an error.
    """
    named = requested_device(device)
    chosen = named or torch.device(present_devices()[0])
    if chosen.type == "cpu" or not (fault := device_health.known_fault(str(chosen))):
        return chosen
    failure = f"device {str(chosen)!r} failed its self-test ({fault})"
    if named:
        raise InputError(f"{failure}: use cpu, or run `rmot doctor` to test it again")
    if failure not in _warned_of:
        _warned_of.add(failure)
        warn(f"The CPU is used, because {failure}. `rmot doctor` tests it again.")
    return torch.device("cpu")


def batch_placement(device: Device = "auto") -> Placement:
    """Single precision on the named device, for large batched work."""
    return Placement(resolve_device(device), torch.float32, torch.complex64)


def long_product(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """`left @ right` for matrices whose shared dimension may be long, such as one of paths."""
    lefts, rights = left.split(LONGEST_SUM, dim=-1), right.split(LONGEST_SUM, dim=-2)
    product = lefts[0] @ rights[0]
    for left_part, right_part in zip(lefts[1:], rights[1:], strict=True):
        product = product + left_part @ right_part
    return product
