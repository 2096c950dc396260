"""The API reference: a page for each public module, which Sphinx fills from the docstrings.

This module is also the Sphinx extension that prepares those docstrings.
"""

import importlib
import inspect
import re
from typing import Any

MODULES = (
    "rmot_lib",
    "rmot_lib.model",
    "rmot_lib.model.simulation",
    "rmot_lib.market",
    "rmot_lib.calibration",
    "rmot_lib.transport",
    "rmot_lib.transport.dates",
    "rmot_lib.basket",
    "rmot_lib.valuation",
    "rmot_lib.frtb",
    "rmot_lib.paper",
)
_CODE = re.compile(r"`([^`]+)`")


def pages() -> dict[str, str]:
    """Each module's page in reStructuredText. A name is described where it first appears."""
    described: dict[int, str] = {}
    return {name: _page(name, described) for name in MODULES}


def _page(name: str, described: dict[int, str]) -> str:
    module = importlib.import_module(name)
    lines = [name, "=" * len(name), "", f".. automodule:: {name}", ""]
    entries, elsewhere = [], []
    for member in sorted(module.__all__, key=lambda member: (not member.islower(), member)):
        value = getattr(module, member)
        if not (inspect.isclass(value) or callable(value)):
            entries += [f".. py:data:: {member}", f"   :value: {_short(value)}", ""]
        elif id(value) in described:
            elsewhere.append(f":py:obj:`{described[id(value)]}`")
        else:
            described[id(value)] = f"{name}.{member}"
            entries += _directive(member, value)
    if elsewhere:
        lines += [f"Also here: {', '.join(elsewhere)}.", ""]
    return "\n".join(lines + entries)


def _directive(member: str, value: Any) -> list[str]:
    if not inspect.isclass(value):
        return [f".. autofunction:: {member}", ""]
    if issubclass(value, Exception):
        return [f".. autoexception:: {member}", ""]
    own_classes = [kind for kind in value.__mro__ if kind.__module__.startswith("rmot_lib")]
    methods = {
        name: None
        for kind in own_classes
        for name, item in vars(kind).items()
        if not name.startswith("_") and hasattr(item, "__get__")
    }
    listed = [f"   :members: {', '.join(methods)}", "   :undoc-members:", "   :inherited-members:"]
    return [f".. autoclass:: {member}", *(listed if methods else []), ""]


def _short(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) < 60 else f"{type(value).__name__}(...)"


def as_rst(lines: list[str]) -> list[str]:
    """Docstrings are plain text with `code` in backticks, so any other markup is escaped."""
    converted: list[str] = []
    for paragraph in re.split(r"\n\s*\n", "\n".join(lines).strip("\n")):
        if paragraph.startswith(">>>"):
            converted += [*paragraph.splitlines(), ""]
        elif paragraph.startswith(" "):
            converted += ["::", "", *paragraph.splitlines(), ""]
        else:
            # Splitting on a group leaves text at the even places and code at the odd.
            parts = _CODE.split(paragraph)
            parts[::2] = [re.sub(r"([\\*|_`])", r"\\\1", text) for text in parts[::2]]
            parts[1::2] = [rf"``{code}``\ " for code in parts[1::2]]
            text = re.sub(r"\\ (?=\s|$)", "", "".join(parts))
            converted += [*text.splitlines(), ""]
    return converted


def _prepare(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    lines[:] = as_rst(lines)


def setup(app: Any) -> dict[str, Any]:
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-docstring", _prepare)
    return {"parallel_read_safe": True}
