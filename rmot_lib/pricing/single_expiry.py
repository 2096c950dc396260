"""From an option chain to price bounds: the paper's Algorithm 1, end to end."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rmot_lib.calibration import Calibration, calibrate, fitting_smiles
from rmot_lib.calibration.plans import PriorChoice, check_prior
from rmot_lib.calibration.quotes import as_chain, without_far_wings
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.reading.tables import Source
from rmot_lib.pricing.coverage import check_coverage, radius_for, warn_if_thin
from rmot_lib.pricing.strips import read_payoffs
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import (
    DEFAULT_RADIUS,
    Interval,
    RmotMeasure,
    strip_bounds,
    tilt,
)
from rmot_lib.transport.ball import check_ball
from rmot_lib.transport.classical import classical_strip
from rmot_lib.transport.payoffs import PayoffLike


@dataclass(frozen=True, eq=False)
class PriceBounds:
    """The RMOT and classical interval of each payoff, with the fit and measure behind them.

    With a `coverage` each payoff has its own radius, and `radius` is the largest.
    """

    rmot: tuple[Interval, ...]
    classical: tuple[Interval, ...]
    divergence: DivergenceName
    radius: float
    calibration: Calibration = field(repr=False)
    measure: RmotMeasure = field(repr=False)
    coverage: float | None = field(default=None, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """One row a payoff, in present values. An unbounded end is infinite."""
        return pd.DataFrame(
            {
                "payoff": rmot.payoff,
                "price": rmot.price,
                "lower": rmot.lower,
                "upper": rmot.upper,
                "classical_lower": classical.lower,
                "classical_upper": classical.upper,
            }
            for rmot, classical in zip(self.rmot, self.classical, strict=True)
        )

    def __str__(self) -> str:
        return self.to_frame().to_string(index=False, float_format="{:.5g}".format)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format="{:.5g}".format)


def price_bounds(
    quotes: Chain | Source,
    expiry: DateLike,
    payoffs: PayoffLike | Iterable[PayoffLike],
    *,
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
    coverage: float | None = None,
    root: str | None = None,
    prior: PriorChoice = "paper",
    **reading: Any,
) -> PriceBounds:
    """Calibrate to a chain, tilt to one expiry's quotes, and bound each payoff.

    `quotes` is a chain, or a path or DataFrame that `load_chain` reads with `reading`. A payoff is
    a name such as "put:2200", or a function of the spot in currency. `prior` is as in `calibrate`.
    A `coverage`, such as 0.99, gives each payoff the radius that met that share of hidden quotes.
    """
    check_ball(divergence, radius)
    if coverage is not None:
        check_prior(prior)
        check_coverage(coverage, prior)
        if divergence != "chi2" or radius != DEFAULT_RADIUS:
            raise InputError("A coverage sets the χ² radius: give it, or a radius and divergence.")
    wanted = read_payoffs(payoffs)
    chain = as_chain(quotes, reading, expiry)
    smile = chain.smile(expiry, root)
    calibration = calibrate_for(chain, smile, prior=prior)
    measure = tilt(calibration.model, smile)
    if measure.repair.repaired:
        total = measure.repair.widening.sum() * smile.forward * smile.discount
        warn(
            f"The quotes of {smile.expiry} contain arbitrage: {measure.repair.repaired} were "
            f"widened, by {total:.2g} in all."
        )
    measure = measure.with_nodes([b / smile.forward for payoff in wanted for b in payoff.breaks])
    radii = [radius] * len(wanted)
    if coverage is not None:
        warn_if_thin(smile)
        radii = [radius_for(coverage, measure.smile, payoff, str(prior)) for payoff in wanted]
    return PriceBounds(
        strip_bounds(measure, wanted, divergence=divergence, radius=radii),
        classical_strip(measure.smile, wanted),
        divergence,
        max(radii),
        calibration,
        measure,
        coverage=coverage,
    )


def calibrate_for(chain: Chain, *smiles: Smile, prior: PriorChoice = "paper") -> Calibration:
    """The usual fit, with these smiles added if they are not part of it."""
    return calibrate(smiles_for(chain, *smiles), prior=prior)


def smiles_for(chain: Chain, *smiles: Smile) -> list[Smile]:
    usual = fitting_smiles(chain)
    covered = {smile.expiry for smile in usual}
    return [*usual, *(without_far_wings(smile) for smile in smiles if smile.expiry not in covered)]
