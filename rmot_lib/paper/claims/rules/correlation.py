"""Rules on covariance and correlation (Definition 2.4 and Theorem 3.3)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.rule import Outcome, rule, untestable, verdict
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


@rule("volatility-covariance", data="synthetic")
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
    r"""$\Sigma/\Psi$ must be within 0.1 of ρ. Then reproduced if the leading term's error has
    order 3 or more, and conditional, on small σ, if it has order 1.5 or more.
    """
    ratio = summary["covariance"] / summary["psi"]
    near = abs(ratio - correlation) < 0.1
    return Outcome(
        verdict(reproduced=near and order >= 3, conditional=near and order >= 1.5),
        rf"At σ = {vol_of_vol:g} the ratio $\Sigma/\Psi$ is {ratio:.3f} "
        f"(± {summary['covariance_std_error'] / summary['psi']:.3f}), for ρ = {correlation:g}. The "
        f"printed leading term is about {summary['leading'] / maturity:.2f} of the right one, "
        rf"$\sqrt{{\xi^1\xi^2}}$, whose error has order {order:.2f} (± {order_error:.2f}) in σ and "
        f"is {1 / independent['psi'] - 1:.0%} for independent drivers at σ = {independent.name:g}.",
        {"covariance_gap": ratio - correlation, "order": order, "psi_over_leading": summary["psi"]},
        instead=r"The leading term is $\sqrt{\xi^i\xi^j}$ with an error of order $\sigma^2$, so "
        "simulate Ψ unless the vol-of-vol is small.",
    )


@rule("correlation-identifiable", data="none")
def correlation_identifiable(*, single: pd.Series, basket: pd.Series) -> Outcome:
    """Refuted by the argument above, provided that the simulation agrees: single-name slopes
    within 4.5 standard errors of zero, and basket slopes beyond that.
    """
    return Outcome(
        verdict(refuted=single.max() < _NOISE < basket.min(), reproduced=single.max() >= _NOISE),
        "No asset's law depends on ρ, so the information is exactly zero. In simulation, "
        f"{len(single)} slopes of single-name prices are all within {single.max():.1f} standard "
        f"errors of zero, and every basket's is at least {basket.min():.0f} away.",
        {"largest_single_name_score": single.max(), "smallest_basket_score": basket.min()},
        instead="A few basket, spread or covariance quotes identify a correlation; without them "
        "it comes from history.",
    )


@rule("correlation-information", data="none")
def correlation_information(*, single: pd.Series, information: pd.Series) -> Outcome:
    """Conditional, on using basket quotes, if their information has a power within 0.25 of −1.
    Otherwise refuted, as long as the single-name slopes are zero.
    """
    gaps = information.index.to_numpy()
    power = np.polyfit(np.log(gaps), np.log(information), 1)[0]
    scales = abs(power + 1) <= 0.25
    informative = single.max() >= _NOISE
    return Outcome(
        verdict(
            refuted=not informative and not scales,
            reproduced=informative and scales,
            conditional=scales,
        ),
        "Single-name options carry none at any gap. That in three basket options changes by "
        f"{information.max() / information.min() - 1:.0%} as the gap grows "
        f"{gaps[-1] / gaps[0]:.0f}-fold: a power of {power:.2f}, not −1.",
        {"power": power},
        instead="Joint quotes inform a correlation about equally well whatever the Hurst "
        "exponents.",
    )


@rule("correlation-recovery", data="synthetic")
def correlation_recovery(
    *, alone: pd.Series, with_quotes: pd.Series, spread: float, covered: int
) -> Outcome:
    """Reproduced if the mean error from single-name quotes rounds to 0.02 or less; conditional,
    on having joint quotes, if it does so with them.
    """
    error, helped = alone.abs().mean(), with_quotes.abs().mean()
    return Outcome(
        verdict(reproduced=error < 0.025, conditional=helped < 0.025),
        f"From single-name quotes the estimate is the prior, with a mean error of {error:.2f} on "
        f"{len(alone)} pairs. With three basket quotes {spread:.0%} wide it is {helped:.3f}, and "
        f"at most {with_quotes.abs().max():.3f}.",
        {"error_alone": error, "error_with_quotes": helped, "covered": covered},
        instead="Give the estimator a few joint quotes, and read off how much came from the prior.",
    )


@rule("historical-correlations", data="market")
def historical_correlations(*, found: Mapping[str, float], comparable: bool) -> Outcome:
    """Reproduced if every tabled pair is within 0.05, on daily returns for 2019 to 2024."""
    if not comparable:
        return untestable("It needs the funds' closes for 2019 to 2024.")
    gaps = [abs(value - TABLED[pair][0]) for pair, value in found.items() if pair in TABLED]
    return Outcome(
        verdict(reproduced=gaps and max(gaps) <= 0.05),
        plain(", ".join(f"{pair} {value:.2f}" for pair, value in found.items())) + ".",
        found,
        instead="Recompute correlations from closes, with intervals that allow for fat tails.",
    )


@rule("portfolio-conditioning", data="none")
def portfolio_conditioning(*, least: float, least_at_low_end: float) -> Outcome:
    """Refuted if interlacing puts the condition number above 8.2 at both of those values."""
    return Outcome(
        verdict(refuted=min(least, least_at_low_end) > 8.2, reproduced=least <= 8.2),
        f"The paper's own SPY-QQQ estimate of 0.85 forces at least {least:.1f}, and the low end of "
        f"its interval, 0.83, at least {least_at_low_end:.1f}.",
        {"least": least, "least_at_low_end": least_at_low_end},
        instead="Expect a near-singular matrix when a portfolio holds an index and its members, "
        "and use methods that never invert it.",
    )
