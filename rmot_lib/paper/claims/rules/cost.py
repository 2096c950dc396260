"""Rules on run time. Both judge the paper's algorithms as printed, and report ours beside them."""

import pandas as pd

from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import Outcome, rule, untestable, verdict
from rmot_lib.paper.claims.rules.baskets import ABOUT_THIRTY
from rmot_lib.paper.markdown import plain

_QUADRATIC = 2.3


@rule(
    "complexity",
    data="synthetic",
    control="Exact Newton steps by a dense solve, counted in operations",
    positive="Independent assets, for which the Hessian is an arrowhead",
)
def complexity(
    *, runs: pd.DataFrame, in_assets: float, in_strikes: float, ours: pd.Series, step: pd.Series
) -> Outcome:
    """We repeat Algorithm 3 for up to 200 steps, which is four times the paper's 47. The assets
    have the chapter's `correlation`, which is 0.4 by default. Let $N$ be the number of assets, and
    $M$ the number of strikes on each. Reproduced if the algorithm converges for every $N$, and its
    time grows no faster than the power 2.3 of $N$ and of $M$.
    """
    margins = [
        Margin("The share of sizes that converge", runs["converged"].mean(), least=1, spec=".0%"),
        Margin("The power of $N$", in_assets, most=_QUADRATIC, spec=".1f"),
        Margin("The power of $M$", in_strikes, most=_QUADRATIC, spec=".1f"),
    ]
    outcomes = [
        f"With {run.assets} assets it {'converges in' if run.converged else 'is not done after'} "
        f"{run.steps} steps."
        for run in runs.itertuples()
    ]
    return Outcome(
        verdict(reproduced=all(margins)),
        f"We ran Algorithm 3 as printed. {' '.join(outcomes)} The blocks that it omits are not "
        f"small. At a correlation of {step['correlation']:g}, two assets' options have a "
        f"correlation of up to {step['coupling']:.2f}.",
        {"assets_power": in_assets, "strikes_power": in_strikes, "coupling": step["coupling"]},
        instead="Solve with the true Hessian by conjugate gradients. Up to "
        f"{ours['assets']:.0f} assets that takes a time of about $N^{{{ours['in_assets']:.1f}}}"
        f"M^{{{ours['in_strikes']:.1f}}}$, though it is not quadratic in the limit.",
        works=ours[["in_assets", "in_strikes"]].max() <= _QUADRATIC and step["final_error"] < 1e-3,
        margins=margins,
    )


@rule(
    "runtime",
    data="market",
    control="The same runs, a hundred times slower",
    positive="The library's own method, which converges, in place of Algorithm 2",
)
def runtime(
    *, printed: pd.DataFrame, ours: pd.DataFrame, paths: int, processor: str, synthetic: bool
) -> Outcome:
    """We time Algorithm 2 as printed, and stop its Newton search at the paper's own 47 steps. The
    paper had eight cores, so CPU time on one is a hard test. Reproduced if two assets take under
    6 s, the portfolio takes under 187.5 s, and both searches converge. Conditional, on stopping
    early, if the times are met but a search has not converged.
    """
    pair, many = printed.iloc[0], printed.iloc[-1]
    if many["assets"] < ABOUT_THIRTY and not synthetic:
        return untestable("It needs about 30 assets with chains and closes.")
    times = [
        Margin("The time for the pair, in seconds,", pair["seconds"], most=6, spec=".1f"),
        Margin("The time for the portfolio", many["seconds"], most=187.5, spec=".1f"),
    ]
    share = printed["converged"].mean()
    converged = Margin("The share of searches that converge", share, least=1, spec=".0%")
    return Outcome(
        verdict(reproduced=all(times) and converged, conditional=all(times)),
        f"Algorithm 2 as printed takes {pair['seconds']:.1f} CPU seconds for two assets, and "
        f"{many['seconds']:.0f} for {many['assets']}. Its search converges in "
        f"{printed['converged'].sum()} of the two runs. Both use {paths:,} paths "
        f"({plain(processor)}).",
        {"pair_seconds": pair["seconds"], "portfolio_seconds": many["seconds"]},
        instead=f"The library's own method takes {ours['seconds'].iloc[0]:.1f} and "
        f"{ours['seconds'].iloc[-1]:.0f} seconds, and that includes reading the files.",
        works=ours["converged"].all() and (ours["seconds"] < [6, 187.5]).all(),
        basis=Basis(days=1, underlyings=int(many["assets"])),
        margins=[*times, converged],
    )
