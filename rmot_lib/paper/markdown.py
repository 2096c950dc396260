"""Markdown for computed text and tables."""

import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from rmot_lib.output.formats import cell_text


def plain(text: object) -> str:
    """Escape text, such as a ticker from a user's file, so that Markdown shows it as it is."""
    return re.sub(r"([\\`*_{}\[\]<>|$&~#])", r"\\\1", " ".join(str(text).split()))


def pipe_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[bool] = ()
) -> str:
    """A table whose cells are Markdown already; `right` says which columns align right."""
    rule = ["--:" if aligned else ":--" for aligned in right or [False] * len(header)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def frame_table(frame: pd.DataFrame, formats: str | Mapping[str, str] | None, digits: int) -> str:
    """A DataFrame's columns, rounded, with all text shown as it is."""
    columns = []
    for name, column in frame.items():
        if isinstance(formats, str):
            spec = formats if column.dtype.kind in "fO" else None
        else:
            spec = (formats or {}).get(str(name))
        values = [None if value is pd.NA or value is pd.NaT else value for value in column]
        columns.append([plain(cell_text(value, spec, digits)) for value in values])
    right = [dtype.kind in "iuf" for dtype in frame.dtypes]
    header = [plain(str(name).replace("_", " ")) for name in frame.columns]
    return pipe_table(header, zip(*columns, strict=True), right)


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """One header row, and the index as columns unless it is mere row numbers."""
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, name)).strip() for name in frame.columns], axis=1)
    if frame.index.names == [None] and frame.index.dtype.kind == "i":
        return frame.reset_index(drop=True)
    names = [name or " " * (level + 1) for level, name in enumerate(frame.index.names)]
    return frame.reset_index(names=names)
