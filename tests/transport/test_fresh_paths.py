"""A hedge that fits its own sample's accidents is found out on fresh paths."""

import numpy as np
import pytest

from rmot_lib.solvers.constraints import Constraints
from rmot_lib.transport import Interval
from rmot_lib.transport.ball import Ball
from rmot_lib.transport.sampled import FreshPaths, NarrowIntervalWarning

PATHS, INSTRUMENTS = 200, 150


def sample(seed):
    """Equal log weights, instruments that are pure noise, and a payoff unrelated to them."""
    noise = np.random.default_rng(seed).normal(size=(PATHS, INSTRUMENTS + 1))
    payoffs = np.column_stack([np.ones(PATHS), noise[:, 1:]])
    prices = payoffs.mean(axis=0)
    return np.full(PATHS, -np.log(PATHS)), Constraints(payoffs, prices, prices), noise[:, 0]


def test_an_interval_narrowed_by_its_sample_has_a_warning_of_its_own():
    log_weights, constraints, values = sample(0)
    ball = Ball(log_weights, constraints, radius=0.02)
    found = Interval("noise", values.mean(), ball.bound(values, -1), ball.bound(values, 1))
    with pytest.warns(NarrowIntervalWarning):
        checked = FreshPaths(*sample(1)).checked(ball, found, values)
    assert checked.bias > checked.width
