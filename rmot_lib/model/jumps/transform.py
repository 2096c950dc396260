"""The characteristic function of `RoughJumps`: its clock, and the tails that its jumps give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmot_lib.arrays import Array, ComplexArray
from rmot_lib.model.heston.cumulant import RiccatiTransform, TotalVariance
from rmot_lib.model.heston.explosion import critical_growth
from rmot_lib.model.jumps.equation import JumpEquation
from rmot_lib.runtime.devices import Placement

_FURTHEST = 1e7  # a moment that is still finite here is taken never to explode
_SCAN = np.geomspace(1e-6, _FURTHEST, 96)
_SIDES = np.array([-1.0, 1.0])[:, None, None]


class JumpTransform(RiccatiTransform):
    """Takes calendar maturities, as every transform does."""

    def equation(self, moments: np.ndarray, maturities: Array) -> JumpEquation:
        return JumpEquation(self.model, moments, self.model.clock(maturities)[:, None])

    def tails(self, maturity: float) -> tuple[float, float]:
        return _or_infinite(self.strips(np.array([maturity]))[:, 0])

    def strips(self, maturities: Array) -> Array:
        return self._explosions(maturities, precise=False)

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        return _or_infinite(self._explosions(np.array([maturity]), precise=True)[:, 0])

    def variances(self, maturities: Array) -> Array:
        return self.model.v0 * (1 + self.model.rally_share) * self.model.clock(maturities)

    def cutoffs(self, maturities: Array, depth: float) -> Array:
        """Jumps are rare, so only the diffusion makes |φ| fall."""
        model, times = self.model, self.model.clock(maturities)
        share = JumpEquation.diffusive_share(model)
        mass = model.v0 * times * (times**-model.alpha / math.gamma(2 - model.alpha) + model.kappa)
        exponential = depth * model.vol_of_vol / math.sqrt(share * (1 - model.rho**2)) / mass
        return np.sqrt(exponential**2 + 2 * depth / (share * model.v0 * times))

    def refinements(
        self, moments: ComplexArray, maturities: Array, clearance: float, placement: Placement
    ) -> Iterator[tuple[Any, ComplexArray]]:
        for variance, change in super().refinements(moments, maturities, clearance, placement):
            yield _OnTheClock(variance, self.model, maturities), change

    def _explosions(self, maturities: Array, precise: bool) -> Array:
        """The first moment on each side that explodes or meets a pole, by ever finer scans."""
        model = self.model
        left = model.crash_rate if model.crash_share else math.inf
        right = model.rally_rate - 1 if model.rally_share else math.inf
        poles = np.array([left, right])[:, None, None]
        distances = np.broadcast_to(_SCAN, (2, len(maturities), len(_SCAN)))
        for _ in range(5 if precise else 3):
            with np.errstate(divide="ignore", invalid="ignore"):
                equation = self.equation(0.5 + _SIDES * (0.5 + distances), maturities)
                taus = np.sqrt(np.maximum(equation.quadratic, 1e-300))
                growth = equation.linear + 2 * taus
                exploded = growth >= critical_growth(model.alpha, taus, precise)
            exploded |= distances >= poles
            exploded[..., -1] = True
            first = np.argmax(exploded[..., 1:], axis=2, keepdims=True)
            safe, unsafe = (np.take_along_axis(distances, first + end, axis=2) for end in (0, 1))
            distances = safe + (unsafe - safe) * np.linspace(0, 1, 96)
        return (0.5 + _SIDES * (0.5 + (safe + unsafe) / 2))[..., 0]


@dataclass(frozen=True)
class _OnTheClock:
    """Turns the derivative in the clock's time into those in its speeds and in the maturity."""

    variance: TotalVariance
    model: Any
    maturities: Array

    @property
    def values(self) -> ComplexArray:
        return self.variance.values

    def gradient(self) -> ComplexArray:
        slopes = self.variance.gradient()
        rates = np.array(
            [*self.model._durations(self.maturities), self.model.speed_at(self.maturities)]
        )
        return np.concatenate([slopes[:-1], slopes[-1] * rates[..., None]])


def _or_infinite(moments: Array) -> tuple[float, float]:
    lowest, highest = np.where(np.abs(moments) > 0.99 * _FURTHEST, moments * math.inf, moments)
    return float(lowest), float(highest)
