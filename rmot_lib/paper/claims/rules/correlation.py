"""Rules on covariance and correlation (Definition 2.4 and Theorem 3.3)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rmot_lib.output.formats import at_most
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import REFUTED, Outcome, rule, untestable, verdict
from rmot_lib.paper.markdown import plain

# Table 2: each pair's historical correlation, and the paper's estimate.
TABLED = {
    "SPY-QQQ": (0.83, 0.85),
    "SPY-IWM": (0.71, 0.72),
    "SPY-GLD": (-0.12, -0.11),
    "QQQ-IWM": (0.65, 0.67),
    "QQQ-GLD": (-0.09, -0.08),
    "IWM-GLD": (0.04, 0.06),
}
_NOISE = 4.5  # standard errors that the largest of a few dozen zero slopes stays within


@rule(
    "covariance-definition",
    data="synthetic",
    control="The product of the two variances, in the place of Ψ",
)
def covariance_definition(
    *, summary: Mapping[str, float], correlation: float, vol_of_vol: float
) -> Outcome:
    r"""The definition says that the covariance $\Sigma$ of two log-returns is their drivers'
    correlation ρ₁₂ times the rough covariance functional $\Psi$. We simulate both $\Sigma$ and
    $\Psi$. Reproduced if their ratio is within 0.1 of ρ₁₂.
    """
    ratio = summary["covariance"] / summary["psi"]
    near = Margin.around(r"The ratio $\Sigma/\Psi$", ratio, correlation, 0.1, ".2f")
    return Outcome(
        verdict(reproduced=near),
        f"We took a vol-of-vol of {vol_of_vol:g}, and ρ₁₂ = {correlation:g}. The ratio "
        rf"$\Sigma/\Psi$ is {ratio:.3f}. Its standard error is "
        f"{summary['covariance_std_error'] / summary['psi']:.3f}.",
        {"covariance_gap": ratio - correlation, "psi_over_leading": summary["psi"]},
        margins=[near],
    )


@rule(
    "volatility-covariance",
    data="synthetic",
    control="The leading term with $\\xi$ read as a variance, whose error never shrinks",
    positive="Two like assets whose drivers draw together as ν falls, so the ν² term cancels",
)
def volatility_covariance(*, order: float, order_error: float, independent: pd.Series) -> Outcome:
    r"""The appendix approximates the rough covariance functional Ψ by a leading term. It says that
    the error shrinks as the fourth power of the vol-of-vol ν, though its own proof ends on the
    second. We call that power the order. Reproduced if the measured order is at least 3. We read
    the appendix's $\xi$ as a volatility and not as a variance, since the term is wrong otherwise.
    """
    high_order = Margin("The order of the error", order, least=3, spec=".1f")
    return Outcome(
        verdict(reproduced=high_order),
        f"The error has order {order:.2f} in ν, with a standard error of {order_error:.2f}. For "
        f"independent drivers at ν = {independent.name:g}, the leading term is "
        f"{1 / independent['psi'] - 1:.0%} too high.",
        {"order": order},
        instead=r"The leading term is $\sqrt{\xi^i\xi^j}$ with an error of order $\nu^2$, so "
        "simulate Ψ unless the vol-of-vol is small.",
        works=abs(order - 2) < 0.5,
        margins=[high_order],
    )


def _informative(single: pd.Series) -> Margin:
    what = "The largest single-asset slope, in standard errors,"
    return Margin(what, single.max(), least=_NOISE, spec=".1f")


def _inverse_in_gap(power: float) -> Margin:
    return Margin.around("The power of the gap", power, -1, 0.25, ".2f")


@rule(
    "correlation-identifiable",
    data="none",
    control="Options on the basket, in place of those on one asset",
    barred=REFUTED,
)
def correlation_identifiable(*, single: pd.Series, basket: pd.Series) -> Outcome:
    """A quote can reveal the correlation ρ₁₂ only if its price changes with ρ₁₂. We simulate that
    slope for options on a single asset and on the basket. The chapter proves that it is zero for a
    single asset. Refuted if the simulation agrees: every single-asset slope is within 4.5 standard
    errors of zero, and every basket slope is beyond that.
    """
    return Outcome(
        verdict(refuted=single.max() < _NOISE < basket.min(), reproduced=_informative(single)),
        "No asset's own law depends on ρ₁₂, so its options carry no information about it. The "
        "theorem assumes that they carry some, and is false without that assumption. In "
        f"simulation, all {len(single)} single-asset slopes are within {single.max():.1f} "
        f"standard errors of zero. Every basket slope is at least {basket.min():.0f} standard "
        "errors from zero.",
        {"largest_single_name_score": single.max(), "smallest_basket_score": basket.min()},
        instead="A few quotes on a basket identify a correlation. Without them, it must come from "
        "history.",
        works=basket.min() > _NOISE,
        margins=[_informative(single)],
    )


@rule(
    "correlation-information",
    data="none",
    control="Basket options, with their information divided by the gap",
    barred=REFUTED,
)
def correlation_information(*, single: pd.Series, information: pd.Series) -> Outcome:
    """The gap is the difference between two assets' Hurst exponents. We fit a power of the gap to
    the Fisher information about their correlation, and the claim needs a power of −1. Reproduced if
    single-asset options carry information, and the power is within 0.25 of −1. Refuted if they
    carry none, and even basket quotes lack that power.
    """
    gaps = information.index.to_numpy()
    power = np.polyfit(np.log(gaps), np.log(information), 1)[0]
    scales, informative = _inverse_in_gap(power), _informative(single)
    return Outcome(
        verdict(
            refuted=single.max() < _NOISE and abs(power + 1) > 0.25,
            reproduced=informative and scales,
        ),
        "Options on a single asset carry no information at any gap, however many strikes they "
        "have. Three basket options do carry some. It changes by "
        f"{information.max() / information.min() - 1:.0%} as the gap grows "
        f"{gaps[-1] / gaps[0]:.0f}-fold. That is a power of {power:.2f}.",
        {"power": power},
        instead="Joint quotes inform a correlation about equally well whatever the Hurst "
        "exponents.",
        works=abs(power) < 0.25,
        margins=[informative, scales],
    )


@rule(
    "correlation-recovery",
    data="synthetic",
    control="The same estimator from a prior of 0, which knows nothing of history",
    positive="Quotes that do depend on the correlation, namely three on the basket",
)
def correlation_recovery(
    *, alone: pd.Series, priors: pd.Series, with_quotes: pd.Series, spread: float
) -> Outcome:
    """The estimator starts from a prior, and the paper does not say how good its prior was. So we
    try priors with several sizes of error. Reproduced if the estimate's mean error rounds to 0.02
    or less from all of them. Conditional, on the prior, if it does so from some.
    """
    margins = [
        Margin(f"With noise of {noise:g} in the prior, the mean error", error, None, 0.025, ".3f")
        for noise, error in alone.items()
    ]
    good = alone.index[list(map(bool, margins))]
    reach = f"at most {good.max():g}" if len(good) else "smaller than any that we tried"
    helped = with_quotes.abs().mean()
    return Outcome(
        verdict(reproduced=all(margins), conditional=any(margins)),
        f"The paper's accuracy needs a prior whose own noise is {reach}. The estimate is no better "
        f"than its prior: their mean errors differ by at most {(alone - priors).abs().max():.3f}. "
        "So the accuracy comes from history, and not from the options. With three basket quotes "
        f"{spread:.0%} wide, the mean error is {helped:.3f} even from a poor prior.",
        {"error_alone": alone.tolist(), "error_with_quotes": helped},
        instead="Give the estimator a few joint quotes, and read off how much came from the prior.",
        works=helped < 0.025,
        margins=margins,
    )


@rule(
    "historical-correlations",
    data="market",
    control="Returns that are unrelated to each other",
    positive="Synthetic closes whose daily returns have the table's correlations",
)
def historical_correlations(*, by_length: pd.DataFrame, days: int) -> Outcome:
    """The paper does not say how long a return is. Reproduced if every pair in its table is within
    0.05 on daily returns for 2019 to 2024. Conditional if that holds on weekly or monthly ones.
    """
    found = by_length[by_length.index.isin(TABLED)]
    if found.empty or days < 1_000:
        return untestable("It needs the funds' closes for 2019 to 2024.")
    gaps = found.sub([TABLED[pair][0] for pair in found.index], axis=0).abs()
    margins = [
        Margin(f"On {length} returns, the largest gap to the table", gap, most=0.05, spec=".2f")
        for length, gap in gaps.max().items()
    ]
    funds = {fund for pair in found.index for fund in pair.split("-")}
    listed = ", ".join(f"{pair} {value:.2f}" for pair, value in found["daily"].items())
    return Outcome(
        verdict(reproduced=margins[0], conditional=any(margins)),
        f"Daily returns give {plain(listed)}.",
        found["daily"].to_dict(),
        instead="Recompute correlations from closes, with intervals that allow for fat tails.",
        basis=Basis.of_parts(days, len(funds), gaps["daily"] <= 0.05),
        margins=margins,
    )


@rule("portfolio-conditioning", data="none", control="A pair at 0.5", barred=REFUTED)
def portfolio_conditioning(*, least: float, least_at_low_end: float) -> Outcome:
    """A matrix's condition number is its largest eigenvalue over its smallest. By the interlacing
    theorem, a correlation matrix has a condition number at least as large as that of any pair in
    it. Refuted if the paper's own SPY-QQQ pair forces a number above its 8.2, at correlations of
    both 0.85 and 0.83.
    """
    possible = Margin("The least possible condition number", least, most=8.2, spec=".1f")
    return Outcome(
        verdict(refuted=min(least, least_at_low_end) > 8.2, reproduced=possible),
        "The paper estimates the correlation of SPY and QQQ as 0.85. That forces a condition "
        f"number of at least {least:.1f}. The low end of its interval, 0.83, forces at least "
        f"{least_at_low_end:.1f}.",
        {"least": least, "least_at_low_end": least_at_low_end},
        instead="Expect a near-singular matrix when a portfolio holds an index and its members, "
        "and use methods that never invert it.",
        margins=[possible],
    )


@rule(
    "correlation-conditioning",
    data="synthetic",
    control="The same condition numbers, divided by the gap",
    barred=REFUTED,
)
def correlation_conditioning(*, with_baskets: pd.Series, at_equal: float) -> Outcome:
    """The condition number of the fit's Hessian says how much the fit magnifies errors. The gap is
    the difference between two Hurst exponents. With single-asset quotes alone the Hessian is
    singular at every gap, so we add basket quotes. Reproduced if the condition number then follows
    a power of the gap within 0.25 of −1. Refuted if it does not, and at no gap at all it is under
    twice its value at the widest.
    """
    gaps = with_baskets.index.to_numpy()
    power = np.polyfit(np.log(gaps), np.log(with_baskets), 1)[0]
    scales = _inverse_in_gap(power)
    return Outcome(
        verdict(reproduced=scales, refuted=not scales and at_equal < 2 * with_baskets.iloc[-1]),
        f"With three basket quotes, the condition number is {at_equal:.1f} at equal exponents. It "
        f"goes from {with_baskets.iloc[0]:.1f} at a gap of {gaps[0]:g} to "
        f"{with_baskets.iloc[-1]:.1f} at a gap of {gaps[-1]:g}. That is a power of {power:.2f}.",
        {"power": power, "at_equal": at_equal},
        instead="With joint quotes the fit is well conditioned even at equal Hurst exponents.",
        works=at_equal < 100,
        margins=[scales],
    )


@rule(
    "covariance-injective",
    data="synthetic",
    control="The covariance of squared returns, which cannot tell ρ₁₂ from −ρ₁₂",
    barred=REFUTED,
    positive="A map that is the covariance of squared returns at equal exponents, and of returns "
    "at distinct ones",
)
def covariance_injective(*, equal: pd.Series, distinct: pd.Series) -> Outcome:
    """We raise the correlation ρ₁₂ in steps, and simulate the covariance. The map counts as
    one-to-one if each step raises the covariance by over 4.5 standard errors. Reproduced if that
    holds only when the two Hurst exponents differ. Refuted if it holds when they are equal.
    """
    what = "exponents, the least rise in standard errors"
    flat = Margin(f"At equal {what}", equal.min(), most=_NOISE, spec=".1f")
    rising = Margin(f"At distinct {what}", distinct.min(), least=_NOISE, spec=".1f")
    return Outcome(
        verdict(refuted=equal.min() > _NOISE, reproduced=rising),
        f"With equal Hurst exponents, each of {len(equal)} steps raises the covariance by at "
        f"least {equal.min():.0f} standard errors. With different exponents, each raises it by at "
        f"least {distinct.min():.0f}.",
        {"least_step_equal": equal.min(), "least_step_distinct": distinct.min()},
        instead="In the pairs tried, covariance rises with correlation whatever the exponents.",
        works=min(equal.min(), distinct.min()) > _NOISE,
        margins=[flat, rising],
    )


@rule("copula-exists", data="synthetic", control="Independent assets, whatever the target")
def copula_exists(*, attainable: Sequence[float], realised: pd.Series) -> Outcome:
    """Two assets' own laws limit the correlation that they can have. The limits are called the
    Fréchet-Hoeffding bounds. We ask for a correlation just inside each bound, and the joint measure
    must come within 0.01 of it. Reproduced if it does, and the bounds reach ±0.99. Conditional, on
    a target within the bounds, if they are narrower.
    """
    lowest, highest = attainable
    miss = np.abs(realised - realised.index).max()
    met = Margin.of_rounding("The largest miss of a target", miss, 0.01)
    whole = Margin("The size of the nearer bound", min(-lowest, highest), least=0.99, spec=".2f")
    return Outcome(
        verdict(reproduced=met and whole, conditional=met),
        "With these two assets' laws, the correlation of log-returns must lie between "
        f"{lowest:.2f} and {highest:.3f}. We asked for {realised.index[0]:.2f} and "
        f"{realised.index[-1]:.2f}. Both targets are met to {at_most(miss, floor=1e-3)}.",
        {"lowest": lowest, "highest": highest},
        instead="Check each target against its pair's bounds. With three assets or more, a target "
        "can pass that check and still be out of reach. `joint_measure` warns when it misses one.",
        margins=[met, whole],
    )
