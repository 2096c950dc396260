"""An executed notebook as a page: code folded, results anchored, nothing of the machine."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import nbformat
from nbformat import NotebookNode

from rmot_lib.paper.claims.exhibits import exhibits, full_caption
from rmot_lib.paper.claims.verdicts import Finding, callout
from rmot_lib.paper.markdown import plain
from rmot_lib.paper.running.ledger import anchor, file_name
from rmot_lib.paper.running.refresh import METADATA
from rmot_lib.paper.site.blocks import figure, run_line, styled, tabs
from rmot_lib.paper.site.downloads import ARCHIVE
from rmot_lib.paper.site.prose import as_myst
from rmot_lib.paper.site.published import SavedRun
from rmot_lib.paper.site.trace import entries

_TWO_RUNS = (
    "A result with two tabs is shown for the project's published run, which used real quotes, and "
    "for this run. Other computed tables and sentences are this run's."
)


@dataclass
class Chapters:
    """Makes the pages of a run's notebooks. `anchors` gathers the results that they show."""

    ledger: Mapping[str, Any]
    published: SavedRun | None
    anchors: set[str] = field(default_factory=set)

    def page(self, name: str, notebook: NotebookNode) -> NotebookNode:
        theirs = self.published.results(name) if self.published else {}
        cells = []
        for place, cell in enumerate(notebook.cells):
            if cell.cell_type == "markdown":
                cells.append(nbformat.v4.new_markdown_cell(as_myst(cell, f"{name}-cell-{place}")))
            elif cell.cell_type == "code" and "injected-parameters" not in _tags(cell):
                cells.append(_folded(cell, self._outputs(cell, theirs)))
        cells += self._published_only(theirs)
        first = cells[0].source if cells and cells[0].cell_type == "markdown" else ""
        if not re.search("^# ", first, re.MULTILINE):
            cells.insert(0, nbformat.v4.new_markdown_cell(f"# {plain(name)}"))
        opening = _opening(name, notebook, two_runs=bool(theirs))
        cells[0].source = re.sub(
            "^# .*",
            lambda title: f"{title[0]}\n\n{opening}\n",
            cells[0].source,
            count=1,
            flags=re.M,
        )
        return nbformat.v4.new_notebook(cells=cells, metadata=METADATA)

    def _outputs(self, cell: NotebookNode, theirs: Mapping[str, str]) -> list[NotebookNode]:
        beside_published = any(anchor(_record(each)) in theirs for each in _results(cell))
        outputs = []
        for output in cell.outputs:
            record = _record(output)
            if output.get("name") == "stderr" or record.get("kind") in (
                "figure-caption",
                "caption",
            ):
                continue
            if not record:
                outputs.append(output)
                continue
            text, key = self._own(record, output.data.get("text/markdown", "")), anchor(record)
            if key and key in theirs:
                text = self._both(text, theirs[key])
            elif beside_published:
                text = styled("this-run", text, depth=1)
            outputs.append(_markdown(self._target(key) + text))
        return outputs

    def _own(self, record: Mapping[str, Any], text: str) -> str:
        if record["kind"] == "figure":
            return figure(f"../figures/{file_name(record)}", full_caption(record, self.ledger))
        if record["kind"] == "claim":
            return callout(Finding(**record["finding"]))
        if record["kind"] == "table" and record["caption"]:
            return f"{text}\n\n{styled('table-caption', full_caption(record, self.ledger))}"
        return text

    def _both(self, own: str, published: str) -> str:
        """Real quotes come first, and of two runs on real quotes, the reader's own."""
        if self.ledger["provenance"]["data"]["kind"] == "real":
            return tabs({"This run": own, "Published run": published})
        return tabs({"Published run": published, "This run, on synthetic data": own})

    def _published_only(self, theirs: Mapping[str, str]) -> list[NotebookNode]:
        left = [self._target(key) + text for key, text in theirs.items() if key not in self.anchors]
        heading = "## More from the published run\n\nThis run did not compute these results."
        return [nbformat.v4.new_markdown_cell("\n\n".join([heading, *left]))] if left else []

    def _target(self, key: str | None) -> str:
        """Only a result's first showing in the book is a link's target."""
        if key is None or key in self.anchors:
            return ""
        self.anchors.add(key)
        return f"({key})=\n"


def unlink_absent(text: str, present: Collection[str]) -> str:
    """Keep the words of links to notebooks that are not part of this run."""
    link = r"\[([^\[\]]*)\]\((?:[./\w]*/)?(\w+)\.ipynb(?:#[\w-]*)?\)"
    return re.sub(link, lambda match: match[0 if match[2] in present else 1] or match[2], text)


def _opening(name: str, notebook: NotebookNode, two_runs: bool) -> str:
    downloads = (
        f"{{download}}`Download this notebook <../downloads/{name}.ipynb>`, or "
        f"{{download}}`all of them, linked to each other <../downloads/{ARCHIVE}>`"
    )
    blocks = [
        _index_entries(name),
        styled("run-line", run_line(notebook.metadata["rmot"])),
        styled("run-line screen-only", downloads),
        styled("published-note", _TWO_RUNS) * two_runs,
    ]
    return "\n\n".join(blocks)


def _index_entries(chapter: str) -> str:
    """Search ranks a main entry of the index first, so "Theorem 3.2" finds its own chapter."""
    statements = [entry.name.split(", ") for entry in entries() if entry.chapter == chapter]
    names = [name for each in statements for name in each]
    names += [exhibit.name for exhibit in exhibits() if exhibit.chapter == chapter]
    return "\n\n".join(f":::{{index}} ! {name}\n:::" for name in names)


def _folded(cell: NotebookNode, outputs: list[NotebookNode]) -> NotebookNode:
    # A tag of the author's own, such as show-input, takes the place of ours.
    own = [tag for tag in _tags(cell) if tag.endswith(("-input", "-cell"))]
    metadata: dict[str, Any] = {"tags": own or ["hide-input"]}
    if "parameters" in _tags(cell):
        metadata["mystnb"] = {"code_prompt_show": "Parameters and their defaults"}
    if "solution" in _tags(cell) and outputs:
        # The answer comes first, and the code that wrote it is in a fold of its own below.
        metadata["tags"] = ["hide-cell", "remove-input"]
        fold = ":::{dropdown} The code behind this answer\n:class-container: screen-only quiet"
        outputs = [*outputs, _markdown(f"{fold}\n\n````python\n{cell.source}\n````\n:::")]
    if "solution" in _tags(cell):
        metadata["tags"].append("solution")
        metadata["mystnb"] = {"code_prompt_show": "Solution", "code_prompt_hide": "Hide solution"}
    return nbformat.v4.new_code_cell(cell.source, metadata=metadata, outputs=outputs)


def _markdown(text: str) -> NotebookNode:
    return nbformat.v4.new_output("display_data", {"text/markdown": text})


def _tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def _results(cell: NotebookNode) -> list[NotebookNode]:
    return [output for output in cell.outputs if _record(output)]


def _record(output: NotebookNode) -> dict[str, Any]:
    return output.get("metadata", {}).get("rmot", {})
