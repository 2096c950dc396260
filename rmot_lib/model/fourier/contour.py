"""The characteristic function along vertical lines Re p = shift, one maturity to a line.

The total variance is smooth in asinh(u/d), where d is the distance to a critical moment, so a few
dozen frequencies describe a whole line. All lines of a batch are solved together.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch

from rmot_lib.arrays import Array, ComplexArray
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.chebyshev import chebyshev_fit
from rmot_lib.model.fourier.transform import Sampled, Transform
from rmot_lib.runtime.devices import Placement

# Limits on the coarser of two time grids; we use the finer. At Re p = ½ the first bounds the error
# of every price. The second is relative to the largest price that a line serves.
ABSOLUTE_TOLERANCE = 1e-7
_RELATIVE_TOLERANCE = 2e-5


@dataclass(frozen=True)
class Lines:
    """Where to integrate: for each line its maturity, real part and critical moments."""

    maturities: Array
    shifts: Array
    lowest: Array
    highest: Array

    @property
    def distances(self) -> Array:
        return np.minimum(self.shifts - self.lowest, self.highest - self.shifts)

    @property
    def clearance(self) -> float:
        edges = np.where(self.shifts > 0.5, self.highest, self.lowest)
        return 1 - float(((self.shifts - 0.5) / (edges - 0.5)).max())


@dataclass(frozen=True)
class Contours:
    """A row for each line, at u = cutoff·sinh(span·x)/sinh(span) for Chebyshev x in [0, 1]."""

    transform: Transform
    placement: Placement
    lines: Lines
    span: float
    depth: float  # terms below exp(−depth) of the peak are left out
    frequencies: Array
    variance: Sampled
    change: ComplexArray  # of the total variance, from the coarser time grid
    cumulants: ComplexArray
    weights: Array  # |φ|/|φ(0)| times the spacing of the frequencies, over 2π
    interpolation_error: Array

    @property
    def moments(self) -> ComplexArray:
        return self.lines.shifts[:, None] + 1j * self.frequencies

    @property
    def log_peak(self) -> Array:
        return self.cumulants[:, 0].real

    @property
    def tilted_mean(self) -> Array:
        """The mean of log S_T weighted by S_T^shift: the strike whose saddle point this is."""
        return self.cumulants[:, 2].imag / self.frequencies[:, 2]

    @property
    def tilted_variance(self) -> Array:
        return 2 * np.abs(self.log_peak - self.cumulants[:, 2].real) / self.frequencies[:, 2] ** 2


def trace_contours(transform: Transform, lines: Lines, placement: Placement) -> Contours:
    """Sample the lines, further and more finely until φ has decayed and is resolved."""
    rounding = torch.finfo(placement.real).eps
    depth = -0.75 * math.log(rounding)
    cutoffs = transform.cutoffs(lines.maturities, depth) + np.abs(lines.shifts)
    effort = depth / 27
    for _ in range(10):
        contours = _sample(transform, lines, placement, depth, cutoffs, effort)
        decay = contours.log_peak - contours.cumulants[:, -1].real
        if decay.min() < 0.8 * depth:
            cutoffs = cutoffs * np.clip(depth / np.maximum(decay, 1), 1, 4)
        elif contours.interpolation_error.max() > max(1e-10, 10 * rounding):
            effort *= 1.4
        else:
            return contours
    raise ConvergenceError(
        f"the characteristic function of {transform.model} could not be resolved"
    )


def _sample(
    transform: Transform,
    lines: Lines,
    placement: Placement,
    depth: float,
    cutoffs: Array,
    effort: float,
) -> Contours:
    # A rounded span lets the interpolation matrices be reused.
    span = max(1, round(4 * math.asinh((cutoffs / lines.distances).max())) / 4)
    points, to_series = chebyshev_fit(2 * math.ceil((9 + 2.3 * span) * effort))
    shape = np.sinh(span / 2 * (points + 1)) / math.sinh(span)
    u, widths = cutoffs[:, None] * shape, cutoffs[:, None] * np.append(shape[1:] - shape[:-1], 0)
    moments = lines.shifts[:, None] + 1j * u
    halves = moments * (moments - 1) / 2
    rounding = 30 * torch.finfo(placement.real).eps
    refinements = transform.refinements(moments, lines.maturities, lines.clearance, placement)
    for variance, change in refinements:
        cumulants = halves * variance.values
        log_sizes = np.minimum(cumulants.real - cumulants[:, :1].real, 0)
        weights = widths * np.exp(log_sizes) / (2 * math.pi)
        budget = np.minimum(
            _RELATIVE_TOLERANCE * (weights / abs(halves)).sum(1), ABSOLUTE_TOLERANCE
        )
        if ((weights * abs(change)).sum(1) < budget + rounding).all():
            break
    error = abs(variance.values @ to_series[-2:].T).max(1) * weights.sum(1)
    return Contours(
        transform, placement, lines, span, depth, u, variance, change, cumulants, weights, error
    )
