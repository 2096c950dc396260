"""From a folder of chains to each asset's RMOT measure, in parallel (Algorithm 2, step 3)."""

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from rmot_lib.basket.correlation import HISTORY_YEARS, MIN_RETURNS, recent_closes
from rmot_lib.basket.stand_ins import stand_in
from rmot_lib.calibration import Calibration
from rmot_lib.calibration.fit import caveats
from rmot_lib.calibration.plans import PriorChoice, check_prior
from rmot_lib.errors import InputError, RmotError, RmotWarning, refuse_unknown
from rmot_lib.market import Chain, DataFolder, MissingDataError
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.many_chains import Cleaned, chain_readers, clean_each
from rmot_lib.market.many_chains import Folder as Folder
from rmot_lib.model.simulation.checks import MAX_ASSETS
from rmot_lib.pricing.many import Asset, fit_many, warn_by_cause
from rmot_lib.pricing.request import read_date, stated_date
from rmot_lib.transport import RmotMeasure

Closes: TypeAlias = pd.DataFrame | str | os.PathLike[str] | None

MIN_QUOTES = 3
_FROM_OTHER_EXPIRIES = "Its options for {day} are few or none, so its other expiries shape its law."


@dataclass(frozen=True, eq=False)
class Universe:
    """The usable assets at one expiry, and why each of the others was `skipped`.

    `notes` holds the warnings from reading and fitting each asset. `fallbacks` says what was
    assumed for each member whose own data would not do.
    """

    marginals: Mapping[str, RmotMeasure] = field(repr=False)
    calibrations: Mapping[str, Calibration] = field(repr=False)
    closes: pd.DataFrame = field(repr=False)
    notes: Mapping[str, Sequence[str]] = field(repr=False)
    skipped: Mapping[str, str]
    quote_date: DateLike
    synthetic: bool
    assets: Mapping[str, Asset] = field(default_factory=dict, repr=False)
    fallbacks: Mapping[str, str] = field(default_factory=dict)

    @property
    def tickers(self) -> tuple[str, ...]:
        return tuple(self.marginals)

    def to_frame(self) -> pd.DataFrame:
        """One row an asset."""
        return pd.DataFrame(
            {
                "ticker": ticker,
                "forward": self.marginals[ticker].smile.forward,
                "quotes": len(self.marginals[ticker].smile),
                "hurst": fit.params.get("hurst"),
                "iv_rmse": fit.iv_rmse,
                "notes": " ".join(self.notes[ticker]),
            }
            for ticker, fit in self.calibrations.items()
        )

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format="{:.4g}".format)


def load_universe(
    folder: Folder,
    expiry: DateLike,
    *,
    tickers: Iterable[str] | None = None,
    closes: Closes = None,
    years: float | None = HISTORY_YEARS,
    date: DateLike | None = None,
    jobs: int | None = None,
    prior: PriorChoice = "paper",
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    fallbacks: bool = False,
    **cleaning: Any,
) -> Universe:
    """Calibrate and tilt every usable chain in a folder, or exactly `tickers`.

    `closes`, `columns` and `day_first` are as in `load_closes`. The closes are by default the data
    folder's own, and `years=None` reads none.
    An asset that cannot be used is skipped. If it was named that is an error, but with `fallbacks`
    what it lacks is made up from the others, with a warning. `date` is the quote date of
    files that state none, and `cleaning` goes to `QuoteTable.clean`. `prior` is as in `calibrate`.
    `jobs` is the number of processes: by default as many as pay, and -1 for every core.
    """
    refuse_unknown(cleaning, load_universe, QuoteTable.clean)
    check_prior(prior)
    stated_date(expiry)  # Refuses what is no date.
    data = folder if isinstance(folder, DataFolder) else DataFolder(folder)
    readers = chain_readers(data, tickers, date)
    if not readers:
        raise MissingDataError("There is no option chain to make a basket of.")
    if len(readers) > MAX_ASSETS:
        raise InputError(f"At most {MAX_ASSETS} assets can be used, not {len(readers)}.")
    with_closes = data.with_closes(closes, columns=columns, day_first=day_first)
    span = years if len(readers) > 1 else None
    members = {
        name: _Member.of(name, cleaned, expiry, with_closes, span)
        for name, cleaned in clean_each(readers, jobs, cleaning).items()
    }
    if fallbacks and tickers is not None:
        for member in members.values():
            member.allow_between_expiries(expiry)
        _fall_back(members, with_closes, years)
    skipped = {name: member.problem for name, member in members.items() if member.problem}
    _check_skipped(skipped, are_needed=tickers is not None)
    chains = {n: member.chain for n, member in members.items() if member.chain and n not in skipped}
    days = {name: read_date(expiry, chain.quote_date) for name, chain in chains.items()}
    found = fit_many(chains, {name: [day] for name, day in days.items()}, prior, jobs)
    skipped |= {name: str(why) for name, why in found.items() if isinstance(why, RmotError)}
    assets = {name: asset for name, asset in found.items() if not isinstance(asset, RmotError)}
    _check_skipped(skipped, are_needed=tickers is not None or not assets)
    dates = sorted({asset.chain.quote_date for asset in assets.values()})
    if len(dates) > 1 or (date is not None and dates[0] != as_date(date)):
        listed = ", ".join(map(str, dates))
        raise InputError(f"The chains are of {listed}; they must all be of {date or 'one day'}.")
    notes = {name: [*members[name].warnings, *members[name].fallbacks] for name in assets}
    warn_by_cause({name: [*notes[name], *asset.warnings] for name, asset in assets.items()})
    return Universe(
        {name: asset.marginals[days[name]] for name, asset in assets.items()},
        {name: asset.calibration for name, asset in assets.items()},
        pd.DataFrame({n: members[n].closes for n in assets if members[n].closes is not None}),
        {name: (*notes[name], *caveats(asset.calibration)) for name, asset in assets.items()},
        skipped,
        dates[0],
        any(asset.chain.synthetic for asset in assets.values()),
        assets,
        {name: " ".join(member.fallbacks) for name, member in members.items() if member.fallbacks},
    )


@dataclass
class _Member:
    """What could be read of one asset, and what is wrong with its options and its closes."""

    chain: Chain | None
    day: dt.date | None = None
    closes: pd.Series | None = None
    of_options: str = ""
    of_closes: str = ""
    warnings: list[str] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        name: str,
        cleaned: Cleaned | str,
        expiry: DateLike,
        data: DataFolder,
        years: float | None,
    ) -> "_Member":
        if isinstance(cleaned, str):
            return cls(None, of_options=cleaned)
        member = cls(cleaned.chain, warnings=list(cleaned.warnings))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RmotWarning)
            try:
                member.day = _usable_expiry(cleaned.chain, expiry)
            except RmotError as error:
                member.of_options = str(error)
            try:
                if years is not None:
                    member.closes = recent_history(data, years, name, cleaned.chain.quote_date)
            except RmotError as error:
                member.of_closes = str(error)
        member.warnings += [str(warning.message) for warning in caught]
        return member

    def allow_between_expiries(self, expiry: DateLike) -> None:
        if self.chain is None:
            return
        if self.chain.is_between_expiries(day := read_date(expiry, self.chain.quote_date)):
            self.day, self.of_options = day, ""
            self.fallbacks.append(_FROM_OTHER_EXPIRIES.format(day=day))

    @property
    def problem(self) -> str:
        return self.of_options or self.of_closes


def _fall_back(members: Mapping[str, _Member], data: DataFolder, years: float | None) -> None:
    """Mend what can be mended, if the poor members are no more than the sound ones."""
    sound = {name: each for name, each in members.items() if each.chain and not each.problem}
    if 2 * len(sound) < len(members):
        return
    first = next(iter(sound.values()))
    assert first.chain is not None and first.day is not None
    today, day = first.chain.quote_date, first.day

    def closes_of(name: str) -> pd.Series | None:
        with suppress(RmotError):
            return recent_history(data, years or HISTORY_YEARS, name, today)
        return None

    for name, member in members.items():
        chain = member.chain
        if member.of_options and chain is not None and day <= chain.expiries[-1]:
            member.fallbacks.append(_FROM_OTHER_EXPIRIES.format(day=day))
            member.of_options = ""
        elif member.of_options:
            closes = closes_of(name)
            peers = [(each.chain, closes_of(peer)) for peer, each in sound.items() if each.chain]
            if chain is None and (closes is None or all(own is None for _, own in peers)):
                continue
            member.chain, how = stand_in(name, chain, closes, peers, day)
            member.fallbacks.append(f"{member.of_options} {how}")
            member.closes, member.of_options = closes if years else None, ""
    if sum(member.closes is not None for member in members.values()) > 1:
        for member in members.values():
            if member.of_closes:
                how = "It is taken to move with the others as an average member does."
                member.fallbacks.append(f"{member.of_closes} {how}")
                member.of_closes = ""


def _check_skipped(skipped: Mapping[str, str], are_needed: bool) -> None:
    if skipped and are_needed:
        reasons = [f"{name} cannot be used. {why}" for name, why in skipped.items()]
        raise MissingDataError(" ".join(reasons[:3]))


def _usable_expiry(chain: Chain, expiry: DateLike) -> dt.date:
    smile = chain.smile(read_date(expiry, chain.quote_date))
    if len(smile) < MIN_QUOTES:
        raise InputError(
            f"Too few usable quotes for {smile.expiry}: {len(smile)}, of {MIN_QUOTES} needed."
        )
    return smile.expiry


def recent_history(data: DataFolder, years: float, ticker: str, until: DateLike) -> pd.Series:
    """A ticker's closes, if there are enough for a correlation."""
    frame = data.closes([ticker], until)
    if frame.empty:
        raise MissingDataError(f"There are no closes of {ticker} up to {until}.")
    recent = recent_closes(frame, until, years).iloc[:, 0].dropna()
    if len(recent) <= MIN_RETURNS or recent.nunique() == 1:
        raise MissingDataError(
            f"Too few closes in the {years:g} years to {until}: {len(recent)}, where over "
            f"{MIN_RETURNS} that vary are needed."
        )
    return recent
