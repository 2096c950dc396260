"""A folder's chains, read and cleaned by workers, which start quickly as they need no PyTorch."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from rmot_lib.errors import InputError, RmotError, RmotWarning
from rmot_lib.market.calendar import DateLike, family
from rmot_lib.market.chain import Chain
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.folder import DataFolder, read_with_filters
from rmot_lib.market.scan import Contents, MissingDataError, scan, stem
from rmot_lib.market.usage import note
from rmot_lib.runtime.workers import in_processes, processes

Folder = DataFolder | str | os.PathLike[str] | None
Reader = Callable[[], QuoteTable]

_FILES_A_PROCESS = 6  # Fewer do not repay its start.


class Cleaned(NamedTuple):
    """A chain with the warnings that it gave, as text, since a worker's own would be lost."""

    chain: Chain
    warnings: tuple[str, ...]


def clean_each(
    readers: Mapping[str, Reader], jobs: int | None, cleaning: Mapping[str, Any]
) -> dict[str, Cleaned | str]:
    """Each asset's chain, or why it was refused. `cleaning` goes to `QuoteTable.clean`."""
    tasks = [partial(_attempt, read, cleaning) for read in readers.values()]
    count = processes(jobs, worthwhile=len(tasks) // _FILES_A_PROCESS)
    cleaned = dict(zip(readers, in_processes(tasks, count, "Cleaning"), strict=True))
    chains = [each.chain for each in cleaned.values() if isinstance(each, Cleaned)]
    note([(chain.underlying, chain.quote_date) for chain in chains])  # A worker's note is lost.
    return cleaned


def _attempt(read: Reader, cleaning: Mapping[str, Any]) -> Cleaned | str:
    with warnings.catch_warnings(record=True, action="always", category=RmotWarning) as caught:
        try:
            chain = read().clean(**cleaning)
        except RmotError as error:
            return str(error)
    return Cleaned(chain, tuple(str(warning.message) for warning in caught))


def chain_readers(
    data: DataFolder, tickers: Iterable[str] | None = None, date: DateLike | None = None
) -> dict[str, Reader]:
    """How to read every chain of a folder, or exactly `tickers`.

    `date` is the quote date of files that state none. Of loose files, one that cannot be read goes
    by its file's name.
    """
    names = None if tickers is None else _distinct(tickers)
    contents = scan(data.path) if data.path else Contents()
    if contents.snapshots or contents.series or not contents.loose or (not date and data.series):
        return {name: partial(data.quotes, name) for name in names or data.tickers}
    found: dict[str, Reader] = {}
    reading = data.reading | ({"date": date} if date else {})
    for path in contents.loose:
        name, read = stem(path), partial(read_with_filters, path, data.filters, reading)
        with warnings.catch_warnings(action="ignore"), suppress(InputError):  # both come again
            name = read().underlying
        if name in found:
            raise InputError(f"The folder holds two chains of {name}; the second is {path.name}.")
        found[name] = read
    known = {family(name): read for name, read in found.items()}
    if missing := [name for name in names or () if family(name) not in known]:
        raise MissingDataError(f"There is no chain of {missing[0]}, only of {', '.join(found)}.")
    return {name: known[family(name)] for name in names or found}


def _distinct(tickers: Iterable[str]) -> list[str]:
    given = tickers.split(",") if isinstance(tickers, str) else tickers
    names = [name.strip().upper() for name in given if name.strip()]
    if not names or len({family(name) for name in names}) < len(names):
        raise InputError("Name at least one ticker, and each only once.")
    return names
