"""The one look that every figure shares."""

from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from rmot_lib.output.drawing import COLORS

WIDTH = 7.5  # inches; the width of the book's text


def use_style() -> None:
    """Make the book's style matplotlib's default."""
    settings: dict[Any, Any] = {
        "axes.prop_cycle": mpl.rcsetup.cycler(color=list(COLORS.values())),
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 10,
        "figure.constrained_layout.use": True,
        "figure.facecolor": "white",
        "figure.figsize": (WIDTH, 3.6),
        "font.size": 9.5,
        "grid.color": "#E6E6E6",
        "image.cmap": "cividis",
        "legend.fontsize": 8.5,
        "legend.frameon": False,
        "lines.linewidth": 1.6,
        "lines.markersize": 4,
    }
    mpl.rcParams.update(settings)


def subplots(
    rows: int = 1, columns: int = 1, height: float | None = None, **options: Any
) -> tuple[Figure, Any]:
    """`pyplot.subplots` at the width of the page; `height` is in inches."""
    height = height or rows * (3.6 if rows == columns == 1 else 3.0)
    return plt.subplots(rows, columns, figsize=(WIDTH, height), **options)


def plain_log_ticks(axis: Axis) -> None:
    """Label a short logarithmic axis with ordinary numbers, such as 0.02, 0.05 and 0.1."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
