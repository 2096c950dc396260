"""Rules on prices beyond the quoted strikes (Theorem 3.2 and §5.3).

Measurements on real chains are indexed by ticker and day.
"""

import numpy as np
import pandas as pd

from rmot_lib.output.formats import roughly
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.rule import REFUTED, Outcome, across, rule, untestable, verdict

_CHAIN = ["ticker", "day"]


@rule(
    "extrapolation-bound",
    data="none",
    control="A true model whose tail exponent is over half the prior's",
    barred=REFUTED,
)
def extrapolation_bound(*, market: pd.DataFrame, turn: float, sharpness: float) -> Outcome:
    """Refuted if a rough Heston market exceeds the bound with the prior's rate function a
    thousandfold, and the remainder that would mend it does not shrink as a share of the exponent
    over the last doubling of $k$. Reproduced if the bound holds at every strike of that doubling.
    """
    excess = market["error"] / market["exact"]
    share = market["remainder"]
    far = market.index >= market.index[-1] / 2
    persists = share.iloc[-1] >= share[far].iloc[0] > 0
    return Outcome(
        verdict(refuted=excess.iloc[-1] > 1e3 and persists, reproduced=(excess[far] <= 1).all()),
        f"Against a rough Heston market with $C$ = {market['misfit'].iloc[0]:.3f}, the error at "
        f"$k$ = {market.index[-1]:g} is {roughly(excess.iloc[-1])} times the bound with the "
        f"prior's rate function, which it first exceeds near $k$ = {(excess > 1).idxmax():.0f}. "
        f"The remainder would have to be {share[far].iloc[0]:.0%} of the exponent at "
        f"half the last $k$ and {share.iloc[-1]:.0%} there. With $k^{{1-H}}$ the bound "
        f"does not decay: it turns upward near $k = 10^{{{np.log10(turn):.0f}}}$. "
        "With seven quotes imposed, the χ² "
        f"interval of a far call attains {sharpness:.1%} of the bound of Proposition 1.",
        {
            "log_shortfall": np.log10(excess.iloc[-1]),
            "remainder_share": share.iloc[-1],
            "log_turning_point": np.log10(turn),
        },
        instead="With χ² in place of KL, and a tilt that keeps the prior's tail, the bound holds "
        "and is attained. It is finite if each true tail exponent exceeds half the prior's, which "
        "quotes cannot check.",
        works=0.99 < sharpness < 1.001,
    )


@rule("error-by-horizon", data="market", control="The forward itself, which bounds any call")
def error_by_horizon(*, horizons: pd.DataFrame) -> Outcome:
    """On a chain it holds if, at every horizon, the formula is above each hidden call's error and
    below the bound that no-arbitrage alone gives. Reproduced if it holds on every chain, and
    conditional if on all those of 2019 to 2024.
    """
    if horizons.empty:
        return untestable("No expiry within six months has far calls to hide.")
    informative = horizons["paper_bound"] < horizons["classical_bound"]
    holds = (horizons["paper_covers"] & informative).groupby(_CHAIN).all()
    slack = horizons["paper_bound"] / horizons["error"]
    prices = horizons["paper_bound"] / horizons["price"]
    useful = horizons["chi2_covers"] & (horizons["chi2_bound"] < horizons["classical_bound"])
    return Outcome(
        across(holds),
        "With the constants that the paper leaves open set as in the chapter on extrapolation, "
        f"the formula covers the error in {horizons['paper_covers'].sum()} of {len(horizons)} "
        f"cases, and is tighter than no-arbitrage in {informative.sum()}. It is {slack.min():.0f} "
        f"to {slack.max():.0f} times the largest error, where the paper's table has under 2, and a "
        f"median {prices.median():.0f} times the call's whole price. The χ² interval both meets "
        f"every hidden call and is tighter than no-arbitrage in {useful.sum()}.",
        {"horizons_covered": horizons["paper_covers"].sum(), "least_slack": slack.min()},
        instead="The χ² interval, which must do both in at least nine cases in ten.",
        works=useful.mean() >= 0.9,
        basis=Basis.of_chains(holds),
    )


@rule("deep-otm-error", data="market", control="Black-Scholes prices in place of RMOT's")
def deep_otm_error(*, errors: pd.DataFrame, outside: pd.Series, covered: pd.Series) -> Outcome:
    """On a chain it holds if no RMOT price is over 5.7% outside its bid and ask, and Black-Scholes
    is somewhere out by over 50%. Reproduced if it holds on every chain, and conditional if on all
    those of 2019 to 2024.
    """
    if len(errors) < 5:
        return untestable("Fewer than five quoted calls lie beyond 1.3 times spot.")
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
    )


@rule("index-validation", data="market", control="Black-Scholes prices in place of RMOT's")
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
    return Outcome(
        verdict(reproduced=holds.all() and farthest >= 1, conditional=holds.all()),
        f"The {len(outside)} hidden calls are up to {farthest:.0%} out of the money, and "
        f"{(outside > 0.06).sum()} are priced over 6% outside their bid and ask. A chain's worst "
        f"miss is {by_chain.min():.0%} to {by_chain.max():.0%}. Within a year of expiry, the "
        f"farthest call with any bid is {farthest_bid.min():.0%} to {farthest_bid.max():.0%} out "
        "of the money.",
        {"largest_outside": outside.max(), "farthest": farthest, "bid_to": farthest_bid.max()},
        basis=Basis.of_chains(holds),
    )


@rule("rougher-decays-faster", data="market", control="A Black-Scholes prior, which ignores $H$")
def rougher_decays_faster(*, by_hurst: pd.Series, funds: pd.DataFrame) -> Outcome:
    """With all else held, the rate of decay must fall by over 1% at each step up in $H$. Then
    reproduced if, on each day, the funds' rates also fall with their fitted $H$ in rank, and
    otherwise conditional on holding all else.
    """
    in_model = (by_hurst.pct_change().dropna() < -0.01).all()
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
    )
