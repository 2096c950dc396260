"""Bounds on a path's payoff, over the martingales within a χ² distance of the RMOT measure."""

from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError, warn
from rmot_lib.solvers.dual import project
from rmot_lib.solvers.primal_dual import PrimalDual
from rmot_lib.solvers.samples import SampleSolver
from rmot_lib.transport.ball import (
    FEW_PATHS,
    Ball,
    check_ball,
    judged_by_reach,
    warn_unless_converged,
)
from rmot_lib.transport.bounds import DEFAULT_RADIUS
from rmot_lib.transport.dates.candidates import FINE, Search, candidate_gains, mixed
from rmot_lib.transport.dates.constraints import PathConstraints
from rmot_lib.transport.dates.measure import PathMeasure
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike
from rmot_lib.transport.results import Bound, Interval
from rmot_lib.transport.sampled import FreshPaths, influence

_HEAVY = 0.5
_MOST_ROUNDS = 6
_TOLERANCE = 5e-5  # of the payoff's standard deviation; a hedged one may have a tenth of it left


def path_interval(
    measure: PathMeasure,
    payoff: PathPayoffLike,
    *,
    radius: float = DEFAULT_RADIUS,
    settle: bool = True,
    fresh: bool = True,
) -> Interval:
    """The range of E_Q[payoff] over weights Q that meet the measure's quotes and martingale
    constraints and have χ²(Q‖Q*) ≤ `radius`, as present values with standard errors.

    To `settle` it, the payoff's own hedge is imposed too, and then any strategy that a bound still
    exploits. Q* is freed of the same drifts, so `price` differs a little from the measure's, and
    is more precise. With `fresh`, the hedges are valued on new paths, which gives the `bias`.
    """
    check_ball("chi2", radius)
    payoff = PathPayoff.of(payoff)
    values = measure.values(payoff)
    if settle and np.count_nonzero(values) >= FEW_PATHS:
        found = _settled(measure, payoff, values, radius)
    else:
        found = _Found.on(measure, values, radius, mixtures=[])
    centre, ball = found.centre, found.ball
    ends = []
    for side, end in ((-1, found.low), (1, found.high)):
        warn_unless_converged(end, side, payoff.name)
        error = ball.discount * centre.std_error(influence(ball, end, values))
        ends.append(replace(end, std_error=error))
    interval = Interval(
        payoff.name,
        price=ball.discount * float(centre.weights @ values),
        low=ends[0],
        high=ends[1],
        price_error=ball.discount * centre.std_error(values),
    )
    if payoff.is_void(measure.schedule):
        return interval
    interval = judged_by_reach(interval, values, is_netted=bool(payoff.legs))
    if interval.resolved:
        _warn_of_heavy_paths(centre.weights, values, payoff.name)
    if fresh and radius > 0 and measure.fresh is not None:
        return _fresh_paths(measure.fresh, payoff, found.mixtures).checked(ball, interval, values)
    return interval


@dataclass(frozen=True)
class _Found:
    """Both bounds about a `centre` on which `mixtures` of the candidate strategies are imposed."""

    centre: PathMeasure
    ball: Ball
    low: Bound
    high: Bound
    mixtures: list[Array]

    @classmethod
    def on(
        cls, centre: PathMeasure, values: Array, radius: float, mixtures: list[Array]
    ) -> "_Found":
        ball = Ball(
            np.log(centre.weights),
            centre.constraints,
            radius,
            discount=centre.smiles[-1].discount,
            solver=SampleSolver(_TOLERANCE),
        )
        return cls(centre, ball, ball.bound(values, -1), ball.bound(values, 1), mixtures)


def _settled(measure: PathMeasure, payoff: PathPayoff, values: Array, radius: float) -> _Found:
    own = candidate_gains(measure.history, payoff.signals, FINE)
    families = [*own, *measure.general_gains]
    search = Search(families, len(own), measure.constraints, measure.weights)

    # The payoff's own hedge needs no bound to find it: regress until nothing more is gained.
    for _ in range(_MOST_ROUNDS):
        if not search.impose([(values, np.full(len(search.limits.lower), True))]):
            break

    for _ in range(_MOST_ROUNDS):
        centre = _without_drift(measure, search.limits) if search.mixtures else measure
        found = _Found.on(centre, values, radius, search.mixtures)
        suspects = [
            (end.weights / centre.weights, centre.constraints.binding(end.weights))
            for end in (found.low, found.high)
            if end.divergence > radius / 2 > 0  # otherwise the quotes set it, and no drift helps
        ]
        if not search.impose(suspects):
            return found
    warn(f"The bounds on {payoff.name} still gain from a drift, so they are wider than need be.")
    return found


def _without_drift(measure: PathMeasure, limits: PathConstraints) -> PathMeasure:
    """The nearest weights on which the added strategies gain nothing, and no other price moves."""
    prices = np.zeros(len(limits.lower))
    prices[: len(measure.constraints.lower)] = measure.constraints.prices(measure.weights)
    pinned = replace(limits, lower=prices, upper=prices)
    found = project(np.log(measure.weights), pinned, PrimalDual(tolerance=1e-5))
    if not found.converged:
        raise ConvergenceError(
            "No reweighting of the paths meets the quotes without a drift: use more paths, or "
            "path_interval(..., settle=False) for a wider interval."
        )
    return replace(measure, weights=np.maximum(found.weights, 1e-300), constraints=limits)


def _fresh_paths(fresh: PathMeasure, payoff: PathPayoff, mixtures: list[Array]) -> FreshPaths:
    limits = fresh.constraints
    if mixtures:
        families = [*candidate_gains(fresh.history, payoff.signals, FINE), *fresh.general_gains]
        limits = limits.with_gains(mixed(mixtures, np.concatenate(families)))
    return FreshPaths(np.log(fresh.weights), limits, fresh.values(payoff), raises_errors=True)


def _warn_of_heavy_paths(weights: Array, values: Array, name: str) -> None:
    spread = weights * np.square(values - weights @ values)
    if np.sort(spread)[-5:].sum() > _HEAVY * spread.sum() and np.ptp(values):
        warn(f"Five paths hold most of the variance of {name}: its true bounds may be wider.")
