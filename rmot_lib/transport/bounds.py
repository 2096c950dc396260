"""Price bounds over the calibrated measures within a divergence of the RMOT measure."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Smile
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport.ball import Ball, check_ball, judged_by_reach, warn_unless_converged
from rmot_lib.transport.growth import PROBES, Growth
from rmot_lib.transport.payoffs import Payoff, PayoffLike
from rmot_lib.transport.priors import GridPrior
from rmot_lib.transport.results import Bound, Hedge, Interval
from rmot_lib.transport.tilt import RmotMeasure

# What `choose_radius` finds for 99% coverage on S&P 500 options of spring 2019, rounded up.
DEFAULT_RADIUS = 0.02


@one_thread()
def divergence_bounds(
    measure: RmotMeasure,
    payoff: PayoffLike,
    *,
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
    penalty: float | None = None,
) -> Interval:
    """The range of E_Q[payoff] over Q that price the quotes and have D(Q‖Q*) ≤ `radius`.

    With `penalty`, the paper's λ, each end instead optimises E_Q[payoff] ∓ λ·D(Q‖Q*), the payoff
    being undiscounted and in currency.
    """
    return strip_bounds(measure, [payoff], divergence=divergence, radius=radius, penalty=penalty)[0]


@one_thread()
def strip_bounds(
    measure: RmotMeasure,
    payoffs: Iterable[PayoffLike],
    *,
    divergence: DivergenceName = "chi2",
    radius: float | Sequence[float] | Array = DEFAULT_RADIUS,
    penalty: float | None = None,
    allowance: Callable[[Array], Array] | None = None,
) -> tuple[Interval, ...]:
    """`divergence_bounds` for each payoff, with one `radius` for all or one for each.

    The payoffs share one grid. Beyond the quotes, each solve starts from the one before it, so
    strikes are best given in order. `allowance` gives, at values of S/F, the multiple of a χ²
    radius that applies there.
    """
    wanted = [Payoff.of(payoff) for payoff in payoffs]
    radii = [radius] * len(wanted) if np.ndim(radius) == 0 else radius
    radii = np.asarray(radii, dtype=float)
    if radii.shape != (len(wanted),):
        raise InputError(
            f"Give one radius, or one for each payoff: not {radii.size} for {len(wanted)}."
        )
    for each in radii:
        check_ball(divergence, each)
    smile = measure.smile
    measure = measure.with_nodes([b / smile.forward for payoff in wanted for b in payoff.breaks])
    ball = _ball(measure, divergence, 0.0, penalty)
    if allowance is not None:
        ball = replace(ball, allowance=allowance(measure.nodes))
    intervals: list[Interval] = []
    last_wing = 0
    for payoff, each in zip(wanted, radii.tolist(), strict=True):
        # Among the quotes a bound is set by the nearest few, and a neighbour's start only hinders.
        wing = _wing(payoff, smile)
        neighbour = intervals[-1] if wing and wing == last_wing else None
        intervals.append(_interval(measure, replace(ball, radius=each), payoff, neighbour))
        last_wing = wing
    return tuple(intervals)


def _wing(payoff: Payoff, smile: Smile) -> int:
    """−1 if the payoff breaks only below the quoted strikes, 1 if only above, and otherwise 0."""
    if not (payoff.breaks and len(smile)):
        return 0
    return int(min(payoff.breaks) > smile.strikes[-1]) - int(max(payoff.breaks) < smile.strikes[0])


def _interval(
    measure: RmotMeasure, ball: Ball, payoff: Payoff, neighbour: Interval | None
) -> Interval:
    forward = measure.smile.forward
    values = payoff.at_nodes(measure.nodes, forward)
    check_finite(payoff, values, measure.nodes * forward)
    far = payoff(PROBES * forward, forward)
    price = ball.discount * float(measure.weights @ values)
    lowest, highest = measure.prior.critical_moments
    ends = []
    for side in (-1, 1):
        growth = Growth(side * far)
        if growth.power_at_infinity >= highest or growth.power_at_zero <= lowest:
            price = side * math.inf  # the moment is beyond the critical one
        can_move = ball.radius > 0 or ball.penalty
        if can_move and growth.unbounded(ball.divergence, (lowest, highest)):
            ends.append(Bound(side * math.inf))
            continue
        nearby = neighbour and (neighbour.high if side > 0 else neighbour.low)
        start = nearby.weights if nearby and math.isfinite(nearby.value) else None
        bound = _on_the_grid(ball, ball.bound(values, side, start), measure, values)
        warn_unless_converged(bound, side, payoff.name)
        if bound.set_by_grid:
            warn(
                f"The {'upper' if side > 0 else 'lower'} bound on {payoff.name} is set by where "
                "the grid ends: the true bound is wider."
            )
        ends.append(bound)
    interval = Interval(payoff.name, price, low=ends[0], high=ends[1])
    return interval if isinstance(measure.prior, GridPrior) else judged_by_reach(interval, values)


def grid_bound(
    measure: RmotMeasure, values: Array, side: int, divergence: DivergenceName, radius: float
) -> Bound:
    """The upper (`side` 1) or lower (−1) bound on the measure's own nodes, so always finite."""
    ball = _ball(measure, divergence, radius, penalty=None)
    bound = ball.bound(values, side)
    warn_unless_converged(bound, side, "the grid")
    return _on_the_grid(ball, bound, measure, values)


def _ball(
    measure: RmotMeasure, divergence: DivergenceName, radius: float, penalty: float | None
) -> Ball:
    discount = measure.smile.discount
    return Ball(measure.log_weights, measure.constraints, radius, divergence, penalty, discount)


def _on_the_grid(ball: Ball, bound: Bound, measure: RmotMeasure, values: Array) -> Bound:
    """With its spots and its hedge, and whether it leans on the outermost unit of log-moneyness."""
    nodes = measure.nodes
    outer = (nodes > nodes[-1] / math.e) | (nodes < nodes[0] * math.e)
    shift = bound.weights - measure.weights
    leaning = abs(shift[outer] @ values[outer])
    moved = abs(bound.value / measure.smile.discount - measure.weights @ values)
    # Where the quotes alone set a χ² bound, the spare radius puts mass anywhere, to no effect.
    is_spare = ball.divergence == "chi2" and bound.divergence < 0.99 * ball.radius
    is_leaning = bool(leaning > 0.01 * moved > 0 and leaning > bound.gap and not is_spare)
    return replace(
        bound,
        set_by_grid=isinstance(measure.prior, GridPrior) and is_leaning,
        hedge=Hedge.of(measure.smile, bound.positions),
        spots=nodes * measure.smile.forward,
    )


def check_finite(payoff: Payoff, values: Array, spots: Array) -> None:
    if not (finite := np.abs(values) < 1e150).all():
        raise InputError(
            f"Payoff {payoff.name} is {values[~finite][0]:.3g} at a spot of "
            f"{spots[~finite][0]:.6g}; it must be a number below 1e150 at every spot on the grid."
        )
