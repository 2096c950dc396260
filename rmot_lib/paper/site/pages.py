"""An executed notebook as a page: code folded, results anchored, nothing of the machine."""

import re
from collections.abc import Collection
from typing import Any

import nbformat
from nbformat import NotebookNode

from rmot_lib.paper.claims.verdicts import Finding, callout
from rmot_lib.paper.markdown import plain
from rmot_lib.paper.running.ledger import anchor, file_name
from rmot_lib.paper.running.refresh import METADATA, for_commit
from rmot_lib.paper.site import published
from rmot_lib.paper.site.blocks import figure, run_line, styled
from rmot_lib.paper.site.prose import as_myst

_NOT_RUN: dict[str, Any] = {"outputs": [], "execution_count": None}


def chapter_page(
    name: str, notebook: NotebookNode, anchors: set[str], on_real_quotes: str = ""
) -> NotebookNode:
    """The page of a notebook, ending in the section `on_real_quotes` from the published run.

    `anchors` gathers those in use, so that none is defined twice.
    """
    cells = []
    for place, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown":
            cells.append(nbformat.v4.new_markdown_cell(as_myst(cell, f"{name}-cell-{place}")))
        elif cell.cell_type == "code" and "injected-parameters" not in _tags(cell):
            cells.append(_folded(cell, anchors))
    titled = cells and cells[0].cell_type == "markdown" and re.search("^# ", cells[0].source, re.M)
    if not titled:
        cells.insert(0, nbformat.v4.new_markdown_cell(f"# {plain(name)}"))
    download = f"{{download}}`Download this notebook <../downloads/{name}.ipynb>`"
    line = f"\n\n{styled('run-line', run_line(notebook.metadata['rmot']))}\n"
    line += f"\n{styled('run-line screen-only', download)}\n"
    if on_real_quotes:
        link = f"[this chapter's results on real quotes](#{published.anchor(name)})"
        line += f"\n{styled('published-note', f'The page ends with {link}.')}\n"
        cells.append(nbformat.v4.new_markdown_cell(on_real_quotes))
    cells[0].source = re.sub(
        "^# .*", lambda title: title[0] + line, cells[0].source, count=1, flags=re.M
    )
    return nbformat.v4.new_notebook(cells=cells, metadata=METADATA)


def for_download(notebook: NotebookNode) -> str:
    """The notebook as its author wrote it, ready to run: no outputs, and no run's parameters."""
    cells = [cell for cell in notebook.cells if "injected-parameters" not in _tags(cell)]
    emptied = [NotebookNode(cell | _NOT_RUN) if "outputs" in cell else cell for cell in cells]
    return nbformat.writes(for_commit(NotebookNode(cells=emptied)))


def unlink_absent(text: str, present: Collection[str]) -> str:
    """Keep the words of links to notebooks that are not part of this run."""
    link = r"\[([^\[\]]*)\]\((?:[./\w]*/)?(\w+)\.ipynb(?:#[\w-]*)?\)"
    return re.sub(link, lambda match: match[0 if match[2] in present else 1] or match[2], text)


def _folded(cell: NotebookNode, anchors: set[str]) -> NotebookNode:
    # A tag of the author's own, such as show-input, takes the place of ours.
    own = [tag for tag in _tags(cell) if tag.endswith(("-input", "-cell"))]
    metadata: dict[str, Any] = {"tags": own or ["hide-input"]}
    if "parameters" in _tags(cell):
        metadata["mystnb"] = {"code_prompt_show": "Parameters and their defaults"}
    if "solution" in _tags(cell):
        metadata["tags"].append("solution")
        metadata["mystnb"] = {"code_prompt_show": "Solution", "code_prompt_hide": "Hide solution"}
    outputs = [
        _for_page(output, anchors)
        for output in cell.outputs
        if output.get("name") != "stderr" and _record(output).get("kind") != "figure-caption"
    ]
    return nbformat.v4.new_code_cell(cell.source, metadata=metadata, outputs=outputs)


def _tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def _for_page(output: NotebookNode, anchors: set[str]) -> NotebookNode:
    record = _record(output)
    if not record:
        return output
    text = output.data.get("text/markdown", "")
    key = anchor(record)
    target = f"({key})=\n" if key and key not in anchors else ""
    anchors.add(key or "")
    if record["kind"] == "figure":
        text = figure(f"../figures/{file_name(record)}", record["caption"])
    elif record["kind"] == "claim":
        text = callout(Finding(**record["finding"]))
    elif record["kind"] == "caption":
        text = styled("table-caption", text)
    return nbformat.v4.new_output("display_data", {"text/markdown": target + text})


def _record(output: NotebookNode) -> dict[str, Any]:
    return output.get("metadata", {}).get("rmot", {})
