"""Separate a sheet's header and data from its titles, blank rows, remarks and totals."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.csv

from rmot_lib.errors import InputError
from rmot_lib.market.reading.cells import BLANKS
from rmot_lib.market.reading.headers import HeaderRule
from rmot_lib.market.reading.sources import Row, Sheet, refuse_too_many_rows

# The column that holds, for each row, the last one-cell row above it.
SECTION = "_section"

_HEADER_SEARCH_ROWS = 100
_CHUNK_ROWS = 20_000
_REMARK = r"(?i)^(?:#\s|(?:grand |sub)?totals?\b|(?:source|notes?|disclaimer)(?::|$))"
_SIDE = re.compile(r"(?i)(?:call|put)s?(?: options)?")
# The comma of "Calls for April 17, 2026" splits it into two cells.
_TITLE_WITH_A_COMMA = re.compile(r"(?i).*[a-z]{3}\.? \d\d?, ?(?:19|20)\d\d(?: [^,]*)?,*")
_NUMBER = r"^\W*\d[\d.,]*$"


@dataclass(frozen=True)
class Header:
    """`cells` are the headings, and `row` the line as it is written.

    A row that fills all the columns `marks_of_data` is no total or remark.
    """

    line: int
    cells: Row
    positions: dict[str, int]
    titles: list[Row]
    row: Row
    marks_of_data: Sequence[int] = ()

    def marks_as_data(self, row: Row) -> bool:
        marks = [row[i].strip().lower() if i < len(row) else "" for i in self.marks_of_data]
        return not row[0].startswith("#") and BLANKS.isdisjoint(marks)


def find_header(sheet: Sheet, rule: HeaderRule) -> Header | None:
    """The first row that will do as a header, unless the next one names more columns."""
    titles: list[Row] = []
    header = None
    try:
        for line, row in enumerate(islice(sheet.rows(), _HEADER_SEARCH_ROWS), start=1):
            if not any(row):
                continue
            readings = _readings(row, titles[-1] if titles else (), rule)
            matches = [(cells, places) for cells in readings if (places := rule.match(cells))]
            if header:  # The row above is a header too, so the two may well be one.
                matches.sort(key=lambda match: -_columns(match[1]))
            found = matches[0] if matches else None
            is_title = sum(map(bool, row)) == 1
            if (
                header
                and not is_title
                and (not found or _columns(found[1]) <= _columns(header.positions))
            ):
                break
            if found and not (header and is_title):
                header = Header(line, *found, list(titles), row)
            titles.append(row)
        return header and _without_notes(sheet, header, rule)
    except csv.Error:  # Under the wrong delimiter, a quotation mark can swallow the whole file.
        return None


def _columns(positions: dict[str, int]) -> int:
    return len(set(positions.values()))


def _readings(row: Row, above: Row, rule: HeaderRule) -> Iterator[Row]:
    """The headings that a row may stand for, alone or as the lower of two rows of a header."""
    if not any(map(rule.knows, row)) and not any(map(rule.knows, above)):
        yield row
        return
    pairs = [(up.strip(), low.strip()) for up, low in zip_longest(above, row, fillvalue="")]
    filled = [low or (up if not _SIDE.fullmatch(up) else "") for up, low in pairs]
    names_sides = any(_SIDE.fullmatch(up) for up, _ in pairs)
    if any(re.search(_NUMBER, low) for _, low in pairs):  # Data, and no second row of headings.
        yield row
        return
    yield filled if names_sides else row
    yield filled
    uppers = [up for up, _ in pairs]
    spanning: Iterator[str] = accumulate(uppers, lambda last, up: up or last)
    joined = [f"{up} {low}" for up, (_, low) in zip(spanning, pairs, strict=True)]
    yield [both if rule.knows(both) else one for both, one in zip(joined, filled, strict=True)]


def _without_notes(sheet: Sheet, header: Header, rule: HeaderRule) -> Header:
    """Cells to the right of the table, past an empty column, are notes: read them as titles."""
    cells = [*header.cells, ""]
    gaps = [i for i in range(2, len(cells)) if not cells[i].strip() and cells[i - 1].strip()]
    body = list(islice(sheet.rows(), header.line, header.line + _HEADER_SEARCH_ROWS))
    for gap in gaps:
        beside = [row[gap:] for row in body if "".join(row[gap:]).strip()]
        is_empty = not any("".join(row[gap : gap + 1]).strip() for row in body)
        is_table = sum(map(rule.knows, filter(None, cells[gap:]))) > 1
        are_notes = is_empty and not is_table and len(beside) < 0.8 * len(body)
        if are_notes and (positions := rule.match(cells[:gap])):
            notes = [row for row in (cells[gap:], *beside) if any(row)]
            return replace(header, positions=positions, titles=[*notes, *header.titles])
    return header


def read_body(sheet: Sheet, header: Header, name: str) -> tuple[pd.DataFrame, dict[int, str]]:
    """The recognised columns below the header, and the titles among them, as text by line."""
    section = " ".join([sheet.name, title_line(header.titles[-1] if header.titles else [])])
    if sheet.text and (frame := _regular_body(sheet, header, section)) is not None:
        return frame, {}
    subtitles: dict[int, str] = {}
    body = _data_rows(sheet, header, section, name, subtitles)
    chunks = []
    while chunk := list(islice(body, _CHUNK_ROWS)):
        lines, sections, records = zip(*chunk, strict=True)
        by_column = list(zip(*records, strict=False))
        picked = {field: by_column[i] for field, i in header.positions.items()}
        chunks.append(pd.DataFrame(picked | {SECTION: sections}, np.array(lines), dtype="str"))
        refuse_too_many_rows(sum(map(len, chunks)), name)
    return pd.concat(chunks) if chunks else pd.DataFrame(), subtitles


def title_line(row: Row) -> str:
    return " ".join(cell.strip() for cell in row if cell.strip())


def _regular_body(sheet: Sheet, header: Header, section: str) -> pd.DataFrame | None:
    """Arrow's parser, five times faster, for text in which every line is a full row of data."""
    names = [str(i) for i in range(len(header.cells))]
    wanted = [names[i] for i in sorted({0, *header.positions.values()})]
    try:
        body = pyarrow.csv.read_csv(
            io.BytesIO(sheet.text),
            pyarrow.csv.ReadOptions(use_threads=False, skip_rows=header.line, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=sheet.delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pyarrow.large_string())
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    filled = sum(np.asarray(pyarrow.compute.binary_length(column)) > 0 for column in body.columns)
    last_heading = [*header.row, *header.cells][int(wanted[-1])]
    regular = (
        header.line + len(body) == sheet.text.rstrip().count(b"\n") + 1
        and (b'"' not in sheet.text or b' "' not in sheet.text)  # One byte is found much faster.
        and np.all(filled >= 2)
        and not np.any(pyarrow.compute.equal(body[wanted[-1]], last_heading))
        and not np.any(pyarrow.compute.match_substring_regex(body["0"], _REMARK))
    )
    if not regular:
        return None
    columns = {field: body[names[i]] for field, i in header.positions.items()}
    columns[SECTION] = pyarrow.repeat(pyarrow.scalar(section, pyarrow.large_string()), len(body))
    frame = pyarrow.table(columns).to_pandas(use_threads=False)
    frame.index += header.line + 1
    return frame


def _data_rows(
    sheet: Sheet, header: Header, section: str, name: str, subtitles: dict[int, str]
) -> Iterator[tuple[int, str, Row]]:
    """Each row of data, at the header's width, with its line and section. Fills `subtitles`."""
    width, remark, started = len(header.cells), re.compile(_REMARK), False
    # A ticker can be called TOTAL, but then the first row of data begins with it too.
    totals_are_data = False
    for line, row in islice(enumerate(sheet.rows(), start=1), header.line, None):
        filled = len(row) - row.count("")
        if filled < 2 or (filled == 2 and _TITLE_WITH_A_COMMA.fullmatch(",".join(row))):
            if title := title_line(row):
                section = subtitles[line] = title
            continue
        if header.titles and row == header.titles[-1]:  # The upper row of a repeated header.
            continue
        if not started:
            started, totals_are_data = True, row[0].upper().startswith("TOTAL")
        is_remark = remark.match(row[0]) and not (
            header.marks_as_data(row) if header.marks_of_data else totals_are_data
        )
        if row != header.row and not is_remark:
            if len(row) < width:
                row = [*row, *[""] * (width - len(row))]
            elif len(row) > width and _spills(row, width):
                raise InputError(
                    f"{name}, line {line}: {len(row)} cells under a header of {width}. "
                    "A number or text that contains the separator needs quotation marks."
                )
            yield line, section, row


def _spills(row: Row, width: int) -> bool:
    """Whether cells past the header's end are data pushed there, and not a note beside it."""
    extra = row[width].strip()
    after_number = bool(re.search(_NUMBER, row[width - 1]))
    is_remark = after_number and re.search(r"[^\W\d]{2,}\W+[^\W\d]", extra)
    return bool(extra) and not is_remark
