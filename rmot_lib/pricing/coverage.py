"""From the coverage that a user asks for to the set of measures that has given it on hidden quotes.

Each date has one χ² ball, whatever the payoff. Its radius is a level, set by the coverage, times a
scale that the date's own quotes and fit decide. Among the quotes only a part of that radius is
allowed. The `radius` chapter learns the levels again on any data, and tests them on underlyings
and years that they were not learnt on.
"""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Smile
from rmot_lib.market.chain import at_the_money_vol, liquid_quotes
from rmot_lib.pricing.surface.between import UnlistedSlice, listed_slices
from rmot_lib.pricing.surface.slices import Slice

Allowance = Callable[[Array], Array]

COVERAGES = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
# What the chapter finds on the real chains of 2019 to 2026, rounded up. From 0.99 on the levels of
# "jumps" have a margin, because none of those chains is from a crisis.
LEVELS = {
    "jumps": (0.000006, 0.00016, 0.00065, 0.0019, 0.007, 0.02, 0.08),
    "paper": (0.00004, 0.0014, 0.005, 0.016, 0.05, 0.1, 0.2),
}
FEWEST_QUOTES = 3  # with a bid, in a smile that the levels were learnt on
_LEFT_WING, _AMONG_THE_QUOTES = 0.5, 0.2  # shares of the radius; the right wing has all of it
_WING_DISTANCE = 0.5  # standard deviations beyond the last quote, at which a wing starts
# So far beyond the last quote, in standard deviations and at least in log-moneyness, the share
# starts to fall as 1/S². Otherwise a heavy tail would let a call's bound rest on absurd prices.
_FADING_DISTANCE, _LEAST_FADING, _LONGEST_FADE = 3.0, 0.7, 8.0
# The radius doubles for a tilt of this relative entropy, or for spreads of this share of the mid.
_DOUBLING_TILT, _DOUBLING_SPREAD = 0.005, 0.3
_USUAL_MATURITY, _SHORTEST_MATURITY, _MATURITY_POWER = 0.25, 0.125, 0.4
_USUAL_SPREAD, _SPREADS = 0.05, (0.01, 0.15)
_TIGHTNESS_POWERS = {0.8: 1.8, 0.95: 0.9, 0.99: 0.0}


def learnt_ball(coverage: float, part: Slice, prior: str) -> tuple[float, Allowance]:
    """The radius that has met this share of hidden quotes, and its share at each S/F.

    Between expiries no quote pins any strike, so all have the whole radius. An earnings date may
    fall on either side of such a date, and that moves the price most at the money.
    """
    level = math.exp(_by_coverage(coverage, COVERAGES, np.log(LEVELS[prior])))
    radius = level * fit_scale(part) * float(tightness(coverage, typical_spread(part)))
    return radius, by_distance(part.smile, is_pinned=not isinstance(part, UnlistedSlice))


def fit_scale(part: Slice) -> float:
    """A prior deserves less trust at long dates, on wide quotes, and after a large tilt.

    So does one around a forward that is in doubt.
    """
    tilts = (each.measure.kl for each in listed_slices(part))
    misfit = max(*tilts, 0) / _DOUBLING_TILT + (typical_spread(part) / _DOUBLING_SPREAD) ** 2
    # A forward that is off by so many standard deviations is a tilt of this relative entropy.
    deviation = at_the_money_vol(part.smile) * math.sqrt(part.smile.maturity)
    misfit += (part.smile.forward_doubt / part.smile.forward / deviation) ** 2 / 2 / _DOUBLING_TILT
    maturity = max(part.smile.maturity, _SHORTEST_MATURITY)
    return (1 + misfit) * (maturity / _USUAL_MATURITY) ** _MATURITY_POWER


def tightness(coverage: float, spreads: Array | float) -> Array:
    """A narrow interval meets wide quotes by luck, and tight ones only with a larger radius.

    At a high coverage the misses are far larger than any spread, so this is 1.
    """
    power = _by_coverage(coverage, tuple(_TIGHTNESS_POWERS), list(_TIGHTNESS_POWERS.values()))
    return (_USUAL_SPREAD / np.clip(spreads, *_SPREADS)) ** power


def typical_spread(part: Slice) -> float:
    """Of the liquid quotes at or around the date, as a share of the mid."""
    smiles = [liquid_quotes(each.smile) or each.smile for each in listed_slices(part)]
    return float(np.median(np.concatenate([(s.asks - s.bids) / s.mids for s in smiles])))


def by_distance(smile: Smile, is_pinned: bool = True) -> Allowance:
    """The share of the radius at each S/F: least among the strikes that are bid for."""
    quoted = np.log(smile.moneyness[smile.bids > 0])
    first, last = (quoted[0], quoted[-1]) if len(quoted) else (0.0, 0.0)
    deviation = at_the_money_vol(smile) * math.sqrt(smile.maturity)
    edges = [first - _WING_DISTANCE * deviation, first, last, last + _WING_DISTANCE * deviation]
    shares = [_LEFT_WING, _AMONG_THE_QUOTES, _AMONG_THE_QUOTES, 1]
    fading = max(last, 0) + max(_FADING_DISTANCE * deviation, _LEAST_FADING)

    def allowance(moneyness: Array) -> Array:
        logs = np.log(moneyness)
        near = np.interp(logs, edges, shares) if is_pinned and len(quoted) else 1.0
        return near * np.exp(-2 * np.clip(logs - fading, 0, _LONGEST_FADE))

    return allowance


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
    thinnest = min(
        (each.smile.select(each.smile.bids > 0) for each in listed_slices(part)), key=len
    )
    if len(thinnest) < FEWEST_QUOTES:
        warn(
            f"The coverage was learnt on expiries with {FEWEST_QUOTES} bids or more, and "
            f"{thinnest.expiry} has {len(thinnest)}, so the interval may be too narrow. Choose a "
            "date with more quotes, or rely on the classical bounds."
        )


def refuse_coverage(options: Mapping[str, object]) -> None:
    if "coverage" in options:
        raise InputError("No coverage has been learnt for paths or baskets: give a radius instead.")


def _by_coverage(coverage: float, coverages: tuple[float, ...], values: Array | list) -> float:
    """Interpolated in the logarithm of the share that is missed."""
    return float(np.interp(-math.log1p(-coverage), -np.log1p(-np.array(coverages)), values))
