"""Compound Poisson jumps from normals alone, so that assets which share normals jump together.

MPS cannot sample Poisson variables, and waiting times need no such sampler.
"""

import math
from collections.abc import Callable

import torch

from rmot_lib.model.interfaces import Normals


def exponentials(normals: torch.Tensor) -> torch.Tensor:
    """−log Φ(−z), a standard exponential that rises with z. Φ itself underflows in float32."""
    size = normals.abs()
    log_tail = (torch.special.erfcx(size / math.sqrt(2)) / 2).log() - size * size / 2
    return -torch.where(normals > 0, log_tail, torch.log1p(-log_tail.exp()))


def summed_jumps(
    expected: torch.Tensor, size_of: Callable[[torch.Tensor], torch.Tensor], normals: Normals
) -> torch.Tensor:
    """The sum of the jumps so far, as (steps, paths).

    `expected` is the number of jumps expected by each step, with one column or one for each path.
    `size_of` turns standard normals into the sizes of jumps.
    """
    waiting, size = normals(2)
    arrival = exponentials(waiting)
    total = (expected > arrival) * size_of(size)
    while bool((expected[-1] > arrival).any()):
        waiting, size = normals(2)
        arrival = arrival + exponentials(waiting)
        total += (expected > arrival) * size_of(size)
    return total
