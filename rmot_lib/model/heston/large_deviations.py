"""Rate functions and saddle-point prices (Theorem 2.2 and Appendix B).

As T falls, X_T·T^(H-½) obeys a large deviation principle at speed T^(-2H). Its rate function is
the Legendre transform of Λ(p) = V₀ I^(1-α)ψ(1), where D^αψ = p²/2 + ρσpψ + σ²ψ²/2 (Forde, Gerhold
and Smith, 2021). Λ is finite only on an interval, so the rate function grows linearly.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.polynomial import Chebyshev
from scipy.special import expit, logit

from rmot_lib.errors import InputError
from rmot_lib.model.arguments import finite
from rmot_lib.model.fields import plain
from rmot_lib.model.heston.rough_heston import RoughHeston
from rmot_lib.runtime.devices import PRECISE

DEGREE = 55
# Moments stop this share of the interval short of an explosion. Further out the rate function
# follows its tangent, which is too low by a share of that order.
CLEARANCE = 2e-4
# Λ(p) is the limit of T^(2H) log E[exp(pX_T/T^α)]. With κ = 0 the gap is of order T^α, set here.
SHORT_SCALE = 1e-10


@dataclass(frozen=True)
class RateFunction:
    """I(x) = sup_p (px - Λ(p)), for a cumulant function Λ that is finite on `domain`.

    The ends of `domain` are the slopes that I approaches on the left and on the right.
    Λ(p) is p(p - `root`)/2 times a positive function, whose logarithm `series` holds.
    """

    domain: tuple[float, float]
    root: float = field(repr=False)
    series: Chebyshev = field(repr=False)

    def __call__(self, points: Any) -> torch.Tensor:
        saddles = self.saddle(points)
        return saddles * PRECISE.tensor(points) - self.cumulant(saddles)

    def cumulant(self, moments: Any, derivative: int = 0) -> torch.Tensor:
        """Λ, Λ' or Λ''; infinite outside the domain."""
        if derivative not in (0, 1, 2):
            raise InputError(f"derivative must be 0, 1 or 2, not {derivative!r}")
        moments, (low, high) = finite("moments", moments), self.domain
        inside = (low < moments) & (moments < high)
        place = logit(np.where(inside, (moments - low) / (high - low), 0.5))
        if (abs(place) > self.series.domain[1] + 1e-9).any():
            raise InputError(f"moments must not be within {CLEARANCE:.2%} of an explosion")
        return PRECISE.tensor(np.where(inside, self._derivatives(place)[derivative], np.inf))

    def saddle(self, points: Any) -> torch.Tensor:
        """The p with Λ'(p) = x, which is also the slope I'(x)."""
        points = finite("points", points)
        place, step = np.zeros_like(points), self.series.domain[1]
        for _ in range(48):
            step /= 2
            place = place + step * np.sign(points - self._derivatives(place)[1])
        low, high = self.domain
        return PRECISE.tensor(low + (high - low) * expit(place))

    def _derivatives(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        low, high = self.domain
        share = expit(place)
        p, speed = low + (high - low) * share, 1 / ((high - low) * share * (1 - share))
        slope, bend = self.series.deriv()(place), self.series.deriv(2)(place)
        first, second = slope * speed, (bend + slope * (2 * share - 1)) * speed**2
        factor, half, half_slope = (
            np.exp(self.series(place)),
            p * (p - self.root) / 2,
            p - self.root / 2,
        )
        return (
            factor * half,
            factor * (half_slope + half * first),
            factor * (1 + 2 * half_slope * first + half * (second + first**2)),
        )


def _tabulate(model: RoughHeston, maturity: float, unit: float) -> RateFunction:
    """The rate function of X_T/`unit`, from the model's cumulants."""
    if plain(model).vol_of_vol == 0:
        raise InputError("a rate function needs vol_of_vol > 0: without it the law is normal")
    low, high = model.critical_moments(maturity)

    def log_factor(place: np.ndarray) -> np.ndarray:
        moments = low + (high - low) * expit(place)
        cumulants = model.cumulant(moments, maturity).numpy()
        return np.log(2 * cumulants / (moments * (moments - 1) * unit**2))

    edge = -logit(CLEARANCE)
    series = Chebyshev.interpolate(log_factor, DEGREE, domain=[-edge, edge])
    return RateFunction((low * unit, high * unit), unit, series)


def rate_function(model: RoughHeston, maturity: float | None = None) -> RateFunction:
    """The small-time rate function I or, given a maturity, the exact exponent I_T there.

    P(X_T > k) is roughly exp(-I(k·T^(H-½))/T^(2H)) for small T, and at most exp(-I_T(k)) for any T
    and any k above the mean. The same holds for the left tail.
    """
    if maturity is not None:
        return _tabulate(model, maturity, 1.0)
    # With κ = 0 the cumulants are proportional to V₀, which can then carry the factor T^(2H).
    brief = SHORT_SCALE ** (1 / model.alpha)
    scaled = replace(model, v0=model.v0 * brief ** (2 * model.hurst), kappa=0.0)
    return _tabulate(scaled, brief, SHORT_SCALE)


def saddle_point_log_price(model: RoughHeston, log_strikes: Any, maturity: float) -> torch.Tensor:
    """The logarithm of a far out-of-the-money price, by Laplace's method on the exact cumulants.

    The price is about exp(k - I_T(k)) / (p(p - 1)√(2πΛ_T''(p))) at the saddle p. It is NaN for
    strikes so near the money that p lies in [0, 1].
    """
    rate, log_strikes = rate_function(model, maturity), PRECISE.tensor(log_strikes)
    saddles = rate.saddle(log_strikes)
    width = (2 * np.pi * rate.cumulant(saddles, 2)).sqrt()
    return log_strikes - rate(log_strikes) - (saddles * (saddles - 1) * width).log()
