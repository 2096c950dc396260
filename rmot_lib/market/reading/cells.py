"""Numbers and dates as people write them."""

import datetime as dt
import re
from collections.abc import Iterable
from zoneinfo import ZoneInfo

import dateutil.parser
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
from numpy.typing import NDArray

from rmot_lib.arrays import Array

BLANKS = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "<na>"}
    | {"nan", "nat", "null", "none", "\\n", "$-", "cab", "\ufffd"}
)
_ARROW_BLANKS = pyarrow.array(sorted(BLANKS), pyarrow.large_string())
_LONGEST_BLANK = max(len(blank.encode()) for blank in BLANKS)

_DECORATION = "[\\s\u00a0\u202f\u2009$€£¥₹]|^[='’]|\"|USD|EUR|GBP"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
# The middle group of two digits is the Indian lakh.
_NUMBER = {
    ".": rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}",
    ",": rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}",
}
_TIME = r"(?:[T\s,:].*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/._年] ?(\d\d?)[-/._月] ?(\d\d?)日?{_TIME}")
_COMPACT = re.compile(rf"((?:19|20)\d\d)(\d\d)(\d\d)(?:\d{{6}})?(?:\.0)?{_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{{4}}|\d\d){_TIME}")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE_IN_TEXT = re.compile(
    rf"(?<!\d)(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d{{4}}_\d\d_\d\d|\d\d?[-/.]\d\d?[-/.]\d{{4}}"
    rf"|(?:19|20)\d{{6}}|{_MONTH}[ -]{_DAY}(?:, ?|[ -])\d{{4}}|{_DAY}[ -]?{_MONTH}[ -]?\d{{4}}"
    rf"|\d\d?-?{_MONTH}-?\d\d)(?!\d)|(?<!\d)(?:19|20)\d{{6}}(?=(?:\d\d){{2,3}}(?!\d))",
    re.IGNORECASE,
)
_UNIX = re.compile(r"\d{10}(\d{3})*(\.\d+)?")  # In seconds or finer.
_CLOCK = re.compile(
    r"(?<![\d:+-])(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(?:([AP])\.?M\b\.?)?\s*"
    r"(?:(?:GMT|UTC)?([+-]\d\d):?(\d\d)?|([A-Z]{1,4})\b)?",
    re.IGNORECASE,
)
_ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT"), "UTC"),
    **dict.fromkeys(("ET", "EST", "EDT"), "America/New_York"),
    **dict.fromkeys(("CT", "CST", "CDT"), "America/Chicago"),
    **dict.fromkeys(("PT", "PST", "PDT"), "America/Los_Angeles"),
    **dict.fromkeys(("CET", "CEST"), "Europe/Berlin"),
    **{"BST": "Europe/London", "IST": "Asia/Kolkata", "JST": "Asia/Tokyo", "HKT": "Asia/Hong_Kong"},
}
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_FIRST_DAY, _LAST_DAY = dt.date(1900, 1, 1), dt.date(2200, 12, 31)


def trimmed(column: pd.Series) -> pd.Series:
    """Cells as text without outer spaces, and with "" for every way of leaving one blank."""
    text = column.astype("str").str.strip()
    written = _as_arrow(text).fill_null("")
    if (np.asarray(pyarrow.compute.binary_length(written)) > _LONGEST_BLANK).all():
        return text
    is_blank = pyarrow.compute.is_in(pyarrow.compute.utf8_lower(written), _ARROW_BLANKS)
    return text.mask(np.asarray(is_blank), "") if pyarrow.compute.any(is_blank).as_py() else text


def _as_arrow(cells: pd.Series) -> pyarrow.Array | pyarrow.ChunkedArray:
    return pyarrow.array(cells.array, pyarrow.large_string(), from_pandas=True)


def _bare(cells: pd.Series) -> pd.Series:
    bare = cells.str.replace(_DECORATION, "", regex=True).str.replace("−", "-")
    bare = bare.str.replace(r"['’](\d{3}|$)", r"\1", regex=True)  # 1'250, but not 1'32 in 64ths
    return bare.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(
        r"^(.+)-$", r"-\1", regex=True
    )


def decimal_mark(cells: pd.Series) -> str | None:
    """The decimal mark that these cells show, or None if they read either way, like 1,234."""
    bare = _bare(cells).str.removesuffix("%")
    point, comma = (bare.str.fullmatch(_NUMBER[mark]) for mark in ".,")
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if only_point == only_comma == 0:
        return None if (point & bare.str.contains(",")).any() else "."
    return "." if only_point >= only_comma else ","


def parse_numbers(cells: pd.Series, decimal: str) -> Array:
    """The value of each cell of text; NaN where it is no number."""
    if decimal == ".":
        text = _as_arrow(cells)
        filled = pyarrow.compute.if_else(pyarrow.compute.equal(text, ""), None, text)
        try:
            return np.array(filled.cast(pyarrow.float64()))
        except ValueError:
            pass  # Something is decorated or blank: take the slower road.
    bare = _bare(cells)
    bare = bare.where(bare.str.fullmatch(_NUMBER[decimal]))
    plain = bare.str.replace("," if decimal == "." else ".", "").str.replace(",", ".")
    return plain.astype(float).to_numpy()


def plain_dates(cells: pd.Series) -> NDArray[np.datetime64] | None:
    """The days, if every cell is a date written as YYYY-MM-DD and nothing else."""
    if cells.empty or not re.fullmatch(r"\d{4}-\d\d-\d\d", cells.iloc[0]):
        return None
    try:
        days = np.array(_as_arrow(cells).cast(pyarrow.date32()))
    except pyarrow.ArrowInvalid:
        return None
    return days if are_plausible(days) else None


def are_plausible(days: NDArray[np.datetime64]) -> bool:
    """Whether all are days that `parse_date` would accept."""
    return bool(((days >= np.datetime64(_FIRST_DAY)) & (days <= np.datetime64(_LAST_DAY))).all())


def is_year_last(text: str) -> bool:
    return bool(_YEAR_LAST.fullmatch(text))


def is_ambiguous_date(text: str) -> bool:
    """Whether the text is two different dates, depending on whether the day comes first."""
    match = _YEAR_LAST.fullmatch(text)
    return bool(match and int(match[1]) != int(match[3]) and max(int(match[1]), int(match[3])) < 13)


def shows_day_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 20/09/2019 put the day first; None if nothing decides it."""
    matches = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first = any(int(match[1]) > 12 for match in matches)
    month_first = any(int(match[3]) > 12 for match in matches)
    if day_first != month_first:
        return day_first
    dotted = bool(matches) and all(match[2] == "." for match in matches)
    return True if dotted and not month_first else None


def parse_date(text: str, day_first: bool | None) -> dt.date | None:
    """The calendar date in a cell, ignoring any time of day; None if it is no date."""
    try:
        date = _parse_date(text.strip("'=\""), day_first)
    except (ValueError, OverflowError):
        return None
    return date if _FIRST_DAY <= date <= _LAST_DAY else None


def _parse_date(text: str, day_first: bool | None) -> dt.date:
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return dt.date(*map(int, match.groups()))
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if year < 100:
            year += 2000 if year < 60 else 1900
        swap = first > 12 if day_first is None else day_first
        return dt.date(year, second, first) if swap else dt.date(year, first, second)
    if re.fullmatch(r"\d{5}([.,]\d*)?", text):
        return _EXCEL_EPOCH + dt.timedelta(days=int(text[:5]))
    if _UNIX.fullmatch(text):
        return dt.datetime.fromtimestamp(int(text[:10]), dt.UTC).date()
    if not re.search(_MONTH, text, re.IGNORECASE):
        raise ValueError(text)
    text = re.sub(r"(?i)\s*\((?:[a-z]+|\d+ ?[a-z]*)\)$", "", text)  # As in "Mar 21, 2025 (w)".
    # A part that the text leaves out would come from the default, and so differ.
    one, other = (
        dateutil.parser.parse(text, default=default, ignoretz=True, dayfirst=True).date()
        for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 2))
    )
    if one != other:
        raise ValueError(text)
    return one


def parse_time(text: str) -> dt.time | None:
    """The time of day in a stamp or a title, with its zone if it has one.

    Midnight is how programs write a date alone, so it is no time.
    """
    try:
        time = _parse_time(text)
    except ValueError:
        return None
    return time if time and (time.hour or time.minute or time.second) else None


def _parse_time(text: str) -> dt.time | None:
    if _UNIX.fullmatch(text):
        return dt.datetime.fromtimestamp(int(text[:10]), dt.UTC).timetz()
    if match := re.fullmatch(r"(?:19|20)\d{6}[T ]?(\d{6}Z?)", text):
        return dt.time.fromisoformat(match[1])
    match = _CLOCK.search(text)
    if match is None:
        return None
    hour, minute, second, half, offset_hours, offset_minutes, letters = match.groups("")
    hours = int(hour) % 12 + 12 * (half.upper() == "P") if half else int(hour)
    zone: dt.tzinfo | None = None
    if offset_hours:
        zone = dt.time.fromisoformat(f"00:00{offset_hours}:{offset_minutes or '00'}").tzinfo
    elif letters.upper() in _ZONES:
        zone = ZoneInfo(_ZONES[letters.upper()])
    return dt.time(hours, int(minute), int(second or 0), tzinfo=zone)


def find_date(text: str) -> str | None:
    """The first part of a title or file name that is written like a date."""
    match = _DATE_IN_TEXT.search(text)
    return match[0] if match else None
