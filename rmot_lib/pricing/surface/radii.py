"""The radius that gives a coverage on a surface, at listed dates and between them."""

from rmot_lib.pricing.coverage import radius_for
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Payoff


def radius_at(part: Slice, coverage: float, payoff: Payoff, prior: str) -> float:
    return radius_for(coverage, part.smile, payoff, prior)
