"""Monte Carlo sensitivities of European prices (section 2.2 and Appendix A).

Given the variance path, log S_T = ρZ - U/2 + √((1 - ρ²)U) N for one standard normal N, where
U = ∫V dt and Z = ∫√V dB. Pathwise estimates move the path with the random numbers held fixed.
Likelihood-ratio and Malliavin estimates hold the path fixed and weight it, so they ask nothing of
the payoff. For calls and puts `RoughHeston.jacobian` is exact and far quicker.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch

from rmot_lib.errors import InputError
from rmot_lib.model.heston.parameters import PARAMETER_NAMES
from rmot_lib.model.heston.rough_heston import RoughHeston
from rmot_lib.model.simulation import Estimate, checks
from rmot_lib.model.simulation.estimate import mean_of_chunks, per_path
from rmot_lib.model.simulation.inverse_gaussian import excess_over_mean, quantile_table
from rmot_lib.model.simulation.rough import RHO, device_weights, parameter_rows
from rmot_lib.model.simulation.scheme import (
    TINY,
    Weights,
    step_weights,
    time_grid,
    variance_step,
)
from rmot_lib.runtime.devices import PRECISE, Device, batch_placement

Payoff = Callable[[torch.Tensor], torch.Tensor]

CHUNK_ELEMENTS = 2**18
# Central differences: of the weights in float64, and of the payoff and the quantile in float32.
WEIGHT_BUMP, PAYOFF_BUMP, SPREAD_BUMP = 1e-6, 2e-4, 2e-2


@dataclass(frozen=True)
class _Sample:
    """One chunk. The first four tensors are (steps, paths), and `normal` is N."""

    scores: torch.Tensor
    means: torch.Tensor
    clocks: torch.Tensor
    drivers: torch.Tensor
    normal: torch.Tensor
    rho: float

    @property
    def deviation(self) -> torch.Tensor:
        """The standard deviation of log S_T given the variance path."""
        return ((1 - self.rho**2) * self.clocks.sum(0)).sqrt()

    @property
    def spots(self) -> torch.Tensor:
        centre = self.rho * self.drivers.sum(0) - self.clocks.sum(0) / 2
        return (centre + self.deviation * self.normal).exp()


class _Sampler:
    """The scheme's weights, their derivatives in the six parameters, and chunks of paths."""

    def __init__(self, model: RoughHeston, maturity: float, steps: int, device: Device) -> None:
        parameters, placement = parameter_rows(model), batch_placement(device)
        needed = 600 * checks.whole_number("steps", steps) ** 2
        checks.require_memory(needed, placement.device, "ask for fewer steps")
        times = time_grid(checks.increasing_dates([maturity]), steps)[0]
        self.rho, self.weights = model.rho, device_weights(parameters, times, placement)
        bumps = WEIGHT_BUMP * torch.eye(
            len(PARAMETER_NAMES), dtype=PRECISE.real, device=PRECISE.device
        )
        up, down = (vars(step_weights(parameters + bump, times)) for bump in (bumps, -bumps))
        self.slopes = Weights(
            **{name: placement.tensor((up[name] - down[name]) / (2 * WEIGHT_BUMP)) for name in up}
        )
        self.noise = self.weights.noise[0, :, None] + TINY
        self.log_noise_slopes = self.slopes.noise[..., None] / self.noise
        self.table = placement.tensor(quantile_table())

    def samples(self, paths: int, seed: int) -> Iterator[_Sample]:
        generator = checks.seeded_generator(seed, self.table.device)
        steps = len(self.noise)
        size = max(CHUNK_ELEMENTS // steps, 1)
        for start in range(0, checks.whole_number("paths", paths, least=2), size):
            normals = self.table.new_empty(steps + 1, min(size, paths - start))
            scores, normal = normals.normal_(generator=generator)[:-1], normals[-1]
            means, clocks, drivers = scores.new_zeros(3, *scores.shape)
            for i in range(steps):
                means[i] = self.weights.floor[0, i]
                if i > 0:  # MPS cannot take an empty operand.
                    means[i] += self.weights.memory[0, i, :i] @ clocks[:i]
                clocks[i], drivers[i] = variance_step(
                    means[i, None], self.noise[i], scores[i, None], self.table
                )
            yield _Sample(scores, means + TINY, clocks + TINY**2, drivers, normal, self.rho)

    def _mean_slopes(self, sample: _Sample) -> torch.Tensor:
        """Derivatives (6, steps, paths) of each step's mean, with the earlier steps held fixed."""
        return self.slopes.floor[..., None] + self.slopes.memory @ sample.clocks

    def log_spot_slopes(self, sample: _Sample) -> torch.Tensor:
        """Derivatives (6, paths) of log S_T with the random numbers held fixed."""
        spread = self.noise / (2 * sample.means.sqrt())
        up, down = (
            excess_over_mean(sample.scores, spread * math.exp(bump), self.table)
            for bump in (SPREAD_BUMP, -SPREAD_BUMP)
        )
        stretch = (up - down) / (2 * SPREAD_BUMP)
        gain = sample.clocks / sample.means - stretch / 2
        means = self._mean_slopes(sample)
        clocks = sample.means * stretch * self.log_noise_slopes
        for i in range(len(gain)):
            if i > 0:
                means[:, i] += self.weights.memory[0, i, :i] @ clocks[:, :i]
            clocks[:, i] += gain[i] * means[:, i]
        drivers = (clocks - means) / self.noise - sample.drivers * self.log_noise_slopes
        shock = sample.deviation * sample.normal
        slopes = self.rho * drivers.sum(1) + (shock / sample.clocks.sum(0) - 1) * clocks.sum(1) / 2
        slopes[RHO] += sample.drivers.sum(0) - self.rho / (1 - self.rho**2) * shock
        return slopes

    def log_density_slopes(self, sample: _Sample) -> torch.Tensor:
        """Derivatives (6, paths) of the log-density of every ΔU and of log S_T."""
        means = self._mean_slopes(sample)
        drivers = -means / self.noise - sample.drivers * self.log_noise_slopes
        steps = (
            means / sample.means - self.log_noise_slopes - sample.drivers * drivers / sample.clocks
        )
        pull = sample.normal / sample.deviation
        slopes = steps.sum(1) + self.rho * drivers.sum(1) * pull
        slopes[RHO] += sample.drivers.sum(0) * pull
        slopes[RHO] -= self.rho / (1 - self.rho**2) * (sample.normal**2 - 1)
        return slopes


def _outer(values: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    return torch.einsum("p...,wp->p...w", values, weights)


def _centred(payoff: Payoff, spots: torch.Tensor) -> torch.Tensor:
    """Weights have mean zero, so the payoff at the forward can be taken off to cut the noise."""
    return per_path(payoff(spots), len(spots)) - per_path(payoff(spots.new_ones(1)), 1)


def monte_carlo_jacobian(
    model: RoughHeston,
    payoff: Payoff,
    maturity: float,
    *,
    method: str = "pathwise",
    paths: int = 100_000,
    steps: int = 16,
    seed: int = 0,
    device: Device = "auto",
) -> Estimate:
    """Derivatives of E[payoff(S_T/F)] in the model's six fields, along a new last axis.

    `payoff` maps a vector of spots to one value, or one row, for each. "pathwise" suits continuous
    payoffs; at a jump only the few paths next to it contribute. "likelihood-ratio" suits any
    payoff, but its error grows with `steps`.
    """
    if method not in ("pathwise", "likelihood-ratio"):
        raise InputError(f"unknown method {method!r}: use pathwise or likelihood-ratio")
    sampler = _Sampler(model, maturity, steps, device)

    def pathwise(sample: _Sample) -> torch.Tensor:
        up, down = (
            per_path(payoff(sample.spots * (1 + bump)), len(sample.normal))
            for bump in (PAYOFF_BUMP, -PAYOFF_BUMP)
        )
        return _outer((up - down) / (2 * PAYOFF_BUMP), sampler.log_spot_slopes(sample))

    def weighted(sample: _Sample) -> torch.Tensor:
        return _outer(_centred(payoff, sample.spots), sampler.log_density_slopes(sample))

    estimator = pathwise if method == "pathwise" else weighted
    return mean_of_chunks(map(estimator, sampler.samples(paths, seed)))


def malliavin_greeks(
    model: RoughHeston,
    payoff: Payoff,
    maturity: float,
    *,
    paths: int = 100_000,
    steps: int = 16,
    seed: int = 0,
    device: Device = "auto",
) -> Estimate:
    """Delta and gamma of any payoff of S_T/F, along a new last axis, in units of the forward.

    Integrating by parts along the price's own noise gives the weight π = N/√((1 - ρ²)U) for delta
    and π² - π - 1/((1 - ρ²)U) for gamma.
    """

    def weighted(sample: _Sample) -> torch.Tensor:
        delta = sample.normal / sample.deviation
        gamma = delta**2 - delta - sample.deviation**-2
        return _outer(_centred(payoff, sample.spots), torch.stack((delta, gamma)))

    samples = _Sampler(model, maturity, steps, device).samples(paths, seed)
    return mean_of_chunks(map(weighted, samples))
