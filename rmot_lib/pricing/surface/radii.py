"""The radius that gives a coverage on a surface, at listed dates and between them.

At a listed expiry a strike among the quotes gets a small share of the coverage's radius, because
the quotes pin it. Between expiries nothing does: earnings or a central bank's meeting may fall on
either side of the date, and that moves the price most at the money. So there every strike gets the
whole radius. The `hidden_expiries` chapter measures coverage with and without this correction.
"""

from dataclasses import replace

from rmot_lib.pricing.coverage import radius_for
from rmot_lib.pricing.surface.between import UnlistedSlice
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Payoff


def radius_at(part: Slice, coverage: float, payoff: Payoff, prior: str) -> float:
    if not isinstance(part, UnlistedSlice):
        return radius_for(coverage, part.smile, payoff, prior)
    # The blend's own error does not depend on the prior, so the better prior's level serves both.
    whole = radius_for(coverage, part.smile, replace(payoff, breaks=()), "jumps")
    return max(whole, neighbours_radius(part, coverage, payoff, prior))


def neighbours_radius(part: UnlistedSlice, coverage: float, payoff: Payoff, prior: str) -> float:
    """The larger of the radii that the same K/F has at the two neighbouring expiries."""
    radii = []
    for smile in part.neighbours:
        scale = smile.forward / part.smile.forward
        same_moneyness = replace(payoff, breaks=tuple(scale * point for point in payoff.breaks))
        radii.append(radius_for(coverage, smile, same_moneyness, prior))
    return max(radii)
