"""Expiries that are no column of dates: tenors, times to expiry, and dates in titles."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.market.calendar import after_tenor, is_tenor
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.tables import Table


def without_vague_expiry(table: Table) -> Table:
    """Drop a column that names the one expiry without its date, as "JUN 25" does."""
    if not table.has("expiry"):
        return table
    texts = table.text("expiry").unique()
    if len(texts) > 1 or cells.parse_date(texts[0], None):
        return table
    return replace(table, headings={k: h for k, h in table.headings.items() if k != "expiry"})


def expiry_named_in(text: str) -> str | None:
    """The date that follows a word such as "Expiry", or comes right after "Calls for"."""
    if side := re.search(r"(?i)\b(?:call|put)s?(?: options)? for (.*)", text):
        date = cells.find_date(side[1])
        if date and side[1].startswith(date):
            return date
    match = re.search(r"(?i)(?<![a-z])(?:exp(?:ir\w*)?|maturity)\b(.*)", text)
    return cells.find_date(match[1]) if match else None


def with_tenors_apart(table: Table) -> Table:
    """Expiries such as 3M become the `tenor` column, which is kept only if it holds such."""
    headings, frame = dict(table.headings), table.frame
    headings.pop("tenor", None)
    for name in filter(table.has, ("tenor", "expiry")):
        if all(is_tenor(text) for text in table.text(name).unique() if text):
            headings.pop(name, None)
            headings["tenor"], frame = table.headings[name], frame.assign(tenor=frame[name])
    if frame is table.frame and "tenor" not in table.headings:
        return table
    return replace(table, frame=frame, headings=headings)


def has_tenors(table: Table) -> bool:
    return any(map(table.has, ("days", "years", "tenor")))


def expiries_from_tenors(table: Table, quote_date: dt.date) -> NDArray[np.datetime64] | None:
    """Expiries from a column of days, years or tenors to them."""
    for name, days_each in (("days", 1), ("years", 365)):
        if table.has(name):
            days = np.round(table.numbers(name) * days_each)
            table.refuse_cells(name, ~(np.abs(days) < 36500), f"a number of {name}")
            return np.datetime64(quote_date) + days.astype("timedelta64[D]")
    if table.has("tenor"):
        codes, texts = pd.factorize(table.text("tenor"))
        dates = [after_tenor(text, quote_date) if text else None for text in texts]
        return np.array(dates, "datetime64[D]")[codes]
    return None
