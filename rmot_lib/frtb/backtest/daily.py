"""One job a day, run here, on all cores or on a Dask cluster, and saved as each one ends.

A job depends on its own day alone. So the order of the jobs, where they run and whether they were
read back from a checkpoint cannot change the result.
"""

import datetime as dt
import hashlib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from rmot_lib.errors import InputError, RmotError, RmotWarning, warn
from rmot_lib.frtb.backtest.forecast import forecast, marks
from rmot_lib.market import Chain, DataFolder, SampleMarket, load_chain
from rmot_lib.market.usage import note
from rmot_lib.output.files import FORMAT_VERSION, read_json, sha256, write_json
from rmot_lib.runtime.user_cache import code_hash
from rmot_lib.runtime.workers import in_processes, processes

Record = dict[str, Any]

_CLEANING = ("filters", "rate", "strikes", "exercise", "min_days", "dividend_yield", "dividends")
_TASKS_A_WORKER = 6  # fewer do not repay the start of a process
_CONNECT_SECONDS = 10
# The date, a hash of the data and settings, and one of the code, which version 0.1 left out.
_CHECKPOINT_NAME = re.compile(r"(?P<date>[\d-]{10})-[0-9a-f]{24}(-(?P<code>\w+))?\.json")


@dataclass(frozen=True)
class Day:
    """One day of a series, and the settings that its record depends on."""

    series: str
    date: dt.date
    source: Path | SampleMarket
    radius: float
    reading: Mapping[str, Any]
    prior: str = "paper"

    def chain(self) -> Chain:
        if isinstance(self.source, Path):
            return load_chain(self.source, **self.reading)
        cleaning = {name: value for name, value in self.reading.items() if name in _CLEANING}
        return self.source.quotes(self.series, self.date).clean(**cleaning)

    def checkpoint(self, folder: Path) -> Path:
        """Named by everything that the record depends on, the code and the file's name too."""
        source = self.source
        data = (source.name, sha256(source)) if isinstance(source, Path) else source.seed
        reading = dict(self.reading)
        if isinstance(listed := reading.get("dividends"), str | Path) and Path(listed).is_file():
            reading["dividends"] = sha256(listed)
        settings = FORMAT_VERSION, self.radius, self.prior, sorted(reading.items())
        key = hashlib.sha256(repr((data, self.series, settings)).encode()).hexdigest()
        return folder / f"{self.date}-{key[:24]}-{code_hash()}.json"


def days_of(
    market: DataFolder, series: str, count: int | None, radius: float, reading: Mapping[str, Any]
) -> list[Day]:
    """The last `count` days of a series, oldest first."""
    sources: Mapping[dt.date, Path | SampleMarket] = market.daily_files(series)
    if market.sample:
        dates = replace(market.sample, days=count or market.sample.days).dates
        sources = dict.fromkeys(dates, market.sample)
    days = [Day(series, date, source, radius, reading) for date, source in sources.items()]
    return days[-(count or 0) :]


def study(day: Day) -> Record:
    """A day's marks and forecast. What fails is left out, and `problem` says why."""
    record: Record = {"date": day.date.isoformat(), "notes": []}
    with warnings.catch_warnings(record=True, action="always", category=RmotWarning) as caught:
        try:
            chain = day.chain()
            record["notes"] = [str(w.message) for w in caught if w.category is RmotWarning]
            record |= {"date": chain.quote_date.isoformat(), "marks": marks(chain)}
            record["underlying"] = chain.underlying
            # A fit's warnings would come every day; `converged` keeps the one that matters.
            record["forecast"] = forecast(chain, day.radius, day.prior)
        except RmotError as error:
            record["problem"] = str(error)
    return record


def study_all(
    days: Sequence[Day], jobs: int | None, scheduler: str | None, checkpoints: Path | None
) -> tuple[list[Record], int]:
    """Each day's record, and how many of them came from checkpoints."""
    paths = [day.checkpoint(checkpoints) if checkpoints else None for day in days]
    records = {i: saved for i, path in enumerate(paths) if path and (saved := _saved(path))}
    resumed, waiting = len(records), [i for i in range(len(days)) if i not in records]
    if checkpoints:
        _warn_of_other_code(checkpoints, [days[i] for i in waiting])

    def keep(number: int, record: Record) -> None:
        records[waiting[number]] = record
        # A failure may be a passing one, such as a worker that could not see the file.
        if (path := paths[waiting[number]]) and "problem" not in record:
            write_json(path, {"day": record})

    local = processes(jobs, worthwhile=len(waiting) // _TASKS_A_WORKER)
    with _cluster(scheduler) if scheduler is not None and waiting else nullcontext(local) as count:
        in_processes([partial(study, days[i]) for i in waiting], count, "Days", keep)
    read = [record for record in records.values() if "underlying" in record]
    note([(record["underlying"], dt.date.fromisoformat(record["date"])) for record in read])
    return [records[i] for i in range(len(days))], resumed


def _warn_of_other_code(folder: Path, waiting: Sequence[Day]) -> None:
    """Say why days that were saved are done again: other code may have given other numbers."""
    names = (_CHECKPOINT_NAME.fullmatch(path.name) for path in folder.glob("*.json"))
    saved = {name["date"] for name in names if name and name["code"] != code_hash()}
    if count := sum(day.date.isoformat() in saved for day in waiting):
        warn(
            f"{folder} has checkpoints for {count} of these days from another version of rmot or "
            "its packages. Those days are computed again, and the old files are left as they are."
        )


def _saved(path: Path) -> Record | None:
    try:
        return read_json(path).get("day")
    except InputError:  # absent or damaged, so the day is done again
        return None


@contextmanager
def _cluster(address: str) -> Iterator[int]:
    """Sends the pool's work to a Dask cluster, and gives the number of its threads."""
    with _client(address) as client, joblib.parallel_config(backend="dask"):
        # joblib would keep the work in this process if it saw a cluster with only one thread.
        threads = max(sum(client.nthreads().values()), 2)
        joblib.parallel.get_active_backend()[0].effective_n_jobs = lambda n_jobs: threads
        yield threads


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "rmot[dask]".') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"The Dask scheduler at {address} has no workers.") from None
    return client
