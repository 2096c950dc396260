"""The notebooks that pages offer: one alone, or all in an archive in which their links work."""

import io
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import nbformat
from nbformat import NotebookNode

from rmot_lib.output.files import visible_files
from rmot_lib.paper.running.refresh import for_commit
from rmot_lib.paper.running.sources import notebook_paths, root

ARCHIVE = "rmot-notebooks.zip"
_NOT_RUN: dict[str, Any] = {"outputs": [], "execution_count": None}
_LINK_TO_A_FILE = re.compile(r"\[([^\[\]]*)\]\((?:[./\w]*/)?([\w-]+\.(?:ipynb|md))(?:#[\w-]*)?\)")


def alone(notebook: NotebookNode) -> str:
    """The files that it links to do not come with it, so each link becomes that file's name."""
    ready = _ready_to_run(notebook)
    for cell in ready.cells:
        if cell.cell_type == "markdown":
            cell.source = _LINK_TO_A_FILE.sub(r"\1 (`\2`)", cell.source)
    return nbformat.writes(ready)


def archive(notebooks: Mapping[str, NotebookNode]) -> bytes:
    """The run's notebooks, the book's others and the manual, laid out as in the repository."""
    paths = [*notebook_paths().values(), *visible_files(root() / "book" / "manual")]
    files = {path.relative_to(root()).as_posix(): path.read_bytes() for path in paths}
    for name, notebook in notebooks.items():
        files[f"notebooks/{name}.ipynb"] = nbformat.writes(_ready_to_run(notebook)).encode()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as zipped:
        for name, text in files.items():
            entry = zipfile.ZipInfo(f"rmot/{name}")  # undated, so that each build gives the same
            entry.external_attr = 0o644 << 16
            zipped.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _ready_to_run(notebook: NotebookNode) -> NotebookNode:
    """As its author wrote it: no outputs, and no run's parameters."""
    cells = [
        NotebookNode(cell | _NOT_RUN) if "outputs" in cell else cell
        for cell in notebook.cells
        if "injected-parameters" not in cell.metadata.get("tags", [])
    ]
    return for_commit(NotebookNode(cells=cells))
