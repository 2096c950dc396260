"""Fractional Brownian motion, exactly, by Cholesky and by circulant embedding (Appendix F)."""

from typing import Any

import numpy as np
import torch

from rmot_lib.errors import InputError
from rmot_lib.model.simulation import checks
from rmot_lib.runtime.devices import Device, batch_placement


def _check_hurst(hurst: float) -> None:
    if not 0 < hurst < 1:
        raise InputError(f"hurst must lie strictly between 0 and 1, not {hurst}")


def fbm_cholesky(
    hurst: float, dates: Any, *, paths: int = 1, seed: int = 0, device: Device = "auto"
) -> torch.Tensor:
    """Paths at any increasing `dates`, as (paths, dates). A path costs O(dates²)."""
    _check_hurst(hurst)
    times, placement = checks.increasing_dates(dates), batch_placement(device)
    needed = 8 * checks.whole_number("paths", paths) * len(times) + 32 * len(times) ** 2
    checks.require_memory(needed, placement.device, "ask for fewer paths or dates")
    variances, lags = times ** (2 * hurst), abs(times[:, None] - times)
    try:
        factor = np.linalg.cholesky((variances[:, None] + variances - lags ** (2 * hurst)) / 2)
    except np.linalg.LinAlgError:
        raise InputError("dates are too close together to factor: use fbm_circulant") from None
    mixing = placement.tensor(factor.T)
    generator = checks.seeded_generator(seed, placement.device)
    return mixing.new_empty(paths, len(times)).normal_(generator=generator) @ mixing


def fbm_circulant(
    hurst: float,
    horizon: float,
    steps: int,
    *,
    paths: int = 1,
    seed: int = 0,
    device: Device = "auto",
) -> torch.Tensor:
    """Paths at `steps` even dates up to `horizon`, as (paths, steps), in O(steps log steps) each.

    The increments' covariance is embedded in a circulant matrix, which the FFT diagonalises
    (Davies and Harte). For fractional Gaussian noise its eigenvalues are never negative.
    """
    _check_hurst(hurst)
    placement = batch_placement(device)
    if not 0 < horizon < np.inf:
        raise InputError(f"horizon must be a positive time in years, not {horizon}")
    needed = (32 * checks.whole_number("paths", paths) + 96) * checks.whole_number("steps", steps)
    checks.require_memory(needed, placement.device, "ask for fewer paths or steps")
    eigenvalues = np.fft.hfft(_noise_autocovariance(hurst, steps))
    scales = placement.tensor(np.sqrt(eigenvalues / (2 * steps)) * (horizon / steps) ** hurst)
    generator = checks.seeded_generator(seed, placement.device)
    normals = scales.new_empty((paths + 1) // 2, 2 * steps, 2).normal_(generator=generator)
    noise = torch.fft.fft(torch.view_as_complex(normals) * scales)[:, :steps]
    # The real and imaginary parts are independent, so one transform gives two paths.
    return torch.cat((noise.real, noise.imag))[:paths].cumsum(1)


def _noise_autocovariance(hurst: float, steps: int) -> np.ndarray:
    """Half the second difference of lag^(2H), in a form that does not cancel at long lags."""
    lags = np.arange(2.0, steps + 1)
    ahead, behind = (np.expm1(2 * hurst * np.log1p(sign / lags)) for sign in (1, -1))
    return np.concatenate(
        ([1, 2 ** (2 * hurst - 1) - 1], lags ** (2 * hurst) * (ahead + behind) / 2)
    )
