"""Rules on prices beyond the quoted strikes (Theorem 3.2 and §5.3).

Measurements on real chains are indexed by ticker and day.
"""

import numpy as np
import pandas as pd

from rmot_lib.output.formats import roughly
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import (
    REFUTED,
    Outcome,
    across,
    rule,
    share_of_chains,
    untestable,
    verdict,
)

_CHAIN = ["ticker", "day"]


@rule(
    "extrapolation-bound",
    data="none",
    control="A true model whose tail exponent is over half the prior's",
    barred=REFUTED,
)
def extrapolation_bound(*, market: pd.DataFrame, turn: float, sharpness: float) -> Outcome:
    """The claim is that the error has a bound of this form which decays. With the paper's own rate
    function the bound does not decay, so we put the prior's true rate function in its place.
    Reproduced if the bound then holds over the outer half of the log-strikes $k$. Refuted if the
    error ends a thousand times above it, and the remainder ε that would mend it is not shrinking
    as a share of the exponent.
    """
    excess = market["error"] / market["exact"]
    share = market["remainder"]
    far = market.index >= market.index[-1] / 2
    persists = share.iloc[-1] >= share[far].iloc[0] > 0
    most = np.log10(excess[far].max())
    holds = Margin("The base-10 logarithm of the error over the bound", most, most=0, spec=".1f")
    as_printed = (market["error"] / market["stretched"])[far].max()
    return Outcome(
        verdict(refuted=excess.iloc[-1] > 1e3 and persists, reproduced=holds),
        "With the paper's own $I(k) \\sim k^{1-H}$, the inequality is true but empty. Its right "
        f"side turns upward near $k = 10^{{{np.log10(turn):.0f}}}$, and in the end exceeds the "
        f"forward, which no call is worth. It {'holds' if as_printed <= 1 else 'does not yet hold'}"
        " at the far strikes that we test. With the prior's true rate function the bound decays, "
        f"but the error first exceeds it near $k$ = {(excess > 1).idxmax():.0f}. At $k$ = "
        f"{market.index[-1]:g} the error is {roughly(excess.iloc[-1])} times the bound. To mend "
        f"that, ε would have to grow from {share[far].iloc[0]:.0%} of the exponent to "
        f"{share.iloc[-1]:.0%} over the outer half of the strikes.",
        {
            "log_shortfall": np.log10(excess.iloc[-1]),
            "remainder_share": share.iloc[-1],
            "log_turning_point": np.log10(turn),
        },
        instead="With χ² in place of KL, and a tilt that keeps the prior's tail, the bound holds "
        "and is attained. It is finite if each true tail exponent exceeds half the prior's, which "
        "quotes cannot check.",
        works=0.99 < sharpness < 1.001,
        margins=[holds],
    )


@rule(
    "error-by-horizon",
    data="market",
    control="A bound that is out of step, namely the error times the horizon in days",
    positive="A synthetic market at the edge of a χ² ball, against the formula for that ball",
)
def error_by_horizon(*, horizons: pd.DataFrame, useful: pd.Series) -> Outcome:
    """The bound has a constant λ that the paper leaves open, and a small enough λ covers any
    error. So each chain gets the λ at which the bound just covers its errors. The paper's table
    would then stay within 1.3 times the error at every horizon, and we allow twice. Reproduced if
    that holds on nine chains in ten, and conditional if on all those of 2019 to 2024.
    """
    slack = horizons["paper_bound"] / horizons["error"] if len(horizons) else pd.Series()
    if slack.empty or slack.groupby(_CHAIN).size().max() < 2:
        return untestable("It needs a chain with far calls to hide at two expiries.")
    chains = slack.groupby(_CHAIN)
    loosest = (chains.max() / chains.min())[chains.size() > 1]
    holds = loosest <= 2
    what = "On the median chain, the bound's largest multiple of the error"
    typical = Margin(what, loosest.median(), most=2, spec=".1f")
    most_chains = share_of_chains(holds, 0.9)
    return Outcome(
        "reproduced" if most_chains else across(holds),
        f"With λ = 1 the bound covers the error in {horizons['paper_covers'].sum()} of "
        f"{len(horizons)} cases, but it is {slack.min():.0f} to {roughly(slack.max())} times too "
        f"large. With the best λ for each chain, it is close at every horizon on {holds.sum()} of "
        f"{len(holds)} chains.",
        {"horizons_covered": horizons["paper_covers"].sum(), "least_slack": slack.min()},
        instead="The χ² interval should meet every hidden call, and be tighter than the classical "
        f"bounds, in nine cases in ten. It does both in {useful.sum()} of {len(useful)}.",
        works=useful.mean() >= 0.9,
        basis=Basis.of_chains(holds),
        margins=[most_chains, typical],
    )


_REQUOTED = "One of these chains, requoted by rough Heston so that the prior is right"


@rule(
    "deep-otm-error",
    data="market",
    control="Black-Scholes prices in place of RMOT's",
    positive=_REQUOTED,
)
def deep_otm_error(*, errors: pd.DataFrame, outside: pd.Series, covered: pd.Series) -> Outcome:
    """On a chain it holds if no RMOT price is over 5.7% outside its bid and ask, and Black-Scholes
    is somewhere out by over 50%. Reproduced if it holds on every chain, and conditional if on all
    those of 2019 to 2024.
    """
    if errors.empty:
        return untestable("No quoted call lies beyond 1.3 times spot.")
    holds = (outside.groupby(_CHAIN).max() <= 0.057) & (errors["flat"].groupby(_CHAIN).max() > 0.5)
    medians = errors.median()
    return Outcome(
        across(holds),
        f"On {len(errors)} calls, RMOT's median error is {medians['rmot']:.0%} and its largest is "
        f"{errors['rmot'].max():.0%}, or {outside.max():.0%} outside the bid and ask. "
        f"Black-Scholes has a median of {medians['flat']:.0%}, and SVI {medians['svi']:.0%}.",
        {"median": medians["rmot"], "largest_outside": outside.max(), "covered": covered.mean()},
        instead="Quote the interval and not the price. It should meet 95% of these calls, and "
        f"meets {covered.mean():.0%}.",
        works=covered.mean() >= 0.95,
        basis=Basis.of_chains(holds),
        margins=[_largest_miss(outside, 0.057), share_of_chains(holds)],
    )


@rule(
    "index-validation",
    data="market",
    control="Black-Scholes prices in place of RMOT's",
    positive=_REQUOTED,
)
def index_validation(*, outside: pd.Series, farthest_bid: pd.Series) -> Outcome:
    """On a chain it holds if no hidden call over 20% out of the money is priced more than 6%
    outside its bid and ask. Reproduced if it holds on every SPX and NDX chain and these calls
    include one 100% out of the money. Conditional, on the strike, if they stop short of that.
    """
    if outside.empty:
        return untestable("It needs chains of SPX or NDX with bids over 20% out of the money.")
    by_chain = outside.groupby(_CHAIN).max()
    holds = by_chain <= 0.06
    farthest = outside.index.get_level_values("out_of_the_money").max()
    far_enough = Margin("The farthest call's distance from the spot", farthest, 1, spec=".0%")
    return Outcome(
        verdict(reproduced=holds.all() and far_enough, conditional=holds.all()),
        f"The {len(outside)} hidden calls are up to {farthest:.0%} out of the money, and "
        f"{(outside > 0.06).sum()} are priced over 6% outside their bid and ask. A chain's worst "
        f"miss is {by_chain.min():.0%} to {by_chain.max():.0%}. Within a year of expiry, the "
        f"farthest call with any bid is {farthest_bid.min():.0%} to {farthest_bid.max():.0%} out "
        "of the money.",
        {"largest_outside": outside.max(), "farthest": farthest, "bid_to": farthest_bid.max()},
        basis=Basis.of_chains(holds),
        margins=[_largest_miss(outside, 0.06), far_enough],
    )


def _largest_miss(outside: pd.Series, most: float) -> Margin:
    return Margin("The largest miss of a bid or ask", outside.max(), most=most, spec=".1%")


@rule(
    "rougher-decays-faster",
    data="market",
    control="A Black-Scholes prior, which ignores $H$",
    positive="Models in which a rougher asset also has a lower ρ, and so a thinner right tail",
)
def rougher_decays_faster(*, by_hurst: pd.Series, funds: pd.DataFrame) -> Outcome:
    """With all else held, the rate of decay must fall by over 1% at each step up in $H$. Then
    reproduced if, on each day, the funds' rates also fall with their fitted $H$ in rank, and
    otherwise conditional on holding all else.
    """
    change = by_hurst.pct_change().max()
    in_model = Margin(
        "The highest change in the rate at a step in $H$", change, None, -0.01, "+.0%"
    )
    days = {
        str(day): own["hurst"].corr(own["rate"], method="spearman")
        for day, own in funds.groupby("day")
        if len(own) > 1
    }
    if not days:
        return untestable("It needs two funds of one day with calls to hide.")
    ranks = pd.Series(days)
    listed = ", ".join(f"{rank:.1f} on {day}" for day, rank in days.items())
    return Outcome(
        verdict(reproduced=in_model and (ranks < 0).all(), conditional=in_model),
        "In a synthetic model with all else held, "
        f"the bound's logarithm falls by {by_hurst.iloc[0]:.2f} a standard "
        f"deviation at $H$ = {by_hurst.index[0]:g} and by {by_hurst.iloc[-1]:.2f} at "
        f"{by_hurst.index[-1]:g}. Across funds, the rank correlation of that rate with $H$, which "
        f"should be negative, is {listed}.",
        {"by_hurst": by_hurst.tolist(), "rank_correlations": days},
        basis=Basis.of_parts(
            len(days), funds.index.get_level_values("ticker").nunique(), ranks < 0
        ),
        margins=[in_model],
    )
