"""Box-and-arrow diagrams, laid out on a grid."""

import textwrap
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch

from rmot_lib.paper.authoring.style import COLORS, WIDTH, subplots

_BOX_WIDTH, _BOX_HEIGHT = 0.78, 0.68  # as fractions of a grid cell
_LETTERS_PER_INCH = 14.5


def diagram(
    boxes: Mapping[str, tuple[float, float, str, str]],
    arrows: Sequence[tuple[str, ...]],
    legend: Mapping[str, str] | None = None,
) -> Figure:
    """Draw `boxes`, {title: (column, row, text, colour)}, with row 0 at the top.

    `arrows` holds (from, to) or (from, to, label) by title. Colours are keys of `COLORS`, and
    `legend` says what each means.
    """
    columns = max(box[0] for box in boxes.values()) + 1
    rows = max(box[1] for box in boxes.values()) + 1
    figure, axes = subplots(height=1.3 * rows + (0.35 if legend else 0))
    axes.set(xlim=(-0.45, columns - 0.55), ylim=(rows - 0.55, -0.45))
    axes.set_axis_off()
    letters = int(_LETTERS_PER_INCH * _BOX_WIDTH * WIDTH / columns)
    patches = {title: _box(axes, title, *box, letters) for title, box in boxes.items()}
    for source, target, *label in arrows:
        start, end = boxes[source][:2], boxes[target][:2]
        axes.add_patch(
            FancyArrowPatch(
                start,
                end,
                patchA=patches[source],
                patchB=patches[target],
                arrowstyle="-|>",
                mutation_scale=12,
                color=COLORS["black"],
            )
        )
        if label:
            middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
            offset, align = ((0, 4), "center") if start[1] == end[1] else ((4, -2), "left")
            axes.annotate(label[0], middle, offset, textcoords="offset points", size=7.5, ha=align)
    if legend:
        keys = [Patch(label=meaning, **_paint(color)) for color, meaning in legend.items()]
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def _box(
    axes: Axes, title: str, column: float, row: float, text: str, color: str, letters: int
) -> Patch:
    corner = column - _BOX_WIDTH / 2, row - _BOX_HEIGHT / 2
    patch = FancyBboxPatch(
        corner, _BOX_WIDTH, _BOX_HEIGHT, boxstyle="round,pad=0,rounding_size=0.04", **_paint(color)
    )
    axes.add_patch(patch)
    heading, body = _wrap(title, int(0.82 * letters)), _wrap(text, letters)
    # Heading and body meet on a line placed so that the two together are centred.
    join = row + 0.055 * (len(heading.splitlines()) - len(body.splitlines()))
    axes.text(column, join - 0.01, heading, ha="center", va="bottom", size=8.5, weight="bold")
    axes.text(column, join + 0.02, body, ha="center", va="top", size=8)
    return patch


def _wrap(text: str, letters: int) -> str:
    """Wrap each line, but for those with mathematics, which a break would spoil."""
    lines = text.splitlines()
    return "\n".join(line if "$" in line else textwrap.fill(line, letters) for line in lines)


def _paint(color: str) -> dict:
    return {"facecolor": to_rgba(COLORS[color], 0.14), "edgecolor": COLORS[color], "linewidth": 1.2}
