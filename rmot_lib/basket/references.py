"""Quoted funds that inform the dependence of a basket: which to use, and what history adds."""

import datetime as dt
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.correlation import historical_correlation, recent_closes, with_typical_rows
from rmot_lib.basket.factors import FactorModel, History
from rmot_lib.basket.universe import recent_history
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import InputError, RmotError, RmotWarning, warn
from rmot_lib.market import Chain, DataFolder, MissingDataError
from rmot_lib.market.calendar import DateLike, family
from rmot_lib.market.many_chains import Reader, chain_readers, clean_each
from rmot_lib.market.splits import mended
from rmot_lib.pricing.many import Asset, fit_many, warn_by_cause
from rmot_lib.transport import RmotMeasure

ReferenceNames = Iterable[str] | str | None

FACTOR_YEARS = 1.0
# Unleveraged funds of shares, and their indices. Any other ticker must be named to be a reference.
KNOWN_FUNDS = (
    *("SPY", "QQQ", "IWM", "DIA", "MDY", "RSP", "VOO", "IVV", "VTI", "EFA", "EEM", "FXI", "EWZ"),
    *("SPX", "NDX", "RUT", "DJX"),
    *("XLB", "XLC", "XLE", "XLF", "XLI", "XLK", "XLP", "XLRE", "XLU", "XLV", "XLY"),
    *("SMH", "SOXX", "IGV", "XOP", "OIH", "KRE", "KBE", "XBI", "IBB", "XHB", "XRT", "XME", "GDX"),
    *("SYNIDX", "SYNTEC", "SYNSML"),  # of the sample market
)
_MOST_REFERENCES = 3
_LEAST_GAIN = 0.02  # in the share of variance explained; less would only fit noise
_DAYS_A_YEAR = 365.25


class HistoryAloneWarning(RmotWarning):
    """No option informs the dependence."""


class ReferenceWarning(RmotWarning):
    """The references are too far from a basket, or too near."""


def warn_of_history_alone() -> None:
    message = (
        "The correlations come from history alone, and the interval holds little doubt about them. "
        "On the fund of the Dow's 30 shares that put the vol about half too high, with almost no "
        'skew. Name funds that have chains and closes, as in `references="SPY,QQQ"`.'
    )
    warnings.warn(message, HistoryAloneWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class References:
    """The `funds` that were chosen for some assets, and the `history` that ties them together.

    `unused` are the candidates that would have explained too little more.
    """

    funds: Mapping[str, Asset] = field(repr=False)
    history: History
    chains: Mapping[str, Chain] = field(repr=False)
    unused: tuple[str, ...]

    def dependence(self, marginals: Mapping[str, RmotMeasure]) -> FactorModel:
        """For `joint_measure`, at the expiry of these marginals."""
        expiry = next(iter(marginals.values())).smile.expiry
        laws = {name: fund.marginals[expiry] for name, fund in self.funds.items()}
        chains = {**self.chains, **{name: fund.chain for name, fund in self.funds.items()}}
        return FactorModel.of(self.history.select(list(marginals)), marginals, laws, chains)


@dataclass(frozen=True)
class Candidates:
    """The funds to choose among. If they `are_named`, one that cannot be used is an error."""

    readers: Mapping[str, Reader]
    are_named: bool

    @classmethod
    def of(
        cls,
        data: DataFolder,
        named: ReferenceNames,
        members: Sequence[str] | None,
        date: DateLike | None = None,
    ) -> "Candidates":
        """Those `named`, or the known funds that have a chain and closes in the folder.

        By default a basket made only of such funds has none, as no option prices their correlation.
        """
        if named is not None:
            names = named.split(",") if isinstance(named, str) else list(named)
            if not all(isinstance(name, str) for name in names):
                raise InputError('References are tickers, as in `references="SPY,QQQ"`.')
            names = [name for name in names if name.strip()]
            return cls(chain_readers(data, names, date) if names else {}, are_named=True)
        known = {family(name) for name in KNOWN_FUNDS}
        only_funds = members is not None and {family(name) for name in members} <= known
        if only_funds or not any(map(data.has_closes, KNOWN_FUNDS)):
            return cls({}, are_named=False)
        readers = chain_readers(data, None, date)
        funds = {name: read for name, read in readers.items() if family(name) in known}
        if len(funds) == len(readers):
            return cls({}, are_named=False)
        return cls({n: read for n, read in funds.items() if data.has_closes(n)}, are_named=False)

    def choose(
        self,
        data: DataFolder,
        members: Mapping[str, Asset],
        closes: pd.DataFrame,
        amounts: Array,
        *,
        years: float = FACTOR_YEARS,
        prior: PriorChoice = "paper",
        trust_closes: bool = False,
        cleaning: Mapping[str, Any],
    ) -> References | None:
        """The few that best explain the basket of `amounts` of `members`, which have `closes`."""
        if not self.readers or len(members) < 2:
            return None
        today = next(iter(members.values())).chain.quote_date
        expiries = sorted({day for member in members.values() for day in member.marginals})
        closes, usable = recent_closes(closes, today, years), []
        for name in self.readers:
            try:
                if name not in closes:
                    own = recent_history(data, years, name, today)
                    closes = closes.join(own.rename(name), how="outer")
                usable.append(name)
            except RmotError as error:
                self._give_up(name, str(error))
        history = _history(closes, list(members), usable, today, years, trust_closes)
        funds: dict[str, Asset] = {}
        while usable:
            chosen = _most_telling(history, usable, np.abs(amounts))
            for name in [name for name in chosen if name not in funds]:
                try:
                    funds[name] = self._fund(name, members, expiries, prior, cleaning)
                except RmotError as error:
                    self._give_up(name, str(error))
                    usable.remove(name)
            if set(chosen) <= set(funds):
                return References(
                    {name: funds[name] for name in chosen},
                    history.with_references(chosen),
                    {name: member.chain for name, member in members.items()},
                    tuple(name for name in usable if name not in chosen),
                )
        return None

    def _fund(
        self,
        name: str,
        members: Mapping[str, Asset],
        expiries: Sequence[dt.date],
        prior: PriorChoice,
        cleaning: Mapping[str, Any],
    ) -> Asset:
        if name in members and set(expiries) <= set(members[name].marginals):
            return members[name]
        today = next(iter(members.values())).chain.quote_date
        return load_fund(name, self.readers[name], today, expiries, prior, cleaning)

    def _give_up(self, name: str, why: str) -> None:
        if self.are_named:
            raise MissingDataError(f"{name} cannot be a reference. {why}")
        warn(f"{name} is not used as a reference. {why}")


def load_fund(
    name: str,
    read: Reader,
    today: dt.date,
    expiries: Sequence[dt.date],
    prior: PriorChoice,
    cleaning: Mapping[str, Any],
) -> Asset:
    """A fund's law at each expiry, which it need not list."""
    cleaned = clean_each({name: read}, 1, cleaning)[name]
    if isinstance(cleaned, str):
        raise MissingDataError(cleaned)
    if cleaned.chain.quote_date != today:
        raise InputError(f"Its chain is of {cleaned.chain.quote_date}, and not of {today}.")
    fund = fit_many({name: cleaned.chain}, {name: expiries}, prior, 1)[name]
    if isinstance(fund, RmotError):
        raise fund
    warn_by_cause({name: [*cleaned.warnings, *fund.warnings]})
    return fund


def _history(
    closes: pd.DataFrame,
    members: Sequence[str],
    funds: Sequence[str],
    today: dt.date,
    years: float,
    trust_closes: bool,
) -> History:
    """A member without closes is given the median vol, and the others' mean correlations."""
    closes = closes if trust_closes else mended(closes)
    known = historical_correlation(closes, until=today, years=years, trust_closes=True)
    correlation = with_typical_rows(known, members)
    vols = pd.Series({name: _annual_vol(closes[name].dropna()) for name in closes})
    typical = vols[vols.index.isin(members)].median()
    sizes = vols.reindex(correlation.tickers, fill_value=typical).to_numpy()
    names = list(correlation.tickers)
    covariance = pd.DataFrame(correlation.matrix * np.outer(sizes, sizes), names, names)
    return History(tuple(members), tuple(funds), known.source, covariance)


def _annual_vol(closes: pd.Series) -> float:
    years = (closes.index[-1] - closes.index[0]).days / _DAYS_A_YEAR
    return float(np.sqrt(np.square(np.diff(np.log(closes.to_numpy()))).sum() / years))


def _most_telling(history: History, funds: Sequence[str], amounts: Array) -> list[str]:
    """The best fund, and then each next best while it explains enough more of the basket."""
    chosen: list[str] = []
    so_far = -np.inf
    while len(chosen) < min(len(funds), _MOST_REFERENCES):
        shares = {
            name: history.with_references([*chosen, name]).explained(amounts)
            for name in funds
            if name not in chosen
        }
        best = max(shares, key=lambda name: shares[name])
        if shares[best] < so_far + _LEAST_GAIN:
            break
        chosen.append(best)
        so_far = shares[best]
    return chosen
