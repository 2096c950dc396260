"""Rules on the model's limits: large deviations, tails and the characteristic function."""

from collections.abc import Mapping, Sequence

import numpy as np

from rmot_lib.output.formats import roughly
from rmot_lib.paper.claims.rule import REFUTED, Outcome, rule, verdict


@rule(
    "ldp",
    data="none",
    control="The quadratic rate function of Black-Scholes",
)
def ldp(*, hurst: float, gaps: Sequence[float], speed: float) -> Outcome:
    """The theorem is about the log-price itself. Reproduced if the speed at a fixed strike has an
    exponent within 0.02 of $2H$, and the rate function is right: its gap must fall at every
    maturity and end under 25%. A principle for a rescaled log-price is a replacement.
    """
    converges = (np.diff(gaps) < 0).all() and gaps[-1] < 0.25
    return Outcome(
        verdict(reproduced=converges and abs(speed - 2 * hurst) < 0.02),
        "On strikes that shrink as $T^{1/2-H}$, the gap to the Legendre transform goes from "
        f"{gaps[0]:.1%} to {gaps[-1]:.2%}. At a fixed strike the speed is $T^{{-{speed:.2f}}}$, "
        f"where $2H$ = {2 * hurst:.2f} and $H + 1/2$ = {hurst + 0.5:.2f}.",
        {"first_gap": gaps[0], "last_gap": gaps[-1], "fixed_strike_speed": speed},
        instead="The principle holds at speed $T^{-2H}$ for the rescaled log-price "
        "$X_T T^{H-1/2}$.",
        works=converges,
    )


@rule(
    "stretched-tails", data="none", control="A tail that is a stretched exponential", barred=REFUTED
)
def stretched_tails(
    *, hurst: float, exponents: Sequence[float], slopes: Sequence[float], critical: Sequence[float]
) -> Outcome:
    """Refuted if, at |k| = 50, both exponents are nearer to 1 than to $1 - H$, as Markov's
    inequality requires on the right. Reproduced if both are nearer to $1 - H$.
    """
    left, right = exponents
    midway = 1 - hurst / 2
    return Outcome(
        verdict(refuted=min(left, right) > midway, reproduced=max(left, right) < midway),
        f"The exponent is {left:.3f} on the left and {right:.3f} on the right, where $1 - H$ = "
        f"{1 - hurst:.2f}. The slopes are {slopes[0]:.1f} and {slopes[1]:.1f}, and the critical "
        f"moments {critical[0]:.1f} and {critical[1]:.1f}.",
        {"left_exponent": left, "right_exponent": right, "critical": critical},
        instead="The log-price has exponential tails, whose slopes are the critical moments.",
        works=np.allclose(slopes, np.abs(critical), rtol=0.05),
    )


@rule("laplace-bridge", data="none", control="The exponential factor alone")
def laplace_bridge(
    *, ratio: float, ratio_at_a_year: float, corrected: float, log_gap: float, decades: int
) -> Outcome:
    """Reproduced if the formula is within a factor of 2 of the price at the shortest maturity.
    It is not refuted, since its logarithm is right and it leaves $w$ open.
    """
    return Outcome(
        verdict(reproduced=0.5 < ratio < 2),
        f"The published formula is up to {ratio_at_a_year:.0f} times the price at one year and "
        f"{roughly(ratio)} times at $T = 10^{{-{decades}}}$. There its logarithm is off by "
        f"{log_gap:.1%}, and with the missing factor the multiple is {corrected:.3f}.",
        {"log_ratio": np.log(ratio), "corrected_ratio": corrected},
        instead="The exponent is right; as a price the formula needs the factor $T^{1/2+3H}/z^2$.",
        works=0.5 < corrected < 2,
    )


@rule(
    "cf-decay",
    data="none",
    control="Black-Scholes, whose exponent is $1 + 2H$ with $H = 1/2$",
    barred=REFUTED,
)
def cf_decay(*, exponents: Mapping[float, float]) -> Outcome:
    """Reproduced if each exponent is within 0.03 of $1 + 2H$. Refuted if each is within 0.03 of
    the 1 that the chapter derives.
    """
    exponential = all(abs(value - 1) < 0.03 for value in exponents.values())
    return Outcome(
        verdict(
            reproduced=all(abs(value - 1 - 2 * h) < 0.03 for h, value in exponents.items()),
            refuted=exponential,
        ),
        f"At $u = 10^5$ the exponent is {min(exponents.values()):.2f} to "
        f"{max(exponents.values()):.2f} for $H$ from {min(exponents):g} to {max(exponents):g}, "
        f"where $1 + 2H$ runs from {1 + 2 * min(exponents):g} to {1 + 2 * max(exponents):g}.",
        {f"exponent_at_{hurst}": value for hurst, value in exponents.items()},
        instead="The characteristic function decays exponentially, whatever the Hurst exponent.",
        works=exponential,
    )
