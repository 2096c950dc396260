"""Rules on prices beyond the quoted strikes (Theorem 3.2 and §5.3)."""

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.rule import Outcome, rule, untestable, verdict


@rule("extrapolation-bound", data="none")
def extrapolation_bound(*, errors: pd.DataFrame, farthest: pd.Series, turn: float) -> Outcome:
    """Reproduced if the bound covers the error in both markets. Refuted if, with the true tail,
    the counterexample exceeds it a millionfold, which no constant explains.
    """
    stretched, exact = (farthest["error"] / farthest[name] for name in ("stretched", "exact"))
    sound = (errors["chi2"] >= errors["error"]).all()
    covers = (errors["paper"] >= errors["error"]).all()
    return Outcome(
        verdict(reproduced=covers and stretched <= 1, refuted=exact > 1e6),
        f"In the counterexample the error at $k = 2$ is {stretched:.0e} times the bound as "
        f"written, and {exact:.0e} times the bound with the true tail. As written it grows beyond "
        f"$k$ = {turn:.0e}. The χ² bound {'held' if sound else 'failed'} on the {len(errors)} "
        "calls of the market with jumps.",
        {"log_shortfall": np.log10(exact), "log_turning_point": np.log10(turn)},
        instead="With χ² in place of KL, and the true tail, the bound holds and its rate is the "
        "best.",
    )


@rule("error-by-horizon", data="market")
def error_by_horizon(*, horizons: pd.DataFrame) -> Outcome:
    """Reproduced if the formula is above every hidden call's error at every horizon."""
    if horizons.empty:
        return untestable("no expiry within six months has far calls to hide")
    slack = horizons["paper_bound"] / horizons["error"]
    covered = horizons["paper_covers"].sum()
    return Outcome(
        verdict(reproduced=covered == len(horizons)),
        f"The paper's formula covers every hidden call at {covered} of {len(horizons)} horizons. "
        f"It is {slack.min():.0f} to {slack.max():.0f} times the largest error, where the paper's "
        f"table has under 2. The χ² interval covers them at {horizons['chi2_covers'].sum()}.",
        {"horizons_covered": covered, "least_slack": slack.min()},
    )


@rule("deep-otm-error", data="market")
def deep_otm_error(*, errors: pd.DataFrame, outside: pd.Series) -> Outcome:
    """Reproduced if no RMOT price is over 5.7% outside its bid and ask, and Black-Scholes is
    somewhere out by over 50%.
    """
    if len(errors) < 5:
        return untestable("fewer than five quoted calls lie beyond 1.3 times spot")
    medians = errors.median()
    return Outcome(
        verdict(reproduced=outside.max() <= 0.057 and errors["flat"].max() > 0.5),
        f"RMOT's median error is {medians['rmot']:.0%} and its largest is "
        f"{errors['rmot'].max():.0%}, or {outside.max():.0%} outside the bid and ask. "
        f"Black-Scholes has a median of {medians['flat']:.0%}, and SVI {medians['svi']:.0%}.",
        {"median": medians["rmot"], "largest_outside": outside.max()},
        instead="Far prices are uncertain by tens of percent: quote the interval, not the price.",
    )
