"""Running one notebook through papermill, on this interpreter and one thread."""

import dataclasses
import logging
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from rmot_lib.errors import InputError, RmotError
from rmot_lib.paper.authoring.notes import without_place
from rmot_lib.paper.claims.catalogue import claims
from rmot_lib.paper.claims.verdicts import Finding, describe
from rmot_lib.paper.markdown import plain
from rmot_lib.paper.running.kernel import kernel_manager

# papermill logs what it also raises, and each comment that it cannot read as a parameter.
logging.getLogger("papermill").setLevel(logging.CRITICAL)


class NotebookError(RmotError):
    """A notebook stopped with an error; the message names the notebook and the cell."""


def read_notebook(path: Path) -> NotebookNode:
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise InputError(f"{path} is not a notebook") from error


def execute(
    name: str,
    notebook: NotebookNode,
    parameters: Mapping[str, Any],
    cache: Path | None = None,
    device: str = "cpu",
) -> NotebookNode:
    """The executed notebook, cut short at the cell where it found that it lacks its data.

    "auto" means `device` in its kernel. Its cache is the user's own, unless `cache` is given.
    """
    with tempfile.TemporaryDirectory(prefix="rmot-") as scratch:
        output = Path(scratch, "executed.ipynb")
        try:
            papermill.execute_notebook(
                notebook,
                output,
                dict(parameters),
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                shutdown_kernel="immediate",
                kernel_manager_class=kernel_manager(Path(scratch), cache, device),
                resources={"metadata": {"path": scratch}},
            )
        except papermill.PapermillExecutionError as error:
            if error.ename != "MissingDataError":
                raise NotebookError(_failure(name, notebook, error)) from error
            return _cut_short(nbformat.read(output, as_version=4), parameters.get("data"))
        except DeadKernelError as error:
            raise NotebookError(f"notebook {name} lost its kernel (out of memory?)") from error
        return nbformat.read(output, as_version=4)


def records(notebook: NotebookNode) -> Iterator[tuple[dict[str, Any], NotebookNode]]:
    """Each result that a `Chapter` showed, with the output that holds it."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "rmot" in output.get("metadata", {}):
                yield output.metadata["rmot"], output


def claims_named(notebook: NotebookNode) -> list[str]:
    """The claims that a notebook's code names, whether or not it has run."""
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    named = re.findall(r"""\.(?:judge|claim|not_testable)\(\s*(?:id=)?["']([a-z-]+)["']""", code)
    return [claim.id for claim in claims() if claim.id in named]


def _failure(name: str, notebook: NotebookNode, error: Any) -> str:
    sources = [cell.source for cell in notebook.cells]
    cell = f"cell {sources.index(error.source) + 1}" if error.source in sources else "parameters"
    trace = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
    frames = re.findall(r"^File .*?(rmot_lib\S+:\d+), in ([\w.]+)", trace, re.MULTILINE)
    lines = [*error.source.splitlines()[:12], *(f"at {at} in {fn}" for at, fn in frames[-3:])]
    details = "".join(f"\n    {line}" for line in lines)
    return f"notebook {name} failed in {cell}: {error.ename}: {error.evalue}{details}"


def _cut_short(notebook: NotebookNode, data: str | None) -> NotebookNode:
    """End the notebook at its error, with the reason and the claims that it could not test."""
    recorded = {record["finding"]["id"] for record, _ in records(notebook) if "finding" in record}
    untested = [claim for claim in claims_named(notebook) if claim not in recorded]
    cells = []
    for cell in notebook.cells:
        if "papermill-error-cell-tag" not in cell.metadata.get("tags", []):
            cells.append(cell)
        if errors := [out for out in cell.get("outputs", []) if out.output_type == "error"]:
            break
    cause = plain(without_place(errors[0].evalue, Path(data) if data else None)).rstrip(".")
    reason = f"The chapter could not run to its end on this data: {cause}."
    cell.outputs.remove(errors[0])
    cell.outputs.append(_shown(f"> {reason}", kind="stopped"))
    for claim in untested:
        finding = Finding(claim, "not-testable", "none", reason=reason)
        cell.outputs.append(
            _shown(describe(finding), kind="claim", finding=dataclasses.asdict(finding))
        )
    notebook.cells = cells
    return notebook


def _shown(markdown: str, **record: Any) -> NotebookNode:
    data = {"text/markdown": markdown}
    return nbformat.v4.new_output("display_data", data, metadata={"rmot": record})
