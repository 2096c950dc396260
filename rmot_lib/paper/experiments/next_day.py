"""What the backtest leaves out: a hidden option, a plain rival, and the day's move in vol."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rmot_lib.frtb import Backtest
from rmot_lib.frtb.backtest.coverage import COVERAGE, basel_zone
from rmot_lib.frtb.backtest.forecast import marked_price, marks
from rmot_lib.frtb.moves import simulate_moves
from rmot_lib.frtb.rules import TRADING_DAYS
from rmot_lib.market import QuoteTable
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.parameters import PARAMETER_NAMES
from rmot_lib.pricing.holdout import HiddenQuote
from rmot_lib.transport import divergence_bounds

Marks = Mapping[dt.date, Mapping[str, Any]]
_COLUMNS = ["price", "lower", "upper", "realised"]
_PATHS = 2**13


def daily_marks(tables: Sequence[QuoteTable]) -> dict[dt.date, dict[str, Any]]:
    return {table.quote_date: marks(table.clean()) for table in tables}


def days_of(run: Backtest, name: str, contract: str) -> pd.DataFrame:
    """One of the backtest's own tests, by day."""
    own = run.days[(run.days["name"] == name) & (run.days["contract"] == contract)]
    return own.set_index("date")


def tally(tests: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For each test's daily intervals: the exceptions, the zone, and the width over the price."""
    rows = {}
    for name, days in tests.items():
        exceptions = int((~days["realised"].between(days["lower"], days["upper"])).sum())
        rows[name] = {
            "days": len(days),
            "exceptions": exceptions,
            "zone": basel_zone(exceptions, len(days)),
            "width": ((days["upper"] - days["lower"]) / days["price"]).median(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def hidden_put(
    run: Backtest, hidden: Mapping[dt.date, Sequence[HiddenQuote]], marked: Marks, *, farthest: bool
) -> pd.DataFrame:
    """Each day's RMOT bounds on the nearest, or farthest, hidden put of the backtest's expiry."""
    rows = {}
    for day, row in days_of(run, "paper", "put").iterrows():
        puts = [
            quote
            for quote in hidden.get(day, ())
            if str(quote.measure.smile.expiry) in row["smile"] and quote.strike < row["strike"]
        ]
        if puts:
            put = sorted(puts, key=lambda quote: quote.strike)[0 if farthest else -1]
            today = divergence_bounds(put.measure, put.payoff, radius=run.radius)
            realised = marked_price(marked[row["next_date"]][row["smile"]], "put", put.strike)
            rows[day] = today.price, today.lower, today.upper, realised
    return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS)


def black_scholes_forward(run: Backtest, marked: Marks) -> pd.DataFrame:
    """The forward's lognormal 99% interval, at each day's at-the-money implied vol."""
    days = days_of(run, "underlying", "forward")
    vols = np.array([_level(marked, day, smile) for day, smile in days["smile"].items()])
    reach = stats.norm.ppf((1 + COVERAGE) / 2) * vols / np.sqrt(TRADING_DAYS)
    return days.assign(lower=days["price"] * np.exp(-reach), upper=days["price"] * np.exp(reach))


def forward_by_the_model(run: Backtest) -> pd.DataFrame:
    """The forward's daily intervals, with the next day drawn from that day's fitted model.

    The draws are at evenly spaced quantiles of fresh paths, so that luck plays no part.
    """
    fits, days = run.fits.set_index("date"), days_of(run, "underlying", "forward")
    horizon, moved = 1 / TRADING_DAYS, []
    for number, day in enumerate(days.index):
        model = RoughHeston(*fits.loc[[day], list(PARAMETER_NAMES)].iloc[-1])
        forwards = simulate_moves(model, horizon, horizon, _PATHS, seed=1).forwards
        moved.append(np.quantile(forwards, (number + 0.5) / len(days)))
    return days.assign(realised=days["price"] * moved)


def volatility_moves(run: Backtest, marked: Marks) -> pd.DataFrame:
    """Each day's relative move in at-the-money vol, beside the 0.5% quantile of the model's."""
    fits, forwards = run.fits.set_index("date"), days_of(run, "underlying", "forward")
    rows = {}
    for day, row in days_of(run, "option", "put").iterrows():
        model = RoughHeston(*fits.loc[[day], list(PARAMETER_NAMES)].iloc[-1])
        horizon = 1 / TRADING_DAYS
        moves = simulate_moves(model, horizon, _years(day, row["smile"]) - horizon, _PATHS)
        before, after = (_level(marked, when, row["smile"]) for when in (day, row["next_date"]))
        rows[day] = {
            "forward": forwards["realised"][day] / forwards["price"][day] - 1,
            "vol": after / before - 1,
            "lowest vol": np.sqrt(np.quantile(moves.variances, (1 - COVERAGE) / 2)) - 1,
            "exception": row["exception"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("day")


def _years(day: dt.date, smile: str) -> float:
    return (dt.date.fromisoformat(smile.split()[-1]) - day).days / 365


def _level(marked: Marks, day: dt.date, smile: str) -> float:
    mark = marked[day][smile]
    total = np.interp(mark["forward"], mark["strikes"], mark["total_vols"])
    return float(total / np.sqrt(_years(day, smile)))
