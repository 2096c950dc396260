"""Keeps the answer to an exercise folded when a reader runs its cell.

A notebook saves a solution's output as hidden, but JupyterLab opens the output of each cell that it
runs. It also sends the cell's tags to the kernel, so we can put the answer in a fold of our own.
papermill and nbval send no tags, and get the plain outputs.
"""

from collections.abc import Mapping
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.display import display

_answer: list[str] = []


def publish(content: Mapping[str, str], metadata: Mapping[str, Any]) -> None:
    """Show Markdown or a PNG. In a solution's cell, keep it for the fold that ends the cell."""
    shell = get_ipython()
    kernel = getattr(shell, "kernel", None)
    tags = kernel.get_parent().get("metadata", {}).get("tags", []) if kernel else []
    if shell is None or "solution" not in tags:
        display(content, metadata=metadata, raw=True)
        return
    shell.events.register("post_run_cell", _show_fold)
    if "image/png" in content:
        _answer.append(f"![The answer's figure](data:image/png;base64,{content['image/png']})")
    else:
        _answer.append(content["text/markdown"])


def _show_fold(_result: object) -> None:
    if _answer:
        parts = ["<details><summary>Show the answer</summary>", *_answer, "</details>"]
        _answer.clear()
        display({"text/markdown": "\n\n".join(parts)}, raw=True)
