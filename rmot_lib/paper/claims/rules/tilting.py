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
    """Reproduced if the constraint admits the market's measure and rejects the point mass.
    Refuted if it does the opposite.
    """
    admits = Margin("The market's largest multiple of the cap", market.max(), most=1, spec=".0f")
    rejects = Margin("That of the point mass", point_mass.max(), least=1, spec=".0f")
    return Outcome(
        verdict(
            reproduced=admits and rejects,
            refuted=point_mass.max() <= 1 < market.min(),
        ),
        f"The measure that made the quotes is over the cap by a factor of {market.min():.0f} to "
        f"{market.max():.0f}. A spot that never moves, which prices every one of them at zero, "
        f"uses {point_mass.max():.0%} of it.",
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
    """Reproduced if the residual is under 0.001 and the variance moves by under 1% for both sets
    of quotes. Conditional, on the quotes, if it holds still for only one.
    """
    is_tilt = Margin.of_rounding("The residual", residual, 1e-3)
    exists = [
        Margin(f"With {quotes} calls, the factor on the variance", drift, most=1.01)
        for quotes, drift in (("cheaper", cheaper_drift), ("dearer", dearer_drift))
    ]
    return Outcome(
        verdict(reproduced=is_tilt and all(exists), conditional=is_tilt and any(exists)),
        "On a finite grid the minimiser is a tilt: the regression's residual is "
        f"{at_most(max(residual, 9e-5))}. Widening the grid multiplies the variance by "
        f"{cheaper_drift:.2f} when the quoted calls are cheaper than the prior's, and by "
        f"{dearer_drift:.0f} when they are dearer.",
        {"cheaper_calls": cheaper_drift, "dearer_calls": dearer_drift},
        instead="A minimiser is a tilt, but none exists if the quotes want a heavier right tail; "
        "reweighting the far tail as one piece removes the dependence on the grid.",
        works=abs(kept_drift - 1) < 0.01,
        margins=[is_tilt, *exists],
    )


@rule("finite-bounds", data="none", control="A χ² ball in place of the KL ball", barred=REFUTED)
def finite_bounds(*, growth: float, chi2_growth: float) -> Outcome:
    """Reproduced if the KL bound moves by under 1%. Refuted if it grows over 100-fold, as the
    chapter's proposition says that it must, with a ball or with a penalty.
    """
    settles = Margin("The factor by which the KL bound grows", growth, most=1.01)
    return Outcome(
        verdict(reproduced=settles, refuted=growth > 100),
        "Doubling the grid's top log-price from 6 to 12 multiplies the room above the price of "
        f"$S_T^2$ by {growth:.0f} in a KL ball, and by {chi2_growth:.3f} in a χ² ball.",
        {"kl_growth": growth, "chi2_growth": chi2_growth},
        instead="A χ² ball gives finite bounds on every payoff with a finite variance.",
        works=chi2_growth < 1.01,
        margins=[settles],
    )
