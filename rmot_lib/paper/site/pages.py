"""An executed notebook as a page: code folded, results anchored, nothing of the machine."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import nbformat
from nbformat import NotebookNode

from rmot_lib.paper.claims.verdicts import Finding, callout
from rmot_lib.paper.markdown import plain
from rmot_lib.paper.running.ledger import anchor, file_name
from rmot_lib.paper.running.refresh import METADATA


def chapter_page(name: str, notebook: NotebookNode, anchors: set[str]) -> NotebookNode:
    """The page of a notebook. `anchors` gathers those in use, so that none is defined twice."""
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cells.append(nbformat.v4.new_markdown_cell(cell.source))
        elif cell.cell_type == "code" and "injected-parameters" not in _tags(cell):
            cells.append(_folded(cell, anchors))
    titled = cells and cells[0].cell_type == "markdown" and re.search("^# ", cells[0].source, re.M)
    if not titled:
        cells.insert(0, nbformat.v4.new_markdown_cell(f"# {plain(name)}"))
    line = "\n\n" + _styled("run-line", run_line(notebook.metadata["rmot"])) + "\n"
    cells[0].source = re.sub(
        "^# .*", lambda title: title[0] + line, cells[0].source, count=1, flags=re.M
    )
    return nbformat.v4.new_notebook(cells=cells, metadata=METADATA)


def run_line(run: Mapping[str, Any]) -> str:
    """One line on the data and settings behind a page."""
    settings = {key: run[key] for key in ("profile", "seed", "device")} | run.get("parameters", {})
    listed = ", ".join(f"{key} {value}" for key, value in settings.items())
    return plain(f"Data: {run['data']['label']}. Run with {listed}.")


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
        alt = re.sub(r"[^\w ,.()-]", "", record["caption"].split("**")[-1]).strip()
        image = f"../figures/{file_name(record)}"
        text = f":::{{figure}} {image}\n:alt: '{alt}'\n\n{record['caption'] or 'Figure.'}\n:::"
    elif record["kind"] == "claim":
        text = callout(Finding(**record["finding"]))
    elif record["kind"] == "caption":
        text = _styled("table-caption", text)
    return nbformat.v4.new_output("display_data", {"text/markdown": target + text})


def _record(output: NotebookNode) -> dict[str, Any]:
    return output.get("metadata", {}).get("rmot", {})


def _styled(style: str, markdown: str) -> str:
    return f":::{{div}} {style}\n{markdown}\n:::"
