"""Rules on the RMOT problem itself: its constraint, its solution and its bounds."""

from rmot_lib.arrays import Array
from rmot_lib.output.formats import at_most
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import REFUTED, Outcome, rule, verdict


@rule(
    "rmot-definition",
    data="none",
    control="The same cap on the absolute error of each price",
    barred=REFUTED,
)
def rmot_definition(*, market: Array, point_mass: Array, band_miss: float) -> Outcome:
    """We try the paper's constraint on two laws. One is the market's, which made the quotes. The
    other is a point mass, under which the price never moves. Reproduced if the constraint admits
    the market's law and rejects the point mass. Refuted if it does the opposite.
    """
    admits = Margin("The market's largest multiple of the cap", market.max(), most=1, spec=".0f")
    rejects = Margin(
        "The point mass's largest multiple of the cap", point_mass.max(), least=1, spec=".0f"
    )
    return Outcome(
        verdict(
            reproduced=admits and rejects,
            refuted=point_mass.max() <= 1 < market.min(),
        ),
        "The constraint rejects the market's own law, which exceeds its cap by a factor of "
        f"{market.min():.0f} to {market.max():.0f}. The point mass prices every quoted option at "
        f"zero. Yet it uses {point_mass.max():.0%} of the cap.",
        {"market_over_cap": market.min(), "point_mass_over_cap": point_mass.max()},
        instead="Constrain each price to lie between its bid and its ask.",
        works=band_miss < 1e-8,
        margins=[admits, rejects],
    )


@rule(
    "exponential-tilting",
    data="none",
    control="The measure nearest the prior in χ², in place of relative entropy",
)
def exponential_tilting(
    *, residual: float, cheaper_drift: float, dearer_drift: float, kept_drift: float
) -> Outcome:
    """We minimise relative entropy on a grid of prices, and regress the logarithm of the answer
    over the prior on the quoted payoffs. A tilt leaves no residual, so the residual must be under
    0.001. We then widen the grid. If the minimiser exists without a grid, its variance should move
    by under 1%. Reproduced if that holds for both of our sets of quotes. Conditional, on the
    quotes, if it holds for only one.
    """
    is_tilt = Margin.of_rounding("The residual", residual, 1e-3)
    exists = [
        Margin(f"With {quotes} calls, the factor on the variance", drift, most=1.01)
        for quotes, drift in (("cheaper", cheaper_drift), ("dearer", dearer_drift))
    ]
    return Outcome(
        verdict(reproduced=is_tilt and all(exists), conditional=is_tilt and any(exists)),
        "On a finite grid the minimiser is a tilt: the regression's residual is "
        f"{at_most(max(residual, 9e-5))}. When the quoted calls are cheaper than the prior's, "
        f"widening the grid multiplies the variance by {cheaper_drift:.2f}. When they are dearer, "
        f"it multiplies the variance by {dearer_drift:.0f}.",
        {"cheaper_calls": cheaper_drift, "dearer_calls": dearer_drift},
        instead="A minimiser is a tilt, but none exists if the quotes want a heavier right tail "
        "than the prior has. So multiply the whole far tail by one factor. The answer then no "
        "longer depends on the grid.",
        works=abs(kept_drift - 1) < 0.01,
        margins=[is_tilt, *exists],
    )


@rule("finite-bounds", data="none", control="A χ² ball in place of the KL ball", barred=REFUTED)
def finite_bounds(*, growth: float, chi2_growth: float) -> Outcome:
    """We bound the payoff $S_T^2$ over the laws within a given relative entropy (KL) of the tilt,
    and then widen the grid of prices. A bound that is finite must settle. Reproduced if it moves by
    under 1%. Refuted if it grows over 100-fold, as the chapter's proposition says that it must.
    """
    settles = Margin("The factor by which the KL bound grows", growth, most=1.01)
    return Outcome(
        verdict(reproduced=settles, refuted=growth > 100),
        "We doubled the grid's top log-price, from 6 to 12. In a KL ball, the gap between the "
        f"price and its upper bound grew by a factor of {growth:.0f}. In a χ² ball the factor was "
        f"{chi2_growth:.3f}.",
        {"kl_growth": growth, "chi2_growth": chi2_growth},
        instead="A χ² ball gives finite bounds on every payoff with a finite variance.",
        works=chi2_growth < 1.01,
        margins=[settles],
    )
