"""Bounds on a path's payoff, over the martingales within a χ² distance of the RMOT measure."""

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import warn
from rmot_lib.solvers.dual import maximise
from rmot_lib.transport.bounds import DEFAULT_RADIUS, check_ball
from rmot_lib.transport.dates.measure import PathMeasure
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike
from rmot_lib.transport.dates.results import PathInterval
from rmot_lib.transport.results import Bound

_FEW_PATHS = 30
_HEAVY = 0.5


def path_interval(
    measure: PathMeasure, payoff: PathPayoffLike, *, radius: float = DEFAULT_RADIUS
) -> PathInterval:
    """The range of E_Q[payoff] over weights Q that meet the measure's quotes and martingale
    constraints and have χ²(Q‖Q*) ≤ `radius`, as present values with standard errors."""
    check_ball("chi2", radius)
    payoff = PathPayoff.of(payoff)
    values, discount = measure.values(payoff), measure.smiles[-1].discount
    (low, low_error), (high, high_error) = (
        _bound(measure, values, side, radius) for side in (-1, 1)
    )
    for name, bound in (("lower", low), ("upper", high)):
        if not bound.converged:
            warn(f"The {name} bound on {payoff.name} did not converge; its gap is {bound.gap:.1e}.")
    spread = measure.weights * np.square(values - measure.weights @ values)
    if (paying := np.count_nonzero(values)) < _FEW_PATHS:
        warn(f"Only {paying} paths reach {payoff.name}, too few to bound it.")
    elif np.sort(spread)[-5:].sum() > _HEAVY * spread.sum() and np.ptp(values):
        warn(
            f"Five paths hold most of the variance of {payoff.name}: its true bounds may be wider."
        )
    price = discount * float(measure.weights @ values)
    error = discount * measure.std_error(values)
    return PathInterval(payoff.name, price, low, high, error, low_error, high_error)


def _bound(measure: PathMeasure, values: Array, side: int, radius: float) -> tuple[Bound, float]:
    limits, discount = measure.constraints, measure.smiles[-1].discount
    found = maximise(np.log(measure.weights), limits, side * values, "chi2", radius)
    # The envelope theorem: more weight on a path moves the bound by that path's term in the dual.
    influence = values
    if found.steps:
        ratio, gain = (
            found.weights / measure.weights,
            side * values - limits.portfolio(found.positions),
        )
        influence = ratio * gain - found.divergence_price * (ratio - 1) ** 2
    bound = Bound(
        side * discount * found.value + 0.0,  # never −0
        discount * found.gap,
        found.converged,
        divergence=found.divergence,
        weights=found.weights,
    )
    return bound, discount * measure.std_error(influence)
