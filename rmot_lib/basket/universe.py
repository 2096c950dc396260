"""From a folder of chains to each asset's RMOT measure, in parallel (Algorithm 2, step 3)."""

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from rmot_lib.basket.correlation import HISTORY_YEARS, MIN_RETURNS, recent_closes
from rmot_lib.calibration import Calibration
from rmot_lib.calibration.fit import caveats
from rmot_lib.calibration.plans import PriorChoice, check_prior
from rmot_lib.errors import InputError, RmotError, RmotWarning, refuse_unknown
from rmot_lib.market import Chain, DataFolder, MissingDataError
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.many_chains import Folder as Folder
from rmot_lib.market.many_chains import chain_readers, clean_each
from rmot_lib.model.simulation.checks import MAX_ASSETS
from rmot_lib.pricing.many import fit_many, warn_by_cause
from rmot_lib.pricing.request import read_date, stated_date
from rmot_lib.transport import RmotMeasure

Closes: TypeAlias = pd.DataFrame | str | os.PathLike[str] | None

MIN_QUOTES = 3


@dataclass(frozen=True, eq=False)
class Universe:
    """The usable assets at one expiry, and why each of the others was `skipped`.

    `notes` holds the warnings from reading and fitting each asset.
    """

    marginals: Mapping[str, RmotMeasure] = field(repr=False)
    calibrations: Mapping[str, Calibration] = field(repr=False)
    closes: pd.DataFrame = field(repr=False)
    notes: Mapping[str, Sequence[str]] = field(repr=False)
    skipped: Mapping[str, str]
    quote_date: DateLike
    synthetic: bool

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
    **cleaning: Any,
) -> Universe:
    """Calibrate and tilt every usable chain in a folder, or exactly `tickers`.

    `closes`, `columns` and `day_first` are as in `load_closes`. The closes are by default the data
    folder's own, and `years=None` reads none.
    An asset that cannot be used is skipped, unless it was named. `date` is the quote date of
    files that state none, and `cleaning` goes to `QuoteTable.clean`. `prior` is as in `calibrate`.
    `jobs` is the number of processes: by default as many as pay, and -1 for every core.
    """
    refuse_unknown(cleaning, load_universe, QuoteTable.clean)
    check_prior(prior)
    stated_date(expiry)  # Refuses what is no date.
    data = folder if isinstance(folder, DataFolder) else DataFolder(folder)
    readers = chain_readers(data, tickers, date)
    if not (names := list(readers)):
        raise MissingDataError("There is no option chain to make a basket of.")
    if len(names) > MAX_ASSETS:
        raise InputError(f"At most {MAX_ASSETS} assets can be used, not {len(names)}.")
    with_closes = data.with_closes(closes, columns=columns, day_first=day_first)
    chains: dict[str, Chain] = {}
    skipped, histories, days, warned = {}, {}, {}, {}
    for name, cleaned in clean_each(readers, jobs, cleaning).items():
        if isinstance(cleaned, str):
            skipped[name] = cleaned
            continue
        chain = cleaned.chain
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RmotWarning)
            try:
                days[name] = [_usable_expiry(chain, expiry)]
                span = years if len(names) > 1 else None
                histories[name] = _history(with_closes, span, name, chain.quote_date)
            except RmotError as error:
                skipped[name] = str(error)
                continue
        chains[name], warned[name] = chain, [*cleaned.warnings, *(str(w.message) for w in caught)]
    _check_skipped(skipped, are_needed=tickers is not None)
    found = fit_many(chains, days, prior, jobs)
    skipped |= {name: str(why) for name, why in found.items() if isinstance(why, RmotError)}
    assets = {name: asset for name, asset in found.items() if not isinstance(asset, RmotError)}
    _check_skipped(skipped, are_needed=tickers is not None or not assets)
    dates = sorted({asset.chain.quote_date for asset in assets.values()})
    if len(dates) > 1 or (date is not None and dates[0] != as_date(date)):
        listed = ", ".join(map(str, dates))
        raise InputError(f"The chains are of {listed}; they must all be of {date or 'one day'}.")
    warn_by_cause({name: [*warned[name], *asset.warnings] for name, asset in assets.items()})
    return Universe(
        {name: asset.marginals[days[name][0]] for name, asset in assets.items()},
        {name: asset.calibration for name, asset in assets.items()},
        pd.DataFrame({name: histories[name] for name in assets if histories[name] is not None}),
        {name: (*warned[name], *caveats(asset.calibration)) for name, asset in assets.items()},
        skipped,
        dates[0],
        any(asset.chain.synthetic for asset in assets.values()),
    )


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


def _history(
    data: DataFolder, years: float | None, ticker: str, until: DateLike
) -> pd.Series | None:
    if years is None:
        return None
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
