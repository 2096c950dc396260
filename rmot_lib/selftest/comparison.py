"""Runs each kernel on the CPU and on a device, with the same random numbers, and reports."""

import json
import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from rmot_lib.runtime.device_health import REPORT_PREFIX
from rmot_lib.selftest.kernels import KERNELS, Kernel

_DRAWS = (torch.Tensor.normal_, torch.Tensor.uniform_, torch.Tensor.exponential_)


class _DrawsFromTheCpu(TorchFunctionMode):
    """Devices have different random streams. On one stream, results can be compared closely."""

    def __init__(self) -> None:
        super().__init__()
        self.generator = torch.Generator().manual_seed(0)

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func not in _DRAWS:
            return func(*args, **(kwargs or {}))
        target, *law = args
        drawn = torch.empty(target.shape, dtype=target.dtype, device="cpu")
        func(drawn, *law, **(kwargs or {}) | {"generator": self.generator})
        return target.copy_(drawn)


def outcome(kernel: Kernel, device: str) -> np.ndarray:
    """The kernel's numbers on this device."""
    draws = nullcontext() if kernel.own_random_numbers else _DrawsFromTheCpu()
    with draws, warnings.catch_warnings(action="ignore"):
        values = kernel.run(device)
    return np.asarray(values.detach().cpu() if torch.is_tensor(values) else values)


def compare(kernel: Kernel, device: str) -> dict[str, Any]:
    """The largest difference from the CPU, as a share of the CPU's largest value, and any fault."""
    try:
        expected, found = outcome(kernel, "cpu"), outcome(kernel, device)
        difference = float(np.abs(found - expected).max() / np.abs(expected).max())
    except Exception as error:  # Whatever a driver raises is this test's finding.
        first_line = str(error).strip().partition("\n")[0][:300]
        return {"difference": None, "fault": f"raised {type(error).__name__}: {first_line}"}
    if not math.isfinite(difference):
        return {"difference": None, "fault": "gave numbers that are not finite"}
    fault = f"differs from the CPU by {difference:.1e}, where {kernel.tolerance:.0e} is allowed"
    return {"difference": difference, "fault": fault if difference > kernel.tolerance else ""}


def report(device: str) -> None:
    """Print a line before and after each kernel, so that a crash can be laid at its door."""
    for name, kernel in KERNELS.items():
        _say({"starting": name})
        _say({"kernel": name, "tolerance": kernel.tolerance} | compare(kernel, device))
    _say({"finished": True})


def _say(event: dict[str, Any]) -> None:
    print(REPORT_PREFIX + json.dumps(event), flush=True)
