"""The captions of the book's figures and tables, kept apart from the cells that make them."""

import functools
import pkgutil
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.paper.markdown import plain


@dataclass(frozen=True)
class Caption:
    """One entry of a file in paper/captions. A table that is not `saved` gets no CSV file.

    `errors` says how far a table's numbers may move between machines. By column, or "*" for all, it
    gives an absolute numerical error, or the name of the column that holds the standard error.
    """

    text: str
    data: str
    function: str | None = None
    saved: bool = True
    errors: Mapping[str, float | str] = field(default_factory=dict)

    def filled(self, **fields: Any) -> str:
        """The text with its `{fields}`. A string may come from a user's file, so it is escaped."""
        safe = {name: plain(v) if isinstance(v, str) else v for name, v in fields.items()}
        return self.text.format(**safe)

    def code(self) -> Callable | None:
        """The function that computed what is shown."""
        return pkgutil.resolve_name(f"rmot_lib.{self.function}") if self.function else None


@functools.cache
def captions() -> dict[str, Caption]:
    """Every chapter's captions, by the name of the figure or table."""
    found: dict[str, Caption] = {}
    for file in (files("rmot_lib.paper") / "captions").iterdir():
        if not file.name.endswith(".toml") or file.name.startswith("."):
            continue
        for name, entry in tomllib.loads(file.read_text(encoding="utf-8")).items():
            if name in found:
                raise InputError(f"two chapters have a caption named {name!r}: rename one")
            found[name] = Caption(**entry)
    return found


def find_caption(name: str) -> Caption:
    if name not in captions():
        raise InputError(
            f"no caption {name!r} in rmot_lib/paper/captions: add one there and restart the "
            "kernel, or give the caption to chapter.figure or chapter.table"
        )
    return captions()[name]
