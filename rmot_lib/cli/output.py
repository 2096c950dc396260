"""What commands print: a table, or with --json one JSON object and nothing else."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import click

from rmot_lib.output.files import FORMAT_VERSION
from rmot_lib.output.formats import cell_text, jsonable

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object instead of a table."
)


def print_json(content: Mapping[str, Any]) -> None:
    """Print strict JSON with the format version; NaN and infinity become null."""
    stamped = {"format_version": FORMAT_VERSION, **content}
    click.echo(json.dumps(jsonable(stamped), indent=2, allow_nan=False))


def print_table(
    rows: Iterable[Mapping[str, Any]] | Any, formats: Mapping[str, str] | None = None
) -> None:
    """Print dicts, or a DataFrame's rows, in aligned columns; `formats` holds a spec a column."""
    records = rows.to_dict("records") if hasattr(rows, "to_dict") else list(rows)
    columns = []
    for name in dict.fromkeys(name for record in records for name in record):
        values = [record.get(name) for record in records]
        spec = (formats or {}).get(name)
        cells = [printable(cell_text(value, spec, digits=5)) for value in [str(name), *values]]
        width = max(map(len, cells))
        align = str.ljust if all(isinstance(value, str | None) for value in values) else str.rjust
        columns.append([align(cell, width) for cell in cells])
    for line in zip(*columns, strict=True):
        click.echo("  ".join(line).rstrip())


def print_blocks(frame: Any) -> None:
    """Print each row of a wide table as a block, a line a cell, and leave out blank cells."""
    indent = max(map(len, frame.columns)) + 2
    for record in frame.to_dict("records"):
        click.echo()
        for name, value in record.items():
            if (text := printable(cell_text(value, digits=4))) not in ("", "–"):
                click.echo(f"{name:<{indent}}{text}")


def printable(text: str) -> str:
    """Control characters from a user's file would be commands to the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
