"""The paper's own periods, for a data folder that holds the archive of its years."""

import datetime as dt
import hashlib
from collections.abc import Collection
from dataclasses import replace

from rmot_lib.market import DataFolder, QuoteTable
from rmot_lib.output.files import atomic_path
from rmot_lib.paper.experiments.panel import Key, keyed
from rmot_lib.runtime.user_cache import cache_folder

STUDY = dt.date(2019, 1, 1), dt.date(2024, 12, 31)
PILOT = dt.date(2024, 1, 1), dt.date(2024, 6, 30)
# The archive ends before 2025 does, so 250 pairs of days must start late in 2024.
PROTOCOL = dt.date(2024, 12, 1), dt.date(2025, 12, 31)
_BACKTESTED = "SPY"


def study_chains(
    market: DataFolder, tickers: Collection[str], every_months: int
) -> dict[Key, QuoteTable]:
    """For each fund in the archive, the middle day of every so many months of 2019 to 2024."""
    archive = market.paper_years
    if archive is None:
        return {}
    found: dict[Key, QuoteTable] = {}
    for ticker in tickers:
        runs: dict[int, list[dt.date]] = {}
        for day in archive.days(ticker, *STUDY):
            month = 12 * (day.year - STUDY[0].year) + day.month - 1
            runs.setdefault(month // every_months, []).append(day)
        if runs:
            found |= keyed(archive.quotes(ticker, {run[len(run) // 2] for run in runs.values()}))
    return {key: replace(table, filters=market.filters) for key, table in found.items()}


def daily_series(
    market: DataFolder, period: tuple[dt.date, dt.date], most_days: int
) -> DataFolder | None:
    """SPY's last days of a period, written afresh as daily files in the user's cache.

    None unless the archive has days of the period's last year.
    """
    archive = market.paper_years
    days = archive.days(_BACKTESTED, *period)[-most_days:] if archive else []
    if archive is None or not days or days[-1].year < period[1].year:
        return None
    key = hashlib.sha256(repr((archive.folder, days)).encode()).hexdigest()[:16]
    folder = cache_folder() / f"days-{key}" / _BACKTESTED
    folder.mkdir(parents=True, exist_ok=True)
    for table in archive.quotes(_BACKTESTED, days):
        with atomic_path(folder / f"{_BACKTESTED}_{table.quote_date}.parquet") as path:
            table.to_frame().to_parquet(path)
    return DataFolder(folder, filters=market.filters)


def describe(chains: Collection[Key]) -> str:
    """A sentence on which of the archive's chains a chapter uses."""
    tickers, days = zip(*chains, strict=True)
    return (
        "The data folder holds the archive of the paper's own years. We use "
        f"{len(chains)} of its chains, of {', '.join(dict.fromkeys(tickers))}, "
        f"evenly spaced from {min(days)} to {max(days)}."
    )
