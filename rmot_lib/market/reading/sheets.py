"""Separate a sheet's header and data from its titles, blank rows, remarks and totals."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from rmot_lib.errors import InputError
from rmot_lib.market.reading.headers import HeaderRule
from rmot_lib.market.reading.sources import Row, Sheet, refuse_too_many_rows

# The column that holds, for each row, the last one-cell row above it.
SECTION = "_section"

_HEADER_SEARCH_ROWS = 100
_CHUNK_ROWS = 20_000
_REMARK = r"(?i)^(?:#\s|(?:grand |sub)?totals?\b)"


@dataclass(frozen=True)
class Header:
    line: int
    cells: Row
    positions: dict[str, int]
    titles: list[Row]


def find_header(sheet: Sheet, rule: HeaderRule) -> Header | None:
    titles: list[Row] = []
    try:
        for line, row in enumerate(islice(sheet.rows(), _HEADER_SEARCH_ROWS), start=1):
            if positions := rule.match(row):
                return Header(line, row, positions, titles)
            if any(row):
                titles.append(row)
    except csv.Error:  # Under the wrong delimiter, a quotation mark can swallow the whole file.
        pass
    return None


def read_body(sheet: Sheet, header: Header, name: str) -> pd.DataFrame:
    """The recognised columns below the header, as text indexed by line."""
    section = " ".join([sheet.name, *(header.titles[-1] if header.titles else [])])
    if sheet.text and (frame := _regular_body(sheet, header)) is not None:
        return frame.assign(**{SECTION: section})
    body = _data_rows(sheet, header, section, name)
    chunks = []
    while chunk := list(islice(body, _CHUNK_ROWS)):
        lines, sections, records = zip(*chunk, strict=True)
        by_column = list(zip(*records, strict=False))
        picked = {field: by_column[i] for field, i in header.positions.items()}
        chunks.append(pd.DataFrame(picked | {SECTION: sections}, np.array(lines), dtype="str"))
        refuse_too_many_rows(sum(map(len, chunks)), name)
    return pd.concat(chunks) if chunks else pd.DataFrame()


def _regular_body(sheet: Sheet, header: Header) -> pd.DataFrame | None:
    """Arrow's parser, five times faster, for text in which every line is a full row of data."""
    names = [str(i) for i in range(len(header.cells))]
    wanted = [names[i] for i in sorted({0, *header.positions.values()})]
    try:
        frame = pyarrow.csv.read_csv(
            io.BytesIO(sheet.text),
            pyarrow.csv.ReadOptions(use_threads=False, skip_rows=header.line, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=sheet.delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pyarrow.string())
            ),
        ).to_pandas()
    except pyarrow.ArrowInvalid:
        return None
    regular = (
        header.line + len(frame) == sheet.text.rstrip().count(b"\n") + 1
        and b' "' not in sheet.text
        and ((frame != "").sum(axis=1) >= 2).all()
        and not (frame[wanted[-1]] == header.cells[int(wanted[-1])]).any()
        and not frame["0"].str.contains(_REMARK).any()
    )
    if not regular:
        return None
    frame.index += header.line + 1
    return pd.DataFrame({field: frame[names[i]] for field, i in header.positions.items()})


def _data_rows(
    sheet: Sheet, header: Header, section: str, name: str
) -> Iterator[tuple[int, str, Row]]:
    """Each row of data, at the header's width, with its line and section."""
    width, remark, started = len(header.cells), re.compile(_REMARK), False
    # A ticker can be called TOTAL, but then the first row of data begins with it too.
    totals_are_data = False
    for line, row in islice(enumerate(sheet.rows(), start=1), header.line, None):
        filled = len(row) - row.count("")
        if filled < 2:
            section = "".join(row).strip() or section
            continue
        if not started:
            started, totals_are_data = True, row[0].upper().startswith("TOTAL")
        if row != header.cells and (totals_are_data or not remark.match(row[0])):
            if len(row) < width:
                row = [*row, *[""] * (width - len(row))]
            elif len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"{name}, line {line}: {len(row)} cells under a header of {width}. "
                    "A number or text that contains the separator needs quotation marks."
                )
            yield line, section, row
