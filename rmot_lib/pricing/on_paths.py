"""From a fitted chain to bounds on payoffs that depend on more than one date."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.errors import warn
from rmot_lib.market import Smile
from rmot_lib.market.calendar import DateLike
from rmot_lib.pricing.fitted import FittedChain
from rmot_lib.pricing.intervals import excess, nested
from rmot_lib.pricing.request import expand_strips, listed
from rmot_lib.pricing.results import Bounds, interval_table
from rmot_lib.pricing.surface.summary import data_label
from rmot_lib.runtime.devices import Device, resolve_device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import Interval
from rmot_lib.transport.ball import check_ball
from rmot_lib.transport.dates import PathMeasure, path_interval, tilt_paths
from rmot_lib.transport.dates.calendar import check_order
from rmot_lib.transport.dates.classical import outer_bounds
from rmot_lib.transport.dates.measure import DEFAULT_PATHS, check_size
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike

_ROUNDING = 1e-7  # of the forward
_DRIFT_SCORE = 4.0
_LEAST_RISE = 1.01


@dataclass(frozen=True, eq=False)
class PathBounds(Bounds):
    """The RMOT and classical interval of each payoff on paths.

    `sharp` says, for each payoff, whether its classical bounds are the best that the quotes allow.
    The others hold too, but may be wider than they need be.
    """

    rmot: tuple[Interval, ...]
    classical: tuple[Interval, ...]
    divergence: DivergenceName
    radius: float
    calibration: Any = field(repr=False)
    measure: PathMeasure = field(repr=False)
    sharp: tuple[bool, ...]
    data: str = ""
    coverage: None = None

    def to_frame(self) -> pd.DataFrame:
        """One row a payoff, in present values, with the largest of its three standard errors."""
        errors = [np.fmax.reduce([i.price_error, i.lower_error, i.upper_error]) for i in self.rmot]
        return interval_table(self.rmot, self.classical).assign(std_error=errors)

    @property
    def title(self) -> str:
        return f"{self.data}: bounds on paths to {self.measure.smiles[-1].expiry}"


@dataclass(frozen=True)
class PathRequest:
    """A question on paths, checked before anything slow is done for it."""

    dates: list[DateLike]
    payoffs: list[PathPayoff]
    radius: float
    root: str | None
    sampling: dict[str, Any]

    @classmethod
    def read(
        cls,
        expiries: DateLike | Iterable[DateLike],
        payoffs: PathPayoffLike | Iterable[PathPayoffLike],
        radius: float,
        root: str | None,
        paths: int | None,
        seed: int,
        device: Device,
    ) -> "PathRequest":
        check_ball("chi2", radius)
        dates, wanted = listed(expiries), [PathPayoff.of(each) for each in expand_strips(payoffs)]
        paths = DEFAULT_PATHS if paths is None else paths
        check_size(len(dates), paths)
        resolve_device(device)
        for payoff in wanted:
            payoff.check_expiries(len(dates))
        return cls(dates, wanted, radius, root, {"paths": paths, "seed": seed, "device": device})

    @one_thread()
    def answer(self, fitted: FittedChain) -> PathBounds:
        """Reweight the prior's daily paths to each date's quotes, and bound each payoff."""
        chain, prior = fitted.chain, fitted.prior
        smiles = [fitted.quotes_at(date, self.root) for date in self.dates]
        smiles.sort(key=lambda smile: smile.maturity)
        check_order(smiles)
        if chain.on_futures and len({smile.forward for smile in smiles}) > 1:
            warn("These expiries are on different futures, and the paths treat them as one.")
        spot = smiles[0].forward if chain.on_futures else chain.spot
        horizons = self._horizons(fitted, smiles) if chain.on_futures else None
        measure = tilt_paths(prior.model, smiles, spot, horizons=horizons, **self.sampling)
        _warn_of_drift(measure)
        rmot, classical, sharp = zip(
            *(_both(measure, payoff, self.radius) for payoff in self.payoffs), strict=True
        )
        calibration, data = prior.calibration or prior, data_label(chain)
        return PathBounds(rmot, classical, "chi2", self.radius, calibration, measure, sharp, data)

    def _horizons(self, fitted: FittedChain, smiles: list[Smile]) -> list[float]:
        """Each future reads the prior at a time of its own, but on one path time must go on."""
        own = [fitted.at(smile.expiry, self.root).prior.maturity for smile in smiles]
        return list(accumulate(own, lambda earlier, later: max(later, _LEAST_RISE * earlier)))


def _warn_of_drift(measure: PathMeasure) -> None:
    tests = measure.martingale_report()
    failed = tests[tests.drift.abs() > _DRIFT_SCORE * tests.std_error]
    if len(failed):
        worst = failed.loc[failed.drift.abs().idxmax()]
        warn(
            f"The reweighted paths are not quite a martingale: after a {worst.event} on day "
            f"{worst.day} they drift by {worst.drift:.2%} ± {worst.std_error:.2%} of the forward."
        )


def _both(
    measure: PathMeasure, payoff: PathPayoff, radius: float
) -> tuple[Interval, Interval, bool]:
    """The RMOT and the classical interval, and whether the latter is sharp."""
    rmot, last = path_interval(measure, payoff, radius=radius), measure.smiles[-1]
    classical = outer_bounds(measure.smiles, measure.schedule, payoff)
    sharp = payoff.of_pair is not None and len(measure.smiles) == 2
    if excess(rmot, classical) > _ROUNDING * last.forward:
        warn(
            f"{payoff.name} depends on quotes that the paths do not meet, so its classical bounds "
            "use only those that they do."
        )
        classical, sharp = outer_bounds(measure.imposed, measure.schedule, payoff), False
    return nested(rmot, classical, last), classical, sharp
