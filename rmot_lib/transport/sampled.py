"""What a bound found on simulated paths owes to those particular paths.

A bound is the least that any hedge can guarantee. A hedge chosen on a sample fits that sample's
accidents, so on average the sample's interval is too narrow. Valued on fresh paths, the same hedge
is one of many, so on average its interval is too wide. The true interval lies between the two.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.errors import RmotWarning, warn
from rmot_lib.solvers.constraints import Bands, Constraints
from rmot_lib.transport.ball import Ball
from rmot_lib.transport.results import Bound, Interval

_LARGE = 0.25  # a bias, as a share of the width, that draws a warning


class NarrowIntervalWarning(RmotWarning):
    """Fresh paths show that optimising on a sample has narrowed an interval."""


def fresh_seed(seed: int) -> int:
    """Far from the seeds that people choose, so that no two runs share paths."""
    return seed ^ 2**31


def influence(ball: Ball, bound: Bound, values: Array) -> Array:
    """Each path's term in the dual, which by the envelope theorem is all that moves the bound."""
    if math.isinf(bound.divergence_price):
        return values
    ratio = bound.weights / np.exp(ball.log_centre)
    return bound.divergence_price * ratio ** (2 if ball.divergence == "chi2" else 1)


def tilted_alike(exponents: Array, fitted: Array) -> Array:
    """Log weights for fresh paths, from the `exponents` that a tilt's multipliers give them.

    A multiplier set by a few far paths can give a path beyond them any weight at all. So no fresh
    path is weighted more or less than any of the `fitted` weights.
    """
    limits = np.log(len(fitted) * np.array([fitted.min(), fitted.max()]))
    return special.log_softmax(np.clip(exponents, *limits))


@dataclass(frozen=True, eq=False)
class FreshPaths:
    """Paths that no optimisation has seen: Q* on them, the same instruments, and the payoff.

    A hedge also hides its own sample's noise. With `raises_errors`, a bound's standard error is
    raised to the one that these paths give, if that is larger.
    """

    log_weights: Array
    constraints: Bands
    values: Array
    raises_errors: bool = False

    def revalued(self, ball: Ball, bound: Bound, side: int) -> tuple[Bound, Array]:
        """The bound with its `fresh` value, and each fresh path's influence on that.

        It is the hedge's cost, and the most that the rest of the payoff is worth in the ball.
        """
        unhedged = self.values - self.constraints.portfolio(bound.positions)
        only_mass = Constraints(np.ones((len(unhedged), 1)), np.ones(1), np.ones(1))
        fresh_ball = replace(ball, log_centre=self.log_weights, constraints=only_mass)
        rest = fresh_ball.bound(unhedged, side)
        cost = side * ball.discount * ball.constraints.cost(side * bound.positions)
        fresh = cost + rest.value + side * rest.gap * rest.converged
        terms = influence(fresh_ball, rest, unhedged)
        error = bound.std_error
        if self.raises_errors:
            error = max(error, ball.discount * _std_error(self.log_weights, terms))
        return replace(bound, fresh=fresh, std_error=error), terms

    def checked(self, ball: Ball, interval: Interval, values: Array) -> Interval:
        """The interval with its `bias`. `values` is the payoff on the paths that found it."""
        if ball.radius == 0 or not math.isfinite(interval.width):
            return interval
        low, low_terms = self.revalued(ball, interval.low, side=-1)
        high, high_terms = self.revalued(ball, interval.high, side=1)
        own_terms = influence(ball, low, values) + influence(ball, high, values)
        error = math.hypot(
            _std_error(self.log_weights, low_terms + high_terms),
            _std_error(ball.log_centre, own_terms),
        )
        checked = replace(interval, low=low, high=high, bias_error=ball.discount * error)
        if _has_a_bias(checked) and checked.bias > max(
            _LARGE * checked.width, 2 * checked.bias_error
        ):
            warn(
                f"On fresh paths the hedges of {checked.payoff} give an interval "
                f"{checked.bias / checked.width:.0%} wider, so it may be too narrow. Try another "
                "seed, as one extreme path can do this, and add paths if it stays.",
                NarrowIntervalWarning,
            )
        return checked


def bias_summary(intervals: Iterable[Interval]) -> str | None:
    """A sentence on each interval's bias, as a share of its width; None if none has one."""
    shares = [
        f"{each.payoff} {each.bias / each.width:+.1%} ± {each.bias_error / each.width:.1%}"
        for each in intervals
        if _has_a_bias(each)
    ]
    if not shares:
        return None
    return f"Simulation tends to narrow an interval. Fresh paths widen it by: {', '.join(shares)}."


def _has_a_bias(interval: Interval) -> bool:
    """One that is hedged exactly has only rounding for a width."""
    return math.isfinite(interval.bias) and interval.width > 1e-5 * abs(interval.price)


def _std_error(log_weights: Array, values: Array) -> float:
    weights = np.exp(log_weights)
    return float(np.linalg.norm(weights * (values - weights @ values)))
