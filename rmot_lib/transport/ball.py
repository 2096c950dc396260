"""The calibrated measures near Q*, and the bound that they give: on a grid, paths or a basket."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.solvers.constraints import Bands
from rmot_lib.solvers.divergences import DIVERGENCES, DivergenceName
from rmot_lib.solvers.dual import maximise
from rmot_lib.solvers.problem import Solver
from rmot_lib.transport.results import Bound, Interval

FEW_PATHS = 30


@dataclass(frozen=True, eq=False)
class Ball:
    """The measures that meet `constraints` and lie within `radius` of exp(`log_centre`).

    With a `penalty` there is no radius, and each unit of divergence costs that much instead.
    `allowance` is each node's multiple of a χ² radius.
    """

    log_centre: Array
    constraints: Bands
    radius: float
    divergence: DivergenceName = "chi2"
    penalty: float | None = None
    discount: float = 1.0
    solver: Solver | None = None
    allowance: Array | float = 1.0

    def __post_init__(self) -> None:
        check_ball(self.divergence, self.radius)
        if self.penalty is not None and not 0 < self.penalty < math.inf:
            raise InputError(f"The penalty must be a positive number, not {self.penalty}.")

    def bound(self, values: Array, side: int, start: Array | None = None) -> Bound:
        """The highest (`side` 1) or lowest (−1) present value of `values`, paid at the nodes.

        `start` is the weights of a similar bound, which may save steps.
        """
        found = maximise(
            self.log_centre,
            self.constraints,
            side * values,
            self.divergence,
            self.radius,
            self.penalty,
            self.solver,
            start,
            self.allowance,
        )
        return Bound(
            value=side * self.discount * found.value + 0.0,  # never −0
            gap=self.discount * found.gap,
            converged=found.converged,
            divergence=found.divergence,
            weights=found.weights,
            positions=side * found.positions,
            divergence_price=found.divergence_price,
        )


def check_ball(divergence: str, radius: float) -> None:
    if divergence not in DIVERGENCES:
        raise InputError(f"Unknown divergence {divergence!r}: use {' or '.join(DIVERGENCES)}.")
    if not 0 <= radius < math.inf:
        raise InputError(f"The radius must be zero or a positive number, not {radius}.")


def warn_unless_converged(bound: Bound, side: int, payoff: str) -> None:
    if not bound.converged:
        warn(
            f"The {'upper' if side > 0 else 'lower'} bound on {payoff} did not converge: it is "
            f"safe, but may be too wide by {abs(bound.gap):.1e}."
        )


def judged_by_reach(interval: Interval, values: Array, *, is_netted: bool = False) -> Interval:
    """The rule for a payoff that pays `values` on a sample, if too few paths reach it.

    The sample then cannot say how much it pays, so the interval is not `resolved`, and is
    unbounded on each side on which it pays. One that no path reaches is taken to be an option held.
    One that `is_netted` from several may pay on either side.
    """
    paying = np.count_nonzero(values)
    if paying >= FEW_PATHS:
        return interval
    advice = ". Unless its legs cancel, add paths" if is_netted else ", so add paths"
    verb = "pay or cost anything under" if is_netted else "reach"
    warn(f"Only {paying} paths {verb} {interval.payoff}: too few to price or bound it{advice}.")
    may_lose = is_netted or bool((values < 0).any())
    may_gain = is_netted or bool((values > 0).any()) or not may_lose
    return replace(
        interval,
        low=Bound(-math.inf, weights=interval.low.weights) if may_lose else interval.low,
        high=Bound(math.inf, weights=interval.high.weights) if may_gain else interval.high,
        price_error=interval.price_error if paying else math.nan,
        resolved=False,
    )
