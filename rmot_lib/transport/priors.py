"""Priors for S_T/F as weights on nodes: from the Fourier density, or from simulated paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError

if TYPE_CHECKING:
    from rmot_lib.model import CharacteristicModel

DEFAULT_REACH, MOST_REACH = 6.0, 30.0
# Deeper tails cost most of a short expiry's time, and no price can show them.
SURFACE_TAIL_LENGTHS = 18
_PANEL = 0.05  # the width of a Simpson panel in asinh(log-moneyness), at resolution 1
_LAST_LOG_DENSITY = -200.0


@runtime_checkable
class Prior(Protocol):
    """A law of S_T/F that can be tilted."""

    @property
    def critical_moments(self) -> tuple[float, float]:
        """The ends of the interval of p with E[S^p] finite, which decide what is bounded."""

    def discretise(self, breaks: Sequence[float] | Array) -> tuple[Array, Array]:
        """Increasing nodes S/F and their log weights, with nodes at `breaks` if it can."""

    def tail_start(self, last_strike: float) -> float:
        """The S/F beyond which the tilt keeps the shape of the tail; infinity for none."""


@dataclass(frozen=True, eq=False)
class Spline:
    """Polynomials between `breaks`, a column each and highest power first; straight beyond them."""

    breaks: Array
    coefficients: Array

    @classmethod
    def through(cls, points: Array, values: Array) -> "Spline":
        quintic = scipy.interpolate.make_interp_spline(points, values, k=5)
        starts = np.unique(quintic.t)
        # Taylor's coefficients, with a straight piece added at each end.
        taylor = np.array([quintic(starts, n) / math.factorial(n) for n in range(5, -1, -1)])
        coefficients = np.column_stack([taylor[:, 0], taylor])
        coefficients[:-2, [0, -1]] = 0
        return cls(starts, coefficients)

    def __call__(self, points: Array) -> Array:
        pieces = np.searchsorted(self.breaks, points, side="right")
        offsets = points - self.breaks[np.maximum(pieces - 1, 0)]
        values = self.coefficients[0].take(pieces)
        for row in self.coefficients[1:]:
            values = values * offsets + row.take(pieces)
        return values


class GridPrior:
    """A model's law at one maturity, on a grid that is dense near the money.

    The grid spans log-moneyness −2·`reach` to `reach`. Past `tail_lengths` of their decay lengths
    the tails are continued as exponentials, which they are to leading order.
    """

    def __init__(
        self,
        model: "CharacteristicModel",
        maturity: float,
        *,
        reach: float = DEFAULT_REACH,
        resolution: float = 1.0,
        tail_lengths: float = 50,
    ) -> None:
        if not (maturity > 0 and 0 < reach <= MOST_REACH and resolution > 0):
            raise InputError("A grid needs a positive maturity and resolution, and a reach to 30.")
        self._model, self.tail_lengths = model, tail_lengths
        self.maturity, self.reach, self.resolution = maturity, reach, resolution
        transform = self._transform()
        self.critical_moments = transform.tails(maturity)
        self.peak_width = 10 / float(transform.cutoffs(np.array([maturity]), 27)[0])

    @property
    def model(self) -> Any:
        return self._model

    @cached_property
    def log_edges(self) -> Array:
        return self._spaced(_PANEL / self.resolution)

    def log_density(self, log_moneyness: Array) -> Array:
        return self.spline(log_moneyness)

    def discretise(self, breaks: Sequence[float] | Array) -> tuple[Array, Array]:
        """Nodes S/F and log weights by Simpson's rule, with a panel's end at each of `breaks`."""
        ends = np.union1d(np.exp(self.log_edges), breaks)
        nodes = np.empty(2 * len(ends) - 1)
        nodes[::2], nodes[1::2] = ends, np.sqrt(ends[:-1] * ends[1:])
        widths = np.maximum(np.log(ends[1:] / ends[:-1]), 1e-17)
        rule = np.empty(len(nodes))
        rule[::2], rule[1::2] = np.append(widths, 0) + np.append(0, widths), 4 * widths
        log_weights = np.log(rule) + self.log_density(np.log(nodes))
        return nodes, log_weights - special.logsumexp(log_weights)

    def tail_start(self, last_strike: float) -> float:
        """The S/F at which the density has fallen to 1e-4 of its value at the last strike."""
        start = math.log(max(last_strike, 1))
        points = start + np.geomspace(1e-4, 30, 400)
        fall = self.log_density(np.array(start)) - self.log_density(points)
        return math.exp(np.interp(math.log(1e4), np.maximum.accumulate(fall), points))

    @cached_property
    def spline(self) -> Spline:
        """Of the log density. It is made on first use, as some questions need only the grid."""
        transform, maturities = self._transform(), np.array([self.maturity])
        lowest, highest = transform.strips(maturities)[:, 0].tolist()
        deviation = math.sqrt(transform.variances(maturities)[0])
        lengths = self.tail_lengths
        jumps = transform.reaches(maturities, np.zeros(1), np.zeros(1), lengths)[0]
        points = self._spaced(_PANEL)
        points = points[points > min(lengths / lowest - 12 * deviation, -jumps)]
        points = points[points < max(lengths / highest + 12 * deviation, jumps)]
        log_densities = _log_densities(self.model, points, self.maturity)
        known = log_densities > _LAST_LOG_DENSITY
        return Spline.through(points[known], log_densities[known])

    def _transform(self) -> Any:
        # Models bring PyTorch, which a saved surface does without.
        from rmot_lib.model.fourier.transform import transform_of

        return transform_of(self.model)

    def _spaced(self, step: float) -> Array:
        """Widening the grid adds points and moves none."""
        low, high = np.arcsinh(np.array([-2, 1]) * self.reach / self.peak_width) / step
        inner = self.peak_width * np.sinh(step * np.arange(math.ceil(low + 0.3), high - 0.3))
        return np.concatenate([[-2 * self.reach], inner, [self.reach]])


class KnownPrior(GridPrior):
    """A prior whose grid and tails are given. It asks `fit` for the `model` only if it must."""

    def __init__(
        self,
        fit: Any,
        maturity: float,
        reach: float,
        critical_moments: tuple[float, float],
        peak_width: float,
        spline: Spline | None = None,
    ) -> None:
        self._fit, self.tail_lengths = fit, SURFACE_TAIL_LENGTHS
        self.maturity, self.reach, self.resolution = maturity, reach, 1.0
        self.critical_moments, self.peak_width = critical_moments, peak_width
        if spline is not None:
            self.spline = spline

    @property
    def model(self) -> Any:
        return self._fit.model


def _log_densities(model: Any, points: Array, maturity: float) -> Array:
    """From the model's own `density` where it has written one, and else from its cumulant."""
    from rmot_lib.model import FourierModel
    from rmot_lib.model.fourier import log_values

    if getattr(type(model), "density", FourierModel.density) is not FourierModel.density:
        with np.errstate(divide="ignore"):
            return np.log(np.asarray(model.density(points, maturity), dtype=float))
    maturities = np.full(len(points), maturity)
    return log_values(model, points, maturities, density=True, floor=_LAST_LOG_DENSITY).values


@dataclass(frozen=True, eq=False)
class SamplePrior:
    """Equal weights on simulated values of S_T/F: the prior of the paper's Algorithm 1.

    It has no tails, so it cannot fit a quote or bound a payoff beyond its last path.
    """

    samples: ArrayLike
    critical_moments = (-math.inf, math.inf)

    def discretise(self, breaks: Sequence[float] | Array) -> tuple[Array, Array]:
        nodes = np.sort(np.asarray(self.samples, dtype=float).ravel())
        if not (len(nodes) and nodes[0] >= 0 and np.isfinite(nodes[-1])):
            raise InputError("A sample prior needs finite values of S/F that are not negative.")
        return nodes, np.full(len(nodes), -math.log(len(nodes)))

    def tail_start(self, last_strike: float) -> float:
        return math.inf
