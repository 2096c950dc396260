"""Inverse Gaussian draws as a smooth, increasing function of one standard normal.

The usual sampler picks one of two roots with a uniform. That breaks the tie between correlated
assets and cannot be differentiated, so the quantile function is tabulated instead.

Let X be inverse Gaussian with mean 1 and standard deviation 2b. The table holds
(1 + 1/b) log(X) / 2 against the normal score and √log(1 + b), and equals the score at b = 0.
"""

from functools import cache

import numpy as np
import torch
from scipy.interpolate import RectBivariateSpline
from scipy.special import erfcx, ndtr
from torch.nn.functional import grid_sample

MAX_SCORE = 6.0
MAX_ROW = 3.4
SOLVED_NODES = 81
TABLE_NODES = 513


def _solve_quantiles(spread: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Table entries by bisection on whichever tail probability is the smaller."""
    side = np.where(score < 0, 1.0, -1.0)
    tail = ndtr(side * score)
    low, high = np.full_like(score, -24.0), np.full_like(score, 24.0)
    for _ in range(36):
        middle = (low + high) / 2
        half_log = middle * spread / (1 + spread)
        direct, mirrored = np.sinh(half_log) / spread, np.cosh(half_log) / spread
        reflection = np.exp(-(direct**2) / 2) * erfcx(mirrored / np.sqrt(2)) / 2
        too_high = side * (ndtr(side * direct) - tail) + reflection > 0
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return (low + high) / 2


@cache
def quantile_table() -> np.ndarray:
    """Rows follow √log(1 + b) and columns the normal score."""
    rows = np.linspace(0, MAX_ROW, SOLVED_NODES)
    columns = np.linspace(-MAX_SCORE, MAX_SCORE, SOLVED_NODES)
    spread, score = np.meshgrid(np.expm1(rows**2) + 1e-9, columns, indexing="ij")
    spline = RectBivariateSpline(rows, columns, _solve_quantiles(spread, score), kx=5, ky=5)
    table = spline(
        np.linspace(0, MAX_ROW, TABLE_NODES), np.linspace(-MAX_SCORE, MAX_SCORE, TABLE_NODES)
    )
    # A chord lies above a convex curve by h²f''/12 on average. Removing that keeps means unbiased.
    table[1:-1] -= np.diff(table, 2, axis=0) / 12
    table[:, 1:-1] -= np.diff(table, 2, axis=1) / 12
    return table


def excess_over_mean(
    scores: torch.Tensor, spread: torch.Tensor, table: torch.Tensor
) -> torch.Tensor:
    """X - 1 at these normal scores, for b = `spread`. All three tensors are two-dimensional."""
    # Interleaving the two coordinates in memory would cost as much as the look-up itself.
    where = scores.new_empty(2, *scores.shape)
    torch.div(scores, MAX_SCORE, out=where[0])
    torch.log1p(spread, out=where[1]).sqrt_().mul_(2 / MAX_ROW).sub_(1)
    grid = where.clamp_(-1, 1).movedim(0, -1)
    if grid.device.type != "cpu":  # MPS has misread strided grids (PyTorch issue 171602).
        grid = grid.contiguous()
    entry = grid_sample(table[None, None], grid[None], align_corners=True)[0, 0]
    return entry.mul_(spread).div_(1 + spread).mul_(2).expm1_()
