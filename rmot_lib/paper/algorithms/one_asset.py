"""Algorithm 1 of the paper: from the quotes of one maturity to parameters and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.calibration import Calibration, Fisher, fisher_information
from rmot_lib.errors import RmotWarning, warn
from rmot_lib.market import Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.model import RoughHeston
from rmot_lib.model.simulation import simulate
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.identifiability import FIVE
from rmot_lib.transport import Interval, RmotMeasure, SamplePrior, strip_bounds, tilt

PATHS = 30_000
# A small χ² is twice the relative entropy, so this is about as wide as the library's default ball.
KL_RADIUS = 0.01
_NOISE = 0.002  # of an implied vol, as in Theorem 3.1(iii)
_FEWEST_PATHS = 10


class LowRankWarning(RmotWarning):
    """Algorithm 1's check of the effective rank has failed."""


@dataclass(frozen=True)
class OneAsset:
    """What Algorithm 1 returns. `fit` holds the parameters and their Cramér-Rao errors."""

    fit: Calibration
    first_fisher: Fisher
    measure: RmotMeasure
    bounds: tuple[Interval, ...]


def algorithm_1(
    smile: Smile,
    correlation: float,
    payoffs: Sequence[str] = (),
    *,
    paths: int = PATHS,
    **sampling: Any,
) -> OneAsset:
    """Algorithm 1, line by line. The listing leaves these points open, and we read them so:

    Line 3. `correlation` is that of past returns with changes in volatility. H and ν start at the
    paper's own estimates, and κ at 1. The long-run variance stays at the at-the-money variance.
    Line 4. Our exact derivatives stand in for JAX's. No later line uses this matrix.
    Line 5. Price errors are weighted by the inverse squared spread, as in the paper's §5.2.
    Line 6. The rank counts the combinations of parameters that are known to a useful precision.
    Line 10. Prices must lie between bid and ask. Quotes that too few paths reach are left out.
    Line 11. The bounds range over the laws within a relative entropy of 0.01 of the tilted one.
    """
    # Line 3: start from the at-the-money volatility and the historical correlation.
    variance = at_the_money_vol(smile) ** 2
    start = RoughHeston(0.12, 0.28, correlation, v0=variance, kappa=1.0, theta=variance)
    # Line 4: the Fisher information of the five parameters.
    fisher = fisher_information(start, smile.moneyness, smile.maturity, _NOISE, FIVE)
    # Line 5: maximum likelihood by L-BFGS-B, whose tolerance is 1e-8.
    fit = quiet_fit(
        [smile.select(smile.asks > smile.bids)],
        start=start,
        fixed={"theta": variance},
        weights="spread",
        method="l-bfgs-b",
        shrink=False,
    )
    if not fit.converged:
        warn("Algorithm 1's search stopped before it converged.")
    # Lines 6 to 9: check the effective rank.
    if fit.d_eff < 5:
        message = f"Algorithm 1 asks for more strikes: its effective rank is {fit.d_eff}, not 5."
        warn(message, LowRankWarning)
    # Line 10: tilt the model's paths to the quotes.
    simulated = simulate(fit.model, smile.maturity, paths=paths, **sampling)
    spots = simulated.spots[:, 0].cpu().double().numpy()
    measure = tilt(SamplePrior(spots), smile.select(well_sampled(smile.moneyness, spots)))
    # Line 11: bounds on those paths.
    bounds = strip_bounds(measure, payoffs, divergence="kl", radius=KL_RADIUS)
    return OneAsset(fit, fisher, measure, bounds)


def well_sampled(strikes: Array, spots: Any, fewest: int = _FEWEST_PATHS) -> np.ndarray:
    """Which strikes to keep, so that at least `fewest` paths end on each side of every one."""
    below = np.searchsorted(np.sort(spots), strikes)
    kept, passed = np.zeros(len(strikes), dtype=bool), 0
    for index, count in enumerate(below):
        if passed + fewest <= count <= len(spots) - fewest:
            kept[index], passed = True, count
    return kept


def leverage(closes: pd.Series) -> float:
    """The correlation of a month's return with the change in log realised volatility."""
    months = np.log(closes.dropna()).diff().resample("ME")
    return float(months.sum().corr(np.log(months.std()).diff()))
