"""Files of many days, read in parts so that memory does not grow with their size."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from rmot_lib.errors import InputError
from rmot_lib.market import venues
from rmot_lib.market.dividends import DIVIDENDS
from rmot_lib.market.reading import layouts, sources, timing
from rmot_lib.market.reading.headers import split_columns
from rmot_lib.market.reading.names import read_name, stem
from rmot_lib.market.reading.tables import Table, read_table, read_table_parts
from rmot_lib.market.reading.underlying import row_underlyings

_MOST_UNDERLYINGS = 100

Series = dict[str, dict[dt.date, Path]]


def read_days(
    source: Path | pd.DataFrame,
    day: dt.date | None,
    columns: Mapping[str, str],
    day_first: bool | None,
) -> Table:
    """A chain's table. Of a large file's days other than `day`, one row each is kept."""
    if isinstance(source, pd.DataFrame):
        return read_table(
            source, layouts.SYNONYMS, layouts.REQUIRED, columns=columns, day_first=day_first
        )
    parts = _parts(source, columns, day_first)
    first = list(islice(parts, 2))
    if len(first) == 1:
        return first[0]
    frames = []
    for part in chain(first, parts):
        keep = np.ones(len(part), dtype=bool)
        if part.has("quote_date"):
            dates = part.dates("quote_date")
            day = day or dates[0].item()
            keep = (dates == np.datetime64(day)) | ~pd.Series(dates).duplicated().to_numpy()
        frames.append(part.frame[keep])
        sources.refuse_too_many_rows(sum(map(len, frames)), part.name)
    return replace(first[0], frame=pd.concat(frames))


def split_by_day(
    path: Path,
    folder: Path,
    *,
    underlying: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Series:
    """Write each underlying's days, in any order in the file, as CSV files in a new `folder`.

    Gives nothing for a file of one day.
    """
    parts = _parts(path, split_columns(columns, DIVIDENDS.fields)[0], day_first)
    first = list(islice(parts, 2))
    field = timing.date_field(first[0])
    if field is None or (len(first) == 1 and not _has_several_days(first[0], field)):
        return {}
    default = underlying or read_name(stem(path)).ticker
    found: Series = defaultdict(dict)
    folder.mkdir(parents=True)
    for part in chain(first, parts):
        names = row_underlyings(part, default)
        records = _as_written(part)
        keys = pd.DataFrame({"name": names, "day": part.dates(field)})
        for (name, stamp), rows in keys.groupby(["name", "day"]).indices.items():
            if underlying and name != venues.family(underlying) and not name.isdigit():
                continue
            day = pd.Timestamp(stamp).date()
            target = folder / f"{re.sub(r'[^A-Z0-9]', '', name)[:40]}_{day}.csv"
            is_new = day not in found[name]
            options = pyarrow.csv.WriteOptions(
                include_header=is_new, delimiter=part.delimiter or ","
            )
            with target.open("ab") as file:
                pyarrow.csv.write_csv(records.take(rows), file, options)
            found[name][day] = target
            if len(found) > _MOST_UNDERLYINGS:
                raise InputError(
                    f"{path.name} holds over {_MOST_UNDERLYINGS} underlyings: choose one with "
                    "`underlying=`."
                )
    if not found:
        raise InputError(f"{path.name} has no dated quotes of {default}.")
    return found if len({day for days in found.values() for day in days}) > 1 else {}


def _parts(path: Path, columns: Mapping[str, str], day_first: bool | None) -> Iterator[Table]:
    return read_table_parts(
        path,
        layouts.SYNONYMS,
        layouts.REQUIRED,
        columns=columns,
        day_first=day_first,
        words=list(layouts.IS_CALL),
    )


def _has_several_days(table: Table, field: str) -> bool:
    dates = table.dates(field)
    several = len(np.unique(dates[~np.isnat(dates)])) > 1
    return several and (field == "quote_date" or timing.repeats_contracts(table))


def _as_written(table: Table) -> pyarrow.Table:
    """The recognised columns, once each, under the file's own headings."""
    fields = {(h, name.startswith("_second_")): name for name, h in table.headings.items()}
    columns = [table.frame[name] for name in fields.values()]
    arrays = [
        pyarrow.array(column if column.dtype.kind in "iufM" else column.astype("str").str.strip())
        for column in columns
    ]
    return pyarrow.table(arrays, names=[heading for heading, _ in fields]).combine_chunks()
