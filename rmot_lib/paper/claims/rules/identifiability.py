"""Rules on what quotes say about one asset's parameters (Theorem 3.1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import Outcome, rule, verdict


@rule("hurst-sensitivity", data="none", control="The derivative in ρ, in place of that in $H$")
def hurst_sensitivity(*, slope: float, one_month_angle: float) -> Outcome:
    r"""We divide an at-the-money call's sensitivity to $H$ by its sensitivity to the logarithm of
    the vol-of-vol. If the claim is right, that ratio is a straight line in $\log(1/T)$, where $T$
    is the maturity. Reproduced if the line's slope is within 0.1 of −1.
    """
    logarithmic = Margin.around("The slope", slope, -1, 0.1, ".2f")
    return Outcome(
        verdict(reproduced=logarithmic),
        f"The slope is {slope:.3f}, for maturities from $10^{{-8}}$ to $10^{{-5}}$ years.",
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
    r"""The Cramér-Rao bound is the least standard error that an unbiased estimate of $H$ can have.
    It must fall as a power of the number of quotes $m$, with an exponent within 0.05 of −½. The
    theorem also gives a floor that depends on $\delta$, the half-width of the range of log-strikes.
    That floor has a free constant, so it can fail only as $\delta$ shrinks. We shrink it to 0.0125,
    and the error must grow at least as fast as $\delta^{-1+2H}$. Reproduced if both laws hold on
    one expiry and on five. Conditional if the second holds on one expiry only.
    """
    root_m = Margin.around("The exponent in $m$", in_strikes, -0.5, 0.05, ".2f")
    one, five = (
        Margin(rf"On {design}, the exponent in $\delta$", power, most=2 * hurst - 1, spec=".2f")
        for design, power in zip(("one expiry", "five expiries"), narrow, strict=True)
    )
    return Outcome(
        verdict(reproduced=root_m and one and five, conditional=root_m and one),
        f"From 50 to 200 quotes, the bound falls as $m^{{{in_strikes:.2f}}}$. The error of "
        f"{repeats} actual fits falls as $m^{{{in_fits:.1f}}}$. The theorem's exponent in "
        rf"$\delta$ is {2 * hurst - 1:.2f}. For $\delta$ from 0.0125 to 0.05, we measure "
        rf"{narrow[0]:.2f} on one expiry and {narrow[1]:.2f} on five. For $\delta$ from 0.05 to "
        f"0.4, we measure {wide[0]:.2f} and {wide[1]:.2f}.",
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
    """We compute the half-width of a 95% interval for $H$ from 50 quotes. The paper's own case has
    one expiry, and log-strikes within ±0.2. We try it at three values of the spot-vol correlation.
    Reproduced if ±0.05 takes 25 to 100 quotes at each. Conditional if it takes at least 50 at each,
    and 50 are enough for some other choice of strikes and expiries that Assumption 3.1 allows.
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
    sufficient = Margin("The least half-width of any other choice", best, most=0.05, spec=".3f")
    return Outcome(
        verdict(reproduced=all(about_fifty), conditional=required and sufficient),
        f"In the paper's case, 50 quotes give $H$ to between ±{min(stated):.2f} and "
        f"±{max(stated):.2f}. Reaching ±0.05 there takes at least {fewest:.0f} quotes. With "
        f"log-strikes out to ±0.5, 50 quotes give ±{min(wider):.3f} to ±{max(wider):.2f}. Spread "
        f"over five expiries, they give ±{min(spread):.3f} to ±{max(spread):.3f}. If the mean "
        f"reversion κ must be fitted too, that becomes ±{spread_with_kappa:.2f} at best.",
        {"best_single": min(stated), "best_wider": min(wider), "five_expiries": max(spread)},
        instead="Spread the fifty quotes over several expiries. They are then enough, if the "
        "model is exact and its mean reversion and long-run variance are known.",
        works=max(spread) <= 0.05,
        margins=[*about_fifty, sufficient],
    )


def dimension_ceiling(quotes: np.ndarray) -> np.ndarray:
    """The right side of Theorem 3.1(i)."""
    return np.minimum(5, np.floor(np.log2(quotes)) + 2)


@rule("effective-dimension", data="synthetic", control="A model with almost no vol-of-vol")
def effective_dimension(*, one: pd.Series, five: pd.Series, widest: int) -> Outcome:
    """The effective dimension is the number of combinations of parameters that the quotes
    determine. It must stay under the theorem's ceiling. Reproduced if it does, and 50 quotes on one
    expiry reach a dimension of 5. Conditional if they reach 5 only with the widest choice of
    strikes and expiries that Assumption 3.1 allows.
    """
    below = all((row <= dimension_ceiling(row.index.to_numpy())).all() for row in (one, five))
    on_one = Margin("The dimension with 50 quotes on one expiry", one[50], least=5)
    on_widest = Margin("The dimension with the widest choice", widest, least=5)
    return Outcome(
        verdict(reproduced=below and on_one, conditional=below and on_widest),
        f"The ceiling {'holds' if below else 'fails'}. With log-strikes within ±0.2, 50 quotes "
        f"give a dimension of {one[50]} on one expiry, and {five[50]} on five. With 500 quotes "
        f"those become {one[500]} and {five[500]}. The widest choice has 50 quotes within ±0.5, "
        f"over five expiries. It gives {widest}.",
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
    r"""Here the dimension is the number of directions in the law that stand out above a given
    noise. The paper's formula for it is $(2H + 1)\log(1/\text{noise})$. We take the logarithm to
    base 10, which the paper's figure of 5 requires. A case agrees if it is within 25% of the
    formula at each noise from $10^{-3}$ to $10^{-8}$. Reproduced if every case with $H$ below 1/2
    agrees. The paper names no maturity, so the claim is conditional if they all agree at one
    maturity.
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
        f"At a noise of $10^{{-4}}$ and $H$ = {rough:g}, the dimension averages "
        f"{typical[rough]:.1f} over the maturities, where the formula gives {4 + 8 * rough:.1f}. "
        f"At $H$ = {smooth:g} it averages {typical[smooth]:.1f}, where the formula gives "
        f"{4 + 8 * smooth:.1f}.",
        {"rough": typical[rough], "smooth": typical[smooth], "gaps": by_month.tolist()},
        instead="The dimension grows with log(1/noise), and hardly depends on $H$.",
        works=abs(typical[smooth] / typical[rough] - 1) < 0.1,
        margins=margins,
    )
