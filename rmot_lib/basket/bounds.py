"""Bounds on a payoff of several assets, with Monte Carlo errors."""

import math
from dataclasses import dataclass, field

import joblib
import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.basket.copula import JointMeasure
from rmot_lib.basket.payoffs import BasketPayoff, PayoffLike, Weights
from rmot_lib.errors import InputError, warn
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.solvers.dual import maximise
from rmot_lib.solvers.primal_dual import JointDual
from rmot_lib.threads import allowed_threads, one_thread
from rmot_lib.transport import DEFAULT_RADIUS
from rmot_lib.transport.bounds import check_ball
from rmot_lib.transport.results import Ends

FEW_PATHS = 30
_WORTH_A_THREAD = 200_000  # assets times paths


@dataclass(frozen=True, eq=False)
class JointBound:
    """One end of an interval, as a present value, and the path `weights` that attain it."""

    value: float
    std_error: float
    gap: float
    converged: bool
    divergence: float
    weights: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class JointInterval(Ends):
    """The range of a payoff's present value. It is `resolved` if enough paths reach the payoff."""

    payoff: str
    price: float
    price_error: float
    low: JointBound = field(repr=False)
    high: JointBound = field(repr=False)
    resolved: bool = True

    def __repr__(self) -> str:
        return (
            f"JointInterval({self.payoff}: {self.price:.5g} ± {self.price_error:.1g} in "
            f"[{self.lower:.5g}, {self.upper:.5g}])"
        )


@one_thread()
def joint_bounds(
    measure: JointMeasure,
    payoff: PayoffLike,
    *,
    weights: Weights = None,
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
) -> JointInterval:
    """The range of E_Q[payoff] over Q that meet the measure's constraints within `radius` of it.

    A payoff is a name such as "call:1.05" on the basket `weights`, or a function from spots in
    currency, (paths, assets), to one number a path. If too few paths reach a named payoff, its
    upper bound is infinite: the sample cannot say how large it is.
    """
    wanted = BasketPayoff.of(payoff, measure.tickers, weights)
    sample = _Sample.of(measure, wanted)
    low, high = _ends(sample, (-1, 1), divergence, radius)
    price, error = measure.price(wanted), sample.std_error
    paying = np.count_nonzero(sample.values)
    if paying < FEW_PATHS:
        warn(f"{paying} paths reach {wanted.name}: too few to price or bound it, so add paths.")
        if wanted.amounts is not None:
            high = JointBound(math.inf, math.nan, 0.0, True, math.nan, high.weights)
            error = error if paying else math.nan
    return JointInterval(wanted.name, price, error, low, high, bool(paying >= FEW_PATHS))


@one_thread()
def joint_bound(
    measure: JointMeasure,
    payoff: PayoffLike,
    side: int,
    *,
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
) -> JointBound:
    """The upper (`side` 1) or lower (−1) end alone, in half the time."""
    if side not in (-1, 1):
        raise InputError(f"The side is 1 for the upper bound or -1 for the lower, not {side!r}.")
    sample = _Sample.of(measure, BasketPayoff.of(payoff, measure.tickers, None))
    return _ends(sample, (side,), divergence, radius)[0]


@dataclass(frozen=True)
class _Sample:
    """A payoff on the paths, and the variance of its mean in two parts.

    The constraints act as control variates, and leave `unexplained`. But the ranks were nudged to
    match sample correlations, which fat tails make noisy, and `nudging` is what that adds.
    """

    measure: JointMeasure
    name: str
    values: Array
    unexplained: float
    nudging: float

    @classmethod
    def of(cls, measure: JointMeasure, payoff: BasketPayoff) -> "_Sample":
        values = payoff(measure.moneyness, measure.forwards)
        means = [payoff(section, measure.forwards).mean() for section in measure.sections]
        unexplained = _unexplained_variance(measure, values)
        nudging = max(float(np.var(means, ddof=1)) / len(means) - unexplained, 0)
        return cls(measure, payoff.name, values, unexplained, nudging)

    @property
    def std_error(self) -> float:
        return self.measure.discount * math.sqrt(self.unexplained + self.nudging)


def _ends(
    sample: _Sample, sides: tuple[int, ...], divergence: DivergenceName, radius: float
) -> list[JointBound]:
    """In threads, if PyTorch is allowed more than one: the sums over paths release the lock."""
    check_ball(divergence, radius)
    large = sample.measure.moneyness.size >= _WORTH_A_THREAD
    threads = min(len(sides), allowed_threads()) if large else 1
    tasks = (joblib.delayed(_bound)(sample, side, divergence, radius) for side in sides)
    ends = joblib.Parallel(threads, backend="threading")(tasks)
    for side, end in zip(sides, ends, strict=True):
        if not end.converged:
            which = "upper" if side > 0 else "lower"
            warn(f"The {which} bound on {sample.name} did not converge; its gap is {end.gap:.1e}.")
    if divergence == "kl" and radius > 0:
        warn("A KL bound on paths is set by the most extreme of them: the true bound is wider.")
    return ends


def _bound(sample: _Sample, side: int, divergence: DivergenceName, radius: float) -> JointBound:
    measure, gains = sample.measure, side * sample.values
    found = maximise(
        np.log(measure.weights), measure.constraints, gains, divergence, radius, solver=JointDual
    )
    # The dual is a mean over paths, and by the envelope theorem only these terms of it are noisy.
    ratio, price = found.weights / measure.weights, found.divergence_price
    terms = gains if math.isinf(price) else price * ratio ** (2 if divergence == "chi2" else 1)
    return JointBound(
        side * measure.discount * found.value + 0.0,  # never −0
        measure.discount * math.sqrt(_unexplained_variance(measure, terms) + sample.nudging),
        measure.discount * found.gap,
        found.converged,
        found.divergence,
        found.weights,
    )


def _unexplained_variance(measure: JointMeasure, values: Array) -> float:
    weights, limits = measure.weights, measure.constraints
    left = weights * limits.unexplained(values, weights)
    return float(left @ left) / max(1 - len(limits.lower) / len(weights), 0.1)
