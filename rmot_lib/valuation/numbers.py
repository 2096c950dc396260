"""A book's amounts and prices, where 3.600 may be 3.6 or, as in Germany, 3600."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market.reading.cells import parse_numbers
from rmot_lib.market.reading.tables import Table

Rows = NDArray[np.bool_]


def read_numbers(
    table: Table, may_be_thousands: Mapping[str, Rows]
) -> tuple[dict[str, Array], dict[int, str]]:
    """The values of these columns, NaN where there is none, and why some rows are refused.

    A cell that reads two ways is settled by the other cells. Failing that, a point marks decimals
    if commas separate the cells, and otherwise the row is refused.
    """
    values = {name: np.full(len(table), np.nan) for name in may_be_thousands}
    texts = {}
    for name in filter(table.has, may_be_thousands):
        if table.frame[name].dtype.kind in "iuf":
            values[name] = table.numbers(name)
        else:
            texts[name] = table.text(name)
    try:
        mark = table.decimal
    except InputError:  # Every comma could mark decimals or thousands.
        mark = ""
    shown = {name: _mark_shown(text, may_be_thousands[name]) for name, text in texts.items()}
    refused: dict[int, str] = {}
    for name, text in texts.items():
        as_points, as_commas = _parsed(text, "."), _parsed(text, ",")
        values[name] = as_commas if mark == "," else as_points
        if mark == "," or (mark and shown[name] == "."):
            continue
        two_ways = np.abs(as_commas - as_points) > 0
        two_ways &= may_be_thousands[name] | (text.str.contains(",").to_numpy() & (not mark))
        if shown[name] == "," or set(shown.values()) - {""} == {","}:
            values[name] = np.where(two_ways | np.isnan(as_points), as_commas, as_points)
            continue
        if mark:
            two_ways &= ~text.str.contains(",").to_numpy()
        doubts = {
            row: f"{name} {text.iloc[row]!r} could be {as_points[row]:.12g} or "
            f"{as_commas[row]:.12g}."
            for row in np.flatnonzero(two_ways).tolist()
        }
        has_points = table.delimiter == "," or "." in shown.values()
        # A workbook's own numbers come as text too, but never with a last decimal of zero.
        kept = [
            row
            for row in doubts
            if mark and (has_points or not (table.delimiter or text.iloc[row].endswith("0")))
        ]
        if kept:
            warn(f"{table.where(kept[0])}: the {doubts[kept[0]]} Points are read as decimals.")
        for row in doubts.keys() - kept - refused.keys():
            refused[row] = (
                f"The {doubts[row]} Write it without a thousands separator or three decimals."
            )
    return values, refused


def _parsed(text: pd.Series, mark: str) -> Array:
    """With 95% as 0.95, in a column of prices."""
    is_percent = text.str.endswith("%").to_numpy() & (text.name in ("strike", "barrier"))
    values = parse_numbers(text.mask(is_percent, text.str[:-1]), mark)
    return np.where(np.isfinite(values), values, np.nan) / np.where(is_percent, 100, 1)


def _mark_shown(text: pd.Series, may_be_thousands: Rows) -> str:
    """A point if some cell needs it for its decimals, and a comma if one is like 1.000.000."""
    as_points, as_commas = _parsed(text, "."), _parsed(text, ",")
    is_small = ~may_be_thousands & text.str.contains(".", regex=False).to_numpy()
    if (np.isfinite(as_points) & (np.isnan(as_commas) | is_small)).any():
        return "."
    return "," if text.str.contains(r"\.\d{3}\.").any() else ""
