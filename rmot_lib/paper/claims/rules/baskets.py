"""Rules on the joint measure: its constraints and its bounds."""

import numpy as np
import pandas as pd

from rmot_lib.output.formats import at_most, roughly
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import (
    REFUTED,
    Outcome,
    across,
    rule,
    share_of_chains,
    untestable,
    verdict,
)

ABOUT_THIRTY = 25


@rule(
    "basket-width",
    data="synthetic",
    control="The width over the price, which does not shrink with maturity",
)
def basket_width(*, powers: pd.Series, claimed: pd.Series) -> Outcome:
    """We fit a power of the maturity to the width of each pair's bounds. $H$ is the pair's smaller
    Hurst exponent. Reproduced if the power is within 0.1 of $2H$ on every pair, as §5.4 has it. The
    theorem's inequality asks for less, namely a power of at least $2H$, and we allow 0.05 under
    that. Conditional, on $H$ being at most ¼, if the inequality holds for all such pairs.
    """
    bounded = powers >= claimed - 0.05
    rough = claimed <= 0.5
    gap = (powers - claimed).abs().max()
    follows = Margin("The largest gap between the power and $2H$", gap, most=0.1, spec=".2f")
    return Outcome(
        verdict(
            reproduced=follows,
            conditional=rough.any() and bounded[rough].all(),
        ),
        f"The width grows as the maturity to the power {powers.mean():.2f}. Over our pairs $2H$ "
        f"runs from {claimed.min():.1f} to {claimed.max():.1f}, while that power varies by "
        f"{np.ptp(powers):.2f}. The inequality holds for {bounded[rough].sum()} of the "
        f"{rough.sum()} pairs with $H$ at most ¼. It holds for {bounded[~rough].sum()} of the "
        f"{(~rough).sum()} with a larger $H$.",
        {"powers": powers.tolist(), "claimed": claimed.tolist()},
        instead=r"At the money, on synthetic pairs, the width goes as $\sqrt T$ for every $H$.",
        works=(powers - 0.5).abs().max() < 0.05,
        margins=[follows],
    )


def _under_the_bound(excess: pd.Series) -> Margin:
    return Margin("The width's largest multiple of the bound", float(f"{excess.max():.2g}"), most=3)


@rule("basket-bound", data="synthetic", control="The sum of the assets' rates, as in Appendix B.3")
def basket_bound(*, excess: pd.Series) -> Outcome:
    """The theorem's bound has a rate function, which says how unlikely the basket is to reach the
    strike. The theorem does not define it, so we use the basket's own. We set the bound's free
    constant to make it exact at the longest maturity. Reproduced if the width then stays under
    three times the bound as the maturity shrinks.
    """
    bounded = _under_the_bound(excess)
    return Outcome(
        verdict(reproduced=bounded),
        f"As maturity falls from {excess.index[0]:g} to {excess.index[-1]:g} days, the width is at "
        f"most {excess.max():.1f} times the bound. We can test this only for two assets that move "
        "as one, since simulated paths do not reach far enough.",
        {"largest_excess": excess.max()},
        margins=[bounded],
    )


@rule(
    "basket-tail",
    data="synthetic",
    control="The basket's own rate function in place of the sum",
    barred=REFUTED,
)
def basket_tail(*, excess: pd.Series, own_excess: pd.Series) -> Outcome:
    """The appendix finds a basket's rate function by adding up those of its assets. We put that sum
    into Theorem 3.4's bound, and make the bound exact at the longest maturity. Reproduced if the
    width then stays under three times the bound. Refuted if the width gains on the bound at every
    step to a shorter maturity, and ends over a hundred times above it.
    """
    bounded = _under_the_bound(excess)
    return Outcome(
        verdict(
            reproduced=bounded,
            refuted=excess.is_monotonic_increasing and excess.iloc[-1] > 100,
        ),
        "For two assets that move as one, the width grows to about "
        f"{roughly(excess.iloc[-1])} times the bound as maturity falls from {excess.index[0]:g} to "
        f"{excess.index[-1]:g} days. This counts against the appendix's formula only. Theorem 3.4 "
        "itself is judged apart, with the basket's own rate function.",
        {"log_excess": np.log10(excess.iloc[-1]), "own_excess": own_excess.max()},
        instead="Use the basket's own rate function, which depends on the correlation. The sum of "
        "the assets' rates is that of independent assets.",
        works=own_excess.max() < 3,
        margins=[bounded],
    )


@rule("constraints-satisfied", data="market", control="Rough Heston's own paths, with no tilt")
def constraints_satisfied(*, checks: pd.DataFrame) -> Outcome:
    """We recompute each row of the paper's table from the paths and their weights, without the
    solver. A day passes if it meets all of these conditions. Quotes and forwards are met to 1e-6.
    Options at unquoted strikes keep their single-asset prices to 1e-4. The correlation is within
    0.01 of its interval. The rough covariance matrix Ψ has no negative eigenvalue. The Hurst
    exponents differ. The bounds converge, and lie inside the classical ones. Reproduced if every
    day passes. The table's row on regulatory compliance cannot be computed, so we leave it out.
    """
    holds = (
        (checks[["quotes", "forwards"]].max(axis=1) <= 1e-6)
        & (checks["unquoted strikes"] <= 1e-4)
        & (checks["correlation"] <= 0.01)
        & (checks["least eigenvalue"] >= 0)
        & (checks["Hurst gap"] > 1e-3)
        & checks["bounds in order"]
    )
    worst = checks[["quotes", "forwards"]].max(axis=None)
    unquoted = checks["unquoted strikes"].max()
    return Outcome(
        across(holds),
        f"The largest miss of a quote or forward is {at_most(worst, floor=1e-8)} of the forward. "
        f"At an unquoted strike, the largest miss of a single-asset price is {at_most(unquoted)}. "
        f"The Hurst exponents differ by at least {checks['Hurst gap'].min():.2f}, though nothing "
        "here needs them to. So the measure is the one that the paper defines. That does not show "
        "that its prices are right.",
        {"largest_miss": max(worst, 1e-8), "unquoted_miss": unquoted},
        instead="Add paths where far quotes are missed." if worst > 1e-6 else None,
        basis=Basis.of_chains(holds, underlyings=2),
        margins=[
            Margin.of_rounding("The largest miss of a quote or forward", worst, 1e-6),
            Margin("The largest miss at an unquoted strike", unquoted, most=1e-4, spec=".0e"),
            share_of_chains(holds),
        ],
    )


def _near_the_paper(widths: pd.Series, paper: float, what: str) -> list[Margin]:
    """For widths by radius."""
    return [
        Margin.within_factor(f"At a radius of {radius:.2g}, {what}", width, paper, 1.5, ".1%")
        for radius, width in widths.items()
    ]


_SOLVED_FOR = "A synthetic pair, at the radius that gives it the paper's width"


@rule(
    "basket-spreads",
    data="market",
    control="The classical bounds in place of RMOT's",
    positive=_SOLVED_FOR,
)
def basket_spreads(*, spreads: pd.DataFrame, by_radius: pd.DataFrame) -> Outcome:
    """A spread is a range of prices as a share of its upper end. The paper gives no strike, so we
    use the call at the money. It gives no radius either, so we try several. A radius passes if,
    on every day, the classical spread and RMOT's are within a factor of 1.5 of the paper's.
    Reproduced if every radius passes, and conditional, on the radius, if some do. The paper does
    not define its Black-Scholes spread, so ours is shown and does not count.
    """
    lowest = spreads["classical"].min()
    classical = Margin("The least classical spread", lowest, least=1 / 1.5, spec=".0%")
    farthest = np.abs(np.log(by_radius / 0.039)).to_numpy().argmax(axis=0)
    worst = pd.Series(by_radius.to_numpy()[farthest, range(len(farthest))], by_radius.columns)
    radii = _near_the_paper(worst, 0.039, "RMOT's spread on its worst day")
    days = [
        f"On {day} the classical spread is {row['classical']:.0%}, that of Black-Scholes "
        f"{row['black_scholes']:.1%} and RMOT's {row['rmot']:.1%}."
        for (_, day), row in spreads.iterrows()
    ]
    return Outcome(
        verdict(reproduced=classical and all(radii), conditional=classical and any(radii)),
        f"{' '.join(days)} Those are at the default radius. RMOT takes an interval for the "
        "correlation from history, which the classical bounds do not.",
        spreads.iloc[-1].to_dict(),
        instead="Classical basket bounds are finite; what narrows them is an assumed correlation.",
        basis=Basis(days=len(spreads), underlyings=2),
        margins=[*radii, classical],
    )


@rule(
    "portfolio-width",
    data="market",
    control="The classical bounds in place of RMOT's",
    positive=_SOLVED_FOR,
)
def portfolio_width(*, widths: pd.DataFrame, assets: int, synthetic: bool) -> Outcome:
    """The paper reports an average, and names neither its options nor a radius. We average over
    calls struck at 95%, 100% and 105% of the forward, and try several radii. A radius passes if
    the average width is within a factor of 1.5 of 12.3%. Reproduced if every radius passes, and
    conditional, on the radius, if some do.
    """
    if assets < ABOUT_THIRTY and not synthetic:
        return untestable(f"It needs about 30 assets with chains and closes, and has {assets}.")
    averages = widths.mean()
    radii = _near_the_paper(averages, 0.123, "the average width")
    return Outcome(
        verdict(reproduced=all(radii), conditional=any(radii)),
        f"On a basket of {assets} assets, the average width is {averages.min():.1%} to "
        f"{averages.max():.1%} of the mid, depending on the radius. Single calls run from "
        f"{widths.min(axis=None):.1%} to {widths.max(axis=None):.1%}. So another set of strikes "
        "could average to almost any figure.",
        {"averages": averages.tolist()},
        instead="State the strike and the radius with any width.",
        basis=Basis(days=1, underlyings=assets),
        margins=radii,
    )


@rule(
    "cross-validation",
    data="market",
    control="Plain Monte Carlo on a hundred paths",
    positive="Plain Monte Carlo on ten thousand paths, whose mean is steady and nearly normal",
)
def cross_validation(*, model: pd.Series, wrong: pd.Series, held_out: pd.DataFrame) -> Outcome:
    """We price one basket option again and again, with different random seeds. Its scatter is the
    standard deviation of those prices, as a share of their mean. Reproduced if the scatter is at
    most the paper's 4.2%, and the Kolmogorov-Smirnov test does not reject a normal law at the 5%
    level.
    """
    steady = Margin("The scatter", model["scatter"], most=0.042, spec=".2%")
    normal = Margin("The test's p-value", model["usual p"], least=0.05, spec=".2f")
    bias = wrong["mean price"] / model["mean price"] - 1
    inner, outer = held_out.loc["inner"].mean(), held_out.loc["outer"]
    rejects = outer["Absurd prior"] > 1.25 * outer["RMOT"]
    beats_lines = outer["RMOT"] < outer["Straight lines"]
    return Outcome(
        verdict(reproduced=steady and normal),
        f"Over {model['seeds']} seeds the price scatters by {model['scatter']:.2%}. The test "
        f"gives a p-value of {model['usual p']:.2f}. Lilliefors's correction, which allows for "
        f"the fitted mean and variance, makes that {model['Lilliefors p']:.2f}. These figures "
        "measure simulation noise, and say nothing of overfitting. A model whose price is "
        f"{abs(bias):.0%} off scatters by {wrong['scatter']:.2%}.",
        {"scatter": model["scatter"], "p": model["Lilliefors p"], "held_out_error": inner["RMOT"]},
        instead="To test for overfitting, hide the outer strikes and predict them. An absurd "
        f"prior should then have errors a quarter larger than RMOT's. It does on {rejects.sum()} "
        f"of {len(outer)} funds. On {beats_lines.sum()} of them, RMOT also beats extending the "
        "smile by straight lines.",
        works=rejects.all(),
        basis=Basis(days=1, underlyings=2),
        margins=[steady, normal],
    )
