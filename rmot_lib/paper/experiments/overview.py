"""The picture of what RMOT does: one smile's wings, hidden and then bounded from its middle."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rmot_lib.arrays import Array
from rmot_lib.calibration import fitting_smiles
from rmot_lib.market import QuoteTable, Smile
from rmot_lib.market.chain import liquid_quotes
from rmot_lib.model import black
from rmot_lib.paper.authoring.style import COLORS
from rmot_lib.pricing.coverage import learnt_ball
from rmot_lib.pricing.holdout import hide_wings, inner_range
from rmot_lib.transport import strip_bounds
from rmot_lib.transport.classical import classical_strip

_WORTHLESS = 1e-10  # of the forward; such a bound has no implied volatility


def bounded_wings(table: QuoteTable, coverage: float, each_wing: int) -> pd.DataFrame:
    """In implied vol, the quotes and bounds of the fitted expiry nearest to three months.

    Rows that are not `hidden` are the quotes of the fit, and their bounds are their own spreads.
    """
    table = replace(table, filters="all")
    whole = min(fitting_smiles(table.clean()), key=lambda smile: abs(smile.maturity - 0.25))
    inner = inner_range(table)
    quotes = list(hide_wings(table, inner, each_wing, [whole], prior="jumps", outermost=True))
    if not quotes:
        return pd.DataFrame()
    measure, payoffs = quotes[0].measure, [quote.payoff for quote in quotes]
    seen = measure.smile
    radius, allowance = learnt_ball(coverage, quotes[0].part, "jumps")
    rmot = strip_bounds(measure, payoffs, radius=radius, allowance=allowance)
    classical = classical_strip(seen, payoffs)
    prices = {"bid": [quote.bid for quote in quotes], "ask": [quote.ask for quote in quotes]}
    for end in ("lower", "upper"):
        prices[end] = [getattr(interval, end) for interval in rmot]
        prices[f"classical_{end}"] = [getattr(interval, end) for interval in classical]
    strikes = np.array([quote.strike for quote in quotes])
    wings = {name: _vols(seen, strikes, np.array(own)) for name, own in prices.items()}
    seen = liquid_quotes(seen)
    bids, asks = seen.vols_of(seen.bids), seen.vols_of(seen.asks)
    middle = {name: bids if name.endswith(("bid", "lower")) else asks for name in prices}
    parts = [
        pd.DataFrame(wings).assign(strike=strikes, hidden=True),
        pd.DataFrame(middle).assign(strike=seen.strikes, hidden=False),
    ]
    return pd.concat(parts).assign(expiry=whole.expiry).sort_values("strike", ignore_index=True)


def draw_wings(axes: Axes, frame: pd.DataFrame) -> None:
    """Both bands, under the quotes that were used and those that were hidden."""
    vols = 100 * frame.drop(columns=["strike", "hidden", "expiry"])
    bands = [
        ("classical_", "0.87", "Any price free of arbitrage"),
        ("", COLORS["sky"], "The RMOT interval"),
    ]
    for prefix, color, label in bands:
        ends = vols[f"{prefix}lower"], vols[f"{prefix}upper"]
        axes.fill_between(frame["strike"], *ends, color=color, linewidth=0, label=label)
    mids = (vols["bid"] + vols["ask"]) / 2
    for hidden, color, label in ((False, "black", "Quotes used"), (True, "red", "Quotes hidden")):
        own = frame["hidden"] == hidden
        axes.plot(frame["strike"][own], mids[own], ".", color=COLORS[color], ms=4, label=label)
    axes.set(xlabel="Strike", ylabel="Implied volatility (%)", ylim=(0, 1.7 * mids.max()))
    axes.margins(x=0.01)
    axes.legend(loc="upper right")


def _vols(smile: Smile, strikes: Array, present_values: Array) -> Array:
    prices = present_values / (smile.forward * smile.discount)
    total = black.implied_total_vol(strikes / smile.forward, prices).numpy()
    return np.where(prices > _WORTHLESS, total, 0) / math.sqrt(smile.maturity)
