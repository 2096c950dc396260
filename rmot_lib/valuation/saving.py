"""A valuation as a CSV file or a workbook, in which users' text stays text."""

import io
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.output.files import FORMAT_VERSION, csv_text, write_atomic

_CSV_MARK = "format_version,name,underlying,expiry,payoff,price,"
_WORKBOOK_MARK = "rmot valuation, format_version"
_WIDEST_COLUMN = 60


def check_target(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"A valuation is saved as .csv or .xlsx, which {path.name} is not.")
    if path.exists() and not (path.is_file() and _is_ours(path)):
        raise InputError(f"{path} exists and is not a saved valuation: name another file.")
    return path


def save(
    path: str | os.PathLike[str], tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
) -> None:
    path = check_target(path)
    is_csv = path.suffix.lower() == ".csv"
    write_atomic(path, _one_table(tables, notes) if is_csv else _workbook(tables, notes))


def _is_ours(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.read_bytes().startswith(_CSV_MARK.encode())
    with zipfile.ZipFile(path) as archive:
        properties = "docProps/core.xml"
        return properties in archive.namelist() and (
            _WORKBOOK_MARK.encode() in archive.read(properties)
        )


def _one_table(tables: Mapping[str, pd.DataFrame], notes: Sequence[str]) -> str:
    """A row a position, then the total with the notes. Further tables become further columns."""
    frame = tables["positions"]
    if "changes" in tables:
        changes = tables["changes"].rename(columns={"problem": "earlier_problem"})
        frame = frame.merge(changes, on="name", how="left")
    if len(explained := tables.get("explanation", pd.DataFrame())):
        # A position on several measures has several rows there, which only a workbook can hold.
        explained = explained.drop_duplicates("name", keep=False)
        explained = explained.drop(columns=["measure", *{"width"} & set(frame)])
        frame = frame.merge(explained, on="name", how="left")
    frame = pd.concat([frame, tables["totals"].tail(1).assign(notes=" ".join(notes))])
    frame.insert(0, "format_version", FORMAT_VERSION)
    return csv_text(frame, digits=12)


def _workbook(tables: Mapping[str, pd.DataFrame], notes: Sequence[str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    workbook = Workbook()
    workbook.remove(workbook.active)
    workbook.properties.description = f"{_WORKBOOK_MARK} {FORMAT_VERSION}"
    for title, frame in {**tables, "notes": pd.DataFrame({"note": notes})}.items():
        sheet = workbook.create_sheet(title)
        for row in [frame.columns, *frame.to_numpy(object)]:
            sheet.append([_cell(value) for value in row])
        for column in sheet.columns:
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # even if it begins with =
                else:
                    cell.number_format = "#,##0.00"
            longest = max(len(c.value) if isinstance(c.value, str) else 14 for c in column)
            sheet.column_dimensions[column[0].column_letter].width = min(
                longest + 2, _WIDEST_COLUMN
            )
            column[0].font = Font(bold=True)
        sheet.freeze_panes = "B2"
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def _cell(value: Any) -> Any:
    """A workbook holds no NaN, infinity or control character."""
    if isinstance(value, str):
        return "".join(c if c >= " " or c in "\t\n" else "?" for c in value) or None
    return None if math.isnan(value) else "unbounded" if math.isinf(value) else value
