"""Rules on the paper's sample and the parameters that it estimates from it.

Measurements are indexed by ticker and day.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.rule import Outcome, across, rule, untestable

SAMPLE = {"SPY": (52, 0.008), "QQQ": (38, 0.012)}  # strikes a day, and the median spread
# Each is an estimate and its standard error.
HURST = {"SPY": (0.12, 0.031), "QQQ": (0.14, 0.028), "IWM": (0.11, 0.035), "GLD": (0.08, 0.042)}
SPY = {"hurst": (0.12, 0.018), "nu": (0.28, 0.005), "rho": (-0.65, 0.030)}


@rule("sample-statistics", data="market", control="The relaxed filters in place of the paper's")
def sample_statistics(*, kept: pd.DataFrame) -> Outcome:
    """On a chain it holds if the median spread and the strikes (an expiry, or in all) are within a
    factor of 2 of the paper's, which are averages over years. Reproduced if it holds on every
    chain of SPY and QQQ, and conditional if on all those of 2019 to 2024. Ours from those years
    are all SPY's.
    """
    if kept.empty:
        return untestable("It needs real chains of SPY or QQQ with volume and open interest.")
    counts, spreads = np.transpose([SAMPLE[ticker] for ticker, _ in kept.index])
    as_many = (kept["strikes"] / counts).between(0.5, 2) | (kept["an expiry"] / counts).between(
        0.5, 2
    )
    holds = as_many & (kept["median spread"] / spreads).between(0.5, 2)
    return Outcome(
        across(holds),
        " ".join(
            f"{ticker} on {day}: {row['an expiry']:.0f} strikes an expiry ({row['strikes']:.0f} in "
            f"all), median spread {row['median spread']:.1%}."
            for (ticker, day), row in kept.iterrows()
        ),
        _by_chain(kept),
        basis=Basis.of_chains(holds),
    )


@rule("hurst-estimates", data="market", control="Quotes made by Heston's model, with $H = 1/2$")
def hurst_estimates(*, choices: pd.DataFrame) -> Outcome:
    """On a chain it holds if $H$ is within two of the paper's standard deviations of its value, by
    whichever of our default fit and its recipe agrees on more chains. Reproduced if it holds on
    every chain, and conditional if on all those of 2019 to 2024.
    """
    tried = choices[[ticker in HURST for ticker, _ in choices.index]]
    if tried.empty:
        return untestable("It needs real chains of SPY, QQQ, IWM or GLD.")
    values, errors = np.transpose([HURST[ticker] for ticker, _ in tried.index])
    agrees = tried[["default", "paper's recipe"]].sub(values, axis=0).abs().le(2 * errors, axis=0)
    default, recipe = agrees.sum()
    holds = agrees[agrees.sum().idxmax()]
    span = (tried.max(axis=1) - tried.min(axis=1)).median()
    found = [
        f"{ticker} {', '.join(f'{hurst:.2f}' for hurst in own.sort_index())}"
        for ticker, own in tried["default"].groupby("ticker", sort=False)
    ]
    return Outcome(
        across(holds),
        f"By our default fit, in order of date: {'; '.join(found)}. Of {len(tried)} chains, "
        f"{default} agree with the paper by that fit and {recipe} by its recipe. The choice of "
        f"method moves a chain's $H$ by a median {span:.2f}.",
        _by_chain(tried["default"]),
        instead="One day's quotes leave H poorly determined: report it with its method and a "
        "block-bootstrap error.",
        basis=Basis.of_chains(holds),
    )


@rule("spy-parameters", data="market", control="Another fund's fit in place of SPY's")
def spy_parameters(*, fits: Mapping[tuple[str, dt.date], pd.DataFrame]) -> Outcome:
    """On a chain it holds if ν or ν/κ is within 25% of 0.28, ρ within 0.06 of −0.65, and the
    bootstrap errors of ν and ρ under 1.5 times the bound. Reproduced if it holds on every chain,
    and conditional if on all those of 2019 to 2024.
    """
    if not fits:
        return untestable("It needs a real chain of SPY.")
    estimates = pd.DataFrame({chain: fit["estimate"] for chain, fit in fits.items()}).T
    ratios = pd.DataFrame({c: fit["bootstrap"] / fit["cramer_rao"] for c, fit in fits.items()}).T
    ratios = ratios[["vol_of_vol", "rho"]]
    holds = (
        ((estimates[["nu", "vol_of_vol"]] - 0.28).abs().min(axis=1) < 0.07)
        & ((estimates["rho"] + 0.65).abs() < 0.06)
        & (ratios.max(axis=1) < 1.5)
    )
    low, high = estimates.min(), estimates.max()
    return Outcome(
        across(holds),
        f"ρ is {low['rho']:.2f} to {high['rho']:.2f}, ν {low['vol_of_vol']:.2f} to "
        f"{high['vol_of_vol']:.2f} and ν/κ {low['nu']:.2f} to {high['nu']:.2f}. Bootstrap errors "
        f"of ν and ρ are {ratios.min(axis=None):.1f} to {ratios.max(axis=None):.1f} times their "
        "Cramér-Rao bounds.",
        _by_chain(estimates[["rho", "vol_of_vol"]]),
        instead="The Cramér-Rao bound assumes that the model fits: bootstrap the errors instead.",
        basis=Basis.of_chains(holds),
    )


def _by_chain(values: pd.DataFrame | pd.Series) -> dict[str, Any]:
    return values.set_axis([f"{ticker} {day}" for ticker, day in values.index]).T.to_dict()
