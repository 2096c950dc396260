"""From a model's parameters to its Riccati equation on unit time, and back to its cumulant.

With h the solution of D^α h = F(h) = (p² − p)/2 + (ρσp − κ)h + σ²h²/2, the cumulant is
∫₀ᵀ (κθh + V₀F(h)) dt (El Euch and Rosenbaum, 2019). It is kept as (p² − p)/2 times a complex
total variance, which is smooth through p = 0 and 1. The rescaled g = 2h/((p² − p)·T^α) solves

    D^α g = 1 + linear·g + quadratic·g²,   g(0) = 0,   on [0, 1].

Everything here is arithmetic, so it serves NumPy arrays and batches of tensors alike.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Responses:
    """Derivatives of `Equation.level` in the two coefficients, and in α with those held."""

    by_linear: Any
    by_quadratic: Any
    by_alpha: Any


class Equation:
    """Rough Heston's. `model` has its parameters as attributes, which broadcast with the rest."""

    def __init__(self, model: Any, moments: Any, maturities: Any) -> None:
        self.model, self.moments, self.maturities = model, moments, maturities
        self.scale = maturities**model.alpha
        self.drift = model.kappa * self.long_run_variance(model) * self.scale
        self.leverage = model.rho * self.diffusive_share(model) ** 0.5
        self.ratio = self._ratio()
        self.linear = (self.leverage * model.vol_of_vol * moments - model.kappa) * self.scale
        half_noise = model.vol_of_vol / 2 * self.scale
        self.quadratic = moments * (moments - 1) * (half_noise**2 * self.ratio)

    @staticmethod
    def diffusive_share(model: Any) -> Any:
        """The part of the variance that is not jumps."""
        return 1.0

    @staticmethod
    def long_run_variance(model: Any) -> Any:
        return model.theta

    @staticmethod
    def nearest_pole(model: Any, distance: Any) -> Any:
        """`distance`, or that from p = ½ to a pole of the jumps' cumulant if it is nearer."""
        return distance

    def _ratio(self) -> Any:
        """The factor that jumps put on (p² − p)/2."""
        return 1.0

    def level(self, mean_rate: Any, mean: Any) -> Any:
        """∫₀ᵀ (V₀·D^α g + κθT^α·g) dt, from the means of D^α g and of g over unit time."""
        return self.maturities * (self.model.v0 * mean_rate + self.drift * mean)

    def variance(self, mean_rate: Any, mean: Any) -> Any:
        return self.level(mean_rate, mean)

    def gradient(self, mean_rate: Any, mean: Any, responses: Responses, log_time: Any) -> list[Any]:
        """Derivatives of `variance` in each parameter, and then in the maturity."""
        model, p, scale, times = self.model, self.moments, self.scale, self.maturities
        by_linear, by_quadratic = responses.by_linear, responses.by_quadratic
        by_drift = times * mean
        by_log_scale = (
            self.linear * by_linear + 2 * self.quadratic * by_quadratic + self.drift * by_drift
        )
        half_noise = model.vol_of_vol * scale / 2
        return [
            responses.by_alpha + log_time * by_log_scale,
            p
            * scale
            * (self.leverage * by_linear + (p - 1) * half_noise * self.ratio * by_quadratic),
            p * (2 * half_noise) * by_linear,
            times * mean_rate,
            scale * (self.long_run_variance(model) * by_drift - by_linear),
            scale * model.kappa * by_drift,
            (self.level(mean_rate, mean) + model.alpha * by_log_scale) / times,
        ]
