"""Rules on what quotes say about one asset's parameters (Theorem 3.1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.rule import Outcome, rule, verdict


@rule("hurst-sensitivity", data="none")
def hurst_sensitivity(*, slope: float, one_month_angle: float) -> Outcome:
    """Reproduced if the slope is within 0.1 of −1."""
    return Outcome(
        verdict(reproduced=abs(slope + 1) < 0.1),
        r"At the money, $\partial C/\partial H$ over $\sigma\,\partial C/\partial\sigma$ has "
        rf"slope {slope:.3f} in $\log(1/T)$, for maturities from $10^{{-8}}$ to $10^{{-5}}$ years.",
        {"slope": slope, "one_month_angle": one_month_angle},
    )


@rule("cramer-rao-rate", data="synthetic")
def cramer_rao_rate(
    *, hurst: float, in_strikes: float, in_fits: float, repeats: int, in_range: Sequence[float]
) -> Outcome:
    r"""Reproduced if the bound's exponent in $m$ is within 0.05 of −½, and that in $\delta$ is
    within 0.15 of $-1 + 2H$ on both designs. Conditional if the first holds.
    """
    one, five = in_range
    root_m = abs(in_strikes + 0.5) < 0.05
    as_claimed = all(abs(power + 1 - 2 * hurst) < 0.15 for power in in_range)
    return Outcome(
        verdict(reproduced=root_m and as_claimed, conditional=root_m),
        f"From 50 to 200 quotes the bound falls as $m^{{{in_strikes:.2f}}}$, and the error of "
        rf"{repeats} fits as $m^{{{in_fits:.1f}}}$. The exponent in $\delta$ is {one:.2f} on one "
        f"expiry and {five:.2f} on five, where $-1 + 2H$ is {2 * hurst - 1:.2f}.",
        {"strikes": in_strikes, "range_one": one, "range_five": five},
        instead="The error falls as $m^{-1/2}$; its dependence on the range is set by the "
        "expiries.",
    )


@rule("fifty-strikes", data="synthetic")
def fifty_strikes(*, singles: Sequence[float], spread: float, spread_with_kappa: float) -> Outcome:
    """Reproduced if some one expiry gives ±0.05. Conditional if five do."""
    return Outcome(
        verdict(reproduced=min(singles) <= 0.05, conditional=spread <= 0.05),
        f"±{min(singles):.2f} to ±{max(singles):.2f} on one expiry, and ±{spread:.3f} over five. "
        f"With κ fitted too, five give ±{spread_with_kappa:.2f}.",
        {"best_single": min(singles), "five_expiries": spread},
        instead="Fifty quotes are enough if they span several expiries and κ and θ are known.",
    )


def dimension_ceiling(quotes: np.ndarray) -> np.ndarray:
    """The right side of Theorem 3.1(i)."""
    return np.minimum(5, np.floor(np.log2(quotes)) + 2)


@rule("effective-dimension", data="synthetic")
def effective_dimension(*, one: pd.Series, five: pd.Series) -> Outcome:
    """Reproduced if the inequality holds and 50 quotes on one expiry reach 5. Conditional if it
    holds and five expiries reach 5 by 500 quotes.
    """
    below = all((row <= dimension_ceiling(row.index.to_numpy())).all() for row in (one, five))
    return Outcome(
        verdict(reproduced=below and one[50] == 5, conditional=below and five[500] == 5),
        f"The inequality {'holds' if below else 'fails'}. At 50 quotes the dimension is {one[50]} "
        f"on one expiry and {five[50]} on five; at 500 it is {one[500]} and {five[500]}.",
        {"one_expiry": one[50], "five_expiries": five[50]},
        instead="The dimension grows with expiries more than with strikes.",
    )
