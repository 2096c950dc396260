"""Rules on the joint measure: its constraints, its bounds and its cost."""

from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.output.formats import at_most, roughly
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.rule import REFUTED, Outcome, across, rule, untestable, verdict
from rmot_lib.paper.markdown import plain

_ABOUT_THIRTY = 25


@rule(
    "basket-width",
    data="synthetic",
    control="The width over the price, which does not shrink with maturity",
)
def basket_width(*, powers: pd.Series, claimed: pd.Series) -> Outcome:
    """The inequality survives short maturities where the width's power is at least $2H$, less 0.05.
    Reproduced if the power is within 0.1 of $2H$ on every pair, as §5.4 has it. Conditional, on
    $H$ being at most ¼, if the inequality holds for all such pairs.
    """
    bounded = powers >= claimed - 0.05
    rough = claimed <= 0.5
    return Outcome(
        verdict(
            reproduced=(powers - claimed).abs().max() < 0.1,
            conditional=rough.any() and bounded[rough].all(),
        ),
        f"The power is {powers.mean():.2f}, and varies by {np.ptp(powers):.2f} over pairs whose "
        f"$2H$ runs from {claimed.min():.1f} to {claimed.max():.1f}, so the width does not follow "
        f"$T^{{2H}}$. The inequality holds for {bounded[rough].sum()} of {rough.sum()} pairs with "
        f"$H$ at most ¼, and for {bounded[~rough].sum()} of {(~rough).sum()} with a larger $H$.",
        {"powers": powers.tolist(), "claimed": claimed.tolist()},
        instead=r"At the money, on synthetic pairs, the width goes as $\sqrt T$ for every $H$.",
        works=(powers - 0.5).abs().max() < 0.05,
    )


@rule(
    "basket-tail",
    data="synthetic",
    control="The basket's own rate function in place of the sum",
    barred=REFUTED,
)
def basket_tail(*, excess: pd.Series, own_excess: pd.Series) -> Outcome:
    """The free constant is set so that the bound is exact at the longest maturity. Reproduced if
    the width then stays under three times the bound. Refuted if it gains on the bound at every
    step to a shorter maturity, and ends over a hundred times above it.
    """
    return Outcome(
        verdict(
            reproduced=excess.max() < 3,
            refuted=excess.is_monotonic_increasing and excess.iloc[-1] > 100,
        ),
        "For two assets that move as one, the width grows to about "
        f"{roughly(excess.iloc[-1])} times the "
        f"bound as maturity falls from {excess.index[0]:g} to {excess.index[-1]:g} days. With the "
        f"basket's own rate function the largest multiple is {own_excess.max():.1f}.",
        {"log_excess": np.log10(excess.iloc[-1]), "own_excess": own_excess.max()},
        instead="The exponent is half the basket's own rate function, which depends on the "
        "correlation; the sum of the assets' rates is that of independent assets.",
        works=own_excess.max() < 3,
    )


@rule(
    "complexity",
    data="synthetic",
    control="Exact Newton steps by a dense solve, counted in operations",
)
def complexity(
    *,
    in_assets: float,
    in_last_step: float,
    in_strikes: float,
    in_papers_table: float,
    assets: int,
    step: pd.Series,
) -> Outcome:
    """Reproduced if both fitted powers are at most 2.3 and Algorithm 3's step is within 10% of
    Newton's. The times are those of our iterative solver, which is the kindest reading.
    """
    quadratic = max(in_assets, in_strikes) <= 2.3
    return Outcome(
        verdict(reproduced=quadratic and step["paper_error"] < 0.1),
        f"Time grows as $N^{{{in_assets:.1f}}}$ up to {assets} assets ($N^{{{in_last_step:.1f}}}$ "
        f"over the last step) and as $M^{{{in_strikes:.1f}}}$. The Hessian is no arrowhead: at a "
        f"correlation of {step['correlation']:g} the omitted blocks hold a correlation of "
        f"{step['coupling']:.2f}, and Algorithm 3's step has a relative error of "
        f"{step['paper_error']:.2g}. The paper's own table has a power of {in_papers_table:.1f} "
        "for the copula.",
        {"assets_power": in_assets, "strikes_power": in_strikes, "coupling": step["coupling"]},
        instead="Solve with the true Hessian by conjugate gradients, preconditioned by its blocks. "
        f"That is at most quadratic on average up to {assets} assets, though not in the limit.",
        works=quadratic and step["final_error"] < 1e-3,
    )


@rule("constraints-satisfied", data="market", control="Rough Heston's own paths, with no tilt")
def constraints_satisfied(*, checks: pd.DataFrame) -> Outcome:
    """Each row of the paper's table is recomputed from the paths and weights, without the solver.
    On a day it holds if quotes and forwards are met to 1e-6, options at unquoted strikes keep
    their single-asset prices to 1e-4, the correlation is within 0.01 of its interval, Ψ is
    positive, the Hurst exponents differ, and the bounds converged inside the classical ones.
    Reproduced if it holds on every day. The tick for regulatory compliance is no computation.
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
        f"The largest miss of a quote or forward is {at_most(worst, floor=1e-8)} of the forward, "
        f"and of a single-asset price at an unquoted strike {at_most(unquoted)}. The Hurst "
        f"exponents differ by at least {checks['Hurst gap'].min():.2f}, though nothing here needs "
        "them to. This shows that the measure is the one defined, not that its prices are right.",
        {"largest_miss": max(worst, 1e-8), "unquoted_miss": unquoted},
        instead="Add paths where far quotes are missed." if worst > 1e-6 else None,
        basis=Basis.of_chains(holds, underlyings=2),
    )


@rule("basket-spreads", data="market", control="The classical bounds in place of RMOT's")
def basket_spreads(*, spreads: pd.DataFrame, by_strike: pd.Series) -> Outcome:
    """The paper gives no strike, so this claim and the portfolio's width are both read at the
    money. On a day it holds if each spread is within a factor of 1.5 of the paper's and RMOT's is
    the narrowest. Reproduced if it holds on every day.
    """
    paper = pd.Series({"classical": 1, "black_scholes": 0.044, "rmot": 0.039})
    holds = _alike(spreads / paper).all(axis=1) & (spreads["rmot"] <= spreads.min(axis=1))
    latest = spreads.iloc[-1]
    days = [
        f"on {day}, classical {row['classical']:.0%}, Black-Scholes {row['black_scholes']:.1%} "
        f"and RMOT {row['rmot']:.1%}"
        for (_, day), row in spreads.iterrows()
    ]
    return Outcome(
        across(holds),
        f"As shares of the upper end: {'; '.join(days)}. On the latest day RMOT's runs from "
        f"{by_strike.min():.1%} to {by_strike.max():.1%} over calls struck at 95%, 100% and 105%. "
        "It takes the correlation's interval from history, which the classical bounds do not.",
        latest.to_dict(),
        instead="Classical basket bounds are finite; what narrows them is an assumed correlation.",
        basis=Basis.of_chains(holds, underlyings=2),
    )


def _alike(ratios: Any) -> Any:
    return (ratios >= 1 / 1.5) & (ratios <= 1.5)


@rule("portfolio-width", data="market", control="The classical bounds in place of RMOT's")
def portfolio_width(
    *, at_the_money: float, by_strike: pd.Series, assets: int, radius: float, synthetic: bool
) -> Outcome:
    """The paper gives no strike, so this claim and the pair's spreads are both read at the money.
    Reproduced if the width there is within a factor of 1.5 of 12.3%.
    """
    if assets < _ABOUT_THIRTY and not synthetic:
        return untestable(f"It needs about 30 assets with chains and closes, and has {assets}.")
    return Outcome(
        verdict(reproduced=_alike(at_the_money / 0.123)),
        f"{at_the_money:.1%} of mid for one basket of {assets} assets, at a χ² radius of "
        f"{radius:g}. It runs from {by_strike.min():.1%} to {by_strike.max():.1%} over calls "
        f"struck at 95%, 100% and 105%, whose mean is {by_strike.mean():.1%}. So some set of "
        "strikes would average to almost any figure, the paper's among them.",
        {"at_the_money": at_the_money, "by_strike": by_strike.tolist()},
        instead="State the strike and the radius with any width.",
        basis=Basis(days=1, underlyings=assets),
    )


@rule("runtime", data="market", control="The same runs, a hundred times slower")
def runtime(
    *, pair_seconds: float, seconds: float, assets: int, paths: int, processor: str, synthetic: bool
) -> Outcome:
    """Reproduced if two assets take under 6 s and the portfolio under 187.5 s. The claim is read
    as one that the job can be done in that time: the solver and the hardware are not the paper's.
    """
    if (assets < _ABOUT_THIRTY or paths < 30_000) and not synthetic:
        return untestable("It needs about 30 real assets and the paper profile.")
    return Outcome(
        verdict(reproduced=pair_seconds < 6 and seconds < 187.5),
        f"{pair_seconds:.1f} CPU seconds for two assets and {seconds:.0f} for {assets}, on "
        f"{paths:,} paths ({plain(processor)}).",
        {"pair_seconds": pair_seconds, "portfolio_seconds": seconds},
        basis=Basis(days=1, underlyings=assets),
    )


@rule("cross-validation", data="market", control="Plain Monte Carlo on a hundred paths")
def cross_validation(*, model: pd.Series, wrong: pd.Series, held_out: pd.DataFrame) -> Outcome:
    """A model passes the paper's test with a scatter of at most 4.2% and a usual p above 0.05.
    The test shows nothing about overfitting unless it can reject a model. Reproduced if the
    estimated model passes and one with a wrong correlation scatters by more than 4.2%.
    """
    bias = wrong["mean price"] / model["mean price"] - 1
    inner, outer = held_out.loc["inner"].mean(), held_out.loc["outer"]
    rejects = outer["Absurd prior"] > 1.25 * outer["RMOT"]
    beats_lines = outer["RMOT"] < outer["Straight lines"]
    return Outcome(
        verdict(reproduced=_stable(model) and wrong["scatter"] > 0.042),
        f"Over {model['seeds']} seeds the price scatters by {model['scatter']:.2%}, with "
        f"p = {model['usual p']:.2f} ({model['Lilliefors p']:.2f} by Lilliefors). A model whose "
        f"price is {abs(bias):.0%} off scatters by {wrong['scatter']:.2%}. Hiding inner strikes is "
        f"a weak test too: the mean error is {inner['RMOT']:.1%} for RMOT, "
        f"{inner['Absurd prior']:.1%} with an absurd prior and {inner['Straight lines']:.1%} by "
        "straight lines.",
        {"scatter": model["scatter"], "p": model["Lilliefors p"], "held_out_error": inner["RMOT"]},
        instead="Hide the outer strikes, which should raise the absurd prior's error a quarter "
        f"above RMOT's on each fund, and does on {rejects.sum()} of {len(outer)}. RMOT beats "
        f"straight lines there on {beats_lines.sum()}.",
        works=rejects.all(),
        basis=Basis(days=1, underlyings=2),
    )


def _stable(seeds: pd.Series) -> bool:
    return bool(seeds["scatter"] <= 0.042 and seeds["usual p"] > 0.05)
