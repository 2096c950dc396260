"""Where a calibration searches: a model's free parameters as bounded coordinates of order one."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.calibration.quotes import FlatQuotes
from rmot_lib.calibration.starts import FIRMNESS, SPREADS
from rmot_lib.errors import InputError
from rmot_lib.model import RoughJumps
from rmot_lib.model.fields import parameter_limits, parameter_values, with_parameters
from rmot_lib.model.heston.parameters import PARAMETER_NAMES, Parameters

# Shrinkage weighs a move of three useful precisions like one quote missed by half a vol point.
_SHRINKAGE = 0.005 / 3


def parameter_indices(names: Sequence[str], known: Sequence[str] = PARAMETER_NAMES) -> list[int]:
    for name in names:
        if name not in known:
            raise InputError(f"Unknown parameter {name!r}: use {', '.join(known)}.")
    return [known.index(name) for name in names]


def useful_precision(model: Any) -> Array:
    """For each parameter, the standard error at which an estimate stops saying much.

    It is half the parameter, unless the model's `precisions` say otherwise.
    """
    stated: Mapping[str, float] = getattr(model, "precisions", {})
    values = parameter_values(model).items()
    return np.array([stated.get(name, max(abs(value) / 2, 0.01)) for name, value in values])


class SearchSpace:
    """Each free parameter in units of its useful precision, within the model's `limits`."""

    def __init__(self, base: Any, free: Sequence[str], quotes: FlatQuotes, typical: Any) -> None:
        self.base, self.quotes = base, quotes
        self.names = tuple(parameter_values(base))
        self.free = parameter_indices(free, self.names)
        self.units = self._units(typical)
        self.pulls = self._pulls()[self.free]
        self.box = self._box()
        self.lower, self.upper = (self.box / self.units)[:, self.free]
        self._encoded_base = self._encode(_values(base))

    def coordinates(self, model: Any) -> Array:
        return (self._encode(_values(model)) / self.units)[self.free]

    def model(self, coordinates: Array) -> Any:
        values = self._encoded_base.copy()
        # The clip only undoes rounding in the change of units.
        values[self.free] = np.clip(coordinates * self.units[self.free], *self.box[:, self.free])
        named = zip(self.names, self._decode(values).tolist(), strict=True)
        return with_parameters(self.base, dict(named))

    def slopes(self, model: Any, jacobian: Array) -> Array:
        """From derivatives in all the parameters to derivatives in the coordinates."""
        return (jacobian * self.units)[:, self.free]

    def _units(self, typical: Any) -> Array:
        return useful_precision(typical)

    def _pulls(self) -> Array:
        """The residual that each coordinate adds for a unit's distance from an anchor."""
        return np.full(len(self.names), _SHRINKAGE)

    def _box(self) -> Array:
        limits = parameter_limits(self.base)
        return np.array([limits.get(name, (-math.inf, math.inf)) for name in self.names], float).T

    def _encode(self, values: Array) -> Array:
        return values

    def _decode(self, values: Array) -> Array:
        return values


class RoughHestonSpace(SearchSpace):
    """κ and θ lie on a ridge, so where both are free the coordinate in θ's place is κθ."""

    _KAPPA, _THETA = parameter_indices(["kappa", "theta"])

    @property
    def _on_ridge(self) -> bool:
        return self._KAPPA in self.free and self._THETA in self.free

    def slopes(self, model: Any, jacobian: Array) -> Array:
        if self._on_ridge:
            jacobian = jacobian.copy()
            jacobian[:, self._THETA] /= model.kappa
            jacobian[:, self._KAPPA] -= jacobian[:, self._THETA] * model.theta
        return super().slopes(model, jacobian)

    def _box(self) -> Array:
        """Limits on σ and V₀ follow the nearest expiry's variance: at small H a fit can otherwise
        trade V₀ away, and end at a law that is almost an atom."""
        variance = self.quotes.at_the_money_variance(self.quotes.maturities.min())
        box = super()._box()
        box[0, :6] = 0.02, 0.01, -0.99, variance / 5, 0.01, 1e-5
        box[1, :6] = 0.5, 16 * variance**0.5, 0.95, 20 * variance, 20, 50
        return box

    def _encode(self, values: Array) -> Array:
        values[self._THETA] *= values[self._KAPPA] if self._on_ridge else 1
        return values

    def _decode(self, values: Array) -> Array:
        values[self._THETA] /= values[self._KAPPA] if self._on_ridge else 1
        return values


class RoughJumpsSpace(SearchSpace):
    """What is positive and spans orders of magnitude is searched in logarithms."""

    _LINEAR = ("hurst", "rho")

    def slopes(self, model: Any, jacobian: Array) -> Array:
        return super().slopes(model, jacobian * np.where(self._logged, _values(model), 1))

    @cached_property
    def _logged(self) -> np.ndarray:
        places = enumerate(self.names)
        return np.array([place in self.free and name not in self._LINEAR for place, name in places])

    def _units(self, typical: Any) -> Array:
        return np.array([SPREADS.get(name, 0.3) for name in self.names])

    def _pulls(self) -> Array:
        """A model's misses are alike across a smile, so more strikes do not outweigh the anchor."""
        firmness = np.array([FIRMNESS.get(name, 0.0) for name in self.names])
        return np.hypot(firmness * math.sqrt(len(self.quotes)), 0.001)

    def _box(self) -> Array:
        return np.array([self._encode(ends) for ends in super()._box()])

    def _encode(self, values: Array) -> Array:
        return np.where(self._logged, np.log(np.maximum(values, 1e-12)), values)

    def _decode(self, values: Array) -> Array:
        return np.where(self._logged, np.exp(values * self._logged), values)


def search_space(base: Any, free: Sequence[str], quotes: FlatQuotes, typical: Any) -> SearchSpace:
    kinds = {Parameters: RoughHestonSpace, RoughJumps: RoughJumpsSpace, object: SearchSpace}
    kind = next(space for model, space in kinds.items() if isinstance(base, model))
    return kind(base, free, quotes, typical)


def _values(model: Any) -> Array:
    return np.array(list(parameter_values(model).values()), dtype=float)
