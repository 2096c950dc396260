"""rmot notebooks"""

from pathlib import Path

import click


@click.command("notebooks")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Copy the notebooks to FOLDER, to edit them.

    Any that are there already are kept. Run the copies with rmot reproduce --notebooks FOLDER.
    """
    from rmot_lib.paper.running.sources import copy_notebooks

    click.echo(f"Copied {len(copy_notebooks(folder))} notebooks to {folder}")
