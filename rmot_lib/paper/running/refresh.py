"""Refresh the notebooks: `python -m rmot_lib.paper.running.refresh [NAME | SCRIPT.py]...`.

A committed notebook holds the text outputs of a quick run on the sample market, and nothing that
varies between runs, so that nbval fails exactly when a result changes.
"""

import base64
import re
import subprocess
import sys
import time
from pathlib import Path

import click
import nbformat
from nbformat import NotebookNode

from rmot_lib.output.files import write_atomic
from rmot_lib.paper.running.execute import NotebookError, execute, records
from rmot_lib.paper.running.sources import notebook_paths
from rmot_lib.paper.running.start_page import START_PAGE, start_page

IGNORE_OUTPUT = "nbval-ignore-output"
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def from_script(text: str) -> NotebookNode:
    """A notebook from the percent format: `# %%` starts code, `# %% [markdown]` commented prose."""
    pieces = re.split(r"^# %%(.*)\n", text, flags=re.MULTILINE)
    cells = []
    for header, body in zip(pieces[1::2], pieces[2::2], strict=True):
        metadata = {"tags": re.findall(r"""["']([\w-]+)["']""", header)}
        if "[markdown]" in header:
            prose = re.sub(r"^# ?", "", body, flags=re.MULTILINE).strip()
            cells.append(nbformat.v4.new_markdown_cell(prose, metadata=metadata))
        else:
            cells.append(nbformat.v4.new_code_cell(body.strip(), metadata=metadata))
    return nbformat.v4.new_notebook(cells=cells, metadata=METADATA)


def for_commit(executed: NotebookNode) -> NotebookNode:
    """Sources, tags and text outputs. A cell that showed a timing keeps no output."""
    cells: list[NotebookNode] = []
    for cell in executed.cells:
        tags = cell.metadata.get("tags", [])
        kept = NotebookNode(cell | {"id": f"cell-{len(cells) + 1}", "metadata": {}})
        if cell.cell_type == "code":
            shown = [output.get("metadata", {}).get("rmot", {}) for output in cell.outputs]
            if any(record.get("volatile") for record in shown) and IGNORE_OUTPUT not in tags:
                tags = [*tags, IGNORE_OUTPUT]
            outputs = [] if IGNORE_OUTPUT in tags else map(_text_only, cell.outputs)
            kept.outputs = [output for output in outputs if output.get("data") != {}]
        if tags:
            kept.metadata = NotebookNode(tags=tags)
        if "solution" in tags:
            kept.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
            kept.metadata["collapsed"] = True
        cells.append(kept)
    return nbformat.v4.new_notebook(cells=cells, metadata=METADATA)


def _text_only(output: NotebookNode) -> NotebookNode:
    if "data" not in output:
        return output
    text = {kind: value for kind, value in output.data.items() if kind != "image/png"}
    return nbformat.from_dict(output | {"data": text, "metadata": {}})


def refresh(source: Path, folder: Path, previews: Path) -> None:
    """Run a notebook or script; write it to `folder`, and its figures and text to `previews`."""
    text = source.read_text(encoding="utf-8")
    notebook = from_script(text) if source.suffix == ".py" else nbformat.reads(text, as_version=4)
    executed = execute(source.stem, notebook, {})
    shown = []
    for record, output in records(executed):
        if record["kind"] == "stopped":
            raise NotebookError(f"{source.stem} must run on the sample market: {output.data}")
        if record["kind"] == "figure":
            image = base64.b64decode(output.data["image/png"])
            write_atomic(previews / f"{record['label']}.png", image)
        shown.append(output.data.get("text/markdown", ""))
    write_atomic(previews / f"{source.stem}.md", "\n\n".join(shown) + "\n")
    target = folder / f"{source.stem}.ipynb"
    write_atomic(target, nbformat.writes(for_commit(executed)) + "\n")
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", target], check=False)


@click.command()
@click.argument("sources", nargs=-1)
def main(sources: tuple[str, ...]) -> None:
    """Refresh the named notebooks, or all of them; a SCRIPT.py becomes notebooks/SCRIPT.ipynb."""
    folder, previews = Path("notebooks"), Path("build/preview")
    paths = [Path(name) if Path(name).suffix else folder / f"{name}.ipynb" for name in sources]
    for path in paths or notebook_paths(folder).values():
        start = time.perf_counter()
        try:
            refresh(path, folder, previews / path.stem)
        except (NotebookError, FileNotFoundError) as error:
            raise click.ClickException(str(error)) from error
        click.echo(f"{path.stem}: {time.perf_counter() - start:.0f} s; see {previews / path.stem}")
    write_atomic(folder / START_PAGE, start_page(notebook_paths(folder)) + "\n")


if __name__ == "__main__":
    main()
