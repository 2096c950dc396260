"""The whole book on one web page, printed by a browser, with contents and open solutions."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from pypdf import PdfReader

from rmot_lib.errors import InputError, RmotError

PDF = "rmot.pdf"
_BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
)
_SOLUTION = re.compile(r"(tag_solution[^>]*>\s*<details)")
_CHAPTER = re.compile(r'<h2>(.*?)(?=<a class="headerlink")', re.DOTALL)
_FIRST_CHAPTER = '<div class="toctree-wrapper'


class BookError(RmotError):
    """Jupyter Book or the browser reported a problem."""


def find_browser() -> str:
    """Chromium or Chrome, from $RMOT_BROWSER or the usual places."""
    names = [os.environ["RMOT_BROWSER"]] if os.environ.get("RMOT_BROWSER") else _BROWSERS
    for name in names:
        if found := shutil.which(name):
            return found
    raise InputError("the PDF needs Chromium or Chrome: install one, or name it in RMOT_BROWSER")


def print_book(browser: str, page: Path) -> Path:
    """Print twice, since only the first printing tells on which page each chapter starts."""
    text = _SOLUTION.sub(r"\1 open", page.read_text(encoding="utf-8"))
    page.write_text(with_contents(text, {}), encoding="utf-8")
    draft = PdfReader(_print(browser, page))
    starts = {
        name.lstrip("/"): (draft.get_destination_page_number(place) or 0) + 1
        for name, place in draft.named_destinations.items()
    }
    page.write_text(with_contents(text, starts), encoding="utf-8")
    return _print(browser, page)


def with_contents(text: str, starts: dict[str, int]) -> str:
    """The page with a list of its chapters before the first; `starts` are their page numbers."""
    front, mark, chapters = text.partition(_FIRST_CHAPTER)
    entries: list[str] = []

    def listed(heading: re.Match[str]) -> str:
        anchor = f"chapter-{len(entries) + 1}"  # Its own may be shared with a section elsewhere.
        page = starts.get(anchor, "")
        entries.append(f'<li><a href="#{anchor}">{heading[1]}</a><span>{page}</span></li>')
        return f'<h2 id="{anchor}">{heading[1]}'

    chapters = _CHAPTER.sub(listed, chapters)
    contents = f'<h2>Contents</h2><ul class="print-contents">{"".join(entries)}</ul>'
    return front + contents + mark + chapters


def _print(browser: str, page: Path) -> Path:
    target = page.with_name(PDF)
    target.unlink(missing_ok=True)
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
