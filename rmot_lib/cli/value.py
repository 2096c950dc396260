"""`rmot value`: the price and the range of each position in a book."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rmot_lib.cli.options import (
    PATH,
    closes_options,
    data_option,
    filters_option,
    prior_option,
    rate_option,
    reference_option,
    sampling_options,
    stated,
)
from rmot_lib.cli.output import json_option, print_blocks, print_json, print_table

if TYPE_CHECKING:
    import pandas as pd

_CELLS_LEFT_TO_FILES = ["underlying", "expiry", "payoff", "problem"]


@click.command()
@click.argument("book", type=PATH)
@data_option
@click.option("--date", metavar="DATE", help="The day of the data to use, instead of the latest.")
@click.option("--since", metavar="DATE", help="Split each change in value since this earlier day.")
@click.option("--explain", is_flag=True, help="Say why each interval is as wide as it is.")
@click.option("--out", type=PATH, help="Write the valuation to this .csv or .xlsx file.")
@click.option("--coverage", type=float, help="The share of hidden quotes to meet, instead of 0.99.")
@click.option("--radius", type=float, help="A χ² radius for every bound, instead of a coverage.")
@prior_option("jumps")
@reference_option
@sampling_options
@filters_option
@rate_option
@closes_options
@json_option
def command(
    book: Path, data: Path | None, explain: bool, out: Path | None, as_json: bool, **choices: Any
) -> None:
    """Give each position in BOOK its price, RMOT interval and classical bounds.

    The exit code is 1 if some position could not be valued. The others are still given.
    """
    from rmot_lib.valuation import saving, value

    if out:
        saving.check_target(out)  # refuse before the work, not after it
    result = value(book, data, **stated(choices))
    tables = result.tables(explain=explain)
    if out:
        saving.save(out, tables, result.notes)
    if as_json:
        facts = ("quote_date", "since", "synthetic", "problems", "notes")
        print_json(
            {name: table.to_dict("records") for name, table in tables.items()}
            | {name: getattr(result, name) for name in facts}
        )
    else:
        _print(tables)
        click.echo("\n" + "\n".join(result.notes))
    if result.problems or (result.changes is not None and result.changes["problem"].any()):
        raise SystemExit(1)


def _print(tables: "dict[str, pd.DataFrame]") -> None:
    for title, table in tables.items():
        if title == "explanation":
            print_blocks(table)
            continue
        if title != "positions":
            click.echo()
        shown = table.drop(columns=_CELLS_LEFT_TO_FILES, errors="ignore")
        if "problem" in table and table["problem"].any():
            shown["problem"] = table["problem"]
        print_table(shown, dict.fromkeys(shown.select_dtypes("number"), ",.2f"))
