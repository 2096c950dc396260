"""From an option chain to bounds on payoffs that depend on more than one date."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.calibration.quotes import as_chain
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.reading.tables import Source
from rmot_lib.pricing.coverage import refuse_coverage
from rmot_lib.pricing.single_expiry import PriceBounds, calibrate_for
from rmot_lib.runtime.devices import Device, resolve_device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.transport import DEFAULT_RADIUS, Interval
from rmot_lib.transport.ball import check_ball
from rmot_lib.transport.dates import PathMeasure, path_interval, tilt_paths
from rmot_lib.transport.dates.calendar import check_order
from rmot_lib.transport.dates.classical import outer_bounds
from rmot_lib.transport.dates.measure import DEFAULT_PATHS, check_size
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike

_ROUNDING = 1e-6  # of the forward
_DRIFT_SCORE = 4.0


@dataclass(frozen=True, eq=False)
class PathBounds(PriceBounds):
    """`PriceBounds` on paths. `sharp` says, for each payoff, whether its classical bounds are the
    best that the quotes allow; the others hold too, but may be wider than they need be."""

    measure: PathMeasure = field(repr=False)  # type: ignore[assignment]
    sharp: tuple[bool, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row a payoff, in present values, with the largest of its three standard errors."""
        errors = [np.fmax.reduce([i.price_error, i.lower_error, i.upper_error]) for i in self.rmot]
        return super().to_frame().assign(std_error=errors)


@one_thread()
def path_bounds(
    quotes: Chain | Source,
    expiries: DateLike | Iterable[DateLike],
    payoffs: PathPayoffLike | Iterable[PathPayoffLike],
    *,
    radius: float = DEFAULT_RADIUS,
    root: str | None = None,
    prior: PriorChoice = "paper",
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
    **reading: Any,
) -> PathBounds:
    """Calibrate to a chain, reweight daily paths to each expiry's quotes, and bound each payoff.

    Payoffs are paid at the last expiry. Each is a name such as "forward-straddle:1", or a function
    of the spots, a row a path, and of their schedule. `quotes` and `prior` are as in
    `price_bounds`.
    """
    refuse_coverage(reading)
    chain = as_chain(quotes, reading)
    return bounds_on_paths(
        chain,
        expiries,
        payoffs,
        lambda smiles: calibrate_for(chain, *smiles, prior=prior),
        radius=radius,
        root=root,
        paths=paths,
        seed=seed,
        device=device,
    )


@one_thread()
def bounds_on_paths(
    chain: Chain,
    expiries: DateLike | Iterable[DateLike],
    payoffs: PathPayoffLike | Iterable[PathPayoffLike],
    fit_for: Callable[[list[Smile]], Any],
    *,
    radius: float = DEFAULT_RADIUS,
    root: str | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
) -> PathBounds:
    """`path_bounds` under the `model` of whatever `fit_for` returns for the expiries' smiles."""
    check_ball("chi2", radius)
    days, wanted = _listed(expiries), [PathPayoff.of(payoff) for payoff in _listed(payoffs)]
    check_size(len(days), paths)
    resolve_device(device)
    if not wanted:
        raise InputError("Name at least one payoff, such as forward-straddle:1.")
    for payoff in wanted:
        payoff.check_expiries(len(days))
    smiles = sorted((chain.smile(day, root) for day in days), key=lambda smile: smile.maturity)
    check_order(smiles)
    calibration = fit_for(smiles)
    measure = tilt_paths(
        calibration.model, smiles, chain.spot, paths=paths, seed=seed, device=device
    )
    _warn_of_drift(measure)
    rmot, classical, sharp = zip(
        *(_nested(measure, payoff, radius) for payoff in wanted), strict=True
    )
    return PathBounds(rmot, classical, "chi2", radius, calibration, measure, sharp)


def _listed(given: Any) -> list:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _warn_of_drift(measure: PathMeasure) -> None:
    tests = measure.martingale_report()
    failed = tests[tests.drift.abs() > _DRIFT_SCORE * tests.std_error]
    if len(failed):
        worst = failed.loc[failed.drift.abs().idxmax()]
        warn(
            f"The reweighted paths are not quite a martingale: after a {worst.event} on day "
            f"{worst.day} they drift by {worst.drift:.2%} ± {worst.std_error:.2%} of the forward."
        )


def _nested(
    measure: PathMeasure, payoff: PathPayoff, radius: float
) -> tuple[Interval, Interval, bool]:
    """The RMOT interval inside the classical one, and whether that is sharp.

    Paths meet only some of the quotes and of the martingale conditions, so it could stick out.
    """
    rmot = path_interval(measure, payoff, radius=radius)
    classical = outer_bounds(measure.smiles, measure.schedule, payoff)
    sharp = payoff.of_pair is not None and len(measure.smiles) == 2
    rounding = _ROUNDING * measure.smiles[-1].forward
    if _excess(rmot, classical) > rounding:
        warn(
            f"{payoff.name} depends on quotes that the paths do not meet, so its classical bounds "
            "use only those that they do."
        )
        classical, sharp = outer_bounds(measure.imposed, measure.schedule, payoff), False
    if (excess := _excess(rmot, classical)) > rounding:
        warn(f"The RMOT bounds on {payoff.name} were cut by {excess:.2g} to the classical ones.")

    def cut(value: float) -> float:
        return float(np.clip(value, classical.lower, classical.upper))

    low, high = (replace(e, value=cut(e.value), fresh=cut(e.fresh)) for e in (rmot.low, rmot.high))
    return replace(rmot, price=cut(rmot.price), low=low, high=high), classical, sharp


def _excess(inner: Interval, outer: Interval) -> float:
    """How far a finite end sticks out. Where paths give none, the classical one simply stands."""
    excesses = (outer.lower - inner.lower, inner.upper - outer.upper)
    return max(filter(math.isfinite, excesses), default=0.0)
