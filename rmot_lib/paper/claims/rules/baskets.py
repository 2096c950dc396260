"""Rules on the joint measure: its constraints, its bounds and its cost."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rmot_lib.formats import at_most
from rmot_lib.paper.claims.rule import Outcome, rule, untestable, verdict
from rmot_lib.paper.markdown import plain

_ABOUT_THIRTY = 25


@rule("basket-width", data="synthetic")
def basket_width(*, powers: pd.DataFrame) -> Outcome:
    """Reproduced if the width, or the width over the price, has a power within 0.1 of $2H$ on
    every synthetic pair.
    """
    width, claimed = powers["width"], powers["claimed"]
    misses = powers[["width", "width over price"]].sub(claimed, axis=0).abs().max()
    broken = (width < claimed - 0.1).sum()
    return Outcome(
        verdict(reproduced=misses.min() < 0.1),
        f"The power is {width.mean():.2f}, and varies by {np.ptp(width):.2f} over pairs whose $2H$ "
        f"runs from {claimed.min():.1f} to {claimed.max():.1f}. For {broken} of {len(powers)} it "
        "is below $2H$, so that even the inequality fails as maturity shrinks.",
        {"powers": width.tolist(), "claimed": claimed.tolist()},
        instead=r"At the money the width goes as $\sqrt T$, whatever the Hurst exponents.",
    )


@rule("complexity", data="synthetic")
def complexity(
    *,
    in_assets: float,
    in_last_step: float,
    in_strikes: float,
    in_papers_table: float,
    assets: int,
    step: pd.Series,
) -> Outcome:
    """Both fitted powers must be at most 2.3. Then reproduced if Algorithm 3's step is within 10%
    of Newton's, and otherwise conditional on an iterative solve and on this range of sizes.
    """
    quadratic = max(in_assets, in_strikes) <= 2.3
    return Outcome(
        verdict(reproduced=quadratic and step["paper_error"] < 0.1, conditional=quadratic),
        f"Time grows as $N^{{{in_assets:.1f}}}$ up to {assets} assets ($N^{{{in_last_step:.1f}}}$ "
        f"over the last step) and as $M^{{{in_strikes:.1f}}}$. The Hessian is no arrowhead: at a "
        f"correlation of {step['correlation']:g} the omitted blocks hold a correlation of "
        f"{step['coupling']:.2f}, and Algorithm 3's step has a relative error of "
        f"{step['paper_error']:.2g}. The paper's own table has a power of {in_papers_table:.1f} "
        "for the copula.",
        {"assets_power": in_assets, "strikes_power": in_strikes, "coupling": step["coupling"]},
        instead="Solve with the true Hessian by conjugate gradients, preconditioned by its blocks.",
    )


@rule("constraints-satisfied", data="market")
def constraints_satisfied(
    *, worst: float, count: int, converged: bool, effective_share: float, hurst_gap: float
) -> Outcome:
    """Reproduced if no miss exceeds 1e-6 and every bound converged. The paper's tick for
    regulatory compliance is not a computation, and is left out.
    """
    return Outcome(
        verdict(reproduced=worst <= 1e-6 and converged),
        f"The largest miss among {count} constraints is {at_most(worst)}. The tilt keeps "
        f"{effective_share:.1%} of the paths effective. The Hurst exponents differ by "
        f"{hurst_gap:.2f}, though nothing here needs them to.",
        {"largest_miss": worst, "effective_share": effective_share},
        instead="Add paths where far quotes are missed." if worst > 1e-6 else None,
    )


@rule("basket-spreads", data="market")
def basket_spreads(*, payoff: str, ranges: Mapping[str, Sequence[float]]) -> Outcome:
    """Reproduced if each spread is within a factor of 2 of the paper's and RMOT's is the
    narrowest. Conditional, on the radius and the correlation's interval, if the classical and
    RMOT spreads are within that factor.
    """
    paper = {"classical": 1, "black_scholes": 0.044, "rmot": 0.039}
    spreads = {method: abs(high - low) / max(low, high) for method, (low, high) in ranges.items()}
    alike = {method: 0.5 <= spreads[method] / share <= 2 for method, share in paper.items()}
    lower, upper = ranges["classical"]
    return Outcome(
        verdict(
            reproduced=all(alike.values()) and spreads["rmot"] <= spreads["black_scholes"],
            conditional=alike["classical"] and alike["rmot"],
        ),
        f"As shares of the upper end, for {plain(payoff)}: classical {spreads['classical']:.0%}, "
        f"Black-Scholes {spreads['black_scholes']:.1%}, RMOT {spreads['rmot']:.1%}. The classical "
        f"bounds are {lower:.4f} and {upper:.4f} of the forward. RMOT's take the correlation's "
        "interval from history, which the classical ones do not.",
        spreads,
        instead="Classical basket bounds are finite; what narrows them is an assumed correlation.",
    )


@rule("portfolio-width", data="market")
def portfolio_width(*, shares: pd.Series, assets: int, radius: float, synthetic: bool) -> Outcome:
    """Reproduced if every strike is within a factor of 1.5 of 12.3%; conditional, on the strike
    and the radius, if 12.3% lies between the narrowest and the widest.
    """
    if assets < _ABOUT_THIRTY and not synthetic:
        return untestable(f"It needs about 30 assets with chains and closes, and has {assets}.")
    return Outcome(
        verdict(
            reproduced=shares.between(0.123 / 1.5, 0.123 * 1.5).all(),
            conditional=shares.min() <= 0.123 <= shares.max(),
        ),
        f"{shares.mean():.1%} of mid on average for {assets} assets, at a χ² radius of {radius:g}: "
        f"from {shares.min():.1%} to {shares.max():.1%} over calls struck at 95%, 100% and 105%. "
        "The paper gives neither strikes nor a radius, so any agreement of the averages is chance.",
        {"mean": shares.mean(), "by_strike": shares.tolist()},
        instead="State the strike and the radius with any width.",
    )


@rule("runtime", data="market")
def runtime(
    *, pair_seconds: float, seconds: float, assets: int, paths: int, processor: str, synthetic: bool
) -> Outcome:
    """Reproduced if two assets take under 6 s and the portfolio under 187.5 s. The hardware is
    not the paper's.
    """
    if (assets < _ABOUT_THIRTY or paths < 30_000) and not synthetic:
        return untestable("It needs about 30 real assets and the paper profile.")
    return Outcome(
        verdict(reproduced=pair_seconds < 6 and seconds < 187.5),
        f"{pair_seconds:.1f} CPU seconds for two assets and {seconds:.0f} for {assets}, on "
        f"{paths:,} paths ({plain(processor)}).",
        {"pair_seconds": pair_seconds, "portfolio_seconds": seconds},
    )


@rule("cross-validation", data="market")
def cross_validation(
    *, model: pd.Series, wrong: pd.Series, hidden: pd.Series, seen: pd.Series
) -> Outcome:
    """A model passes with a scatter of at most 4.2% and a usual p above 0.05. Reproduced if the
    estimated model passes and the wrong one scatters by more. Conditional, on hiding quotes
    instead of changing seeds, if the error on those is at most 4.2%.
    """
    bias = wrong["mean price"] / model["mean price"] - 1
    return Outcome(
        verdict(
            reproduced=_stable(model) and wrong["scatter"] > 0.042,
            conditional=hidden.mean() <= 0.042,
        ),
        f"Over {model['seeds']} seeds the price scatters by {model['scatter']:.2%}, with "
        f"p = {model['usual p']:.2f} ({model['Lilliefors p']:.2f} by Lilliefors). A model whose "
        f"price is {abs(bias):.0%} off {'passes' if _stable(wrong) else 'fails'} the same test. On "
        f"{len(hidden)} hidden quotes the mean error is {hidden.mean():.1%}, against "
        f"{seen.mean():.1%} on those seen.",
        {"scatter": model["scatter"], "p": model["Lilliefors p"], "held_out_error": hidden.mean()},
        instead="Seeds measure only Monte Carlo noise: hold out quotes to test for overfitting.",
    )


def _stable(seeds: pd.Series) -> bool:
    return bool(seeds["scatter"] <= 0.042 and seeds["usual p"] > 0.05)
