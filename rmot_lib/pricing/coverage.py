"""From the coverage that a user asks for to the χ² radius that has given it on hidden quotes.

A quote far beyond the last one needs a larger radius than one next to it, so the radius is a level,
set by the coverage, times a share that grows with that distance. The `radius` chapter learns the
levels again on any data, and tests them on underlyings and years that they were not learnt on.
"""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.pricing.surface.between import UnlistedSlice
from rmot_lib.pricing.surface.slices import Slice

Allowance = Callable[[Array], Array]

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


def learnt_ball(coverage: float, part: Slice, prior: str) -> tuple[float, Allowance | None]:
    """The radius, and its multiple at each S/F, that have met this share of hidden quotes."""
    misses = -np.log1p(-np.array(COVERAGES))
    level = math.exp(np.interp(-math.log1p(-coverage), misses, np.log(LEVELS[prior])))
    return level, None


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


def warn_if_thin(part: Slice) -> None:
    """The prior sets the wings of a thin smile nearly alone, which no hidden quote tests."""
    smiles = part.neighbours if isinstance(part, UnlistedSlice) else [part.smile]
    thinnest = min((smile.select(smile.bids > 0) for smile in smiles), key=len)
    if len(thinnest) < FEWEST_QUOTES:
        warn(
            f"The coverage was learnt on expiries of {FEWEST_QUOTES} quotes or more, and "
            f"{thinnest.expiry} has {len(thinnest)}, so the interval may be too narrow. Choose a "
            "date with more quotes, or rely on the classical bounds."
        )


def refuse_coverage(options: Mapping[str, object]) -> None:
    if "coverage" in options:
        raise InputError("No coverage has been learnt for paths or baskets: give a radius instead.")
