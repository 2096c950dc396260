"""Building the book, as web pages and as a PDF, from a run's executed notebooks."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from rmot_lib.errors import InputError
from rmot_lib.output.files import read_json, visible_files, write_atomic
from rmot_lib.paper.claims.catalogue import catalogue, parts
from rmot_lib.paper.running.ledger import LEDGER, exhibit_files
from rmot_lib.paper.running.outputs import locked
from rmot_lib.paper.running.runner import saved_notebooks
from rmot_lib.paper.running.sources import root
from rmot_lib.paper.site import downloads, front, gallery, reference, retelling, summary, trace
from rmot_lib.paper.site.blocks import styled
from rmot_lib.paper.site.pages import Chapters, unlink_absent
from rmot_lib.paper.site.pdf import PAPER_PDF, PDF, BookError, find_browser, print_book, print_paper
from rmot_lib.paper.site.prose import links_in_book
from rmot_lib.paper.site.published import FOLDER, SavedRun


def build_book(out: Path, pdf: bool = False) -> Path:
    """Write the book to `out`/book and return its first page. Any warning is an error."""
    no_run = InputError(f"{out} holds no run: make one with rmot reproduce")
    if not (out / LEDGER).exists():
        raise no_run
    browser = find_browser() if pdf else None
    with locked(out) as folder, tempfile.TemporaryDirectory(prefix="rmot-") as scratch:
        if not (notebooks := saved_notebooks(folder)):
            raise no_run
        source = Path(scratch).resolve() / "book"
        own = SavedRun("This run", out / "figures", read_json(out / LEDGER))
        _write_source(source, notebooks, own, pdf)
        site = _jupyter_book(source, "html")
        files = {path.relative_to(site).as_posix(): path for path in visible_files(site)}
        if browser:
            files[PAPER_PDF] = print_paper(browser, site / "paper.html")
            files[PDF] = print_book(browser, _jupyter_book(source, "singlehtml") / "index.html")
        book = {f"book/{name}": path.read_bytes() for name, path in files.items()}
        folder.replace(book, stale=("book/",))
    return out / "book" / "index.html"


def _write_source(
    source: Path, notebooks: Mapping[str, NotebookNode], own: SavedRun, pdf: bool
) -> None:
    shutil.copytree(root() / "book", source, ignore=shutil.ignore_patterns(".*", "_build"))
    published = SavedRun.published_beside(own.ledger)
    leading = published or own
    chapters = Chapters(own.ledger, published)
    for name, notebook in notebooks.items():
        text = nbformat.writes(chapters.page(name, notebook))
        write_atomic(source / "notebooks" / f"{name}.ipynb", unlink_absent(text, notebooks))
        write_atomic(source / "downloads" / f"{name}.ipynb", downloads.alone(notebook))
    write_atomic(source / "downloads" / downloads.ARCHIVE, downloads.archive(notebooks))
    computed = {
        "picture": front.picture(own.ledger, published),
        "findings": front.findings(own.ledger, published),
        "verdicts": summary.verdicts(own.ledger, published, chapters.anchors),
        "exhibits": gallery.page(leading, chapters.anchors),
        "trace": trace.page(trace.entries(), notebooks),
        "paper-source": retelling.source(leading),
        "paper-tally": retelling.tally(leading),
        "paper-pdf": styled("screen-only", f"[This page as a PDF]({PAPER_PDF}){{.external}}") * pdf,
        "pdf": styled("screen-only", f"[The book as a PDF]({PDF}){{.external}}") * pdf,
    }
    for page in source.rglob("*.md"):
        text = links_in_book(page.read_text(encoding="utf-8"))
        if page == source / "paper.md":
            text = retelling.filled(text, leading, chapters.anchors)
        for name, markdown in computed.items():
            text = text.replace(f"% computed: {name}", markdown)
        write_atomic(page, unlink_absent(text, notebooks))
    for name, text in reference.pages().items():
        write_atomic(source / "reference" / f"{name}.rst", text)
    for name, content in exhibit_files(notebooks).items():
        write_atomic(source / "figures" / name, content)
    for name, path in leading.files().items():
        write_atomic(source / FOLDER / name, path.read_bytes())
    write_atomic(source / "_toc.yml", json.dumps(_contents(source, list(notebooks))))


def _contents(source: Path, notebooks: list[str]) -> dict[str, Any]:
    first = catalogue()["manual"]
    manual = sorted(page.stem for page in (source / "manual").glob("*.md"))
    manual.sort(key=lambda name: first.index(name) if name in first else len(first) - 1.5)
    groups = {"Paper and findings": ["paper", "verdicts", "exhibits", "trace"]}
    for title, names in parts(notebooks).items():
        groups[title] = [f"notebooks/{name}.ipynb" for name in names]
    groups["Manual"] = [f"manual/{name}" for name in manual]
    groups["API reference"] = [f"reference/{name}.rst" for name in reference.MODULES]
    groups["Sources"] = ["references"]
    listed = [
        {"caption": title, "chapters": [{"file": page} for page in pages]}
        for title, pages in groups.items()
    ]
    return {"format": "jb-book", "root": "index", "parts": listed}


def _jupyter_book(source: Path, builder: str) -> Path:
    program = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
    options = ["--builder", builder, "-W", "-n", "--keep-going", "-q"]
    done = subprocess.run(
        [*program, "build", str(source), *options],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"NO_COLOR": "1", "PYTHONUTF8": "1"},
        cwd=source,
        check=False,
    )
    if done.returncode:
        lines = done.stderr.replace(f"{source}{os.sep}", "").splitlines()
        problems = [line for line in lines if "WARNING" in line or "ERROR" in line] or lines[-20:]
        raise BookError(
            "\n".join(["the results are saved, but the book did not build:", *problems])
        )
    return source / "_build" / builder
