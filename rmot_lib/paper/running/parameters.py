"""Notebook parameters given on the command line: parsed as literals, never run as code."""

import ast
import math
from collections.abc import Mapping
from typing import Any

from nbformat import NotebookNode

from rmot_lib.errors import InputError

SET_BY_OPTION = ("data", "profile", "device")


def declared(notebook: NotebookNode) -> dict[str, Any]:
    """The defaults in the cell tagged "parameters"; None where one is not a literal."""
    cells = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    try:
        statements = ast.parse(cells[0].source).body if cells else []
    except SyntaxError:
        return {}  # running the cell reports it, with its place
    defaults = {}
    for statement in statements:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                defaults[name] = _literal(value, otherwise=None)
    return defaults


def assign(
    given: Mapping[str, str], notebooks: Mapping[str, NotebookNode]
) -> dict[str, dict[str, Any]]:
    """For each notebook, the given parameters that it declares, typed like its defaults."""
    defaults = {name: declared(notebook) for name, notebook in notebooks.items()}
    known = sorted({key for keys in defaults.values() for key in keys} - set(SET_BY_OPTION))
    for key in given:
        if key in SET_BY_OPTION:
            raise InputError(f"set {key} with --{key}, not with -p")
        if key not in known:
            raise InputError(f"no notebook in this run has a parameter {key!r}: {', '.join(known)}")
    return {
        name: {key: parse(key, text, own[key]) for key, text in given.items() if key in own}
        for name, own in defaults.items()
    }


def parse(key: str, text: str, default: Any) -> Any:
    """The value that `text` spells, of the kind of `default`."""
    if isinstance(default, str):
        return text
    if isinstance(default, list | tuple):
        items = _literal(text, otherwise=None)
        if not isinstance(items, list | tuple):
            items = [item.strip() for item in text.split(",")]
        kinds = {type(item) for item in default}
        example = 0.0 if kinds == {int, float} else default[0] if len(kinds) == 1 else None
        return [parse(key, str(item), example) for item in items]
    value = {"true": True, "false": False}.get(text.lower(), _literal(text, otherwise=text))
    if type(default) is float and type(value) is int:
        value = float(value)
    if default is not None and type(value) is not type(default):
        kind = {bool: "true or false", int: "a whole number", float: "a number"}.get(type(default))
        raise InputError(f"parameter {key} must be {kind or f'like {default}'}, not {text!r}")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"parameter {key} must be finite, not {text!r}")
    if key == "seed" and not (isinstance(value, int) and 0 <= value < 2**32):
        raise InputError(f"seed must be from 0 to {2**32 - 1}, not {text!r}")
    return value if isinstance(value, int | float | list | tuple | dict | None) else text


def _literal(source: Any, otherwise: Any) -> Any:
    try:
        return ast.literal_eval(source)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return otherwise
