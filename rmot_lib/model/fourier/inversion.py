"""Fourier inversion along contours by the trapezoidal rule, which converges exponentially."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch

from rmot_lib.arrays import Array, Index
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.chebyshev import chebyshev_fit
from rmot_lib.model.fourier.contour import Contours
from rmot_lib.runtime.devices import Placement

_MAX_FREQUENCIES = 2_000_000
_CHUNK = 4096


@dataclass(frozen=True)
class Inversion:
    """Values exp(log_scale)·mantissa. The other fields are in the mantissa's units."""

    log_scale: Array
    mantissa: Array
    noise: Array  # from rounding, interpolation and truncation
    change: Array  # from the coarser time grid
    gradient: Array  # in each parameter, the maturity and the log-strike


def invert(
    contours: Contours, log_strikes: Array, rows: Index, *, density: bool, gradient: bool
) -> Inversion:
    """Out-of-the-money prices or the density of log S_T; `rows` ascend and name each one's line."""
    placement, shifts = contours.placement, contours.lines.shifts[rows]
    side = _grid_side(contours, log_strikes, rows)
    spacings = contours.frequencies[:, -1] / side**2
    terms = _terms(contours, spacings, side, density, gradient)
    sums = _fourier_sums(terms, spacings[rows] * log_strikes, rows, placement)
    log_scale = contours.log_peak[rows] - (shifts - (not density)) * log_strikes
    rounding = torch.finfo(placement.real).eps
    mantissa, noise = sums[:, 0], _noise(contours, density, rounding)[rows]
    if not density:
        periods = 2 * math.pi / spacings[rows]
        of_strike, of_forward = _pole_terms(shifts, periods, log_strikes, log_scale)
        poles = of_strike - of_forward
        mantissa, noise = mantissa + poles, noise + rounding * np.abs(poles)
        if gradient:
            sums[:, -1] += of_strike
    return Inversion(log_scale, mantissa, noise, sums[:, 1], sums[:, 2:])


def _grid_side(contours: Contours, log_strikes: Array, rows: Index) -> int:
    """The square root of the number of frequencies.

    The rule adds in the values one period 2π/spacing away, so those must be negligible.
    """
    depth, lines = contours.depth, contours.lines
    tail = np.sqrt(2 * depth * contours.tilted_variance) + depth / lines.distances
    reach = contours.transform.reaches(lines.maturities, lines.shifts, contours.tilted_mean, depth)
    tail = np.maximum(tail, reach)
    periods = np.abs(log_strikes - contours.tilted_mean[rows]) + tail[rows]
    periods = np.maximum(periods, np.abs(log_strikes))
    count = float((periods * contours.frequencies[rows, -1]).max()) / (2 * math.pi)
    if count > _MAX_FREQUENCIES:
        raise ConvergenceError(
            f"the characteristic function of {contours.transform.model} decays too slowly: it "
            f"needs more than {_MAX_FREQUENCIES:,} frequencies"
        )
    return 2 * math.ceil(math.sqrt(count) / 2)


def _terms(
    contours: Contours, spacings: Array, side: int, density: bool, gradient: bool
) -> torch.Tensor:
    """The rule's terms, shaped (channel, line, block, frequency in block).

    The channels are the value, its change from the coarser time grid, and its derivatives.
    """
    variance, placement = contours.variance, contours.placement
    nodal = np.array([variance.values, contours.change, *(variance.gradient() if gradient else ())])
    moments = contours.lines.shifts[:, None] + 1j * spacings[:, None] * np.arange(side**2)
    halves = moments * (moments - 1) / 2
    weights = spacings[:, None] / (2 * math.pi) / (np.full_like(halves, 0.5) if density else halves)
    weights[:, 0] /= 2

    terms = _interpolate(
        placement.tensor(np.array([nodal.real, nodal.imag])), contours.span, side, placement
    )
    terms *= placement.tensor(halves)
    # Real kernels are vectorised and the complex exponential is not.
    phase = terms[0].imag.contiguous()
    size = (terms[0].real - placement.tensor(contours.log_peak[:, None])).exp_()
    terms[0] = 1
    terms *= torch.complex(size * phase.cos(), size * phase.sin()) * placement.tensor(weights)
    if gradient:
        by_strike = terms[0] * placement.tensor((not density) - moments)
        terms = torch.cat([terms, by_strike[None]])
    return terms.unflatten(2, (side, side))


def _interpolate(parts: torch.Tensor, span: float, side: int, placement: Placement) -> torch.Tensor:
    """From real and imaginary parts at the Chebyshev points to values on the uniform grid."""
    count, size = side**2, parts.shape[-1]
    build = _interpolation if count <= _CHUNK else _interpolation.__wrapped__
    series = parts @ placement.tensor(chebyshev_fit(size)[1].T)
    pieces = [
        series @ build(span, size, count, start, placement) for start in range(0, count, _CHUNK)
    ]
    return torch.complex(*torch.cat(pieces, dim=-1))


@lru_cache(maxsize=128)
def _interpolation(
    span: float, size: int, count: int, start: int, placement: Placement
) -> torch.Tensor:
    fractions = np.arange(start, min(start + _CHUNK, count)) / count
    x = 2 / span * np.arcsinh(math.sinh(span) * fractions) - 1
    return placement.tensor(np.polynomial.chebyshev.chebvander(x, size - 1).T)


def _fourier_sums(terms: torch.Tensor, angles: Array, rows: Index, placement: Placement) -> Array:
    """Re Σⱼ termsⱼ·exp(−ij·angle). With j split in two digits a strike needs only 2√N phases."""
    channels, lines, side, _ = terms.shape
    digits = placement.tensor(np.arange(side) * np.array([[[-1]], [[-side]]]))
    matrices = terms.transpose(0, 1).flatten(1, 2).mT.unbind()
    sums = []
    for start in range(0, len(rows), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        phases = placement.tensor(angles[chunk, None]) * digits
        low, high = torch.complex(phases.cos(), phases.sin())
        parts = low.split_with_sizes(np.bincount(rows[chunk], minlength=lines).tolist())
        inner = torch.cat([part @ matrix for part, matrix in zip(parts, matrices, strict=True)])
        sums.append((inner.view(-1, channels, side) * high[:, None]).sum(2).real.cpu().numpy())
    return np.concatenate(sums, dtype=np.float64)


def _pole_terms(shifts: Array, periods: Array, log_strikes: Array, log_scale: Array) -> Array:
    """What the poles at p = 0 and 1 take from the sum: intrinsic values, whole periods away."""
    rates = np.array([shifts, shifts - 1]) * periods
    exponents = np.array([log_strikes - log_scale, -log_scale])
    exponents -= np.maximum(np.where(log_strikes >= 0, rates, -rates), 0)
    return np.exp(np.minimum(exponents, 600)) / np.copysign(np.expm1(-np.abs(rates)), rates)


def _noise(contours: Contours, density: bool, rounding: float) -> Array:
    moments = contours.moments
    halves, weights = np.abs(moments * (moments - 1) / 2), contours.weights
    relative = rounding * (2 + 4 * np.abs(contours.cumulants))
    relative += halves * (contours.interpolation_error / weights.sum(1))[:, None]
    kernel = np.full_like(halves, 2.0) if density else 1 / halves
    last = np.exp(contours.cumulants[:, -1].real - contours.log_peak) * kernel[:, -1]
    remainder = last * contours.frequencies[:, -1] / (2 * math.pi * contours.depth)
    return (weights * kernel * relative).sum(1) + remainder
