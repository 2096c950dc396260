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
    """The claim is that the error has a bound which decays as the log-strike $k$ grows. With the
    paper's own rate function $I$ the bound does not decay, so we put the prior's true one in its
    place. Reproduced if the bound then holds over the outer half of our log-strikes. The theorem
    also allows a remainder in the exponent, whose share of it must shrink. Refuted if the error
    ends a thousand times above the bound, and the remainder that would mend this is not shrinking.
    """
    excess = market["error"] / market["exact"]
    share = market["remainder"]
    far = market.index >= market.index[-1] / 2
    persists = share.iloc[-1] >= share[far].iloc[0] > 0
    most = np.log10(excess[far].max())
    holds = Margin("The base-10 logarithm of the error over the bound", most, most=0, spec=".1f")
    as_printed = (market["error"] / market["stretched"])[far].max()
    against_the_bound = (
        "The error stays under it over the outer half of the strikes."
        if holds
        else f"The error first exceeds it near $k$ = {(excess > 1).idxmax():.0f}. At $k$ = "
        f"{market.index[-1]:g} the error is {roughly(excess.iloc[-1])} times the bound. To mend "
        f"that, the remainder would have to go from {share[far].iloc[0]:.0%} of the exponent to "
        f"{share.iloc[-1]:.0%} over the outer half of the strikes."
    )
    return Outcome(
        verdict(refuted=excess.iloc[-1] > 1e3 and persists, reproduced=holds),
        r"With the paper's own $I(k) \sim k^{1-H}$, the inequality is true but empty. Its right "
        f"side turns upward near $k = 10^{{{np.log10(turn):.0f}}}$. In the end it exceeds the "
        "forward, which no call is worth. It "
        f"{'holds' if as_printed <= 1 else 'does not yet hold'} at the far strikes that we test. "
        f"With the prior's true rate function the bound decays. {against_the_bound}",
        {
            "log_shortfall": np.log10(excess.iloc[-1]),
            "remainder_share": share.iloc[-1],
            "log_turning_point": np.log10(turn),
        },
        instead="Measure the prior's error by the χ² divergence in place of KL, and let the tilt "
        "keep the prior's tail. The bound then holds, and is attained. It is finite if the true "
        "tails fall at least half as fast as the prior's. Quotes cannot check that.",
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
    """The paper leaves a constant $A$ in front of its bound open, and a large enough $A$ covers any
    error. So each chain gets the $A$ at which the bound just covers its errors. In the paper's
    table, the bound would then stay within 1.3 times the error at every horizon. We call it close
    if it stays within twice the error. Reproduced if it is close on nine chains in ten. Conditional
    if it is close on all those of 2019 to 2024.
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
        f"With $A = 1$, the bound covers the error in {horizons['paper_covers'].sum()} of "
        f"{len(horizons)} cases. It is {slack.min():.0f} to {roughly(slack.max())} times the "
        f"error. With the best $A$ for each chain, it is close at every horizon on {holds.sum()} "
        f"of {len(holds)} chains.",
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
    """We hide the calls struck above 1.3 times spot, and price them from the other quotes. A chain
    passes on two conditions. No RMOT price may be over 5.7% outside its bid and ask, and some
    Black-Scholes price must be out by over 50%. Reproduced if every chain passes. Conditional if
    all those of 2019 to 2024 do.
    """
    if errors.empty:
        return untestable("No quoted call lies beyond 1.3 times spot.")
    holds = (outside.groupby(_CHAIN).max() <= 0.057) & (errors["flat"].groupby(_CHAIN).max() > 0.5)
    medians = errors.median()
    return Outcome(
        across(holds),
        f"On {len(errors)} hidden calls, RMOT's median error is {medians['rmot']:.0%} of the mid. "
        f"Its largest error is {errors['rmot'].max():.0%}. Measured to the nearer of the bid and "
        f"the ask, the largest is {outside.max():.0%}. Black-Scholes has a median error of "
        f"{medians['flat']:.0%}. SVI, a standard curve for smiles, has {medians['svi']:.0%}.",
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
    """We hide the calls that are over 20% out of the money, and price them from the other quotes. A
    chain passes if none is priced more than 6% outside its bid and ask. Reproduced if every SPX and
    NDX chain passes, and some hidden call is 100% out of the money. Conditional, on the strike, if
    all pass but the calls stop short of that.
    """
    if outside.empty:
        return untestable("It needs chains of SPX or NDX with bids over 20% out of the money.")
    by_chain = outside.groupby(_CHAIN).max()
    holds = by_chain <= 0.06
    farthest = outside.index.get_level_values("out_of_the_money").max()
    far_enough = Margin("The farthest call's distance from the spot", farthest, 1, spec=".0%")
    return Outcome(
        verdict(reproduced=holds.all() and far_enough, conditional=holds.all()),
        f"The {len(outside)} hidden calls are up to {farthest:.0%} out of the money. Of these, "
        f"{(outside > 0.06).sum()} are priced over 6% outside their bid and ask. The worst miss "
        f"is {by_chain.min():.0%} to {by_chain.max():.0%}, depending on the chain. Within a year "
        f"of expiry, a chain's farthest call with any bid is {farthest_bid.min():.0%} to "
        f"{farthest_bid.max():.0%} out of the money.",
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
    """The rate of decay is how far the bound's logarithm falls as the strike moves out by one
    standard deviation. We first raise the Hurst exponent $H$ in a model, and hold all else. The
    rate must fall by over 1% at each step. Reproduced if it does, and on each day the funds with a
    higher fitted $H$ also tend to have a lower rate. Conditional, on holding all else, if only the
    model passes.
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
        f"In a synthetic model, the rate is {by_hurst.iloc[0]:.2f} at $H$ = "
        f"{by_hurst.index[0]:g}, and {by_hurst.iloc[-1]:.2f} at $H$ = {by_hurst.index[-1]:g}. "
        "Across funds, the claim needs a negative rank correlation between the rate and $H$. That "
        f"correlation is {listed}.",
        {"by_hurst": by_hurst.tolist(), "rank_correlations": days},
        basis=Basis.of_parts(
            len(days), funds.index.get_level_values("ticker").nunique(), ranks < 0
        ),
        margins=[in_model],
    )
