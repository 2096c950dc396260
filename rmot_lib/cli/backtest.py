"""`rmot backtest`: the traffic-light backtest over a folder of daily chains."""

from pathlib import Path
from typing import Any

import click

from rmot_lib.cli.options import PATH, chain_options, jobs_option, prior_option, stated
from rmot_lib.cli.output import json_option, print_json, print_table
from rmot_lib.cli.plotting import plot_option, write_plot

_LEGEND = """
paper       today's RMOT bounds on a put, against its price on the next trading day
option      a 99% interval for that price, allowing for a day's move in spot and variance
underlying  a 99% interval for the next day's forward
"""
_SKIPS_SHOWN = 10


@click.command()
@click.argument("folder", type=PATH, required=False)
@click.option("--series", multiple=True, help="Only this series of the folder; repeatable.")
@click.option("--days", type=int, help="Only the last so many days.")
@click.option("--radius", type=float, help="The χ² radius of the bounds, instead of the default.")
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run the days on this Dask cluster.")
@click.option(
    "--checkpoints",
    type=click.Path(path_type=Path, file_okay=False),
    help="Where finished days are kept, instead of the user's cache.",
)
@click.option("--no-resume", is_flag=True, help="Neither read nor write checkpoints.")
@plot_option("each day's interval and the exceptions")
@prior_option("paper")
@chain_options
@json_option
def command(
    folder: Path | None,
    checkpoints: Path | None,
    no_resume: bool,
    plot: Path | None,
    reading: dict[str, Any],
    as_json: bool,
    **choices: Any,
) -> None:
    """Count the days on which the next price left its interval.

    FOLDER holds daily chains, or is one file of many days; without it, the synthetic sample market
    is used. A run that was interrupted carries on from its last finished day.
    """
    from rmot_lib.frtb import backtest

    saved = None if no_resume else checkpoints or _cache()
    result = backtest(folder, checkpoints=saved, **stated(choices), **reading)
    if plot:
        write_plot(result.plot(), plot)
    if result.resumed:
        click.echo(f"{result.resumed} days were read from checkpoints.", err=True)
    if as_json:
        tables = ("tests", "contracts", "skipped", "days")
        content = {name: getattr(result, name).to_dict("records") for name in tables}
        print_json(content | {"radius": result.radius, "synthetic": result.synthetic})
        return
    shown = result.tests.drop(columns=["contract", "independence_p"]).dropna(axis=1, how="all")
    print_table(shown, {"expected": ".2f", "kupiec_p": ".2g", "christoffersen_p": ".2g"})
    click.echo(_LEGEND)
    click.echo(
        f"{'Synthetic' if result.synthetic else 'Market'} quotes from {result.days['date'].min()} "
        f"to {result.days['next_date'].max()}, χ² radius {result.radius:g}."
    )
    if len(result.skipped):
        click.echo(f"Days not judged: {len(result.skipped)}.\n")
        print_table(result.skipped.head(_SKIPS_SHOWN))


def _cache() -> Path:
    """Each version of the code has its own, so that an edit cannot leave stale days."""
    from rmot_lib.runtime.user_cache import cache_folder

    folder = cache_folder() / "backtest"
    if not folder.exists() and any(folder.parents[1].glob("v*/backtest/*.json")):
        click.echo(
            f"The checkpoints in {folder.parents[1]} are from another version of rmot or its "
            "packages. Their days are computed again, and the old files are left as they are.",
            err=True,
        )
    return folder
