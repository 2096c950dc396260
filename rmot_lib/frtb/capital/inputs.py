"""All that a book's charge needs from the market: smiles, fits, correlations and a stress year."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmot_lib.basket import Correlation, JointMeasure, historical_correlation, joint_measure
from rmot_lib.basket.references import Candidates, ReferenceNames, References, warn_of_history_alone
from rmot_lib.basket.universe import MIN_QUOTES
from rmot_lib.errors import InputError, RmotError, warn
from rmot_lib.frtb.capital.history import STRESS_YEAR, StressYear, stress_year, traded_in
from rmot_lib.frtb.moves import check_built_in
from rmot_lib.market import Chain, DataFolder, MissingDataError
from rmot_lib.model.simulation.checks import MAX_ASSETS
from rmot_lib.pricing.many import Asset, fit_many, warn_by_cause
from rmot_lib.valuation.positions import Book, Position


@dataclass(frozen=True, eq=False)
class Inputs:
    """A book, with its tickers spelt as the data spells them and a notional in every row, and its
    market."""

    book: Book = field(repr=False)
    quote_date: dt.date
    synthetic: bool
    assets: Mapping[str, Asset] = field(repr=False)
    correlation: Correlation = field(repr=False)
    stress: StressYear | None
    references: References | None = field(default=None, repr=False)

    def joint_measures(self, **sampling: Any) -> dict[dt.date, JointMeasure]:
        """For each expiry, the joint RMOT measure of the assets that the book then holds."""
        measures = {}
        for expiry in self.book.expiries:
            held = {t: self.assets[t].marginals[expiry] for t in self.book.expiring(expiry).tickers}
            factors = (
                self.references.dependence(held) if self.references and len(held) > 1 else None
            )
            measures[expiry] = joint_measure(held, factors or self.correlation, **sampling)
        return measures


def load_inputs(
    book: Book,
    data: DataFolder,
    year: int = STRESS_YEAR,
    jobs: int | None = 1,
    prior: str = "paper",
    trust_closes: bool = False,
    references: ReferenceNames = None,
    **cleaning: Any,
) -> Inputs:
    """Read and calibrate the book's assets. A position that the data cannot value is refused."""
    check_built_in(prior)
    _check_european(book)
    book = Book(tuple(position.spelt_as(data.tickers) for position in book))
    if len(book.tickers) > MAX_ASSETS:
        raise InputError(f"At most {MAX_ASSETS} assets can be used, not {len(book.tickers)}.")
    chains, expiries = _quotes(book, data, cleaning)
    dates = sorted({chain.quote_date for chain in chains.values()})
    if len(dates) > 1:
        raise InputError(f"The chains are of different days, from {dates[0]} to {dates[-1]}.")
    correlation, stress = _history(book.tickers, data, dates[0], year, trust_closes)
    assets = {}
    for ticker, found in fit_many(chains, expiries, prior, jobs).items():
        if isinstance(found, RmotError):
            raise type(found)(f"{ticker}: {found}")
        assets[ticker] = found
    warn_by_cause({ticker: asset.warnings for ticker, asset in assets.items()})
    chosen = None
    if len(assets) > 1:
        chosen = Candidates.of(data, references, book.tickers).choose(
            data,
            assets,
            data.closes(book.tickers, dates[0]),
            np.ones(len(assets)),
            prior=prior,
            trust_closes=trust_closes,
            cleaning=cleaning,
        )
        if chosen is None:
            warn_of_history_alone()
    restated = (
        p.in_forward_units({t: assets[t].marginals[p.expiry].smile.forward for t in p.basket})
        for p in book
    )
    book = Book(tuple(restated))
    return Inputs(book, dates[0], data.synthetic, assets, correlation, stress, chosen)


def _check_european(book: Book) -> None:
    refused = [
        f"{position.label} ({position.kind})" for position in book if not position.is_european
    ]
    if refused:
        raise InputError(
            "Capital is charged only for payoffs on the spots at expiry, and these depend on the "
            f"path or on early exercise: {', '.join(refused)}. Take them out of the book."
        )


def _quotes(
    book: Book, data: DataFolder, cleaning: Mapping[str, Any]
) -> tuple[dict[str, Chain], dict[str, list[dt.date]]]:
    chains: dict[str, Chain] = {}
    expiries: dict[str, list[dt.date]] = {ticker: [] for ticker in book.tickers}
    for number, position in enumerate(book, 1):
        try:
            for ticker in position.basket:
                if ticker not in chains:
                    chains[ticker] = data.chain(ticker, **cleaning)
                if len(expiries) > 1:
                    _check_closes(data, ticker)
                _check_expiry(chains[ticker], position)
                expiries[ticker].append(position.expiry)
        except InputError as error:
            raise MissingDataError(f"{position.origin or f'Position {number}'}: {error}") from None
    return chains, expiries


def _check_closes(data: DataFolder, ticker: str) -> None:
    try:
        if not data.has_closes(ticker):
            data.closes([ticker])  # says why there are none
    except MissingDataError as error:
        raise InputError(f"Correlations need each asset's closes. {error}") from None


def _check_expiry(chain: Chain, position: Position) -> None:
    if position.expiry <= chain.quote_date:
        raise InputError(f"Expiry {position.expiry} is not after the quotes of {chain.quote_date}.")
    if chain.is_between_expiries(position.expiry):
        return
    smile = chain.smile(position.expiry)
    if len(smile) < MIN_QUOTES:
        raise InputError(
            f"{chain.underlying} has {len(smile)} usable quotes for {smile.expiry}, of "
            f"{MIN_QUOTES} needed."
        )


def _history(
    tickers: Sequence[str], data: DataFolder, today: dt.date, year: int, trust_closes: bool
) -> tuple[Correlation, StressYear | None]:
    if not 1900 < year < today.year:
        raise InputError(f"The stress year must be a whole year before {today}, not {year}.")
    correlation = Correlation.of(1.0, tickers[:1])
    if len(tickers) > 1:
        closes = data.closes(tickers, today)
        correlation = historical_correlation(closes, until=today, trust_closes=trust_closes)
    try:
        closes = closes if len(tickers) > 1 else data.closes(tickers, today)
        if len(traded_in(closes, year)) < len(tickers):
            others = [t for t in data.tickers if t not in tickers and data.has_closes(t)]
            closes = closes.join(data.closes(others, today), how="outer") if others else closes
        return correlation, stress_year(closes, tickers, year, trust_closes)
    except MissingDataError as error:
        warn(f"There is no historical charge. {error}")
        return correlation, None
