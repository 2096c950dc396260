"""A picture that depends on one number: panels in the book, and a slider as well in JupyterLab."""

import functools
import io
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets
from IPython.core.getipython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmot_lib.paper.authoring.chapter import Chapter
from rmot_lib.paper.authoring.style import WIDTH, subplots

Draw = Callable[[Axes, Any], object]


def explore(
    chapter: Chapter,
    draw: Draw,
    name: str,
    values: Sequence[Any],
    label: str,
    caption: str | None = None,
    *,
    data: str = "synthetic",
    function: Callable | None = None,
) -> None:
    """Show `draw(axes, value)` for the first, middle and last of `values`, side by side.

    Someone at a live notebook also gets a slider over all of them. With no `caption`, the
    book's own for `label` is used, with its data and function.
    """
    shown = [values[0], values[len(values) // 2], values[-1]]
    figure, panels = subplots(1, len(shown), sharey=True)
    for axes, value in zip(panels, shown, strict=True):
        draw(axes, value)
        axes.set_title(f"{name} = {value:g}")
        axes.label_outer()
    handles, names = panels[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=len(handles))
    if caption is None:
        chapter.show(figure, label)
    else:
        chapter.figure(figure, label, caption, data=data, function=function)
    if _someone_is_watching():
        display(slider(draw, name, values))


def slider(draw: Draw, name: str, values: Sequence[Any]) -> ipywidgets.VBox:
    """A slider above its picture. Each picture is drawn once."""

    @functools.cache
    def picture(value: Any) -> bytes:
        figure, image = Figure(figsize=(WIDTH, 3.6)), io.BytesIO()
        axes = figure.subplots()
        draw(axes, value)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside right upper")
        figure.savefig(image, format="png", dpi=110)
        return image.getvalue()

    control = ipywidgets.SelectionSlider(
        options=[(f"{value:g}", value) for value in values],
        index=len(values) // 2,
        description=name,
        continuous_update=False,
    )
    image = ipywidgets.Image(value=picture(control.value), layout={"max_width": "720px"})
    control.observe(lambda change: setattr(image, "value", picture(change.new)), "value")
    return ipywidgets.VBox([control, image])


def _someone_is_watching() -> bool:
    """A front end offers to answer `input()`; papermill and nbval do not."""
    kernel = getattr(get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent()["content"].get("allow_stdin"))
