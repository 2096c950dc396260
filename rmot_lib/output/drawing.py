"""What the library's plots share: colours, new figures, and writing them to files."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmot_lib.errors import InputError
from rmot_lib.output.files import write_atomic

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "orange": "#E69F00",
    "purple": "#CC79A7",
    "sky": "#56B4E9",
    "black": "#222222",
    "grey": "#888888",
}
_MAKER = "rmot plot"
_MAKER_FIELDS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}


class _ShownOnce(Figure):
    """A notebook shows a cell's value and then every open figure, so being the value closes it."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def blank_figure(size: tuple[float, float]) -> Figure:
    """One that `pyplot.show` shows."""
    return plt.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)


def new_figure(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure, and its axes in a flat list."""
    size = options.pop("size", (8, 4.5) if columns == 1 else (11, 3.4 * rows + 0.8))
    figure = blank_figure(size)
    grid = figure.subplots(rows, columns, **options)
    for ax in (panels := list(np.ravel(grid))):
        tidy(ax)
    return figure, panels


def tidy(ax: Axes) -> None:
    ax.grid(color="#E6E6E6")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even for axes in a subfigure."""
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib Axes, not {type(ax).__name__}.")
    figure: Any = ax.figure
    return figure.figure


def literal(text: str) -> str:
    """Text from a user's file, in which a pair of dollars must not start mathematics."""
    return text.replace("$", r"\$")


def check_plot_target(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a format that is not offered or a file that is not our own plot."""
    path = Path(path)
    if path.suffix.lower() not in _MAKER_FIELDS:
        raise InputError(f"Cannot draw {path}: its name must end in .png, .svg or .pdf.")
    if path.exists() and not (path.is_file() and _MAKER.encode() in path.read_bytes()):
        raise InputError(f"{path} exists and is not a plot that rmot made: choose another name.")


def save_plot(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_plot_target(path)
    suffix, image = Path(path).suffix.lower(), io.BytesIO()
    figure.savefig(image, format=suffix[1:], dpi=150, metadata={_MAKER_FIELDS[suffix]: _MAKER})
    plt.close(figure)
    write_atomic(Path(path), image.getvalue())
