"""The --plot option. Matplotlib is imported only when it is given."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def plot_option(what: str) -> Callable[..., Any]:
    return click.option(
        "--plot",
        metavar="FILE",
        type=click.Path(path_type=Path),
        callback=_checked,
        help=f"Draw {what}, as .png, .svg or .pdf.",
    )


def _checked(_: Any, __: Any, path: Path | None) -> Path | None:
    if path is not None:
        import matplotlib

        matplotlib.use("agg")  # a file needs no window, and a server has none
        from rmot_lib.output.drawing import check_plot_target

        check_plot_target(path)
    return path


def write_plot(figure: Any, path: Path) -> None:
    from rmot_lib.output.drawing import save_plot

    save_plot(figure, path)
    click.echo(f"Drew {path}.", err=True)
