"""What a simulation refuses before it starts."""

from typing import Any

import numpy as np
import psutil
import torch

from rmot_lib.errors import InputError
from rmot_lib.errors import whole_number as whole_number
from rmot_lib.model.arguments import finite
from rmot_lib.runtime.capacity import total_memory

MAX_ASSETS = 200
# Room for a matrix that was rounded to single precision.
CORRELATION_TOLERANCE = 1e-6


def seeded_generator(seed: int, device: torch.device) -> torch.Generator:
    """A random stream of its own, so that PyTorch's global one is left alone."""
    if whole_number("seed", seed, least=0) >= 2**32:  # The CPU generator ignores higher bits.
        raise InputError(f"seed must be below 2**32, not {seed}")
    return torch.Generator(device).manual_seed(int(seed))


def increasing_dates(dates: Any) -> np.ndarray:
    if np.asarray(dates.cpu() if torch.is_tensor(dates) else dates).dtype.kind in "mM":
        raise InputError("dates must be times in years from today, not calendar dates")
    array = np.array(finite("dates (in years from today)", dates), ndmin=1)
    if array.ndim != 1 or not array.size or (np.diff(array, prepend=0.0) <= 0).any():
        raise InputError("dates must be positive times in years, in strictly increasing order")
    return array


def correlation_matrix(name: str, correlation: Any, assets: int) -> np.ndarray:
    """A symmetric matrix with ones on its diagonal; a number stands for every pair."""
    matrix = finite(name, correlation).copy()
    if matrix.ndim == 0:
        matrix = np.where(np.eye(assets, dtype=bool), 1.0, matrix)
    if matrix.shape != (assets, assets):
        raise InputError(f"{name} must be {assets} by {assets}, not of shape {matrix.shape}")
    if max(abs(matrix - matrix.T).max(), abs(matrix.diagonal() - 1).max()) > CORRELATION_TOLERANCE:
        raise InputError(f"{name} must be symmetric with ones on its diagonal")
    return matrix


def correlation_root(name: str, correlation: Any, assets: int) -> np.ndarray:
    """The symmetric square root of a correlation matrix."""
    values, vectors = np.linalg.eigh(correlation_matrix(name, correlation, assets))
    if values[0] < -CORRELATION_TOLERANCE * assets:
        raise InputError(
            f"{name} is not positive semi-definite: its smallest eigenvalue is {values[0]:.3g}"
        )
    root = vectors * np.sqrt(values.clip(min=0)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def free_memory(device: torch.device) -> int:
    """Bytes that can be had on the device. MPS shares the machine's memory."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
    return min([psutil.virtual_memory().available, total_memory(), *_room_under_process_limits()])


def _room_under_process_limits() -> list[int]:
    """What `ulimit -v` and `ulimit -d` leave. Only Linux enforces them."""
    if not psutil.LINUX:
        return []
    process = psutil.Process()
    used = process.memory_info()
    limits = [(psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)]
    soft_limits = [(process.rlimit(kind)[0], taken) for kind, taken in limits]
    return [max(limit - taken, 0) for limit, taken in soft_limits if limit != psutil.RLIM_INFINITY]


def require_memory(needed: int, device: torch.device, remedy: str) -> None:
    free = free_memory(device)
    if needed > free:
        raise InputError(
            f"simulating needs {needed / 1e9:,.1f} GB and {free / 1e9:,.1f} GB is free: {remedy}"
        )
