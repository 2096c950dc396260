"""Warnings as one tidy note under the cell that caused them."""

import os
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.display import display

from rmot_lib.errors import RmotWarning
from rmot_lib.paper.markdown import plain

_MOST_SHOWN = 3
_pending: Counter[str] = Counter()


def show_warnings_as_notes(data: Path | None) -> None:
    """In a notebook, collect each cell's warnings, with the data folder's place left out."""
    shell = get_ipython()
    if shell is None:
        return

    def collect(message: Warning | str, *_: Any, **__: Any) -> None:
        _pending[without_place(str(message), data)] += 1

    warnings.simplefilter("always", RmotWarning)
    warnings.showwarning = collect
    shell.events.register("post_run_cell", _flush)


def without_place(text: str, data: Path | None) -> str:
    """Paths under the data folder, relative to it."""
    if data is None:
        return text
    return text.replace(f"{data}{os.sep}", "").replace(str(data), "the data folder")


def _flush(_result: object) -> None:
    if not _pending:
        return
    lines = [f"**Note:** {plain(message)}" for message in list(_pending)[:_MOST_SHOWN]]
    if len(_pending) > _MOST_SHOWN:
        lines.append(f"Further notes from this step, not shown: {len(_pending) - _MOST_SHOWN}.")
    _pending.clear()
    display({"text/markdown": "\n>\n".join(f"> {line}" for line in lines)}, raw=True)
