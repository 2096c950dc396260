"""Rules on the model's limits: large deviations, tails and the characteristic function."""

from collections.abc import Mapping, Sequence

import numpy as np

from rmot_lib.output.formats import roughly
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import REFUTED, Outcome, rule, verdict


@rule(
    "ldp",
    data="none",
    control="The quadratic rate function of Black-Scholes, at its speed $1/T$",
    positive="Heston's model, which is not rough and has $H = 1/2$",
)
def ldp(*, hurst: float, gaps: Sequence[float], speed: float) -> Outcome:
    """As the maturity $T$ shrinks, minus the logarithm of the chance of reaching a strike grows as
    a power of $1/T$. That power of $1/T$ is called the speed, and its coefficient is the rate. The
    theorem is about the log-price itself, so we hold the strike fixed. Reproduced if the speed's
    exponent is within 0.02 of $2H$, and the measured rate approaches the rate function. Otherwise
    refuted if the exponent is within 0.05 of $H + 1/2$. That agrees with the chapter's proof that
    the speed is faster than the paper's.
    """
    converges = (np.diff(gaps) < 0).all() and gaps[-1] < 0.25
    as_claimed = Margin.around("The exponent of the speed", speed, 2 * hurst, 0.02, ".2f")
    as_derived = abs(speed - hurst - 0.5) < 0.05
    return Outcome(
        verdict(reproduced=converges and as_claimed, refuted=as_derived and not as_claimed),
        f"At a fixed strike, the speed's exponent is {speed:.2f}. The paper's $2H$ is "
        f"{2 * hurst:.2f}, and $H + 1/2$ is {hurst + 0.5:.2f}. The paper's speed is right for "
        "log-strikes that shrink as $T^{1/2-H}$. There the gap between the measured rate and the "
        f"rate function falls from {gaps[0]:.1%} to {gaps[-1]:.2%} as the maturity shortens.",
        {"first_gap": gaps[0], "last_gap": gaps[-1], "fixed_strike_speed": speed},
        instead="The principle holds at speed $T^{-2H}$ for the rescaled log-price "
        "$X_T T^{H-1/2}$.",
        works=converges,
        margins=[as_claimed],
    )


@rule(
    "stretched-tails", data="none", control="A tail that is a stretched exponential", barred=REFUTED
)
def stretched_tails(
    *, hurst: float, exponents: Sequence[float], slopes: Sequence[float], critical: Sequence[float]
) -> Outcome:
    """Far out, the rate function grows as a power of the log-strike. The paper says that the
    exponent is $1 - H$. A finite forward needs an exponent of at least 1 on the right, by Markov's
    inequality. We measure it on both sides, at log-strikes of ±50. Reproduced if both exponents are
    nearer to $1 - H$. Refuted if both are nearer to 1.
    """
    left, right = exponents
    midway = 1 - hurst / 2
    stretched = Margin("The larger exponent", max(left, right), most=midway, spec=".2f")
    return Outcome(
        verdict(refuted=min(left, right) > midway, reproduced=stretched),
        f"The exponent is {left:.3f} on the left and {right:.3f} on the right. The paper's $1 - "
        f"H$ is {1 - hurst:.2f}. The rate function's slopes there are {slopes[0]:.1f} and "
        f"{slopes[1]:.1f}. The critical moments, which are the orders beyond which the price's "
        f"moments are infinite, are {critical[0]:.1f} and {critical[1]:.1f}.",
        {"left_exponent": left, "right_exponent": right, "critical": critical},
        instead="As far out as we measure, the tails of the log-price are exponential, and their "
        "slopes are the critical moments. We have not proved this of the density.",
        works=np.allclose(slopes, np.abs(critical), rtol=0.05),
        margins=[stretched],
    )


@rule(
    "laplace-bridge",
    data="none",
    control="The exponential factor alone",
    positive="The density of the rescaled log-price, in place of the option's price",
)
def laplace_bridge(
    *, ratio: float, ratio_at_a_year: float, corrected: float, log_gap: float, decades: int
) -> Outcome:
    """We divide the appendix's approximate price of a far option by the exact one. Reproduced if
    the two are within a factor of 2 at the shortest maturity. We never call the formula refuted,
    because its logarithm is right and it leaves its factor $w$ undefined.
    """
    close = Margin.around(
        "The base-10 logarithm of the formula over the price",
        np.log10(ratio),
        0,
        np.log10(2),
        ".1f",
    )
    return Outcome(
        verdict(reproduced=close),
        f"At a maturity of one year, the published formula is up to {ratio_at_a_year:.0f} times "
        f"the price. At $10^{{-{decades}}}$ years it is {roughly(ratio)} times the price. Its "
        f"logarithm is then off by {log_gap:.1%}. With the missing factor put in, it is "
        f"{corrected:.3f} times the price.",
        {"log_ratio": np.log(ratio), "corrected_ratio": corrected},
        instead="The formula's exponential is right. To be a price it needs the factor "
        "$T^{1/2+3H}/z^2$, where $z$ is the slope of the rate function at the strike.",
        works=0.5 < corrected < 2,
        margins=[close],
    )


@rule(
    "cf-decay",
    data="none",
    control="Black-Scholes, whose exponent is $1 + 2H$ with $H = 1/2$",
    barred=REFUTED,
)
def cf_decay(*, exponents: Mapping[float, float]) -> Outcome:
    """The characteristic function falls as the exponential of minus a power of the frequency $u$.
    We measure the exponent of that power for several $H$. Reproduced if each is within 0.03 of the
    paper's $1 + 2H$. Refuted if each is within 0.03 of 1, which is the value that the chapter
    derives. A computation counts as a counterexample only where a derivation agrees with it.
    """
    exponential = all(abs(value - 1) < 0.03 for value in exponents.values())
    gap = max(abs(value - 1 - 2 * hurst) for hurst, value in exponents.items())
    as_claimed = Margin("The largest gap to $1 + 2H$", gap, most=0.03, spec=".2f")
    return Outcome(
        verdict(reproduced=as_claimed, refuted=exponential),
        f"We tried $H$ from {min(exponents):g} to {max(exponents):g}. The paper's exponent then "
        f"runs from {1 + 2 * min(exponents):g} to {1 + 2 * max(exponents):g}. At $u = 10^5$, we "
        f"measure {min(exponents.values()):.2f} to {max(exponents.values()):.2f}.",
        {f"exponent_at_{hurst}": value for hurst, value in exponents.items()},
        instead="The characteristic function decays exponentially, whatever the Hurst exponent.",
        works=exponential,
        margins=[as_claimed],
    )
