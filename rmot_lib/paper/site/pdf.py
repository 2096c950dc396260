"""Printing by a browser: the whole book, with contents and open solutions, and the paper alone."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from pypdf import PdfReader

from rmot_lib.errors import InputError, RmotError

PDF = "rmot.pdf"
PAPER_PDF = "paper.pdf"
_BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
)
_SOLUTION = re.compile(r"(tag_solution[^>]*>\s*<details)")
_CHAPTER = re.compile(r'<h2>(.*?)(?=<a class="headerlink")', re.DOTALL)
_LINK_TO_A_PAGE = re.compile(r'(<a [^>]*?)href="(?!https?:|#)[^"]*"')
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


def print_paper(browser: str, page: Path) -> Path:
    """Print one page of the site. Its links to the others would lead nowhere, so they go."""
    text = _LINK_TO_A_PAGE.sub(r"\1", page.read_text(encoding="utf-8"))
    alone = page.with_name("alone.html")
    alone.write_text(text.replace("<html ", "<html data-alone ", 1), encoding="utf-8")
    return _print(browser, alone)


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


def headless(browser: str, scratch: Path) -> list[str]:
    """The start of a command that opens a local page with no window."""
    return [
        browser,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--virtual-time-budget=120000",  # lets MathJax finish first
        f"--user-data-dir={scratch / 'browser'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]


def _print(browser: str, page: Path) -> Path:
    target = page.with_suffix(".pdf")
    target.unlink(missing_ok=True)
    command = [
        *headless(browser, page.parent),
        *("--no-pdf-header-footer", "--generate-pdf-document-outline"),
        f"--print-to-pdf={target}",
        page.as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not target.exists():
        raise BookError(f"{browser} printed no PDF: {done.stderr.strip()[-500:]}")
    return target
