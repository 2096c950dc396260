"""Implied vols laid out as a grid, with strikes along one edge and expiries along the other."""

import datetime as dt
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market.calendar import after_tenor, is_tenor
from rmot_lib.market.reading import cells, layouts
from rmot_lib.market.reading.sources import Row, as_sheets
from rmot_lib.market.reading.tables import Table, open_table, read_table

_MOST_ROWS, _FEWEST_STRIKES = 2000, 3
# Within an expiry, prices differ by more than the first factor, and vols never by the second.
_LEVEL, _STEEPEST = 4.0, 30.0


def read_grid(source: Path | pd.DataFrame, day_first: bool | None) -> Table | None:
    """The grid as a table with a row for each cell; None if the source holds no grid."""
    opened = open_table(source)
    name, content = opened.name, opened.content
    if isinstance(content, pd.DataFrame) and not isinstance(content.index, pd.RangeIndex):
        content = content.reset_index()
    for sheet in as_sheets(content):
        rows = [row for row in islice(sheet.rows(), _MOST_ROWS) if "".join(row).strip()]
        for place in range(min(len(rows), 20)):
            if (frame := _melted(rows[place], rows[place + 1 :])) is not None:
                table = read_table(frame, layouts.SYNONYMS, layouts.REQUIRED, day_first=day_first)
                table = replace(table, name=name, titles=rows[:place], delimiter=sheet.delimiter)
                _refuse_prices(table)
                return table
    return None


def _melted(header: Row, below: list[Row]) -> pd.DataFrame | None:
    """The labels of the rows are in the first column that the first row fills."""
    if not below:
        return None
    first = next(place for place, cell in enumerate(below[0]) if cell.strip())
    if _are_expiries([cell.strip() for cell in header[first : first + 1]]):  # a row of vols
        return None
    columns = [place for place in range(first + 1, len(header)) if header[place].strip()]
    padded = ([*map(str.strip, row), *[""] * (len(header) + first)] for row in below)
    body = list(
        takewhile(lambda row: any(row[first + 1 :]) and "total" not in row[first].lower(), padded)
    )
    across, down = [header[place].strip() for place in columns], [row[first] for row in body]
    for names, strikes, expiries in (
        (["expiry", "strike"], across, down),
        (["strike", "expiry"], down, across),
    ):
        if len(strikes) >= _FEWEST_STRIKES and _are_numbers(strikes) and _are_expiries(expiries):
            records = [
                (row[first], heading, row[place])
                for row in body
                for heading, place in zip(across, columns, strict=True)
                if row[place].lower() not in cells.BLANKS
            ]
            frame = pd.DataFrame(records, columns=[*names, "iv"], dtype="str")
            return frame.assign(strike=frame["strike"].str.removesuffix("%"))
    return None


def _are_numbers(texts: list[str]) -> bool:
    bare = pd.Series(texts, dtype="str").str.removesuffix("%")
    return bool((cells.parse_numbers(bare, cells.decimal_mark(bare) or ".") > 0).all())


def _are_expiries(texts: list[str]) -> bool:
    """A spreadsheet's serial number will not do, as it could be a strike."""
    return bool(texts) and all(
        is_tenor(text) or (cells.parse_date(text, None) and len(text) > 5) for text in texts
    )


def _refuse_prices(table: Table) -> None:
    text = table.text("iv").str.removesuffix("%")
    values = pd.Series(cells.parse_numbers(text, table.decimal))
    by_expiry = values.groupby(table.text("expiry").to_numpy())
    span = np.median(by_expiry.max() / by_expiry.min())
    if not (span < _LEVEL or (span < _STEEPEST and _is_like_smiles(table, values))):
        raise InputError(
            f"{table.name} is a grid of strikes and expiries whose cells are not implied vols. "
            "Save prices with a row for each contract: expiry, strike, type, bid and ask."
        )


def _is_like_smiles(table: Table, values: pd.Series) -> bool:
    """Steep wings flatten with time, where prices would grow. A lone smile has two wings."""
    expiries = table.text("expiry")
    any_day = dt.date(2000, 1, 1)
    days = [after_tenor(t, any_day) if is_tenor(t) else table.parse_dates([t])[0] for t in expiries]
    cells_by_place = values.groupby([np.array(days, "datetime64[D]"), table.numbers("strike")])
    grid = cells_by_place.mean().unstack()
    if len(grid) == 1:
        return grid.iloc[0].idxmin() not in grid.columns[[0, -1]]
    wing = grid[grid.iloc[0].idxmax()].dropna()
    cheapest = grid.min(axis=1)
    return bool(
        wing.iloc[-1] < 0.9 * wing.iloc[0] and cheapest.iloc[-1] < _LEVEL * cheapest.iloc[0]
    )
