"""The public archive of the paper's own years: a Parquet file of daily chains for each year."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.parquet

from rmot_lib.errors import InputError, warn
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.reading.reader import read_quotes
from rmot_lib.market.usage import noted
from rmot_lib.market.venues import us_holidays

_PRICES = "underlying_prices.parquet"
# The vendor's implied vols and greeks are left unread.
_COLUMNS = ["contract_id", "date", "expiration", "type", "strike", "bid", "ask"]
_COLUMNS += ["volume", "open_interest"]
_REMEDY = "Move it away, and run `rmot data download --paper-years` again."


@dataclass(frozen=True)
class PaperYears:
    """A folder of `<fund>/options_<year>.parquet`, with each fund's closes beside its options."""

    folder: Path

    @property
    def tickers(self) -> tuple[str, ...]:
        """The funds that have closes and at least one year of options."""
        funds = [prices.parent for prices in sorted(self.folder.glob(f"*/{_PRICES}"))]
        return tuple(fund.name.upper() for fund in funds if any(fund.glob("options_*.parquet")))

    def days(self, ticker: str, first: dt.date, last: dt.date) -> list[dt.date]:
        """The trading days from `first` to `last` that have both a chain and a close.

        The archive also holds chains dated on days when the market was shut. Those are left out.
        """
        if ticker not in self.tickers:
            return []
        closes, days = self._closes(ticker), []
        for year in range(first.year, last.year + 1):
            if not self._options(ticker, year).exists():
                warn(f"The archive lacks {ticker}'s options of {year}. Download it again.")
                continue
            listed = set(_dates(self._options(ticker, year)).values()) - us_holidays(year)
            days += [day for day in listed if first <= day <= last and day in closes]
        return sorted(days)

    def quotes(self, ticker: str, days: Collection[dt.date]) -> Iterator[QuoteTable]:
        """The chains of some of the `days`, oldest first. An unusable one is named and left out."""
        closes = self._closes(ticker)
        for year in sorted({day.year for day in days}):
            path = self._options(ticker, year)
            wanted = {written: day for written, day in _dates(path).items() if day in days}
            rows = _read(path, _COLUMNS, filters=[("date", "in", list(wanted))]).to_pandas()
            for day, own in rows.groupby(rows["date"].map(wanted)):
                try:
                    contracts = own.drop(columns="date")
                    table = read_quotes(contracts, underlying=ticker, date=day, spot=closes[day])
                    table.check_bids()
                    yield noted(table)
                except InputError as error:
                    warn(f"{ticker} of {day} is left out. {error}")

    def _options(self, ticker: str, year: int) -> Path:
        return self.folder / ticker.lower() / f"options_{year}.parquet"

    def _closes(self, ticker: str) -> dict[dt.date, float]:
        """As traded and not adjusted for dividends, since they stand for the spot."""
        prices = _read(self.folder / ticker.lower() / _PRICES, ["date", "close"])
        days = pd.to_datetime(prices["date"].to_pylist()).date
        closes = zip(days, prices["close"].to_pylist(), strict=True)
        return {day: close for day, close in closes if close and close > 0}


def _dates(path: Path) -> dict[object, dt.date]:
    """Each date as the file writes it, with the day that it names."""
    written = _read(path, ["date"])["date"].unique().drop_null().to_pylist()
    return dict(zip(written, pd.to_datetime(written).date, strict=True))


def _read(path: Path, columns: list[str], filters: list | None = None) -> pyarrow.Table:
    try:
        if missing := set(columns) - set(pyarrow.parquet.read_schema(path).names):
            raise InputError(f"{path} has no column {min(missing)}. {_REMEDY}")
        return pyarrow.parquet.read_table(path, columns=columns, filters=filters)
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(f"{path} cannot be read as Parquet. {_REMEDY}") from error
