"""Bounds on a path's payoff, over the martingales within a χ² distance of the RMOT measure."""

import math
from dataclasses import replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import warn
from rmot_lib.transport.ball import Ball, judged_by_reach, warn_unless_converged
from rmot_lib.transport.bounds import DEFAULT_RADIUS
from rmot_lib.transport.dates.measure import PathMeasure
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike
from rmot_lib.transport.results import Bound, Interval

_HEAVY = 0.5


def path_interval(
    measure: PathMeasure, payoff: PathPayoffLike, *, radius: float = DEFAULT_RADIUS
) -> Interval:
    """The range of E_Q[payoff] over weights Q that meet the measure's quotes and martingale
    constraints and have χ²(Q‖Q*) ≤ `radius`, as present values with standard errors."""
    discount = measure.smiles[-1].discount
    ball = Ball(np.log(measure.weights), measure.constraints, radius, discount=discount)
    payoff = PathPayoff.of(payoff)
    values = measure.values(payoff)
    low, high = (_bound(ball, measure, values, side, payoff.name) for side in (-1, 1))
    price = discount * float(measure.weights @ values)
    error = discount * measure.std_error(values)
    interval = judged_by_reach(Interval(payoff.name, price, low, high, error), values)
    spread = measure.weights * np.square(values - measure.weights @ values)
    if interval.resolved and np.sort(spread)[-5:].sum() > _HEAVY * spread.sum() and np.ptp(values):
        warn(
            f"Five paths hold most of the variance of {payoff.name}: its true bounds may be wider."
        )
    return interval


def _bound(ball: Ball, measure: PathMeasure, values: Array, side: int, name: str) -> Bound:
    bound = ball.bound(values, side)
    warn_unless_converged(bound, side, name)
    # The envelope theorem: more weight on a path moves the bound by that path's term in the dual.
    influence = values
    if math.isfinite(bound.divergence_price):
        ratio = bound.weights / measure.weights
        gain = side * (values - ball.constraints.portfolio(bound.positions))
        influence = ratio * gain - bound.divergence_price * (ratio - 1) ** 2
    return replace(bound, std_error=ball.discount * measure.std_error(influence))
