"""Save today's chains and the closes in the layout of a data folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from rmot_lib.errors import InputError
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.closes import read_closes
from rmot_lib.market.dividends import DIVIDENDS_FOLDER
from rmot_lib.market.reading.reader import read_quotes
from rmot_lib.market.remote.yahoo import Yahoo, YahooError, yahoo_symbol
from rmot_lib.market.scan import CLOSES_FOLDER
from rmot_lib.output.files import FORMAT_VERSION, csv_text, write_atomic

# A new file replaces an old one only if it has at least this share of its content.
_NOT_MUCH_WORSE = 0.9
# Our files end in this column, which also tells them from anyone else's.
_STAMP = "format_version"


@dataclass
class Transfer:
    """Files written, files that were already there, and what failed with its reason."""

    saved: list[Path] = field(default_factory=list)
    present: list[Path] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def fetch(
    tickers: Iterable[str], folder: str | os.PathLike[str], *, session: Any = None
) -> Transfer:
    """Save `<date>/<TICKER>.csv`, and the same name in `closes` and `dividends`, from Yahoo.

    One failure does not stop the rest, and no file is replaced by a poorer one. `session` is the
    HTTP session for yfinance, such as one with a proxy.
    """
    names = [tickers] if isinstance(tickers, str) else tickers
    symbols = list(dict.fromkeys(map(yahoo_symbol, names)))
    yahoo, transfer, root = Yahoo(session), Transfer(), Path(folder)
    root.mkdir(parents=True, exist_ok=True)
    # Chains come first: should Yahoo cut us off, only they cannot be had tomorrow.
    for symbol in tqdm(symbols, desc="Chains", disable=None, leave=False):
        try:
            quotes, gaps = yahoo.chain(symbol)
            transfer.saved.append(
                _save_chain(quotes, root / str(quotes.quote_date) / f"{symbol}.csv")
            )
        except (YahooError, InputError) as error:
            gaps = [str(error)]
        if gaps:
            transfer.failed[f"{symbol} chain"] = "; ".join(gaps)
    fetch_closes(yahoo, symbols, root, transfer, with_dividends=True)
    return transfer


def fetch_closes(
    yahoo: Yahoo,
    symbols: list[str],
    root: Path,
    transfer: Transfer,
    *,
    with_dividends: bool = False,
) -> None:
    for symbol in tqdm(symbols, desc="Closes", disable=None, leave=False):
        path = root / CLOSES_FOLDER / f"{symbol}.csv"
        try:
            exists = _ours_exists(path)
            closes, dividends = yahoo.history(symbol)
            if exists and len(closes) < _NOT_MUCH_WORSE * len(read_closes(path)):
                raise InputError(f"Yahoo sent fewer closes than {path} has, so that is kept")
            transfer.saved.append(_write(closes.reset_index(), path))
            if with_dividends and len(dividends):
                path = root / DIVIDENDS_FOLDER / path.name
                _ours_exists(path)
                transfer.saved.append(_write(dividends.reset_index(), path))
        except (YahooError, InputError) as error:
            transfer.failed[f"{symbol} closes"] = str(error)


def _save_chain(quotes: QuoteTable, path: Path) -> Path:
    quotes.check_bids()
    if _ours_exists(path):
        earlier = read_quotes(path)
        for column in ("bid", "open_interest"):
            new, old = (_positive_count(table, column) for table in (quotes, earlier))
            if new < _NOT_MUCH_WORSE * old:
                raise InputError(
                    f"{new} contracts have a positive {column.replace('_', ' ')}, against {old} "
                    f"in {path}, so that is kept"
                )
    return _write(quotes.to_frame(), path)


def _positive_count(quotes: QuoteTable, column: str) -> int:
    return int((quotes.rows[column] > 0).sum()) if column in quotes.rows else 0


def _ours_exists(path: Path) -> bool:
    """Whether we wrote `path` before; raises if someone else did."""
    if not path.exists():
        return False
    with path.open("rb") as file:
        if not file.readline(1000).rstrip().endswith(f",{_STAMP}".encode()):
            raise InputError(f"{path} was not made by rmot, so it is left as it is")
    return True


def _write(frame: pd.DataFrame, path: Path) -> Path:
    write_atomic(path, csv_text(frame.assign(**{_STAMP: FORMAT_VERSION})))
    return path
