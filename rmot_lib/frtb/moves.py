"""How far the price and the expected variance can move together before an option expires."""

from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.model import RoughHeston
from rmot_lib.model.simulation import simulate
from rmot_lib.model.simulation.rough import parameter_rows
from rmot_lib.model.simulation.scheme import step_weights

_STEPS, _LATER_STEPS = 8, 24


@dataclass(frozen=True, eq=False)
class Moves:
    """Equally likely outcomes at a horizon, each with mean 1.

    `forwards` are in units of today's forward. `variances` are the variance then expected over
    the period that follows, in units of what is expected for that period today.
    """

    forwards: Array
    variances: Array


def simulate_moves(
    model: RoughHeston, horizon: float, period: float, paths: int, seed: int = 0
) -> Moves:
    """Simulate to `horizon`, and take the variance expected over the next `period` years.

    Rough variance has a memory, so that expectation depends on the whole path. It is linear in
    the path's variance, with the simulation's own weights, and so needs no nested simulation.
    """
    past = np.linspace(0, horizon, _STEPS + 1)
    future = horizon + period * np.linspace(0, 1, _LATER_STEPS + 1)[1:] ** 2
    # On the CPU, because devices differ in their random numbers and a resumed run must not.
    found = simulate(model, past[1:], paths=paths, steps=1, variance=True, seed=seed, device="cpu")
    assert found.variances is not None
    clocks = found.variances.double().numpy() * (horizon / _STEPS)
    weights = step_weights(parameter_rows(model), np.concatenate([past, future]))
    floor, memory = weights.floor[0].numpy(), weights.memory[0].numpy()
    resolvent = np.linalg.inv(np.eye(len(floor)) - memory)
    carried = resolvent[_STEPS:, _STEPS:].sum(0)
    expected = carried @ floor[_STEPS:] + clocks @ (carried @ memory[_STEPS:, :_STEPS])
    today = (resolvent @ floor)[_STEPS:].sum()
    return Moves(found.spots[:, -1].double().numpy(), expected / today)


def total_variance(model: RoughHeston, maturity: float) -> float:
    """∫E[V] dt up to `maturity`, by Gauss's rule in √t."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    roots = (nodes + 1) / 2
    return maturity * float((weights * roots) @ model.forward_variance(maturity * roots**2).numpy())
