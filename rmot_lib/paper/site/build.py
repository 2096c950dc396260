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

from rmot_lib.errors import InputError, RmotError
from rmot_lib.files import read_json, visible_files, write_atomic
from rmot_lib.paper.claims.catalogue import catalogue, parts
from rmot_lib.paper.running.ledger import exhibit_files
from rmot_lib.paper.running.outputs import OutputFolder
from rmot_lib.paper.running.runner import LEDGER, saved_notebooks
from rmot_lib.paper.running.sources import root
from rmot_lib.paper.site import reference, summary
from rmot_lib.paper.site.pages import chapter_page, unlink_absent

PDF = "rmot.pdf"
_BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
)


class BookError(RmotError):
    """Jupyter Book or the browser reported a problem."""


def build_book(out: Path, pdf: bool = False) -> Path:
    """Write the book to `out`/book and return its first page. Any warning is an error."""
    folder = OutputFolder(out)
    notebooks = saved_notebooks(folder)
    if not notebooks:
        raise InputError(f"{out} holds no run: make one with rmot reproduce")
    browser = find_browser() if pdf else None
    with tempfile.TemporaryDirectory(prefix="rmot-") as scratch:
        source = Path(scratch).resolve() / "book"
        _write_source(source, notebooks, read_json(out / LEDGER), pdf)
        site = _jupyter_book(source, "html")
        files = {path.relative_to(site).as_posix(): path for path in visible_files(site)}
        if browser:
            files[PDF] = _print(browser, _jupyter_book(source, "singlehtml") / "index.html")
        book = {f"book/{name}": path.read_bytes() for name, path in files.items()}
    folder.replace(book, stale=("book/",))
    return out / "book" / "index.html"


def find_browser() -> str:
    """Chromium or Chrome, from $RMOT_BROWSER or the usual places."""
    names = [os.environ["RMOT_BROWSER"]] if os.environ.get("RMOT_BROWSER") else _BROWSERS
    for name in names:
        if found := shutil.which(name):
            return found
    raise InputError("the PDF needs Chromium or Chrome: install one, or name it in RMOT_BROWSER")


def _write_source(
    source: Path, notebooks: Mapping[str, NotebookNode], ledger: Mapping[str, Any], pdf: bool
) -> None:
    shutil.copytree(root() / "book", source, ignore=shutil.ignore_patterns(".*", "_build"))
    computed = {
        "findings": summary.findings(ledger),
        "verdicts": summary.verdicts(ledger),
        "exhibits": summary.exhibits(ledger),
        "pdf": f":::{{div}} screen-only\n[The book as a PDF]({PDF}){{.external}}\n:::" * pdf,
    }
    for page in source.rglob("*.md"):
        text = unlink_absent(page.read_text(encoding="utf-8"), notebooks)
        for name, markdown in computed.items():
            text = text.replace(f"% computed: {name}", markdown)
        write_atomic(page, text)
    for name, text in reference.pages().items():
        write_atomic(source / "reference" / f"{name}.rst", text)
    anchors: set[str] = set()
    for name, notebook in notebooks.items():
        text = nbformat.writes(chapter_page(name, notebook, anchors))
        write_atomic(source / "notebooks" / f"{name}.ipynb", unlink_absent(text, notebooks))
    for name, content in exhibit_files(notebooks).items():
        write_atomic(source / "figures" / name, content)
    write_atomic(source / "_toc.yml", json.dumps(_contents(source, list(notebooks))))


def _contents(source: Path, notebooks: list[str]) -> dict[str, Any]:
    first = catalogue()["manual"]
    manual = sorted(page.stem for page in (source / "manual").glob("*.md"))
    manual.sort(key=lambda name: first.index(name) if name in first else len(first) - 1.5)
    groups = {"Findings": ["verdicts", "exhibits"]}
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


def _print(browser: str, page: Path) -> Path:
    target = page.with_name(PDF)
    command = [
        browser,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--no-pdf-header-footer", "--generate-pdf-document-outline"),
        "--virtual-time-budget=120000",  # lets MathJax finish before the page is printed
        f"--user-data-dir={page.parent / 'browser'}",
        f"--print-to-pdf={target}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        page.as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not target.exists():
        raise BookError(f"{browser} printed no PDF: {done.stderr.strip()[-500:]}")
    return target
