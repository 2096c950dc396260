"""A year of stress from daily closes, with a proxy for each asset that did not trade in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.correlation import HISTORY_YEARS, MIN_RETURNS, recent_closes
from rmot_lib.market import MissingDataError

STRESS_YEAR = 2008
_DECAY = 0.94  # of RiskMetrics' moving average of squared returns
_RUN_UP_DAYS = 90  # calendar days before the year, to start that average
_LEAST_COVER = 0.9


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


def stress_year(closes: pd.DataFrame, tickers: Sequence[str], year: int) -> StressYear:
    """For `tickers`; the other columns of `closes` may serve as proxies.

    A proxy is the asset with the highest recent correlation among those that traded. Its returns
    are multiplied by the recent beta, so the missing asset's own risk is left out.
    """
    traded = traded_in(closes, year)
    if not traded:
        raise MissingDataError(f"No asset has closes from October {year - 1} to the end of {year}.")
    returns = np.log(_period(closes[traded], year).dropna(how="all")).ffill().diff()[1:].fillna(0)
    recent = np.log(recent_closes(closes, None, HISTORY_YEARS)).diff()
    proxies = {t: _proxy(recent, t, traded) for t in tickers if t not in traded}
    standing_in = {t: beta * returns[proxy] for t, (proxy, beta) in proxies.items()}
    return StressYear(year, pd.DataFrame(dict(returns) | standing_in)[list(tickers)], proxies)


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
