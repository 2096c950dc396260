"""The example book: long and short basket options with a gross notional of $1 billion."""

import datetime as dt
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rmot_lib.basket.universe import MIN_QUOTES
from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder, MissingDataError
from rmot_lib.valuation.positions import Book
from rmot_lib.valuation.reader import read_book

EXAMPLE_FILE = Path(__file__).with_name("example_book.csv")
_DAYS_TO_EXPIRY = (42, 70)  # those of the file, on 2026-07-10


def example_book(data: DataFolder | str | os.PathLike[str] | None = None) -> Book:
    """The example's 15 positions, on the assets and expiries of a folder or the sample market.

    Where the folder has the example's own 30 tickers and two expiries, they are kept.
    """
    data = data if isinstance(data, DataFolder) else DataFolder(data)
    book, today = read_book(EXAMPLE_FILE), data.snapshot_date
    own = set(book.tickers) <= set(data.tickers)
    listed = {
        t: days for t in (book.tickers if own else data.tickers) if (days := _usable(data, t))
    }
    if not listed:
        raise MissingDataError("The example book needs an asset with usable quotes and closes.")

    def nearest(days: int) -> dt.date:
        """Of the expiries that most assets list, the one nearest so many days away."""
        counts = {
            e: sum(e in days for days in listed.values()) for e in set().union(*listed.values())
        }
        return min(counts, key=lambda e: (-counts[e], abs((e - today).days - days), e))

    moved = dict(zip(book.expiries, map(nearest, _DAYS_TO_EXPIRY), strict=True))
    tickers = [ticker for ticker, days in listed.items() if set(moved.values()) <= days]
    if not tickers:
        raise MissingDataError("The example book needs an asset with quotes for both its expiries.")
    positions = (replace(p, expiry=moved[p.expiry], origin="") for p in book)
    return spread_over(Book(tuple(positions)), tickers)


def spread_over(book: Book, tickers: Sequence[str]) -> Book:
    """The same positions on other assets, dealt out in turn to the places of the book's own."""
    places, names = book.tickers, defaultdict(list)
    for turn in range(max(len(places), len(tickers))):
        names[places[turn % len(places)]].append(tickers[turn % len(tickers)])
    return book.respelled(names)


def _usable(data: DataFolder, ticker: str) -> set[dt.date]:
    try:
        smiles = data.chain(ticker).smiles if data.has_closes(ticker) else ()
    except InputError:
        return set()
    return {smile.expiry for smile in smiles if len(smile) >= MIN_QUOTES}
