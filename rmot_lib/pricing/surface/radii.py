"""The radius that gives a coverage on a surface, at listed dates and between them."""

from dataclasses import replace

from rmot_lib.pricing.coverage import radius_for
from rmot_lib.pricing.surface.between import UnlistedSlice
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Payoff


def radius_at(part: Slice, coverage: float, payoff: Payoff, prior: str) -> float:
    if not isinstance(part, UnlistedSlice):
        return radius_for(coverage, part.smile, payoff, prior)
    radii = []
    for smile in part.neighbours:
        scale = smile.forward / part.smile.forward
        same_moneyness = replace(payoff, breaks=tuple(scale * point for point in payoff.breaks))
        radii.append(radius_for(coverage, smile, same_moneyness, prior))
    return max(radii)
