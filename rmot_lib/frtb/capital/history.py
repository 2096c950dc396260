"""A year of stress from daily closes, with a proxy for each asset that did not trade in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.correlation import HISTORY_YEARS, MIN_RETURNS, recent_closes
from rmot_lib.market import MissingDataError
from rmot_lib.market.splits import mended

STRESS_YEAR = 2008
_DECAY = 0.94  # of RiskMetrics' moving average of squared returns
_RUN_UP_DAYS = 90  # calendar days before the year, to start that average
_LEAST_COVER = 0.9
_SATURDAY = 5
_COIN_SATURDAYS = 0.1  # as a share of its closes, which would be 1/7 without gaps


@dataclass(frozen=True, eq=False)
class StressYear:
    """Daily log-returns of the year and of a run-up to it, one column a ticker.

    `proxies` maps each ticker that has none of its own to the ticker and the beta that stand in.
    """

    year: int
    returns: pd.DataFrame = field(repr=False)
    proxies: Mapping[str, tuple[str, float]]

    def moves(self, tickers: Sequence[str], days: int) -> tuple[Array, Array]:
        """Over every window of `days` in the year: the ratios of prices, and of realised vols."""
        returns = self.returns[list(tickers)]
        inside = returns.index.year == self.year
        prices = np.exp(returns.cumsum().to_numpy()[inside])
        variances = (returns**2).ewm(alpha=1 - _DECAY).mean().to_numpy()[inside]
        return prices[days:] / prices[:-days], np.sqrt(variances[days:] / variances[:-days])

    def daily_covariance(self, tickers: Sequence[str]) -> Array:
        return (
            self.returns.loc[self.returns.index.year == self.year, list(tickers)].cov().to_numpy()
        )


def traded_in(closes: pd.DataFrame, year: int) -> list[str]:
    """The tickers whose closes vary, and cover both the year and the run-up to it."""
    period = _period(closes, year)
    weekdays = len(pd.bdate_range(*_ends(year)))
    whole = period.notna().sum() >= _LEAST_COVER * weekdays
    started = period[period.index.year < year].nunique() > 1
    return list(period.columns[whole & started])


def stress_year(
    closes: pd.DataFrame, tickers: Sequence[str], year: int, trust_closes: bool = False
) -> StressYear:
    """For `tickers`; the other columns of `closes` may serve as proxies.

    A proxy is the asset with the highest recent correlation among those that traded. Its returns
    are multiplied by the recent beta, so the missing asset's own risk is left out. Splits and bad
    closes are mended, with a warning, unless `trust_closes` is set.
    """
    traded = traded_in(closes, year)
    if not traded:
        raise MissingDataError(f"No asset has closes from October {year - 1} to the end of {year}.")
    proxies = {}
    if absent := [ticker for ticker in tickers if ticker not in traded]:
        recent = recent_closes(closes, None, HISTORY_YEARS)
        recent = recent if trust_closes else mended(recent)
        recent_returns = np.log(recent.loc[_trading_days(recent)]).diff()
        proxies = {ticker: _proxy(recent_returns, ticker, traded) for ticker in absent}
    used = list(dict.fromkeys(proxies[t][0] if t in proxies else t for t in tickers))
    period = _period(closes[used], year)
    period = period if trust_closes else mended(period)
    returns = np.log(period).ffill().loc[_trading_days(period)].diff()[1:].fillna(0)
    standing_in = {t: beta * returns[proxy] for t, (proxy, beta) in proxies.items()}
    return StressYear(year, pd.DataFrame(dict(returns) | standing_in)[list(tickers)], proxies)


def _trading_days(closes: pd.DataFrame) -> pd.DatetimeIndex:
    """The days on which at least half of the listed assets traded, which horizons count.

    A coin trades every day, so it has no say; its weekend falls into Monday's return.
    """
    traded = closes.notna()
    weekday = closes.index.day_of_week
    never_shuts = traded[weekday == _SATURDAY].sum() > _COIN_SATURDAYS * traded.sum()
    if never_shuts.all():
        return closes.index[(weekday < _SATURDAY) & traded.any(axis=1)]
    listed = (closes.ffill().notna() & closes.bfill().notna()).loc[:, ~never_shuts].sum(axis=1)
    trading = traded.loc[:, ~never_shuts].sum(axis=1)
    return closes.index[(trading > 0) & (2 * trading >= listed)]


def _ends(year: int) -> tuple[pd.Timestamp, pd.Timestamp]:
    return pd.Timestamp(year, 1, 1) - pd.Timedelta(days=_RUN_UP_DAYS), pd.Timestamp(year, 12, 31)


def _period(closes: pd.DataFrame, year: int) -> pd.DataFrame:
    return closes.loc[slice(*_ends(year))]


def _proxy(recent: pd.DataFrame, ticker: str, candidates: Sequence[str]) -> tuple[str, float]:
    own = recent[ticker]
    likeness = pd.Series(
        {name: own.corr(recent[name], min_periods=MIN_RETURNS) for name in candidates}
    )
    if likeness.isna().all():
        raise MissingDataError(f"{ticker} shares too few recent closes with any possible proxy.")
    best = str(likeness.idxmax())
    covariance = recent[[ticker, best]].dropna().cov()
    return best, float(covariance.loc[ticker, best] / covariance.loc[best, best])
