"""The notebook on which JupyterLab opens: every chapter, in the book's order."""

import re
from collections.abc import Mapping
from pathlib import Path

import nbformat

from rmot_lib.paper.claims.catalogue import parts

START_PAGE = "00_start_here.ipynb"  # sorts before every chapter
_OPENING = """\
# Start here

Each link opens a chapter. If rough volatility or optimal transport is new to you, begin with the
course. A saved notebook holds no pictures, so choose *Run, Run All Cells* to see them. It runs on a
synthetic market until you set `data`, in its first code cell, to a folder of your own quotes. The
solution of an exercise stays folded until you click *Show the answer*."""


def start_page(notebooks: Mapping[str, Path]) -> str:
    """The page's file, as text."""
    blocks = [_OPENING]
    for part, names in parts(list(notebooks)).items():
        links = [f"1. [{_title(notebooks[name])}]({name}.ipynb)" for name in names]
        blocks += [f"## {part}", "\n".join(links)]
    cell = nbformat.v4.new_markdown_cell("\n\n".join(blocks), id="contents")
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return nbformat.writes(nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}))


def _title(path: Path) -> str:
    cells = nbformat.read(path, as_version=4).cells
    heading = cells and re.match("# (.+)", cells[0].source)
    return heading[1] if heading else path.stem
