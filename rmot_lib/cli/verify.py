"""rmot verify"""

from pathlib import Path
from typing import Any

import click

from rmot_lib.cli.output import json_option, print_json, print_table
from rmot_lib.cli.reproduce import FOLDER, data_option, device_option, jobs_option, only_option


@click.command("verify")
@data_option
@click.option(
    "--published",
    type=FOLDER,
    help="The results to check; by default those in ./figures, or else the ones that rmot carries.",
)
@only_option
@click.option("--seed", type=int, help="Rerun with this seed, and compare verdicts only.")
@click.option(
    "--rtol", type=click.FloatRange(0), default=0.01, show_default=True, help="Relative tolerance."
)
@click.option(
    "--atol", type=click.FloatRange(0), default=1e-8, show_default=True, help="Absolute tolerance."
)
@device_option
@jobs_option
@click.option("--notebooks", type=FOLDER, help="Run your own copies of the notebooks.")
@json_option
def command(
    published: Path | None,
    seed: int | None,
    rtol: float,
    atol: float,
    as_json: bool,
    **settings: Any,
) -> None:
    """Rerun the notebooks and compare them with the published results.

    Compares every verdict, the numbers behind it and every saved table, but no timing. Exits 1 if
    any differs.
    """
    from rmot_lib.paper.running.published import Tolerance, rerun_and_compare
    from rmot_lib.paper.running.runner import Run
    from rmot_lib.paper.running.sources import published_folder

    compared = rerun_and_compare(published or published_folder(), Run(**settings), seed)
    differences = [vars(item) for item in compared if not item.agrees(Tolerance(rtol, atol))]
    if as_json:
        report = {"compared": len(compared), "rtol": rtol, "atol": atol}
        print_json(report | {"differences": differences})
    else:
        print_table(differences)
        click.echo(
            f"{len(differences)} of {len(compared)} results differ "
            f"(relative tolerance {rtol:g}, absolute {atol:g}, or a result's own "
            "error; timings left out)."
        )
    click.get_current_context().exit(1 if differences else 0)
