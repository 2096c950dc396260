"""From a folder of chains to each asset's RMOT measure, in parallel (Algorithm 2, step 3)."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import pandas as pd

from rmot_lib.basket.correlation import HISTORY_YEARS, MIN_RETURNS, recent_closes
from rmot_lib.calibration import Calibration
from rmot_lib.calibration.fit import caveats, search_together, summarise
from rmot_lib.calibration.plans import PriorChoice, check_prior, plan_for
from rmot_lib.errors import InputError, RmotError, RmotWarning, refuse_unknown, warn
from rmot_lib.market import (
    Chain,
    DataFolder,
    MissingDataError,
    Smile,
)
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.many_chains import Cleaned, chain_readers, clean_each
from rmot_lib.market.many_chains import Folder as Folder
from rmot_lib.model.simulation.checks import MAX_ASSETS
from rmot_lib.pricing.single_expiry import smiles_for
from rmot_lib.runtime.threads import one_thread
from rmot_lib.runtime.workers import in_processes, processes
from rmot_lib.transport import RmotMeasure, tilt

Closes: TypeAlias = pd.DataFrame | str | os.PathLike[str] | None

MIN_QUOTES = 3
_POOR_FIT = 0.05
_FITS_A_WORKER = 50  # It must import PyTorch first.
_ASSETS_A_BATCH = 11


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


@dataclass(frozen=True)
class _Fitted:
    marginal: RmotMeasure
    calibration: Calibration
    closes: pd.Series | None
    quote_date: DateLike
    synthetic: bool
    notes: tuple[str, ...]
    about_data: tuple[str, ...]


_Outcomes = dict[str, _Fitted | str]  # or why an asset was skipped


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
    expiry = as_date(expiry)
    data = folder if isinstance(folder, DataFolder) else DataFolder(folder)
    readers = chain_readers(data, tickers, date)
    if not (names := list(readers)):
        raise MissingDataError("There is no option chain to make a basket of.")
    if len(names) > MAX_ASSETS:
        raise InputError(f"At most {MAX_ASSETS} assets can be used, not {len(names)}.")
    with_closes = data.with_closes(closes, columns=columns, day_first=day_first)
    history = partial(_history, with_closes, years if len(names) > 1 else None)
    chains = clean_each(readers, jobs, cleaning)
    outcomes = _fit_each(chains, partial(_attempt, expiry, prior, history), jobs)
    skipped = {name: why for name, why in outcomes.items() if isinstance(why, str)}
    fitted = {name: fit for name, fit in outcomes.items() if isinstance(fit, _Fitted)}
    if skipped and (tickers is not None or not fitted):
        reasons = [f"{name} cannot be used. {why}" for name, why in skipped.items()]
        raise MissingDataError(" ".join(reasons[:3]))
    dates = sorted({as_date(fit.quote_date) for fit in fitted.values()})
    if len(dates) > 1 or (date is not None and dates[0] != as_date(date)):
        days = ", ".join(map(str, dates))
        raise InputError(f"The chains are of {days}; they must all be of {date or 'one day'}.")
    _pass_on_warnings(fitted)
    return Universe(
        {name: fit.marginal for name, fit in fitted.items()},
        {name: fit.calibration for name, fit in fitted.items()},
        pd.DataFrame({name: fit.closes for name, fit in fitted.items() if fit.closes is not None}),
        {name: fit.notes for name, fit in fitted.items()},
        skipped,
        dates[0],
        any(fit.synthetic for fit in fitted.values()),
    )


def _fit_each(
    chains: Mapping[str, Cleaned | str],
    attempt: Callable[[Mapping[str, Cleaned | str]], _Outcomes],
    jobs: int | None,
) -> _Outcomes:
    """Each group's fits share their batches, so the groups do not depend on `jobs`."""
    names = list(chains)
    count = max(len(names) // _ASSETS_A_BATCH, 1)
    edges = [len(names) * group // count for group in range(count + 1)]
    tasks = [
        partial(attempt, {name: chains[name] for name in names[start:end]})
        for start, end in pairwise(edges)
    ]
    groups = in_processes(tasks, processes(jobs, len(names) // _FITS_A_WORKER), "Calibrating")
    found = {name: outcome for group in groups for name, outcome in group.items()}
    return {name: found[name] for name in names}


def _pass_on_warnings(fitted: Mapping[str, _Fitted]) -> None:
    """One line a cause. A loosely determined parameter is only noted, as the tilt corrects it."""
    causes = defaultdict(list)
    for name, fit in fitted.items():
        found = {
            "The calibration did not converge.": not fit.calibration.converged,
            "The model fits the quotes poorly.": fit.calibration.iv_rmse > _POOR_FIT,
            "The quotes are few, so the fit is shrunk.": fit.calibration.shrunk,
            "Quotes were widened to remove arbitrage.": fit.marginal.repair.repaired,
        }
        about_data = (text.removeprefix(f"{name}: ") for text in fit.about_data)
        for cause in {*about_data, *filter(found.get, found)}:
            causes[cause].append(name)
    for cause, names in sorted(causes.items()):
        warn(f"{', '.join(names)}: {cause}")


@one_thread()
def _attempt(
    expiry: DateLike,
    prior: PriorChoice,
    read_history: Callable[[str, DateLike], pd.Series | None],
    chains: Mapping[str, Cleaned | str],
) -> _Outcomes:
    """Errors and warnings come back as text, since a worker's own would be lost."""
    outcomes: _Outcomes = {}
    ready = {}
    for ticker, cleaned in chains.items():
        if isinstance(cleaned, str):
            outcomes[ticker] = cleaned
            continue
        chain = cleaned.chain
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RmotWarning)
            try:
                smile = _usable_smile(chain, expiry)
                history = read_history(ticker, chain.quote_date)
                plan = plan_for(smiles_for(chain, smile), prior)
            except RmotError as error:
                outcomes[ticker] = str(error)
            else:
                about_data = (*cleaned.warnings, *(str(w.message) for w in caught))
                ready[ticker] = plan, chain, history, about_data
    descents = search_together([plan for plan, *_ in ready.values()])
    for ticker, descent in zip(ready, descents, strict=True):
        plan, chain, history, about_data = ready[ticker]
        try:
            outcomes[ticker] = _tilted(summarise(plan, descent), expiry, chain, history, about_data)
        except RmotError as error:
            outcomes[ticker] = str(error)
    return outcomes


def _usable_smile(chain: Chain, expiry: DateLike) -> Smile:
    smile = chain.smile(expiry)
    if len(smile) < MIN_QUOTES:
        raise InputError(
            f"Too few usable quotes for {expiry}: {len(smile)}, of {MIN_QUOTES} needed."
        )
    return smile


def _tilted(
    fit: Calibration,
    expiry: DateLike,
    chain: Chain,
    history: pd.Series | None,
    about_data: tuple[str, ...],
) -> _Fitted:
    marginal, notes = tilt(fit.model, chain.smile(expiry)), [*about_data, *caveats(fit)]
    if marginal.repair.repaired:
        notes.append(f"{marginal.repair.repaired} quotes were widened to remove arbitrage.")
    day = chain.quote_date
    return _Fitted(marginal, fit, history, day, chain.synthetic, tuple(notes), about_data)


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
