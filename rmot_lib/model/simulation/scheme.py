"""The time-stepping scheme: integrated variance as the hitting time of a Brownian motion.

With U = ∫V dt, Z = ∫√V dB and α = H + ½, rough Heston reads D^α(U - V₀t) = κθt - κU + σZ.
Take U linear on each step (the L1 rule for D^α, of order 2 - α) and difference in time:

    ΔU_i = mean_i + noise_i ΔZ_i,      mean_i = floor_i + Σ_{j<i} memory_ij ΔU_j.

Z is a Brownian motion run on the clock U, so ΔU_i is the time at which it meets a line, which is
inverse Gaussian. That step is Abi Jaber and Attal's iVi; the L1 weights replace their rectangle
rule. No weight is negative, on any grid, so variance is never clipped, and by optional stopping
the spot is a martingale wherever ρ·noise_i ≤ 1. `rough.device_weights` refuses longer steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from rmot_lib.model.simulation.inverse_gaussian import excess_over_mean

# History before a block of steps enters through one matrix product, not one per step.
BLOCK_STEPS = 12
# Keeps 0/0 out of a step that has no variance or no noise.
TINY = 1e-15


@dataclass(frozen=True)
class Weights:
    """`floor` and `noise` are (assets, steps); `memory` is (assets, steps, steps)."""

    floor: torch.Tensor
    noise: torch.Tensor
    memory: torch.Tensor


def step_weights(parameters: torch.Tensor, times: np.ndarray) -> Weights:
    """Weights on a grid that starts at 0, for rows of RoughHeston's six fields, in float64."""
    hurst, vol_of_vol, _, v0, kappa, theta = parameters.T[..., None]
    grid = parameters.new_tensor(times)
    lengths = grid.diff()
    lags = grid[:, None] - grid
    power = (0.5 - hurst)[..., None]
    ramps = (lags > 0) * lags.where(lags > 0, 1.0) ** power / torch.lgamma(1 + power).exp()
    derivative = -ramps.diff(dim=1).diff(dim=2) / lengths
    scale = 1 / (derivative.diagonal(dim1=1, dim2=2) + kappa)
    return Weights(
        floor=scale * (v0 * ramps[..., 0].diff(dim=1) + kappa * theta * lengths),
        noise=scale * vol_of_vol,
        memory=-scale[..., None] * derivative.tril(-1),
    )


def variance_step(
    mean: torch.Tensor, noise: torch.Tensor, scores: torch.Tensor, table: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """ΔU and ΔZ of one step, increasing in the normal `scores`."""
    noise = noise + TINY
    excess = mean * excess_over_mean(scores, (mean + TINY).rsqrt() * (noise / 2), table)
    return mean + excess, excess / noise


def variance_steps(
    weights: Weights, draw: Callable[[], torch.Tensor], paths: int, table: torch.Tensor
) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
    """ΔU and ΔZ, each (assets, paths), step after step, with normal scores from `draw`."""
    assets, steps = weights.floor.shape
    history = table.new_empty(assets, steps, paths)
    for start in range(0, steps, BLOCK_STEPS):
        block = slice(start, min(start + BLOCK_STEPS, steps))
        means = weights.floor[:, block, None].expand(-1, -1, paths)
        # A product over no history would be zero, but an empty operand aborts the process on MPS.
        if start > 0:
            means = torch.baddbmm(means, weights.memory[:, block, :start], history[:, :start])
        for step in range(block.start, block.stop):
            mean = means[:, step - start]
            if step > start:
                recent = weights.memory[:, step, None, start:step] @ history[:, start:step]
                mean = mean + recent[:, 0]
            clock, driver = variance_step(mean, weights.noise[:, step, None], draw(), table)
            history[:, step] = clock
            yield clock, driver


def time_grid(dates: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A grid through every date, and the number of steps taken by each date.

    No step is longer than the last date over `steps`. An early date would then be reached in a
    few coarse steps, so no step is longer than a quarter of that share of the next date either.
    """
    starts = np.concatenate(([0.0], dates[:-1]))
    longest = np.minimum(dates[-1] / steps, dates / math.ceil(steps / 4))
    counts = np.ceil((dates - starts) / longest * (1 - 1e-9)).astype(int)
    pieces = [np.linspace(a, b, n + 1)[1:] for a, b, n in zip(starts, dates, counts, strict=True)]
    return np.concatenate([[0.0], *pieces]), counts.cumsum()
