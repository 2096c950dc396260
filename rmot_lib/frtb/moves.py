"""How far the price and the expected variance can move together before an option expires."""

from dataclasses import dataclass

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.calibration.plans import PRIORS
from rmot_lib.errors import InputError
from rmot_lib.model import RoughHeston, RoughJumps
from rmot_lib.model.simulation import checks, simulate
from rmot_lib.model.simulation.rough import parameter_rows
from rmot_lib.model.simulation.scheme import step_weights
from rmot_lib.runtime.devices import PRECISE

_STEPS, _LATER_STEPS = 8, 24


@dataclass(frozen=True, eq=False)
class Moves:
    """Equally likely outcomes at a horizon, each with mean 1.

    `forwards` are in units of today's forward. `variances` are the variance then expected over
    the period that follows, in units of what is expected for that period today.
    """

    forwards: Array
    variances: Array


Prior = RoughHeston | RoughJumps


def simulate_moves(model: Prior, horizon: float, period: float, paths: int, seed: int = 0) -> Moves:
    """Simulate to `horizon`, and take the variance expected over the next `period` years.

    Rough variance has a memory, so that expectation depends on the whole path. It is linear in
    the path's variance, with the simulation's own weights, and so needs no nested simulation.
    """
    past = np.linspace(0, horizon, _STEPS + 1)
    future = horizon + period * np.linspace(0, 1, _LATER_STEPS + 1)[1:] ** 2
    forwards, clocks = _simulate(model, past, paths, seed)
    diffusion = model.diffusion if isinstance(model, RoughJumps) else model
    weights = step_weights(parameter_rows(diffusion), model.clock(np.concatenate([past, future])))
    floor, memory = weights.floor[0].numpy(), weights.memory[0].numpy()
    resolvent = np.linalg.inv(np.eye(len(floor)) - memory)
    carried = resolvent[_STEPS:, _STEPS:].sum(0)
    expected = carried @ floor[_STEPS:] + clocks @ (carried @ memory[_STEPS:, :_STEPS])
    today = (resolvent @ floor)[_STEPS:].sum()
    rallies = today * getattr(model, "rally_share", 0.0)  # their variance does not move
    return Moves(forwards, (expected + rallies) / (today + rallies))


def _simulate(model: Prior, times: Array, paths: int, seed: int) -> tuple[Array, Array]:
    """The last spots, and each step's integrated variance as (paths, steps).

    On the CPU, because devices differ in their random numbers and a resumed run must not.
    """
    if isinstance(model, RoughJumps):
        generator = checks.seeded_generator(seed, PRECISE.device)
        log_spots, integrated = model.paths(
            times, lambda rows: torch.randn(rows, paths, generator=generator, device="cpu")
        )
        clocks = np.diff(integrated.cpu().double().numpy(), axis=0, prepend=0).T
        return log_spots[-1].cpu().double().exp().numpy(), clocks
    found = simulate(model, times[1:], paths=paths, steps=1, variance=True, seed=seed, device="cpu")
    assert found.variances is not None
    clocks = found.variances.cpu().double().numpy() * (times[-1] / _STEPS)
    return found.spots[:, -1].cpu().double().numpy(), clocks


def check_built_in(prior: str) -> None:
    """A move in volatility comes from the prior's own dynamics, which only these two give."""
    if prior not in PRIORS:
        raise InputError(f"Unknown prior {prior!r}: capital and the backtest take paper or jumps.")


def total_variance(model: Prior, maturity: float) -> float:
    """∫E[V] dt up to `maturity`, for rough Heston by Gauss's rule in √t."""
    if isinstance(model, RoughJumps):
        return float(model.v0 * (1 + model.rally_share) * model.clock(np.array(maturity)))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    roots = (nodes + 1) / 2
    return maturity * float((weights * roots) @ model.forward_variance(maturity * roots**2).numpy())
