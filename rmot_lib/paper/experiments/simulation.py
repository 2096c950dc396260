"""The bias of simulation schemes against step count.

The library's scheme is affine, so its own option prices follow from a recursion with no Monte
Carlo noise at all. Plain Euler is not, and is simulated.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.linalg import toeplitz

from rmot_lib.model import RoughHeston, black
from rmot_lib.model.simulation import Estimate, expectation
from rmot_lib.model.simulation.estimate import mean_of_chunks
from rmot_lib.model.simulation.rough import parameter_rows
from rmot_lib.model.simulation.scheme import step_weights

Steps = tuple[np.ndarray, np.ndarray, np.ndarray]  # floor, noise and memory of one asset
Rule = Callable[[RoughHeston, np.ndarray], Steps]


def otm_payoffs(spots: torch.Tensor, strikes: Any) -> torch.Tensor:
    """Puts below the forward and calls from it up, one column a strike."""
    levels = spots.new_tensor(np.asarray(strikes).tolist())
    return (torch.where(levels < 1, -1, 1) * (spots[:, None] - levels)).relu()


def _kernel_integrals(model: RoughHeston, times: np.ndarray) -> np.ndarray:
    alpha = model.hurst + 0.5
    return np.diff(times**alpha) / math.gamma(1 + alpha)


def l1_steps(model: RoughHeston, times: np.ndarray) -> Steps:
    """The library's weights."""
    weights = step_weights(parameter_rows(model), times)
    return weights.floor[0].numpy(), weights.noise[0].numpy(), weights.memory[0].numpy()


def rectangle_steps(model: RoughHeston, times: np.ndarray) -> Steps:
    """The weights of the iVi scheme, which puts each step's noise at the start of the step."""
    derivative = np.linalg.inv(np.tril(toeplitz(_kernel_integrals(model, times))))
    power = model.hurst + 1.5
    drift = model.v0 * times + model.kappa * model.theta * times**power / math.gamma(1 + power)
    scale = 1 / (derivative.diagonal() + model.kappa)
    memory = -scale[:, None] * np.tril(derivative, -1)
    return scale * (derivative @ np.diff(drift)), scale * model.vol_of_vol, memory


def scheme_prices(steps: Steps, rho: float, strikes: Any) -> np.ndarray:
    """The out-of-the-money prices that infinitely many paths would give, by Lewis's formula."""
    floor, noise, memory = steps
    position, spacing = np.linspace(0, 11, 3000, retstep=True)
    frequencies = np.sinh(position) / 2
    moments = 0.5 + 1j * frequencies
    # log E[exp(p·(later returns))] is linear in each step's mean; these are the coefficients.
    loadings = np.zeros((len(floor), len(moments)), dtype=complex)
    for i in reversed(range(len(floor))):
        source = (moments**2 - moments) / 2 + memory[i + 1 :, i] @ loadings[i + 1 :]
        damping = 1 - moments * rho * noise[i]
        loadings[i] = 2 * source / (damping + np.sqrt(damping**2 - 2 * noise[i] ** 2 * source))
    strikes = np.asarray(strikes)
    waves = np.exp(floor @ loadings - 1j * np.outer(np.log(strikes), frequencies)).real
    integral = np.trapezoid(2 * waves / np.cosh(position), dx=spacing)
    return np.minimum(strikes, 1) - np.sqrt(strikes) * integral / np.pi


def euler_prices(
    model: RoughHeston, strikes: Any, maturity: float, steps: int, paths: int, seed: int = 0
) -> Estimate:
    """Out-of-the-money prices by the Euler scheme, with negative variance read as zero."""
    length = maturity / steps
    kernel = _kernel_integrals(model, np.linspace(0, maturity, steps + 1))
    backwards = torch.tensor(kernel[::-1] / length, dtype=torch.float32)
    generator = torch.Generator().manual_seed(seed)
    shocks, log_spots = torch.zeros(steps, paths), torch.zeros(paths)
    for i in range(steps):
        memory = backwards[steps - i :] @ shocks[:i] if i > 0 else torch.zeros(paths)
        variance = (model.v0 + memory).relu()
        driver, own = (variance * length).sqrt() * torch.randn(2, paths, generator=generator)
        shocks[i] = model.kappa * (model.theta - variance) * length + model.vol_of_vol * driver
        log_spots += model.rho * driver + math.sqrt(1 - model.rho**2) * own - variance * length / 2
    return mean_of_chunks([otm_payoffs(log_spots.exp(), strikes)])


def standard_strikes(model: RoughHeston, maturity: float) -> np.ndarray:
    """From two at-the-money standard deviations below the forward to one above."""
    deviation = float(model.implied_vol(1.0, maturity)) * math.sqrt(maturity)
    return np.exp(deviation * np.array([-2.0, -1.0, 0.0, 1.0]))


def _vol_errors(model: RoughHeston, maturity: float, strikes: Any, prices: Any) -> np.ndarray:
    vols = black.implied_total_vol(strikes, prices) / math.sqrt(maturity)
    return 100 * (vols - model.implied_vol(strikes, maturity)).numpy()


def scheme_bias(model: RoughHeston, maturity: float, steps: int, rule: Rule = l1_steps) -> float:
    """The largest implied-vol error over `standard_strikes`, in vol points."""
    strikes = standard_strikes(model, maturity)
    prices = scheme_prices(rule(model, np.linspace(0, maturity, steps + 1)), model.rho, strikes)
    return abs(_vol_errors(model, maturity, strikes, prices)).max()


def bias_by_steps(
    model: RoughHeston, maturity: float, step_counts: Sequence[int], euler_paths: int, seed: int = 0
) -> pd.DataFrame:
    """`scheme_bias` for both rules, and the same measure for Euler with its standard error."""
    strikes, rows = standard_strikes(model, maturity), {}
    for count in step_counts:
        euler = euler_prices(model, strikes, maturity, count, euler_paths, seed)
        errors = _vol_errors(model, maturity, strikes, euler.value)
        noise = _vol_errors(model, maturity, strikes, euler.value + euler.std_error) - errors
        rows[count] = {
            "L1": scheme_bias(model, maturity, count),
            "rectangle": scheme_bias(model, maturity, count, rectangle_steps),
            "Euler": abs(errors).max(),
            "Euler error": noise[abs(errors).argmax()],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("steps")


def price_scores(model: RoughHeston, maturity: float, **options: Any) -> np.ndarray:
    """Simulated less Fourier prices at `standard_strikes`, and E[S] - 1, in standard errors."""
    strikes = standard_strikes(model, maturity)
    estimate = expectation(
        lambda chunk: torch.cat((otm_payoffs(chunk.spots[:, 0], strikes), chunk.spots), 1),
        model,
        maturity,
        **options,
    )
    exact = np.append(model.otm_price(strikes, maturity).numpy(), 1)
    return (estimate.value.numpy() - exact) / estimate.std_error.numpy()


def hurst_of_paths(paths: torch.Tensor, lags: np.ndarray) -> Estimate:
    """Half the slope of log mean squared increment against log lag, over 20 groups of paths."""
    moves = torch.stack([(paths[:, lag:] - paths[:, :-lag]).square().mean(1) for lag in lags])
    pooled = torch.stack([group.mean(1) for group in moves.chunk(20, dim=1)], 1)
    slopes = np.polyfit(np.log(lags), pooled.log().cpu().numpy(), 1)[0]
    return mean_of_chunks([torch.from_numpy(slopes / 2)])
