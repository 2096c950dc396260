"""rmot reproduce"""

from pathlib import Path
from typing import Any

import click

from rmot_lib.cli.output import print_table
from rmot_lib.errors import RmotError

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
data_option = click.option(
    "--data",
    type=click.Path(exists=True, path_type=Path),
    help="Market data, as a folder or one file; else the sample market.",
)
only_option = click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="Run only a notebook, or that of figure-5, table-3 or a claim's id; may be repeated.",
)
device_option = click.option("--device", default="auto", help="auto, mps, cuda or cpu.")
jobs_option = click.option(
    "--jobs", type=int, help="Notebooks at a time, or -1 for every core; by default up to 8."
)
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="build",
    show_default=True,
    help="The run's folder: book, figures and claims.json.",
)


@click.command("reproduce")
@data_option
@click.option(
    "--profile",
    type=click.Choice(["quick", "paper"]),
    default="quick",
    show_default=True,
    help="Small or full sizes.",
)
@only_option
@click.option(
    "-p",
    "--parameter",
    "parameters",
    type=(str, str),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a notebook parameter, such as seed; may be repeated.",
)
@device_option
@jobs_option
@out_option
@click.option("--notebooks", type=FOLDER, help="Run your own copies of the notebooks.")
@click.option("--keep-going", is_flag=True, help="Save the other chapters when one fails.")
@click.option("--no-book", is_flag=True, help="Save figures and claims.json only.")
def command(
    out: Path, parameters: tuple[tuple[str, str], ...], no_book: bool, **settings: Any
) -> None:
    """Run the notebooks and build the book.

    With --only, it also prints the verdicts and their numbers beside the published ones.
    """
    from rmot_lib.paper.running.runner import LEDGER, Run, run_notebooks
    from rmot_lib.paper.site.build import build_book

    failures = run_notebooks(Run(parameters=dict(parameters), **settings), out)
    for failure in failures:
        click.echo(f"Error: {failure}", err=True)
    if (out / LEDGER).exists():
        click.echo(f"Verdicts: {out / LEDGER}\nFigures:  {out / 'figures'}")
        if not failures:
            for name in settings["only"]:
                _print_comparison(name, out, settings["notebooks"])
        if not no_book:
            click.echo("Building the book", err=True)
            click.echo(f"Book:     {build_book(out)}")
    if failures:
        raise RmotError(f"{len(failures)} of the notebooks failed")


def _print_comparison(name: str, out: Path, notebooks: Path | None) -> None:
    from rmot_lib.paper.running.comparison import beside_published
    from rmot_lib.paper.running.sources import published_folder
    from rmot_lib.paper.running.targets import find_target

    report = beside_published(find_target(name, notebooks), published_folder(), out)
    click.echo(f"\n{report.heading}")
    print_table(report.rows)
    click.echo("".join(f"{note}\n" for note in report.notes))
