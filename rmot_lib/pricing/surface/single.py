"""The result of `price_bounds`, which needs no surface, with a surface's vols and plots."""

from collections.abc import Sequence

from rmot_lib.market import Chain
from rmot_lib.pricing.coverage import radius_for
from rmot_lib.pricing.single_expiry import PriceBounds
from rmot_lib.pricing.surface import summary
from rmot_lib.pricing.surface.results import SurfaceBounds
from rmot_lib.transport import Payoff


def from_price_bounds(found: PriceBounds, chain: Chain, payoffs: Sequence[Payoff]) -> SurfaceBounds:
    """For bounds under the paper's prior."""
    smile = found.measure.smile
    radii = [found.radius] * len(payoffs)
    if found.coverage is not None:
        radii = [radius_for(found.coverage, smile, payoff, "paper") for payoff in payoffs]
    return SurfaceBounds(
        rmot=found.rmot,
        classical=found.classical,
        divergence=found.divergence,
        radii=tuple(radii),
        coverage=found.coverage,
        data=summary.data_label(chain),
        source=summary.listed_source(chain, smile),
        listed=True,
        payoffs=tuple(payoffs),
        measure=found.measure,
    )
