"""From the coverage that a user asks for to the χ² radius that has given it on hidden quotes.

A quote far beyond the last one needs a larger radius than one next to it, so the radius is a level,
set by the coverage, times a share that grows with that distance. The `radius` chapter learns the
levels again on any data, and tests them on underlyings and years that they were not learnt on.
"""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from rmot_lib.errors import InputError, warn
from rmot_lib.market import Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.transport import Payoff

COVERAGES = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
# What the chapter finds on the real chains of 2019 to 2026, rounded up.
LEVELS = {
    "jumps": (0.00005, 0.001, 0.0025, 0.005, 0.009, 0.012, 0.018),
    "paper": (0.0007, 0.008, 0.017, 0.03, 0.05, 0.08, 0.15),
}
FEWEST_QUOTES = 5  # in a smile that the levels were learnt on
_LEAST_SHARE = 0.1
# Standard deviations beyond the last quote at which the share reaches 1. The left tail is longer.
_FULL_REACH = {"call": 2.0, "put": 6.0}
_ONE_STRIKE = ("call", "put", "straddle", "digital", "digital-put")


def radius_for(coverage: float, smile: Smile, payoff: Payoff, prior: str = "jumps") -> float:
    """The χ² radius whose interval has met this share of hidden quotes like `payoff`."""
    check_coverage(coverage, prior)
    # The logarithm of the level is nearly straight in that of the share missed.
    misses = -np.log1p(-np.array(COVERAGES))
    level = math.exp(np.interp(-math.log1p(-coverage), misses, np.log(LEVELS[prior])))
    if payoff.name.partition(":")[0] not in _ONE_STRIKE or not payoff.breaks:
        return level  # it may lean on either tail, however far out
    return level * distance_share(smile, payoff.breaks[-1])


def distance_share(smile: Smile, strike: float) -> float:
    """From a tenth, for a strike among the quoted ones, to 1 for one far beyond them."""
    priced = smile.select(np.isfinite(smile.implied_vols))
    if not len(priced):
        return 1.0
    deviation = at_the_money_vol(priced) * math.sqrt(smile.maturity)
    above = math.log(strike / smile.strikes[-1]) / _FULL_REACH["call"]
    below = math.log(smile.strikes[0] / strike) / _FULL_REACH["put"]
    return _LEAST_SHARE + (1 - _LEAST_SHARE) * min(max(above, below, 0) / deviation, 1)


def check_coverage(coverage: float, prior: object) -> None:
    if not (isinstance(prior, str) and prior in LEVELS):
        raise InputError(
            "A coverage has been learnt only for the priors paper and jumps: for your own model "
            "give a radius, which choose_radius can learn."
        )
    if not isinstance(coverage, Real) or not COVERAGES[0] <= coverage <= COVERAGES[-1]:
        raise InputError(
            f"The coverage must be from {COVERAGES[0]} to {COVERAGES[-1]}, such as 0.99, not "
            f"{coverage!r}. Hidden quotes are too few to vouch for more; a radius has no limit."
        )


def warn_if_thin(*smiles: Smile) -> None:
    """The prior sets the wings of a thin smile nearly alone, which no hidden quote tests."""
    thinnest = min(smiles, key=len)
    if len(thinnest) < FEWEST_QUOTES:
        warn(
            f"The coverage was learnt on expiries of {FEWEST_QUOTES} quotes or more, and "
            f"{thinnest.expiry} has {len(thinnest)}, so the interval may be too narrow. Choose a "
            "date with more quotes, or rely on the classical bounds."
        )


def refuse_coverage(options: Mapping[str, object]) -> None:
    if "coverage" in options:
        raise InputError(
            "Paths and baskets have no hidden quotes to state a coverage: give a radius."
        )
