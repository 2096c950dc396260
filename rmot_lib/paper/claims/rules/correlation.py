"""Rules on covariance and correlation (Definition 2.4 and Theorem 3.3)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rmot_lib.output.formats import at_most
from rmot_lib.paper.claims.basis import Basis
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
    "volatility-covariance",
    data="synthetic",
    control="The leading term as printed, in the place of Ψ",
)
def volatility_covariance(
    *,
    summary: Mapping[str, float],
    correlation: float,
    vol_of_vol: float,
    maturity: float,
    order: float,
    order_error: float,
    independent: pd.Series,
) -> Outcome:
    r"""Reproduced if $\Sigma/\Psi$ is within 0.1 of ρ₁₂ and the leading term's error has order 3 or
    more in ν, where the appendix states 4. Its $\xi$ is read as a volatility, which mends the term.
    """
    ratio = summary["covariance"] / summary["psi"]
    near = abs(ratio - correlation) < 0.1
    return Outcome(
        verdict(reproduced=near and order >= 3),
        rf"At ν = {vol_of_vol:g} the ratio $\Sigma/\Psi$ is {ratio:.3f} "
        f"(± {summary['covariance_std_error'] / summary['psi']:.3f}), for ρ₁₂ = {correlation:g}. "
        f"The printed leading term is about {summary['leading'] / maturity:.2f} of the right one, "
        rf"$\sqrt{{\xi^1\xi^2}}$, whose error has order {order:.2f} (± {order_error:.2f}) in ν and "
        f"is {1 / independent['psi'] - 1:.0%} of Ψ for independent drivers at "
        f"ν = {independent.name:g}.",
        {"covariance_gap": ratio - correlation, "order": order, "psi_over_leading": summary["psi"]},
        instead=r"The leading term is $\sqrt{\xi^i\xi^j}$ with an error of order $\nu^2$, so "
        "simulate Ψ unless the vol-of-vol is small.",
        works=near and abs(order - 2) < 0.5,
    )


@rule(
    "correlation-identifiable",
    data="none",
    control="Options on the basket, in place of those on one asset",
    barred=REFUTED,
)
def correlation_identifiable(*, single: pd.Series, basket: pd.Series) -> Outcome:
    """Refuted by the chapter's proposition, provided that the simulation agrees: single-name slopes
    within 4.5 standard errors of zero, and basket slopes beyond that.
    """
    return Outcome(
        verdict(refuted=single.max() < _NOISE < basket.min(), reproduced=single.max() >= _NOISE),
        "No asset's law depends on ρ₁₂, so the information is exactly zero. The theorem's proviso "
        "is then never met, and without it the claim is false. In simulation, "
        f"{len(single)} slopes of single-name prices are all within {single.max():.1f} standard "
        f"errors of zero, and every basket's is at least {basket.min():.0f} away.",
        {"largest_single_name_score": single.max(), "smallest_basket_score": basket.min()},
        instead="A few basket quotes identify a correlation; without them it comes from history.",
        works=basket.min() > _NOISE,
    )


@rule(
    "correlation-information",
    data="none",
    control="Basket options, with their information divided by the gap",
    barred=REFUTED,
)
def correlation_information(*, single: pd.Series, information: pd.Series) -> Outcome:
    """Reproduced if single-name slopes are not zero and the information has a power within 0.25
    of −1. Refuted if they are zero and even basket quotes lack that power.
    """
    gaps = information.index.to_numpy()
    power = np.polyfit(np.log(gaps), np.log(information), 1)[0]
    scales = abs(power + 1) <= 0.25
    informative = single.max() >= _NOISE
    return Outcome(
        verdict(
            refuted=not informative and not scales,
            reproduced=informative and scales,
        ),
        "Single-name options carry none at any gap. That in three basket options changes by "
        f"{information.max() / information.min() - 1:.0%} as the gap grows "
        f"{gaps[-1] / gaps[0]:.0f}-fold: a power of {power:.2f}, not −1.",
        {"power": power},
        instead="Joint quotes inform a correlation about equally well whatever the Hurst "
        "exponents.",
        works=abs(power) < 0.25,
    )


@rule("correlation-recovery", data="synthetic", control="The prior alone, with no quotes at all")
def correlation_recovery(
    *, alone: pd.Series, with_quotes: pd.Series, spread: float, covered: int
) -> Outcome:
    """Reproduced if the mean error from single-name quotes rounds to 0.02 or less."""
    error, helped = alone.abs().mean(), with_quotes.abs().mean()
    return Outcome(
        verdict(reproduced=error < 0.025),
        "From single-name quotes the estimate is the prior, so it keeps whatever error we give "
        f"that: here a mean of {error:.2f} on {len(alone)} pairs. With three basket quotes "
        f"{spread:.0%} wide it is {helped:.3f}, and at most {with_quotes.abs().max():.3f}.",
        {"error_alone": error, "error_with_quotes": helped, "covered": covered},
        instead="Give the estimator a few joint quotes, and read off how much came from the prior.",
        works=helped < 0.025,
    )


@rule("historical-correlations", data="market", control="Returns that are unrelated to each other")
def historical_correlations(*, found: Mapping[str, float], days: int) -> Outcome:
    """Reproduced if every tabled pair is within 0.05, on daily returns for 2019 to 2024."""
    gaps = pd.Series({pair: found[pair] - TABLED[pair][0] for pair in TABLED if pair in found})
    if gaps.empty or days < 1_000:
        return untestable("It needs the funds' closes for 2019 to 2024.")
    holds = gaps.abs() <= 0.05
    funds = {fund for pair in gaps.index for fund in pair.split("-")}
    return Outcome(
        verdict(reproduced=holds.all()),
        plain(", ".join(f"{pair} {value:.2f}" for pair, value in found.items())) + ".",
        found,
        instead="Recompute correlations from closes, with intervals that allow for fat tails.",
        basis=Basis.of_parts(days, len(funds), holds),
    )


@rule("portfolio-conditioning", data="none", control="A pair at 0.5", barred=REFUTED)
def portfolio_conditioning(*, least: float, least_at_low_end: float) -> Outcome:
    """Refuted if interlacing puts the condition number above 8.2 at both 0.85 and 0.83."""
    return Outcome(
        verdict(refuted=min(least, least_at_low_end) > 8.2, reproduced=least <= 8.2),
        f"The paper's own SPY-QQQ estimate of 0.85 forces at least {least:.1f}, and the low end of "
        f"its interval, 0.83, at least {least_at_low_end:.1f}.",
        {"least": least, "least_at_low_end": least_at_low_end},
        instead="Expect a near-singular matrix when a portfolio holds an index and its members, "
        "and use methods that never invert it.",
    )


@rule(
    "correlation-conditioning",
    data="synthetic",
    control="The same condition numbers, divided by the gap",
    barred=REFUTED,
)
def correlation_conditioning(*, with_baskets: pd.Series, at_equal: float) -> Outcome:
    """On single-name quotes the Hessian is singular at every gap, so basket quotes are added.
    Reproduced if the condition number then has a power within 0.25 of −1. Refuted if it has not,
    and at equal exponents it is under twice its value at the widest gap.
    """
    gaps = with_baskets.index.to_numpy()
    power = np.polyfit(np.log(gaps), np.log(with_baskets), 1)[0]
    scales = abs(power + 1) <= 0.25
    return Outcome(
        verdict(reproduced=scales, refuted=not scales and at_equal < 2 * with_baskets.iloc[-1]),
        f"With three basket quotes the condition number is {at_equal:.1f} at equal exponents, "
        f"{with_baskets.iloc[0]:.1f} at a gap of {gaps[0]:g} and {with_baskets.iloc[-1]:.1f} at "
        f"{gaps[-1]:g}: a power of {power:.2f}, not −1.",
        {"power": power, "at_equal": at_equal},
        instead="With joint quotes the fit is well conditioned even at equal Hurst exponents.",
        works=at_equal < 100,
    )


@rule(
    "covariance-injective",
    data="synthetic",
    control="The covariance of squared returns, which cannot tell ρ₁₂ from −ρ₁₂",
    barred=REFUTED,
)
def covariance_injective(*, equal: pd.Series, distinct: pd.Series) -> Outcome:
    """A map counts as one-to-one if each step up in ρ₁₂ raises it by over 4.5 standard errors.
    Refuted if it is so at equal exponents. Reproduced if it is so at distinct ones only.
    """
    return Outcome(
        verdict(refuted=equal.min() > _NOISE, reproduced=distinct.min() > _NOISE),
        f"Each of {len(equal)} steps in ρ₁₂ raises the covariance by at least {equal.min():.0f} "
        f"standard errors at equal exponents, and {distinct.min():.0f} at distinct ones.",
        {"least_step_equal": equal.min(), "least_step_distinct": distinct.min()},
        instead="In the pairs tried, covariance rises with correlation whatever the exponents.",
        works=min(equal.min(), distinct.min()) > _NOISE,
    )


@rule("copula-exists", data="synthetic", control="Independent assets, whatever the target")
def copula_exists(*, attainable: Sequence[float], realised: pd.Series) -> Outcome:
    """The joint measure must come within 0.01 of targets just inside the Fréchet-Hoeffding bounds.
    Then reproduced if those bounds reach ±0.99, and otherwise conditional on a target within them.
    """
    lowest, highest = attainable
    miss = np.abs(realised - realised.index).max()
    return Outcome(
        verdict(
            reproduced=miss <= 0.01 and min(-lowest, highest) >= 0.99, conditional=miss <= 0.01
        ),
        f"No measure with these two marginals has a correlation of log-returns below {lowest:.2f} "
        f"or above {highest:.3f}. Targets of {realised.index[0]:.2f} and {realised.index[-1]:.2f} "
        f"are met to {at_most(miss, floor=1e-3)}.",
        {"lowest": lowest, "highest": highest},
        instead="Check each target against its pair's bounds, which for three assets or more is "
        "necessary but not enough; `joint_measure` warns of a miss.",
    )
