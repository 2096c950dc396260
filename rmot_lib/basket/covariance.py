"""The rough covariance functional Ψ_ij = ∫₀ᵀ E√(VⁱVʲ) ds (Definition 2.4).

If price drivers have correlation ρ_ij, the martingale parts of the log-prices have covariance
ρ_ij Ψ_ij. Volatilities do not move as one, so Ψ_ij < √(Ψ_ii Ψ_jj) and returns are less correlated
than their drivers.

Rough variance differs between assets on every time scale, so Ψ_ij keeps falling, very slowly, as
the grid is refined. Take `steps` as part of a joint model, and use the same number throughout.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from rmot_lib.errors import InputError, RmotWarning, warn
from rmot_lib.model.heston.rough_heston import RoughHeston
from rmot_lib.model.interfaces import SimulatingModel
from rmot_lib.model.simulation import checks, simulate, simulate_chunks
from rmot_lib.model.simulation.paths import model_list
from rmot_lib.model.simulation.rough import RHO, parameter_rows
from rmot_lib.model.simulation.scheme import step_weights
from rmot_lib.runtime.devices import PRECISE, Device

MATCHING_ROUNDS = 8
_STALLED = 0.95  # a round that leaves this share of the distance has met the edge of what is valid


class MissedCorrelationWarning(RmotWarning):
    """No drivers give the simulated returns their target correlation."""


@dataclass(frozen=True)
class SimulatedCovariance:
    """Ψ beside the covariance of log-returns on the same paths, as CPU float64 matrices."""

    psi: torch.Tensor
    psi_std_error: torch.Tensor
    covariance: torch.Tensor
    covariance_std_error: torch.Tensor

    @property
    def correlation(self) -> torch.Tensor:
        """The correlation of log-returns."""
        return _unit_diagonal(self.covariance)


@dataclass(frozen=True)
class CorrelationMatch:
    """Driver correlations, and the correlations of log-returns that they give."""

    drivers: torch.Tensor
    realised: torch.Tensor
    largest_gap: float
    converged: bool


def _even_dates(maturity: float, steps: int) -> np.ndarray:
    horizon = checks.increasing_dates([maturity])[0]
    checks.require_memory(
        48 * checks.whole_number("steps", steps) ** 2, PRECISE.device, "ask for fewer steps"
    )
    return np.linspace(0, horizon, steps + 1)


def _unit_diagonal(matrix: torch.Tensor) -> torch.Tensor:
    scale = matrix.diagonal().rsqrt()
    return scale[:, None] * matrix * scale


def _checked(name: str, correlation: Any, assets: int) -> torch.Tensor:
    root = PRECISE.tensor(checks.correlation_root(name, correlation, assets))
    return root @ root.T


def rough_covariance(
    models: Sequence[RoughHeston], maturity: float, correlation: Any = None, *, steps: int = 100
) -> torch.Tensor:
    """Ψ without simulation, as an (assets, assets) matrix.

    With no `correlation` this is the leading term ∫√(ξⁱξʲ) ds in the forward variances ξ. It is
    exact on the diagonal and an upper bound off it, too high by O(σ²). Given the drivers'
    correlation, the integrand is divided by √(1 + Var(Vⁱ/ξⁱ - Vʲ/ξʲ)/4), which removes the σ² term
    and stays positive. At the vol-of-vol of real markets that is only a guide: simulate instead.
    """
    parameters = parameter_rows(models)
    times = _even_dates(maturity, steps)
    response, means = parameters.new_empty(len(parameters), steps, steps), []
    for asset, row in enumerate(parameters):
        weights = step_weights(row[None], times)
        resolvent = torch.linalg.inv(torch.eye(steps, dtype=row.dtype) - weights.memory[0])
        means.append(resolvent @ weights.floor[0])
        # How ΔU/E[ΔU] on each step responds to a standard normal shock on each earlier one.
        response[asset] = resolvent * weights.noise[0] * means[-1].sqrt() / means[-1][:, None]
    roots = torch.stack(means).sqrt()
    leading = roots[:, None] * roots
    if correlation is None:
        return leading.sum(2)
    rho = parameters[:, RHO]
    rest = (1 - rho**2).sqrt()
    drivers = _checked("correlation", correlation, len(rho)) * (rho.outer(rho) + rest.outer(rest))
    relative = drivers[..., None] * torch.einsum("its,jts->ijt", response, response)
    own = relative.diagonal().T
    return (leading * (1 + (own[:, None] + own - 2 * relative) / 4).rsqrt()).sum(2)


def simulate_rough_covariance(
    models: Sequence[RoughHeston],
    maturity: float,
    correlation: Any,
    *,
    paths: int = 30_000,
    steps: int = 100,
    **options: Any,
) -> SimulatedCovariance:
    """Ψ and the covariance of log-returns by Monte Carlo. `options` are those of `simulate`."""
    checks.whole_number("paths", paths, least=2)
    dates = _even_dates(maturity, steps)[1:]
    chunks = simulate_chunks(
        list(models), dates, paths=paths, steps=1, correlation=correlation, variance=True, **options
    )
    moments, returns = PRECISE.tensor(np.zeros((2, len(models), len(models)))), []
    for chunk in chunks:
        assert chunk.variances is not None
        vols = chunk.variances.sqrt()
        psi = (vols.mT @ vols).cpu().double() * dates[0]
        moments += torch.stack((psi.sum(0), psi.square().sum(0))) / paths
        returns.append(chunk.spots[:, -1].log().cpu().double())
    centred = torch.cat(returns)
    centred -= centred.mean(0)
    covariance = centred.T @ centred / paths
    fourth = centred.square().T @ centred.square() / paths
    errors = torch.stack((moments[1] - moments[0] ** 2, fourth - covariance**2))
    errors = (errors.relu() / (paths - 1)).sqrt()
    return SimulatedCovariance(moments[0], errors[0], covariance, errors[1])


def match_correlation(
    models: Sequence[SimulatingModel],
    maturity: float,
    target: Any,
    *,
    paths: int = 10_000,
    steps: int = 100,
    tolerance: float = 0.02,
    seed: int = 0,
    device: Device = "auto",
) -> CorrelationMatch:
    """Driver correlations under which simulated log-returns have the correlation `target`.

    Each round moves the drivers by the gap that remains, on the same random numbers, and returns
    them to the valid matrices. Assets whose volatilities differ cannot be made to move as one, so
    a high target may be out of reach: the result is then the closest round, with a warning.
    The rounds stop once they no longer gain on such a target.
    """
    if not tolerance > 0:
        raise InputError(f"tolerance must be positive, not {tolerance}")
    checks.whole_number("paths", paths, least=2)
    wanted = drivers = _checked("target", target, len(model_list(models)))
    options: dict[str, Any] = {"paths": paths, "steps": steps, "seed": seed, "device": device}
    rounds, distances = [], [math.inf]
    for _ in range(MATCHING_ROUNDS):
        spots = simulate(list(models), [maturity], correlation=drivers, **options).spots
        realised = torch.corrcoef(spots[:, 0].log().cpu().double().T).reshape_as(wanted)
        gap = float((wanted - realised).abs().max())
        rounds.append(CorrelationMatch(drivers, realised, gap, gap <= tolerance))
        distances.append(float((wanted - realised).norm()))
        out_of_reach = gap > 2 * tolerance and distances[-1] > _STALLED * distances[-2]
        if gap <= tolerance / 4 or out_of_reach:
            break
        values, vectors = torch.linalg.eigh(drivers + wanted - realised)
        drivers = _unit_diagonal(vectors * values.relu() @ vectors.T)
    best = min(
        rounds, key=lambda match: (not match.converged, float((match.realised - wanted).norm()))
    )
    if not best.converged:
        warn(
            f"simulated returns miss the target correlation by up to {best.largest_gap:.2f}: "
            "these assets' volatilities differ too much, and fewer steps would narrow the gap",
            MissedCorrelationWarning,
        )
    return best
