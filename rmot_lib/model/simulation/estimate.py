"""Monte Carlo means with their standard errors."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch

from rmot_lib.errors import InputError


@dataclass(frozen=True)
class Estimate:
    """A sample mean and its standard error, as CPU float64 tensors of the same shape."""

    value: torch.Tensor
    std_error: torch.Tensor
    paths: int

    def __repr__(self) -> str:
        if self.value.ndim == 0:
            return f"{self.value:.6g} ± {self.std_error:.2g} ({self.paths:,} paths)"
        return f"{self.value.numpy()}\n± {self.std_error.numpy()}\n({self.paths:,} paths)"


def per_path(values: torch.Tensor, paths: int) -> torch.Tensor:
    """What a user's payoff returned, checked, with true and false as numbers."""
    if not torch.is_tensor(values) or values.shape[:1] != (paths,):
        raise InputError("payoff must return a tensor with one value or row for each path")
    # On MPS, `isfinite` of a strided tensor has overrun its buffer (PyTorch issue 183419).
    if not values.contiguous().isfinite().all():
        raise InputError("payoff is not a finite number on some paths")
    return values.float()


def mean_of_chunks(chunks: Iterable[torch.Tensor]) -> Estimate:
    """Pool independent samples, which lie along each chunk's first axis, in double precision."""
    count = 0
    mean = squares = torch.zeros((), dtype=torch.float64, device="cpu")
    for chunk in chunks:
        samples = chunk.detach().cpu().double()
        centre, size = samples.mean(0), len(samples)
        shift, share = centre - mean, size / (count + size)
        squares = squares + (samples - centre).square().sum(0) + shift**2 * count * share
        mean, count = mean + shift * share, count + size
    if count < 2:
        raise InputError("a standard error needs at least 2 paths")
    return Estimate(mean, (squares / (count * (count - 1))).sqrt(), count)
