"""rmot publish"""

from pathlib import Path

import click

from rmot_lib.cli.reproduce import out_option


@click.command("publish")
@out_option
@click.option(
    "--to",
    "target",
    type=click.Path(file_okay=False, path_type=Path),
    default="figures",
    show_default=True,
    help="The folder of published results.",
)
def command(out: Path, target: Path) -> None:
    """Make a whole run on real data the published one."""
    from rmot_lib.paper.running.published import publish

    click.echo(f"Published {publish(out, target)} files to {target}")
