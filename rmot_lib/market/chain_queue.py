"""A folder's chains, read and cleaned by worker processes while the caller does other things.

Nothing here imports PyTorch, so the workers start quickly, and a command can set them going before
it imports PyTorch itself.
"""

import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Self

from rmot_lib.errors import InputError, RmotError, RmotWarning
from rmot_lib.market.calendar import DateLike, family
from rmot_lib.market.chain import Chain
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.folder import DataFolder
from rmot_lib.market.reading.reader import read_quotes
from rmot_lib.market.scan import Contents, MissingDataError, scan, stem
from rmot_lib.runtime.workers import Workers, processes

Folder = DataFolder | str | os.PathLike[str] | None
Reader = Callable[[], QuoteTable]

_FILES_A_PROCESS = 6  # Fewer do not repay its start.


class Cleaned(NamedTuple):
    """A chain with the warnings that it gave, as text, since a worker's own would be lost."""

    chain: Chain
    warnings: tuple[str, ...]


class ChainQueue:
    """Every chain of a folder, or exactly `tickers`. The workers last as long as a `with` block.

    `jobs` counts the caller's process too. `date` is the quote date of files that state none, and
    `cleaning` goes to `QuoteTable.clean`.
    """

    def __init__(
        self,
        folder: Folder,
        tickers: Iterable[str] | None = None,
        date: DateLike | None = None,
        jobs: int | None = None,
        **cleaning: Any,
    ) -> None:
        self.data = folder if isinstance(folder, DataFolder) else DataFolder(folder)
        self._readers = _readers(self.data, None if tickers is None else _distinct(tickers), date)
        self.names = list(self._readers)
        if not self.names:
            raise MissingDataError("There is no option chain to make a basket of.")
        worthwhile = len(self.names) // _FILES_A_PROCESS if self.data.path else 1
        self._processes = processes(jobs, worthwhile, len(self.names))
        self._cleaning = cleaning
        self._workers: Workers[Cleaned | str] | None = None

    def __enter__(self) -> Self:
        if self._processes > 1 and self._workers is None:
            # Pickled at once, as the folder's caches change while this process reads.
            attempt = partial(_attempt_pickled, pickle.dumps(self._readers), self._cleaning)
            tasks = [partial(attempt, name) for name in self.names]
            self._workers = Workers(tasks, self._processes - 1).__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        if self._workers is not None:
            self._workers.__exit__(*error)
            self._workers = None

    def take(self, name: str) -> Cleaned | str:
        """The chain, or why it was refused."""
        number = self.names.index(name)
        if self._workers is None:
            return self._clean_here(number)
        return self._workers.result(number, helping=self._clean_here)

    def _clean_here(self, number: int) -> Cleaned | str:
        return _attempt(self._readers[self.names[number]], self._cleaning)


def _attempt_pickled(readers: bytes, cleaning: Mapping[str, Any], name: str) -> Cleaned | str:
    return _attempt(pickle.loads(readers)[name], cleaning)


def _attempt(read: Reader, cleaning: Mapping[str, Any]) -> Cleaned | str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RmotWarning)
        try:
            chain = read().clean(**cleaning)
        except RmotError as error:
            return str(error)
    return Cleaned(chain, tuple(str(warning.message) for warning in caught))


def _readers(
    data: DataFolder, names: Sequence[str] | None, date: DateLike | None
) -> dict[str, Reader]:
    """How to read each asset. Of loose files, one that cannot be read goes by its file's name."""
    contents = scan(data.path) if data.path else Contents()
    if contents.snapshots or contents.series or not contents.loose or (not date and data.series):
        return {name: partial(data.quotes, name) for name in names or data.tickers}
    found: dict[str, Reader] = {}
    for path in contents.loose:
        name, read = stem(path), partial(read_quotes, path, date=date)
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
