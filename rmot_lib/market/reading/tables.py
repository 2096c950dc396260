"""Find a table in a file by the names of its columns, and read its cells.

Option chains, closes and position books all come through `read_table`, so that each accepts the
same formats, encodings and spellings.
"""

import io
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.reading import cells, sources
from rmot_lib.market.reading.headers import HeaderRule, Required, Synonyms
from rmot_lib.market.reading.sheets import SECTION, find_header, read_body, title_line
from rmot_lib.market.reading.sources import Row, Sheet, open_source, refuse_too_many_rows
from rmot_lib.output.files import FORMAT_VERSION

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

# Years of closes are too many dates to parse one by one.
_MANY_DATES, _ISO_DATE = 100, r"(?:19|20)\d\d-\d\d-\d\d(?:[T ].*)?"
# A ticker, a number or a date: one word, which is not capitalised as a title is.
_ONE_VALUE = re.compile(r"(?!.*[A-Z][a-z])[+^-]?\w\S*")
_TICKER_FIELDS, _TICKERS_LIKE_BLANKS = ("underlying", "ticker", "root"), ("NAT", "NAN", "CAB")
_STAMP = {"_format_version": ("format_version",)}


class NoRowsError(InputError):
    """A table has only its header."""


class DayOrMonthError(InputError):
    """Nothing shows whether the day or the month comes first."""


@dataclass(frozen=True, eq=False)
class Table:
    """The recognised columns of a file, under their field names and indexed by line number."""

    name: str
    frame: pd.DataFrame
    headings: Mapping[str, str]
    titles: Sequence[Row] = field(default_factory=tuple)
    delimiter: str = ""
    day_first: bool | None = None
    header: Row = ()
    header_line: int = 0
    subtitles: Mapping[int, str] = field(default_factory=dict)  # one-cell rows below the header
    # What `has` and `text` have answered. A changed copy starts afresh.
    _filled: dict[str, bool] = field(default_factory=dict, init=False)
    _texts: dict[tuple[str, int | None], pd.Series] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        """Whether the column exists and is not blank throughout."""
        if name not in self._filled:
            self._filled[name] = name in self.headings and self._is_filled(name)
        return self._filled[name]

    def _is_filled(self, name: str) -> bool:
        column = self.frame[name].array
        first = (cell for cell in column[:20] if pd.isna(cell) is not True)
        filled = any(str(cell).strip().lower() not in cells.BLANKS for cell in first)
        return filled or bool((self.text(name) != "").any())

    @property
    def unread_headings(self) -> list[str]:
        """Those that name no field, or a field that a better column fills."""
        unread = Counter(map(str.strip, self.header))
        unread.subtract(set(map(str.strip, self.headings.values())))
        return [heading for heading in +unread if heading and not heading.startswith("Unnamed: ")]

    @property
    def title_lines(self) -> list[str]:
        return [title_line(row) for row in self.titles]

    def where(self, row: int) -> str:
        """The place of a row, to begin a message."""
        return self._at_line(self.frame.index[row])

    def _at_line(self, line: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}"

    def select(self, mask: NDArray[np.bool_]) -> "Table":
        return self if mask.all() else replace(self, frame=self.frame[mask])

    def with_column(self, name: str, column: pd.Series) -> "Table":
        return replace(self, frame=self.frame.assign(**{name: column}))

    def text(self, name: str, rows: int | None = None) -> pd.Series:
        """Trimmed cells, with "" for every way of leaving one blank."""
        if (name, rows) not in self._texts:
            column = self.frame[name].iloc[:rows]
            text = cells.trimmed(column)
            if name in _TICKER_FIELDS and (text == "").any():
                written = column.astype("str").str.strip()
                text = text.mask(written.isin(_TICKERS_LIKE_BLANKS), written)
            self._texts[name, rows] = text
        return self._texts[name, rows]

    def sections(self) -> pd.Series:
        """For each row, the last one-cell row above it, such as "Calls", or its sheet's name."""
        return self.frame.get(SECTION, pd.Series("", index=self.frame.index, dtype="str"))

    def numbers(self, name: str, lenient: bool = False) -> Array:
        """The column's values, NaN where blank or, if `lenient`, where a cell is no number."""
        if (column := self.frame[name]).dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
            return np.where(np.isfinite(values), values, np.nan)
        text = self.text(name)
        values = cells.parse_numbers(text, self.decimal)
        if not lenient and (unread := ~np.isfinite(values)).any():
            in_ticks = text.iloc[:100].str.fullmatch(r"\d+['’-]\d\d?").any()
            advice = ". Write prices in 32nds or 64ths as decimals" * bool(in_ticks)
            self.refuse_cells(name, unread, f"a number{advice}")
        return np.where(np.isfinite(values), values, np.nan)

    def fractions(self, name: str) -> Array:
        """As `numbers`, with 95% read as 0.95."""
        text = self.text(name)
        percent = text.str.endswith("%").to_numpy()
        if not percent.any():
            return self.numbers(name)
        bare = self.with_column(name, text.str.removesuffix("%"))
        return bare.numbers(name) / np.where(percent, 100, 1)

    def dates(self, name: str) -> NDArray[np.datetime64]:
        """The column's calendar days, NaT where blank."""
        if (plain := cells.plain_dates(self.text(name))) is not None:
            return plain
        codes, texts = pd.factorize(self.text(name))
        days = self.parse_dates(texts.tolist())[codes]
        self.refuse_cells(name, np.isnat(days), "a date")
        return days

    def parse_dates(self, texts: Sequence[str]) -> NDArray[np.datetime64]:
        """Dates in this file's order of day and month, NaT for text that is no date."""
        written = pd.Series(texts, dtype="str")
        if len(texts) > _MANY_DATES and written.str.fullmatch(_ISO_DATE).all():
            days = pd.to_datetime(written.str[:10], format="%Y-%m-%d", errors="coerce")
            return days.to_numpy("datetime64[D]")
        day_first = self.day_first
        doubtful = next(filter(cells.is_ambiguous_date, texts), None)
        if doubtful and day_first is None:
            day_first = cells.shows_day_first([*texts, *self._cells_like_dates])
            if day_first is None:
                raise DayOrMonthError(
                    f"{self.name}: {doubtful!r} could have the day or the month first. Pass "
                    "`day_first=True` or `day_first=False`, or write dates as YYYY-MM-DD."
                )
        days = pd.to_datetime([cells.parse_date(text, day_first) for text in texts])
        return days.to_numpy("datetime64[D]")

    def refuse_cells(self, name: str, unread: NDArray[np.bool_], expected: str) -> None:
        """Raise for the first `unread` cell that is not simply blank."""
        if unread.any() and (bad := unread & (self.text(name) != "").to_numpy()).any():
            row = int(bad.argmax())
            raise InputError(
                f"{self.where(row)}: {self.text(name).iloc[row][:40]!r} in column "
                f"{self.headings[name]!r} is not {expected}."
            )

    def refuse_half_rows(self, value: re.Pattern[str] = _ONE_VALUE) -> None:
        """Refuse a row that has only such a `value`, as it would pass for a title."""
        for line, text in self.subtitles.items():
            if value.fullmatch(text):
                raise InputError(
                    f"{self._at_line(line)}: the cell beside {text[:40]!r} is blank. Fill it, or "
                    "remove the row."
                )

    @cached_property
    def decimal(self) -> str:
        """The decimal mark, judged from all columns, since one alone may hold only 1,234."""
        columns = [self.frame[name] for name in self.headings]
        texts = [column.astype("str") for column in columns if column.dtype.kind not in "iufM"]
        if not any(text.str.contains(",", regex=False).any() for text in texts):
            return "."
        distinct = pd.concat([text.drop_duplicates() for text in texts], ignore_index=True).dropna()
        with_comma = distinct[distinct.str.contains(",", regex=False)]
        mark = cells.decimal_mark(distinct)
        if mark is None and self.delimiter != ",":
            raise InputError(
                f"{self.name}: the comma in {with_comma.iloc[0]!r} could mark decimals or "
                "thousands. Save the file without thousands separators and with decimal points."
            )
        return mark or "."

    @cached_property
    def _cells_like_dates(self) -> list[str]:
        """The cells of every column that begins with dates, as evidence on their order."""
        first = {name: self.frame[name].iloc[:5].tolist() for name in self.headings}
        dated = [
            n for n in first if any(cells.is_year_last(str(cell).strip()) for cell in first[n])
        ]
        return [cell for name in dated for cell in self.text(name).unique()]


def read_table(
    source: Source,
    synonyms: Synonyms,
    required: Required,
    *,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Table:
    """Read the columns named in `synonyms` from CSV, JSON, xlsx, Parquet or a DataFrame.

    `synonyms` lists the headings of each field, best first; case, spaces and punctuation do not
    count. The header is the first row that has the `required` fields. `columns` gives a field's
    heading outright. A heading's second occurrence is known as `heading.1`, as in pandas.
    """
    words = [*(columns or {}).values()]
    return open_table(source, words).table(synonyms, required, columns, day_first)


@dataclass(frozen=True, eq=False)
class Opened:
    """A file's content, in which a table can be sought more than once."""

    name: str
    content: pd.DataFrame | list[Sheet]

    def table(
        self,
        synonyms: Synonyms,
        required: Required,
        columns: Mapping[str, str] | None,
        day_first: bool | None,
        marks_of_data: Sequence[str] = (),
    ) -> Table:
        """A row that fills all the fields `marks_of_data` is data, even if it begins "Total"."""
        rule = HeaderRule(self.name, {**synonyms, **_STAMP}, required, columns)
        with _refusing_damage(self.name):
            return _checked(_find_table(self.content, rule, marks_of_data), day_first)


def open_table(source: Source, words: Sequence[str] = ()) -> Opened:
    """`words` that the file may hold show its code page, if it is not in Unicode."""
    if isinstance(source, pd.DataFrame):
        return Opened("the DataFrame", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source)
    with _refusing_damage(path.name):
        return Opened(path.name, open_source(path, words))


def read_table_parts(
    path: Path,
    synonyms: Synonyms,
    required: Required,
    *,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    words: Sequence[str] = (),
) -> Iterator[Table]:
    """Like `read_table`, but large CSV and Parquet files come in parts, and have no size limit.

    `words` are as in `open_table`.
    """
    rule = HeaderRule(path.name, {**synonyms, **_STAMP}, required, columns)
    rows, words = 0, [*words, *(columns or {}).values()]
    with _refusing_damage(path.name):
        for frame in sources.parquet_parts(path, rule.knows) or ():
            table = _find_table(frame, rule)
            yield _checked(_renumbered(table, rows), day_first)
            rows += len(frame)
        heading = b""
        for block in () if rows else sources.text_parts(path):
            table = _find_table(sources.open_bytes(heading + block, path, words), rule)
            if len(table):
                yield _checked(_renumbered(table, rows - heading.count(b"\n")), day_first)
            if not rows:
                heading = b"".join(islice(io.BytesIO(block), table.header_line))
            rows += block.count(b"\n")
        if not rows:
            yield _checked(_find_table(open_source(path, words), rule), day_first)


def _renumbered(table: Table, offset: int) -> Table:
    return replace(table, frame=table.frame.set_axis(table.frame.index + offset))


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Decoders of damaged files raise nearly every type there is.
        raise InputError(f"{name} is damaged or cannot be read: {error}") from error


def _checked(table: Table, day_first: bool | None) -> Table:
    name = table.name
    if not len(table):
        raise NoRowsError(f"{name} has a header but no rows.")
    if (
        table.has("_format_version")
        and np.nanmax(table.numbers("_format_version")) > FORMAT_VERSION
    ):
        raise InputError(f"{name} was saved by a later version of rmot; upgrade to read it.")
    return replace(table, day_first=day_first)


def _find_table(
    opened: pd.DataFrame | list[Sheet], rule: HeaderRule, marks_of_data: Sequence[str] = ()
) -> Table:
    if isinstance(opened, pd.DataFrame):
        refuse_too_many_rows(len(opened), rule.name)
        frame = sources.with_named_index(opened)
        header = [str(c[0] if isinstance(c, tuple) else c) for c in frame.columns]
        positions = rule.match(header)
        if frame.columns.nlevels > 1:
            joined = [" ".join(map(str, levels)) for levels in frame.columns]
            if len(rule.match(joined) or ()) > len(positions or ()):
                header, positions = joined, rule.match(joined)
        if positions:
            picked = frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
            picked.index = pd.RangeIndex(1, len(picked) + 1)
            if all(column.hasnans for _, column in picked.items()):
                picked = picked.dropna(how="all")
            headings = {field: header[i] for field, i in positions.items()}
            return Table(rule.name, picked, headings, header=header)
    # A frame may have been read from a file with titles above its header.
    tables = list(_sheet_tables(sources.as_sheets(opened), rule, marks_of_data))
    if not tables:
        raise rule.failure()
    alike = [table.frame for table in tables if table.headings == tables[0].headings]
    refuse_too_many_rows(sum(map(len, alike)), rule.name)
    return replace(tables[0], frame=pd.concat(alike)) if len(alike) > 1 else tables[0]


def _sheet_tables(
    sheets: list[Sheet], rule: HeaderRule, marks_of_data: Sequence[str]
) -> Iterator[Table]:
    for sheet in sheets:
        if header := find_header(sheet, rule):
            header = replace(header, marks_of_data=[header.positions[f] for f in marks_of_data])
            frame, subtitles = read_body(sheet, header, rule.name)
            headings = {name: header.cells[i].strip() for name, i in header.positions.items()}
            yield Table(
                rule.name,
                frame,
                headings,
                header.titles,
                sheet.delimiter,
                header=header.cells,
                header_line=header.line,
                subtitles=subtitles,
            )
            if sheet.delimiter:  # The other sheets are the same text, split wrongly.
                return
