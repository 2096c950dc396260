"""The sample market: synthetic quotes and closes from a seed, with a known truth.

Every asset follows rough Heston plus jumps, so the rough Heston prior is wrong on purpose. One
mean-reverting factor scales all spot variances from day to day. Each day's quotes use that day's
variance and so does the next return, but the model is restarted daily: the series has no memory
beyond that factor.
"""

import datetime as dt
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_banded

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.linked import LINKED_FOLDER, WEIGHTS_FILE
from rmot_lib.market.synthetic.linked import FUND, WEIGHTS, linked_closes, linked_quotes
from rmot_lib.market.synthetic.listing import list_quotes, listed_expiries
from rmot_lib.output.files import csv_text, write_atomic, write_json

if TYPE_CHECKING:
    from rmot_lib.model import RoughHeston
    from rmot_lib.model.jumps.lognormal import JumpModel

MARKER_FILE = "synthetic.json"
_UNFINISHED = ".rmot-unfinished"
MAX_ASSETS = 200

_FIRST_DAY, _LAST_DAY = "2007-01-02", "2025-07-11"
_TRADING_DAYS = 261
_RATE = 0.04
_JUMPS_A_YEAR = 0.4
# The log of the variance factor: daily persistence, daily shock, and leverage on the index.
_PERSISTENCE, _SHOCK, _LEVERAGE = 0.97, 0.11, -0.7
# The stress year: its centre, its half-width in trading days, and its peak in log variance.
_CRISIS, _CRISIS_DAYS, _CRISIS_SIZE = "2008-11-03", 90, 2.6
_DRIFT, _CRISIS_DRIFT = 0.09, -0.9


@dataclass(frozen=True)
class _Asset:
    spot: float
    parameters: tuple[float, float, float, float, float, float]  # As `RoughHeston` takes them.
    loadings: tuple[float, float]  # On the market factor, and on a second one.
    dividend: float
    liquidity: float

    @cached_property
    def diffusion(self) -> "RoughHeston":
        from rmot_lib.model import RoughHeston  # Late, as reading real data needs no PyTorch.

        return RoughHeston(*self.parameters)

    @property
    def truth(self) -> "JumpModel":
        from rmot_lib.model.jumps.lognormal import JumpModel

        vol = float(np.sqrt(self.diffusion.theta))
        return JumpModel(self.diffusion, _JUMPS_A_YEAR, -0.3 * vol * self.loadings[0], 0.4 * vol)


_NAMED_ASSETS = {
    "SYNIDX": _Asset(4000, (0.10, 0.32, -0.70, 0.022, 0.8, 0.040), (0.97, 0.0), 0.015, 1.0),
    "SYNTEC": _Asset(450, (0.15, 0.38, -0.62, 0.042, 0.8, 0.060), (0.88, -0.2), 0.006, 0.8),
    "SYNSML": _Asset(210, (0.12, 0.36, -0.58, 0.048, 0.8, 0.062), (0.80, 0.25), 0.012, 0.5),
    "SYNGLD": _Asset(260, (0.07, 0.22, 0.20, 0.022, 0.8, 0.028), (0.05, 0.5), 0.0, 0.4),
}


@dataclass(frozen=True)
class SampleMarket:
    """Synthetic chains of `assets` tickers, `days` daily chains of the first, and closes.

    The first ticker is an index with European options; the others have American ones. Adding
    assets or days leaves the existing ones as they were. Chains are made when first asked for.
    """

    assets: int = 8
    days: int = 60
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.assets <= MAX_ASSETS:
            raise InputError(f"The sample market has 1 to {MAX_ASSETS} assets, not {self.assets}.")
        if not 1 <= self.days <= len(_calendar()):
            raise InputError(
                f"The sample market has 1 to {len(_calendar())} days, not {self.days}."
            )
        if self.seed < 0:
            raise InputError(f"The seed must not be negative, but is {self.seed}.")

    @property
    def tickers(self) -> tuple[str, ...]:
        numbered = (f"SYN{number:02}" for number in range(len(_NAMED_ASSETS) + 1, self.assets + 1))
        return (*_NAMED_ASSETS, *numbered)[: self.assets]

    @property
    def dates(self) -> tuple[dt.date, ...]:
        """The days of the daily series; the last is the day of the snapshot."""
        return tuple(_calendar()[-self.days :].date)

    @property
    def rate(self) -> float:
        return _RATE

    @cached_property
    def correlation(self) -> pd.DataFrame:
        """The correlation of the shocks to daily returns, by ticker."""
        loadings = np.array([_asset(self.seed, i).loadings for i in range(self.assets)])
        matrix = loadings @ loadings.T
        np.fill_diagonal(matrix, 1.0)
        return pd.DataFrame(matrix, index=list(self.tickers), columns=list(self.tickers))

    def model(self, ticker: str, date: DateLike | None = None) -> "RoughHeston":
        """The rough Heston part of the truth, on the day of the snapshot unless `date` is given."""
        return _truth(self.seed, self._number(ticker), _day_number(date)).diffusion

    def true_prices(
        self, ticker: str, moneyness: ArrayLike, maturity: ArrayLike, date: DateLike | None = None
    ) -> Array:
        """European out-of-the-money prices with jumps, undiscounted and in units of the forward."""
        truth = _truth(self.seed, self._number(ticker), _day_number(date))
        return truth.otm_price(moneyness, maturity)

    def true_forward(self, ticker: str, maturity: float, date: DateLike | None = None) -> float:
        number = self._number(ticker)
        growth = np.exp((_RATE - _asset(self.seed, number).dividend) * maturity)
        return float(_closes(self.seed, number)[_day_number(date)] * growth)

    def quotes(self, ticker: str, date: DateLike | None = None) -> QuoteTable:
        """The listed calls and puts, before cleaning."""
        number, day = self._number(ticker), _day_number(date)
        return QuoteTable(
            underlying=ticker,
            quote_date=_calendar()[day].date(),
            spot=float(_closes(self.seed, number)[day]),
            rows=_listed(self.seed, number, day).assign(root=ticker),
            exercise="american" if number else "european",
            synthetic=True,
        )

    def closes(self, ticker: str) -> pd.Series:
        """Daily closes since 2007, with a crisis in 2008."""
        return pd.Series(
            _closes(self.seed, self._number(ticker)), _calendar(), name=ticker, copy=True
        )

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Save the market as a data folder, which stays marked as synthetic."""
        root = Path(folder)
        if root.is_file() or any(root.glob("[!.]*")):
            raise InputError(f"{root} is not an empty folder; the sample market needs its own.")
        # The files stay hidden until all are written, so a run that was cut short can be repeated.
        unfinished = root / _UNFINISHED
        shutil.rmtree(unfinished, ignore_errors=True)
        try:
            self._write_files(unfinished)
            for entry in sorted(unfinished.iterdir(), key=Path.is_dir):  # the marker goes first
                entry.rename(root / entry.name)
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)
        return root

    def write_linked(self, folder: Path) -> Path:
        """Save a fund with its members, and leveraged funds, all tied to the index."""
        index = self.tickers[0]
        quotes = {index: self.quotes(index), **_linked(self.seed)}
        closes = {index: self.closes(index), **linked_closes(self.closes(index), self.seed)}
        write_json(folder / MARKER_FILE, {"seed": self.seed})
        _write_snapshot(folder, quotes, closes)
        weights = pd.DataFrame({"fund": FUND, "ticker": WEIGHTS.keys(), "weight": WEIGHTS.values()})
        write_atomic(folder / WEIGHTS_FILE, csv_text(weights))
        return folder

    def _write_files(self, root: Path) -> None:
        write_json(
            root / MARKER_FILE, {"assets": self.assets, "days": self.days, "seed": self.seed}
        )
        quotes = {ticker: self.quotes(ticker) for ticker in self.tickers}
        _write_snapshot(root, quotes, {ticker: self.closes(ticker) for ticker in self.tickers})
        self.write_linked(root / LINKED_FOLDER)
        index = self.tickers[0]
        for day in self.dates:
            text = csv_text(self.quotes(index, day).to_frame())
            write_atomic(root / index / f"{index}_{day:%Y%m%d}.csv", text)

    def _number(self, ticker: str) -> int:
        if ticker not in self.tickers:
            raise InputError(
                f"The sample market has no {ticker}; it has {', '.join(self.tickers)}."
            )
        return self.tickers.index(ticker)


def _write_snapshot(
    root: Path, quotes: Mapping[str, QuoteTable], closes: Mapping[str, pd.Series]
) -> None:
    for ticker, table in quotes.items():
        write_atomic(root / _LAST_DAY / f"{ticker}.csv", csv_text(table.to_frame()))
    for ticker, own in closes.items():
        write_atomic(root / "closes" / f"{ticker}.csv", csv_text(own.rename("close").reset_index()))


@lru_cache(maxsize=2)
def _linked(seed: int) -> dict[str, QuoteTable]:
    index, today = next(iter(_NAMED_ASSETS)), _day_number(None)
    return linked_quotes(index, _truth(seed, 0, today), _calendar()[today].date(), _RATE, seed)


@lru_cache(maxsize=1)
def _calendar() -> pd.DatetimeIndex:
    days = np.arange(np.datetime64(_FIRST_DAY), np.datetime64(_LAST_DAY) + 1)
    return pd.DatetimeIndex(days[np.is_busday(days)], name="date")


def _day_number(date: DateLike | None) -> int:
    day = pd.Timestamp(as_date(date or _LAST_DAY))
    if day not in _calendar():
        raise InputError(f"The sample market trades on weekdays from {_FIRST_DAY} to {_LAST_DAY}.")
    return _calendar().get_loc(day)


def _asset(seed: int, number: int) -> _Asset:
    if number < len(_NAMED_ASSETS):
        return list(_NAMED_ASSETS.values())[number]
    draw = np.random.default_rng([seed, 1, number]).uniform
    vol = draw(0.2, 0.4)
    parameters = (
        draw(0.06, 0.25),
        vol * draw(1.0, 1.6),
        draw(-0.6, -0.2),
        vol**2 * draw(0.7, 1.1),
        0.8,
        vol**2,
    )
    loadings = draw(0.4, 0.8), draw(-0.4, 0.4)
    return _Asset(round(draw(60, 500)), parameters, loadings, draw(0, 0.025), draw(0.05, 0.3))


@lru_cache(maxsize=4)
def _common_history(seed: int) -> tuple[Array, Array, Array, Array]:
    """By day: the variance factor at the close, the crisis weight, two shocks, and jump counts."""
    random, count = np.random.default_rng([seed, 0]), len(_calendar())
    shocks = random.standard_normal((2, count))
    pushes = _LEVERAGE * shocks[0] + np.sqrt(1 - _LEVERAGE**2) * random.standard_normal(count)
    recursion = np.array([np.ones(count), np.full(count, -_PERSISTENCE)])
    level = solve_banded((1, 0), recursion, _SHOCK * pushes)
    # End at the stated parameters, so that the snapshot's truth is the same for every seed.
    level -= level[-1] * _PERSISTENCE ** np.arange(count)[::-1]
    crisis = np.exp(-(((np.arange(count) - _day_number(_CRISIS)) / _CRISIS_DAYS) ** 2))
    jumps = random.poisson(_JUMPS_A_YEAR / _TRADING_DAYS, count).astype(float)
    return np.exp(level + _CRISIS_SIZE * crisis), crisis, shocks, jumps


@lru_cache(maxsize=MAX_ASSETS)
def _closes(seed: int, number: int) -> Array:
    asset, (factor, crisis, common, jumps) = _asset(seed, number), _common_history(seed)
    loadings = np.array(asset.loadings)
    own = np.random.default_rng([seed, 2, number]).standard_normal(len(factor))
    shocks = loadings @ common + np.sqrt(1 - loadings @ loadings) * own
    variances = asset.diffusion.v0 * np.roll(factor, 1) / _TRADING_DAYS
    drifts = (_DRIFT + _CRISIS_DRIFT * loadings[0] * crisis) / _TRADING_DAYS - variances / 2
    sds = np.sqrt(variances + jumps * asset.truth.sd**2)
    path = np.cumsum(drifts + jumps * asset.truth.mean + sds * shocks)
    return np.round(asset.spot * np.exp(path - path[-1]), 4)


def _truth(seed: int, number: int, day: int) -> "JumpModel":
    truth = _asset(seed, number).truth
    v0 = truth.diffusion.v0 * float(_common_history(seed)[0][day])
    return replace(truth, diffusion=replace(truth.diffusion, v0=v0))


@lru_cache(maxsize=1024)
def _listed(seed: int, number: int, day: int) -> pd.DataFrame:
    asset, truth, today = _asset(seed, number), _truth(seed, number, day), _calendar()[day].date()
    return list_quotes(
        truth.otm_price,
        float(np.sqrt((truth.diffusion.v0 + truth.diffusion.theta) / 2)),
        today,
        listed_expiries(today),
        float(_closes(seed, number)[day]),
        rate=_RATE,
        dividend=asset.dividend,
        american=number > 0,
        liquidity=asset.liquidity,
        random=np.random.default_rng([seed, 3, number, day]),
    )
