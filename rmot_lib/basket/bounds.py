"""Bounds on a payoff of several assets, with Monte Carlo errors."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.basket.copula import JointMeasure
from rmot_lib.basket.doubt import rivals
from rmot_lib.basket.payoffs import BasketPayoff, PayoffLike, Weights
from rmot_lib.basket.sampling import threads_for
from rmot_lib.errors import InputError, warn
from rmot_lib.runtime.threads import one_thread
from rmot_lib.runtime.workers import in_threads
from rmot_lib.solvers.arrowhead import Operator
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.solvers.samples import SampleSolver
from rmot_lib.transport import DEFAULT_RADIUS
from rmot_lib.transport.ball import Ball, judged_by_reach, warn_unless_converged
from rmot_lib.transport.released import JointBound as JointBound
from rmot_lib.transport.released import JointInterval as JointInterval
from rmot_lib.transport.results import Bound, Interval
from rmot_lib.transport.sampled import FreshPaths, influence


def joint_ball(measure: JointMeasure, radius: float, divergence: DivergenceName = "chi2") -> Ball:
    return Ball(
        np.log(measure.weights),
        measure.constraints,
        radius,
        divergence,
        discount=measure.discount,
        solver=SampleSolver(),
    )


@one_thread()
def joint_bounds(
    measure: JointMeasure,
    payoff: PayoffLike,
    *,
    weights: Weights = None,
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
) -> Interval:
    """The range of E_Q[payoff] over Q that meet the measure's constraints within `radius` of it.

    A payoff is a name such as "call:1.05" on the basket `weights`, or a function from spots in
    currency, (paths, assets), to one number a path. If too few paths reach it, the interval is
    unbounded: the sample cannot say how much it pays. Its `bias` is measured on fresh paths.

    With references or a margin, the range also holds the prices under lower and higher
    correlations. An end that one of those sets has its own `spots`, and no hedge.
    """
    wanted = BasketPayoff.of(payoff, measure.tickers, weights)
    sample = _Sample.of(measure, wanted)
    ball = joint_ball(measure, radius, divergence)
    low, high = _ends(ball, sample, (-1, 1))
    interval = Interval(wanted.name, measure.price(wanted), low, high, sample.std_error)
    interval = judged_by_reach(interval, sample.values)
    others = _rival_prices(measure, wanted, sample)
    if (
        _widest(interval.low, others, -1) is interval.low
        or _widest(interval.high, others, 1) is interval.high
    ):
        log_weights, limits = measure.fresh
        fresh = FreshPaths(log_weights, limits, wanted(limits.spots, measure.forwards))
        interval = fresh.checked(ball, interval, sample.values)
    else:  # Neither end was optimised on these paths.
        interval = replace(interval, bias_error=0.0)
    low, high = _widest(interval.low, others, -1), _widest(interval.high, others, 1)
    return replace(interval, low=low, high=high)


@one_thread()
def joint_bound(
    measure: JointMeasure,
    payoff: PayoffLike,
    side: int,
    *,
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
) -> Bound:
    """The upper (`side` 1) or lower (−1) end alone, in half the time, with no `fresh` value."""
    if side not in (-1, 1):
        raise InputError(f"The side is 1 for the upper bound or -1 for the lower, not {side!r}.")
    wanted = BasketPayoff.of(payoff, measure.tickers, None)
    sample = _Sample.of(measure, wanted)
    (end,) = _ends(joint_ball(measure, radius, divergence), sample, (side,))
    judged = judged_by_reach(Interval(sample.name, math.nan, end, end), sample.values)
    return _widest(
        judged.high if side > 0 else judged.low, _rival_prices(measure, wanted, sample), side
    )


@dataclass(frozen=True)
class _Sample:
    """A payoff on the paths, and the variance of its mean in two parts.

    The constraints act as control variates, and leave `unexplained`. But the ranks were nudged to
    match sample correlations, which fat tails make noisy, and `nudging` is what that adds.
    """

    measure: JointMeasure
    name: str
    values: Array
    regression: Operator
    unexplained: float
    nudging: float

    @classmethod
    def of(cls, measure: JointMeasure, payoff: BasketPayoff) -> "_Sample":
        values = payoff(measure.moneyness, measure.forwards)
        means = [payoff(section, measure.forwards).mean() for section in measure.sections]
        regression = measure.constraints.regression(measure.weights)
        unexplained = _variance_of_mean(measure, regression(values))
        nudging = max(float(np.var(means, ddof=1)) / len(means) - unexplained, 0)
        return cls(measure, payoff.name, values, regression, unexplained, nudging)

    @property
    def std_error(self) -> float:
        return self.measure.discount * math.sqrt(self.unexplained + self.nudging)


def _rival_prices(measure: JointMeasure, payoff: BasketPayoff, sample: _Sample) -> list[Bound]:
    """Rivals share the measure's random numbers, so its error is scaled by the payoff's spread."""
    prices = []
    for rival in rivals(measure, payoff.amounts):
        values = payoff(rival.moneyness, measure.forwards)
        price = measure.discount * float(rival.weights @ values)
        error = sample.std_error * values.std() / max(sample.values.std(), 1e-300)
        spots = rival.moneyness * measure.forwards
        prices.append(
            Bound(price, spots=spots, weights=rival.weights, std_error=error, fresh=price)
        )
    return prices


def _widest(own: Bound, others: list[Bound], side: int) -> Bound:
    return max([own, *others], key=lambda bound: side * bound.value)


def _ends(ball: Ball, sample: _Sample, sides: tuple[int, ...]) -> list[Bound]:
    limits = sample.measure.constraints
    tasks = [partial(ball.bound, sample.values, side) for side in sides]
    found = in_threads(tasks, threads_for(limits.spots, limits.device))
    ends = [_with_error(ball, sample, bound) for bound in found]
    for side, end in zip(sides, ends, strict=True):
        warn_unless_converged(end, side, sample.name)
    if ball.divergence == "kl" and ball.radius > 0:
        warn("A KL bound on paths is set by the most extreme of them: the true bound is wider.")
    return ends


def _with_error(ball: Ball, sample: _Sample, bound: Bound) -> Bound:
    terms = influence(ball, bound, sample.values)
    variance = _variance_of_mean(sample.measure, sample.regression(terms)) + sample.nudging
    return replace(bound, std_error=ball.discount * math.sqrt(variance))


def _variance_of_mean(measure: JointMeasure, residuals: Array) -> float:
    """From a regression's `residuals`, allowing for the instruments that it fitted."""
    left = measure.weights * residuals
    return float(left @ left) / max(1 - len(measure.constraints.lower) / len(left), 0.1)
