"""Rules on what quotes say about one asset's parameters (Theorem 3.1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import Outcome, rule, verdict


@rule("hurst-sensitivity", data="none", control="The derivative in ρ, in place of that in $H$")
def hurst_sensitivity(*, slope: float, one_month_angle: float) -> Outcome:
    """Reproduced if the slope is within 0.1 of −1."""
    logarithmic = Margin.around("The slope", slope, -1, 0.1, ".2f")
    return Outcome(
        verdict(reproduced=logarithmic),
        r"At the money, $\partial C/\partial H$ over $\nu\,\partial C/\partial\nu$ has "
        rf"slope {slope:.3f} in $\log(1/T)$, for maturities from $10^{{-8}}$ to $10^{{-5}}$ years.",
        {"slope": slope, "one_month_angle": one_month_angle},
        margins=[logarithmic],
    )


@rule("cramer-rao-rate", data="synthetic", control="Quotes whose noise shrinks as more are added")
def cramer_rao_rate(
    *,
    hurst: float,
    in_strikes: float,
    in_fits: float,
    repeats: int,
    narrow: Sequence[float],
    wide: Sequence[float],
) -> Outcome:
    r"""The exponent in $m$ must be within 0.05 of −½. The law in $\delta$ is a lower bound with a
    free constant, so it can fail only as $\delta$ shrinks, here to 0.0125, which holds few listed
    strikes. Reproduced if the error then grows at least as fast as $\delta^{-1+2H}$ on both
    designs, and conditional if it does on one expiry.
    """
    root_m = Margin.around("The exponent in $m$", in_strikes, -0.5, 0.05, ".2f")
    one, five = (
        Margin(rf"On {design}, the exponent in $\delta$", power, most=2 * hurst - 1, spec=".2f")
        for design, power in zip(("one expiry", "five expiries"), narrow, strict=True)
    )
    return Outcome(
        verdict(reproduced=root_m and one and five, conditional=root_m and one),
        f"From 50 to 200 quotes the bound falls as $m^{{{in_strikes:.2f}}}$, and the error of "
        rf"{repeats} fits as $m^{{{in_fits:.1f}}}$. For $\delta$ from 0.0125 to 0.05 the exponent "
        f"is {narrow[0]:.2f} on one expiry and {narrow[1]:.2f} on five, where $-1 + 2H$ is "
        f"{2 * hurst - 1:.2f}. From 0.05 to 0.4 it is {wide[0]:.2f} and {wide[1]:.2f}.",
        {"strikes": in_strikes, "narrow": narrow, "range_one": wide[0], "range_five": wide[1]},
        instead=r"Do not plan by the power of $\delta$, which is only a floor: compute the Fisher "
        "information of the quotes at hand.",
        margins=[root_m, one, five],
    )


@rule("fifty-strikes", data="synthetic", control="Quotes with five times the noise")
def fifty_strikes(
    *,
    stated: Sequence[float],
    wider: Sequence[float],
    spread: Sequence[float],
    spread_with_kappa: float,
) -> Outcome:
    """Fifty are sufficient where they give ±0.05, and required where they do no better.
    Reproduced if 25 to 100 quotes are needed in each case of one expiry and $|k|$ up to 0.2.
    Conditional if 50 are required in those cases, and are sufficient in some other design that
    Assumption 3.1 allows.
    """
    needed = 50 * (np.array(stated) / 0.05) ** 2
    fewest = round(needed.min(), -1)
    required = needed.min() >= 50
    # These half-widths are those with which ±0.05 takes 25 and 100 quotes.
    about_fifty = [
        Margin.within_factor(f"On one expiry, the {which} half-width", value, 0.05, 2**0.5, ".2g")
        for which, value in (("least", min(stated)), ("largest", max(stated)))
    ]
    best = min(*wider, *spread)
    sufficient = Margin("In the other designs, the least half-width", best, most=0.05, spec=".3f")
    return Outcome(
        verdict(reproduced=all(about_fifty), conditional=required and sufficient),
        f"Over three values of ρ, 50 quotes within ±0.2 give ±{min(stated):.2f} to "
        f"±{max(stated):.2f} on one expiry, where ±0.05 takes at least {fewest:.0f}. "
        f"Within ±0.5 they give ±{min(wider):.3f} to ±{max(wider):.2f}. Over five expiries they "
        f"give ±{min(spread):.3f} to ±{max(spread):.3f}, or ±{spread_with_kappa:.2f} at best with "
        "κ fitted too.",
        {"best_single": min(stated), "best_wider": min(wider), "five_expiries": max(spread)},
        instead="If the model is exact and κ and θ are known, fifty quotes are enough when they "
        "span several expiries.",
        works=max(spread) <= 0.05,
        margins=[*about_fifty, sufficient],
    )


def dimension_ceiling(quotes: np.ndarray) -> np.ndarray:
    """The right side of Theorem 3.1(i)."""
    return np.minimum(5, np.floor(np.log2(quotes)) + 2)


@rule("effective-dimension", data="synthetic", control="A model with almost no vol-of-vol")
def effective_dimension(*, one: pd.Series, five: pd.Series, widest: int) -> Outcome:
    """Reproduced if the inequality holds and 50 quotes on one expiry reach 5. Conditional if it
    holds and they do so in the widest design that Assumption 3.1 allows.
    """
    below = all((row <= dimension_ceiling(row.index.to_numpy())).all() for row in (one, five))
    on_one = Margin("The dimension with 50 quotes on one expiry", one[50], least=5)
    on_widest = Margin("In the widest design it", widest, least=5)
    return Outcome(
        verdict(reproduced=below and on_one, conditional=below and on_widest),
        f"The inequality {'holds' if below else 'fails'}. At 50 quotes the dimension is {one[50]} "
        f"on one expiry and {five[50]} on five; at 500 it is {one[500]} and {five[500]}. Those "
        f"strikes are within ±0.2. Fifty within ±0.5, over five expiries, reach {widest}.",
        {"one_expiry": one[50], "five_expiries": five[50]},
        instead="The dimension grows with expiries more than with strikes.",
        works=five[50] > one[50] and five[50] >= one[500],
        margins=[on_one, on_widest],
    )


@rule(
    "dimension-noise",
    data="none",
    control="A law on three points, whose dimension stays at 3",
    positive="Singular values that fall tenfold with every $2H + 1$ ranks",
)
def dimension_noise(*, dimensions: pd.DataFrame) -> Outcome:
    """The logarithm is taken to base 10, which the paper's figure of 5 requires. A case agrees if
    its dimension is within 25% of the formula at each noise from $10^{-3}$ to $10^{-8}$.
    Reproduced if every case with a rough $H$, below 1/2, agrees. The paper names no maturity, so
    the claim is conditional if all of them agree at one maturity.
    """
    hursts = dimensions.index.get_level_values("H").to_numpy()
    formula = np.outer(2 * hursts + 1, -np.log10(dimensions.columns.to_numpy(float)))
    by_month = (dimensions / formula - 1).abs().max(axis=1)[hursts < 0.5].groupby("months").max()
    margins = [
        Margin(f"At month {months}, the largest gap to the formula", gap, most=0.25, spec=".1%")
        for months, gap in by_month.items()
    ]
    agreeing = [f"month {months}" for months in by_month.index[list(map(bool, margins))]]
    typical = dimensions[1e-4].groupby("H").mean()
    rough, smooth = typical.index[[0, -1]]
    return Outcome(
        verdict(reproduced=all(margins), conditional=any(margins)),
        f"The formula is close for every rough $H$ at {' and '.join(agreeing) or 'no maturity'}. "
        f"At noise $10^{{-4}}$ the dimension is {typical[rough]:.1f} for $H$ = {rough:g} and "
        f"{typical[smooth]:.1f} for $H$ = {smooth:g}, on average over maturities. The formula has "
        f"{4 + 8 * rough:.1f} and {4 + 8 * smooth:.1f}.",
        {"rough": typical[rough], "smooth": typical[smooth], "gaps": by_month.tolist()},
        instead="The dimension grows with log(1/noise), and hardly depends on $H$.",
        works=abs(typical[smooth] / typical[rough] - 1) < 0.1,
        margins=margins,
    )
