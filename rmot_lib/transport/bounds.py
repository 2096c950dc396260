"""Price bounds over the calibrated measures within a divergence of the RMOT measure."""

import math

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.solvers.divergences import DIVERGENCES, DivergenceName
from rmot_lib.solvers.dual import maximise
from rmot_lib.threads import one_thread
from rmot_lib.transport.growth import PROBES, Growth
from rmot_lib.transport.payoffs import Payoff, PayoffLike
from rmot_lib.transport.priors import GridPrior
from rmot_lib.transport.results import Bound, Hedge, Interval
from rmot_lib.transport.tilt import RmotMeasure

# What `choose_radius` finds for 99% coverage on S&P 500 options of spring 2019, rounded up.
DEFAULT_RADIUS = 0.02
_FEW_PATHS = 30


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
    check_ball(divergence, radius)
    if penalty is not None and not 0 < penalty < math.inf:
        raise InputError(f"The penalty must be a positive number, not {penalty}.")
    payoff, smile = Payoff.of(payoff), measure.smile
    measure = measure.with_nodes([point / smile.forward for point in payoff.breaks])
    values, far = (
        payoff.at_nodes(measure.nodes, smile.forward),
        payoff(PROBES * smile.forward, smile.forward),
    )
    check_finite(payoff, values, measure.nodes * smile.forward)
    price, ends = smile.discount * float(measure.weights @ values), []
    for side in (-1, 1):
        growth, (lowest, highest) = Growth(side * far), measure.prior.critical_moments
        if growth.power_at_infinity >= highest or growth.power_at_zero <= lowest:
            price = side * math.inf  # the moment is beyond the critical one
        if (radius > 0 or penalty) and growth.unbounded(divergence, (lowest, highest)):
            ends.append(Bound(side * math.inf))
        else:
            ends.append(grid_bound(measure, values, side, divergence, radius, penalty))
    interval = Interval(payoff.name, price, *ends)
    for caveat in _caveats(interval, measure, values):
        warn(caveat)
    return interval


def grid_bound(
    measure: RmotMeasure,
    values: Array,
    side: int,
    divergence: DivergenceName,
    radius: float,
    penalty: float | None = None,
) -> Bound:
    """The upper (`side` 1) or lower (−1) bound on the measure's own nodes, so always finite."""
    smile, weights = measure.smile, measure.weights
    found = maximise(
        measure.log_weights, measure.constraints, side * values, divergence, radius, penalty
    )
    if not found.converged:
        warn(
            f"{'An upper' if side > 0 else 'A lower'} bound did not converge: it is safe, but may "
            f"be too wide by {smile.discount * abs(found.gap):.1e}."
        )
    # What the outermost unit of log-moneyness adds to the payoff.
    outer = (measure.nodes > measure.nodes[-1] / math.e) | (
        measure.nodes < measure.nodes[0] * math.e
    )
    leaning = abs((found.weights - weights)[outer] @ values[outer])
    moved = abs(found.value - side * (weights @ values))
    return Bound(
        value=side * smile.discount * found.value + 0.0,  # never −0
        gap=smile.discount * found.gap,
        converged=found.converged,
        set_by_grid=isinstance(measure.prior, GridPrior) and bool(leaning > 0.01 * moved > 0),
        divergence=found.divergence,
        hedge=Hedge.of(smile, side * found.positions),
        spots=measure.nodes * smile.forward,
        weights=found.weights,
    )


def check_ball(divergence: str, radius: float) -> None:
    if divergence not in DIVERGENCES:
        raise InputError(f"Unknown divergence {divergence!r}: use {' or '.join(DIVERGENCES)}.")
    if not 0 <= radius < math.inf:
        raise InputError(f"The radius must be zero or a positive number, not {radius}.")


def check_finite(payoff: Payoff, values: Array, spots: Array) -> None:
    if not (finite := np.abs(values) < 1e150).all():
        raise InputError(
            f"Payoff {payoff.name} is {values[~finite][0]:.3g} at a spot of "
            f"{spots[~finite][0]:.6g}; it must be a number below 1e150 at every spot on the grid."
        )


def _caveats(interval: Interval, measure: RmotMeasure, values: Array) -> list[str]:
    caveats = []
    for name, bound in (("lower", interval.low), ("upper", interval.high)):
        subject = f"The {name} bound on {interval.payoff}"
        if bound.set_by_grid:
            caveats.append(f"{subject} is set by where the grid ends: the true bound is wider.")
    if (
        not isinstance(measure.prior, GridPrior)
        and (paying := np.count_nonzero(values)) < _FEW_PATHS
    ):
        caveats.append(f"Only {paying} paths reach {interval.payoff}, too few to bound it.")
    return caveats
