"""Rough Heston's Riccati equation, with crashes and rallies.

A jump of the log-price that is exponential with rate η, downward, has the compensated cumulant
p(p − 1)/((η + p)(η + 1)). At an intensity that adds one unit to the log contract, this is
(p² − p)/2 times η/(η + p). Upward at the rate β it is (p² − p)/2 times β/(β − p).

Crashes take a share w of the variance V and arrive at a rate proportional to it, so in the
equation (p² − p)/2 gains the factor 1 − w + wη/(η + p), and ρ the factor √(1 − w). Rallies arrive
at a constant rate, and only add to the cumulant.
"""

from typing import Any

from rmot_lib.model.heston.equation import Equation, Responses


class JumpEquation(Equation):
    @staticmethod
    def diffusive_share(model: Any) -> Any:
        return 1 - model.crash_share

    @staticmethod
    def long_run_variance(model: Any) -> Any:
        return model.v0

    @staticmethod
    def nearest_pole(model: Any, distance: Any) -> Any:
        return distance.minimum(model.crash_rate + 0.5).minimum(model.rally_rate - 0.5)

    def _ratio(self) -> Any:
        return 1 + self.model.crash_share * (self._crash - 1)

    def variance(self, mean_rate: Any, mean: Any) -> Any:
        rallies = self.model.rally_share * self.model.v0 * self.maturities * self._rally
        return self.ratio * self.level(mean_rate, mean) + rallies

    def gradient(self, mean_rate: Any, mean: Any, responses: Responses, log_time: Any) -> list[Any]:
        model, p = self.model, self.moments
        slopes = super().gradient(mean_rate, mean, responses, log_time)
        hurst, vol_of_vol, leverage, v0, kappa, theta, time = (self.ratio * s for s in slopes)
        by_ratio = self.level(mean_rate, mean) + self.quadratic * responses.by_quadratic
        diffusive = self.diffusive_share(model) ** 0.5
        rallies = self.maturities * self._rally
        return [
            hurst,
            vol_of_vol,
            leverage * diffusive,
            v0 + theta + model.rally_share * rallies,
            kappa,
            by_ratio * (self._crash - 1) - leverage * (model.rho / (2 * diffusive)),
            by_ratio * p * (model.crash_share / (model.crash_rate + p) ** 2),
            model.v0 * rallies,
            -model.rally_share
            * model.v0
            * rallies
            * p
            / (model.rally_rate * (model.rally_rate - p)),
            time + model.rally_share * model.v0 * self._rally,
        ]

    @property
    def _crash(self) -> Any:
        return self.model.crash_rate / (self.model.crash_rate + self.moments)

    @property
    def _rally(self) -> Any:
        return self.model.rally_rate / (self.model.rally_rate - self.moments)
