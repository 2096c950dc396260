"""Prices and densities with relative accuracy, by choosing contours to suit the strikes.

A contour resolves values down to about 1e-11 of its own peak. Each maturity starts with the one
that best balances its two outermost strikes. Strikes left unresolved get contours nearer their
saddle points, which in a deep tail lie close to a critical moment.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray

from rmot_lib.arrays import Array, Index
from rmot_lib.errors import ConvergenceError
from rmot_lib.model import black
from rmot_lib.model.fields import parameter_values
from rmot_lib.model.fourier.contour import ABSOLUTE_TOLERANCE, Lines, trace_contours
from rmot_lib.model.fourier.inversion import Inversion, invert
from rmot_lib.model.fourier.transform import Transform, transform_of
from rmot_lib.model.interfaces import CharacteristicModel
from rmot_lib.runtime.devices import PRECISE, Placement
from rmot_lib.runtime.threads import one_thread

UNDERFLOW = -746.0  # the logarithm of a value that rounds to zero
_MIN_CLEARANCE = 0.001  # the table of critical moments is not accurate enough to go closer
_MAX_ROUNDS = 20
_CHOOSY_ROUNDS = 3
_MATURITIES_AT_ONCE = 16


@dataclass(frozen=True)
class LogValues:
    """Logarithms of prices or densities, and their derivatives if those were asked for."""

    values: Array
    partials: Array  # in each parameter, the maturity and the log-strike

    @property
    def gradient(self) -> Array:
        """In the parameters alone."""
        return self.partials[:, :-2]


def log_values(
    model: CharacteristicModel,
    log_strikes: Array,
    maturities: Array,
    *,
    density: bool = False,
    gradient: bool = False,
    floor: float = -math.inf,
    placement: Placement = PRECISE,
) -> LogValues:
    """Log out-of-the-money prices, or the log density of log S_T, at flat arrays of points.

    A value that is provably below exp(`floor`) comes back as −inf. `placement` runs the first
    round; tails need double precision and always run on the CPU.
    """
    transform = transform_of(model)  # it refuses a wanted gradient, which inference mode hides
    with torch.inference_mode(), one_thread():
        return _search(transform, log_strikes, maturities, density, gradient, floor, placement)


def _search(
    transform: Transform,
    log_strikes: Array,
    maturities: Array,
    density: bool,
    gradient: bool,
    floor: float,
    placement: Placement,
) -> LogValues:
    count = len(log_strikes)
    columns = len(parameter_values(transform.model)) + 2 if gradient else 0
    found = LogValues(np.full(count, -math.inf), np.zeros((count, columns)))
    order = np.lexsort((log_strikes, maturities))
    for start, stop in pairwise([*_run_starts(maturities[order])[::_MATURITIES_AT_ONCE], count]):
        search = _SaddleSearch(transform, log_strikes, maturities, order[start:stop])
        for attempt in range(_MAX_ROUNDS):
            where = PRECISE if attempt else placement
            points, inversion = search.probe(where, density, gradient)
            resolved = _is_resolved(inversion, density, where, attempt)
            mantissa = inversion.mantissa[resolved]
            found.values[points[resolved]] = inversion.log_scale[resolved] + np.log(mantissa)
            found.partials[points[resolved]] = inversion.gradient[resolved] / mantissa[:, None]
            ceiling = inversion.log_scale + np.log(abs(inversion.mantissa) + 10 * inversion.noise)
            if not search.keep(~resolved & (ceiling > floor)):
                break
        else:
            raise search.out_of_reach()
    return found


def vols_and_jacobian(
    model: CharacteristicModel, strikes: Array, maturities: Array
) -> tuple[Array, Array]:
    """Implied vols at flat arrays of points, and their derivatives in the parameters."""
    log_strikes = PRECISE.tensor(np.log(strikes))
    found = log_values(model, log_strikes.numpy(), maturities, gradient=True)
    total = black.total_vol_of_log_price(log_strikes, PRECISE.tensor(found.values))
    by_log_price = black.price_over_vega(log_strikes.abs(), total).numpy()
    root = np.sqrt(maturities)
    return total.numpy() / root, found.gradient * (by_log_price / root)[:, None]


def _is_resolved(
    inversion: Inversion, density: bool, placement: Placement, attempt: int
) -> NDArray[np.bool_]:
    """Whether a value is good to about 1e-3 of itself, and a price to the absolute tolerance.

    The noise is a bound and the change is the coarser grid's error, so both overstate ours.
    """
    error = inversion.noise + np.abs(inversion.change) / 5
    if placement is not PRECISE:
        return error < 0.03 * inversion.mantissa
    resolved = error < 0.01 * inversion.mantissa
    if not density:
        resolved &= np.log(error) + inversion.log_scale < math.log(ABSOLUTE_TOLERANCE / 5)
    # When there has to be another round anyway, borderline points may as well join it.
    if attempt < _CHOOSY_ROUNDS and (density or not resolved.all()):
        resolved &= error < 1e-4 * inversion.mantissa
    return resolved


def _run_starts(*keys: Array) -> Index:
    """Where any of the sorted keys takes a new value."""
    starts = np.ones(len(keys[0]), dtype=bool)
    starts[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(starts)


class _SaddleSearch:
    """Unresolved points by maturity and strike, each with a bracket and its last contour."""

    def __init__(
        self, transform: Transform, log_strikes: Array, maturities: Array, points: Index
    ) -> None:
        self.transform, self.points = transform, points
        self.log_strikes, self.maturities = log_strikes[points], maturities[points]
        # Rows: the bracket on the saddle, then the last shift and the mean and variance there.
        self.state = np.empty((5, len(points)))
        self.state[:4] = np.array([-math.inf, math.inf, 0.5, 0.0])[:, None]
        self.state[4] = transform.variances(self.maturities)

    def probe(self, placement: Placement, density: bool, gradient: bool) -> tuple[Index, Inversion]:
        """Lay one contour through each run of points that share a maturity and a bracket."""
        starts = _run_starts(self.maturities, self.state[0])
        stops = np.append(starts[1:], len(self.points))
        rows = np.repeat(np.arange(len(starts)), stops - starts)
        lines = self._lines(starts, stops - 1, central=placement is not PRECISE)
        contours = trace_contours(self.transform, lines, placement)
        inversion = invert(contours, self.log_strikes, rows, density=density, gradient=gradient)
        self.state[2:] = np.array([lines.shifts, contours.tilted_mean, contours.tilted_variance])[
            :, rows
        ]
        return self.points, inversion

    def keep(self, unresolved: NDArray[np.bool_]) -> bool:
        """Go on with these points, their brackets narrowed. False if there are none."""
        if not unresolved.any():
            return False
        self.points, self.state = self.points[unresolved], self.state[:, unresolved]
        self.log_strikes, self.maturities = (
            self.log_strikes[unresolved],
            self.maturities[unresolved],
        )
        low, high, shift, mean, _ = self.state
        above = self.log_strikes > mean
        low[above], high[~above] = shift[above], shift[~above]
        return True

    def out_of_reach(self) -> ConvergenceError:
        point = np.argmax(np.abs(self.log_strikes) / self.maturities)
        return ConvergenceError(
            f"log-moneyness {self.log_strikes[point]:.4g} at maturity {self.maturities[point]:.4g} "
            f"is too far in the tail of {self.transform.model} to be resolved"
        )

    def _lines(self, first: Index, last: Index, central: bool) -> Lines:
        maturities, (low, high, shift, mean, variance) = (
            self.maturities[first],
            self.state[:, first],
        )
        lowest, highest = self.transform.strips(maturities)
        if central:  # single precision cannot afford to magnify one wing's rounding errors
            return Lines(maturities, shift, lowest, highest)
        ends = self.log_strikes[np.array([first, last])] - mean
        wanted = shift + _balanced_step(ends, variance, lowest - shift, highest - shift)
        low = np.maximum(low, 0.5 + (lowest - 0.5) * (1 - _MIN_CLEARANCE))
        high = np.minimum(high, 0.5 + (highest - 0.5) * (1 - _MIN_CLEARANCE))
        # The step stops short of the far end of its bracket, and of the poles at 0 and 1.
        shifts = np.clip(wanted, shift + 0.8 * (low - shift), shift + 0.8 * (high - shift))
        shifts[(np.abs(shifts - 0.5) < 0.7) & (low < 0.5) & (high > 0.5)] = 0.5
        return Lines(maturities, shifts, lowest, highest)


def _balanced_step(ends: Array, variance: Array, low: Array, high: Array) -> Array:
    """The tilt that makes two points equally likely, and for one point its saddle.

    The law is stood in for by a normal inverse Gaussian with mean zero, the given variance and the
    critical moments `low` and `high`, whose rate function has a closed form.
    """
    centre, radius, gamma = (high + low) / 2, (high - low) / 2, np.sqrt(-low * high)
    delta = variance * gamma**3 / radius**2
    offsets = ends - delta * centre / gamma
    return centre + radius * offsets.sum(0) / np.hypot(offsets, delta).sum(0)
