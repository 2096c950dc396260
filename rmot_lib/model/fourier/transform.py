"""A characteristic function as Fourier inversion needs it: sampled, and with its scales known.

Any model with a cumulant gets one. A model that knows a quicker way offers `fast_transform()`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from rmot_lib.arrays import Array, ComplexArray
from rmot_lib.errors import ConvergenceError, InputError
from rmot_lib.model.fields import parameter_values, plain, with_parameters
from rmot_lib.model.interfaces import CharacteristicModel, overrides
from rmot_lib.runtime.devices import Placement

# Contours stay where the cumulant is below this; values that need more are far below any float.
_LARGEST_CUMULANT = 2e4
_BUMP = 1e-5
_DISTANCES = 0.6 * 1.08 ** np.arange(220)  # from p = ½, at which a cumulant is probed


class Sampled(Protocol):
    """The total variance 2·log E[S_T^p]/(p² − p), with a row of moments for each maturity."""

    @property
    def values(self) -> ComplexArray: ...

    def gradient(self) -> ComplexArray:
        """Derivatives in each parameter and then in the maturity, along a new first axis."""


class Transform(Protocol):
    @property
    def model(self) -> Any: ...

    def tails(self, maturity: float) -> tuple[float, float]:
        """The critical moments, to about four digits."""

    def strips(self, maturities: Array) -> Array:
        """Rows of the finite lower and upper moments between which contours may lie."""

    def variances(self, maturities: Array) -> Array:
        """Roughly the variance of log S_T."""

    def cutoffs(self, maturities: Array, depth: float) -> Array:
        """Roughly the frequency at which |φ| has fallen to exp(−depth)."""

    def reaches(self, maturities: Array, shifts: Array, means: Array, depth: float) -> Array:
        """How far from its mean the law tilted by S^shift extends, if the strips do not show it."""

    def refinements(
        self, moments: ComplexArray, maturities: Array, clearance: float, placement: Placement
    ) -> Iterator[tuple[Sampled, ComplexArray]]:
        """Ever more accurate samples, each with an estimate of its error."""


def transform_of(model: Any) -> Transform:
    if not isinstance(model, CharacteristicModel):
        raise InputError(
            f"{type(model).__name__} is not a model with a characteristic function: it needs the "
            "methods cumulant(moments, maturity) and critical_moments(maturity)."
        )
    replaced = (
        overrides(model, name, "fast_transform") for name in ("cumulant", "critical_moments")
    )
    if hasattr(model, "fast_transform") and not any(replaced):
        return model.fast_transform()
    return CumulantTransform(plain(model))


class CumulantTransform:
    """Learns a model's scales by probing its cumulant, and differentiates it by differences."""

    def __init__(self, model: CharacteristicModel) -> None:
        self.model = model
        self._strip = cache(self._find_strip)

    def tails(self, maturity: float) -> tuple[float, float]:
        lowest, highest = self.model.critical_moments(maturity)
        if not lowest < 0 < 1 < highest:
            raise InputError(
                f"The critical moments of {self.model} must lie below 0 and above 1, not at "
                f"{lowest:g} and {highest:g}."
            )
        if overrides(self.model, "cumulant", "critical_moments"):
            return self._checked(lowest, maturity), self._checked(highest, maturity)
        return float(lowest), float(highest)

    def strips(self, maturities: Array) -> Array:
        return np.array([self._strip(maturity) for maturity in maturities.tolist()]).T

    def variances(self, maturities: Array) -> Array:
        def variance(maturity: float) -> float:
            zero, half, one = _cumulants(self.model, np.array([0, 0.5, 1]), maturity).real
            if not (max(abs(zero), abs(one)) < 1e-7 and -math.inf < half < 0):
                raise InputError(
                    f"The cumulant of {self.model} must be 0 at p = 1, since S/F has mean 1, 0 at "
                    f"p = 0, and negative at p = 0.5. At T = {maturity:.4g} it is {one:.3g}, "
                    f"{zero:.3g} and {half:.3g}."
                )
            return -8 * half

        return _for_each(variance, maturities)

    def cutoffs(self, maturities: Array, depth: float) -> Array:
        def cutoff(maturity: float) -> float:
            frequency = math.sqrt(2 * depth / self.variances(np.array([maturity]))[0])
            for _ in range(24):
                moments = np.array([0.5 + 1j * frequency])
                if _cumulants(self.model, moments, maturity).real[0] < -0.99 * depth:
                    return frequency
                frequency *= 1.5
            raise ConvergenceError(
                f"the characteristic function of {self.model} decays too slowly to be inverted: "
                "give the model some diffusion"
            )

        return _for_each(cutoff, maturities)

    def reaches(self, maturities: Array, shifts: Array, means: Array, depth: float) -> Array:
        """By Chernoff's bound. Rare jumps reach much further than the variance suggests."""
        reaches = []
        for maturity, shift, mean in zip(maturities.tolist(), shifts, means, strict=True):
            steps = np.outer(np.array(self._strip(maturity)) - shift, 0.7 * 0.6 ** np.arange(10))
            found = _cumulants(self.model, np.append(shift + steps, shift), maturity).real
            excess = found[:-1].reshape(steps.shape) - found[-1] - steps * mean
            reaches.append(((excess + depth) / np.abs(steps)).min(axis=1).max())
        return np.array(reaches)

    def refinements(
        self, moments: ComplexArray, maturities: Array, clearance: float, placement: Placement
    ) -> Iterator[tuple[Sampled, ComplexArray]]:
        values = _total_variances(self.model, moments, maturities)
        yield _Differenced(self.model, moments, maturities, values), np.zeros_like(values)

    def _checked(self, inherited: float, maturity: float) -> float:
        """Where a subclass's own cumulant stops rising, which may not be where its base's does."""
        side, reach = math.copysign(1, inherited), abs(inherited - 0.5)
        distances = _DISTANCES[np.abs(_DISTANCES / reach - 1) > 0.05]
        for _ in range(3):
            sizes = _cumulants(self.model, 0.5 + side * distances, maturity).real
            rising = np.isfinite(sizes[1:]) & (sizes[1:] > sizes[:-1])
            last = int(np.argmin(rising))
            if rising.all() or sizes[last] > _LARGEST_CUMULANT:
                return side * math.inf
            if distances[last] < reach < distances[last + 1]:
                return inherited
            edge = 0.5 + side * float(distances[last])
            distances = np.linspace(distances[last], distances[last + 1], 20)
        return edge

    def _find_strip(self, maturity: float) -> tuple[float, float]:
        lowest, highest = self.tails(maturity)
        return self._edge(lowest, maturity), self._edge(highest, maturity)

    def _edge(self, critical: float, maturity: float) -> float:
        """The critical moment, or where the cumulant becomes too large if that is nearer."""
        side, furthest = math.copysign(1, critical), 0.9 * abs(critical - 0.5)
        distances = _DISTANCES[furthest > _DISTANCES]
        sizes = _cumulants(self.model, 0.5 + side * distances, maturity).real
        too_large = np.flatnonzero(~(sizes < _LARGEST_CUMULANT))
        usable = too_large[0] if len(too_large) else len(sizes)
        self._require_convex(0.5 + side * distances[:usable], sizes[:usable], maturity)
        if len(too_large):
            return 0.5 + side * float(distances[max(too_large[0] - 1, 0)])
        return critical if math.isfinite(critical) else 0.5 + side * float(distances[-1])

    def _require_convex(self, moments: Array, sizes: Array, maturity: float) -> None:
        """Past a true critical moment a formula still gives numbers, but no longer convex ones."""
        slopes = np.diff(sizes) / np.abs(np.diff(moments))
        bends = np.flatnonzero(slopes[1:] < 0.99 * slopes[:-1] - 1e-9)
        if len(bends):
            raise InputError(
                f"At T = {maturity:.4g} the cumulant of {self.model} stops being convex near "
                f"p = {moments[bends[0] + 1]:.3g}, so E[S^p] is infinite there: critical_moments "
                "must end before it."
            )


@dataclass(frozen=True)
class _Differenced:
    model: Any
    moments: ComplexArray
    maturities: Array
    values: ComplexArray

    def gradient(self) -> ComplexArray:
        slopes = [self._slope(*item) for item in parameter_values(self.model).items()]
        later, earlier = (
            _total_variances(self.model, self.moments, self.maturities * (1 + bump))
            for bump in (_BUMP, -_BUMP)
        )
        return np.array([*slopes, (later - earlier) / (2 * _BUMP * self.maturities[:, None])])

    def _slope(self, name: str, value: float) -> ComplexArray:
        """A central difference, or a one-sided one at the edge of the parameter's domain."""
        step, ends = _BUMP * max(abs(value), 0.01), []
        for moved in (value + step, value - step):
            try:
                model = with_parameters(self.model, {name: moved})
                ends.append((moved, _total_variances(model, self.moments, self.maturities)))
            except ValueError:
                ends.append((value, self.values))
        (high, above), (low, below) = ends
        return (above - below) / (high - low)


def _cumulants(model: CharacteristicModel, moments: np.ndarray, maturity: float) -> ComplexArray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(model.cumulant(moments + 0j, maturity)) + 0j


def _total_variances(model: Any, moments: ComplexArray, maturities: Array) -> ComplexArray:
    rows = zip(moments, maturities.tolist(), strict=True)
    values = np.array([_cumulants(model, row, maturity) for row, maturity in rows])
    if not np.isfinite(values).all():
        raise ConvergenceError(
            f"the cumulant of {model} is not finite between its critical moments"
        )
    return 2 * values / (moments * (moments - 1))


def _for_each(function: Callable[[float], float], maturities: Array) -> Array:
    distinct, places = np.unique(maturities, return_inverse=True)
    return np.array([function(maturity) for maturity in distinct.tolist()])[places]
