"""The list of exhibits: each under the paper's title, with its files and its code."""

import inspect
import pkgutil
import textwrap
from collections.abc import Collection, Mapping
from typing import Any

from rmot_lib.paper.authoring.captions import captions
from rmot_lib.paper.claims.catalogue import catalogue
from rmot_lib.paper.claims.exhibits import Exhibit, exhibits
from rmot_lib.paper.markdown import pipe_table, plain
from rmot_lib.paper.running.ledger import anchor
from rmot_lib.paper.site.blocks import styled
from rmot_lib.paper.site.published import FOLDER, SavedRun
from rmot_lib.paper.site.retelling import source
from rmot_lib.paper.site.trace import entries

_FORMAT_NAMES = {"tex": "LaTeX"}


def page(run: SavedRun, anchors: Collection[str]) -> str:
    blocks = [source(run)]
    for exhibit in exhibits():
        blocks.append(f"## {exhibit.name}. {exhibit.title}")
        if item := exhibit.made_in(run.ledger):
            blocks += [run.exhibit(item), _links(exhibit, item, run, anchors), _code(exhibit)]
        else:
            blocks.append("It is not in this run.")
    return "\n\n".join([*blocks, "## Algorithms", _algorithms()])


def _links(
    exhibit: Exhibit, item: Mapping[str, Any], run: SavedRun, anchors: Collection[str]
) -> str:
    links = []
    for name in run.numbered_files(exhibit):
        extension = name.rpartition(".")[2]
        format_name = _FORMAT_NAMES.get(extension, extension.upper())
        links.append(f"{{download}}`{format_name} </{FOLDER}/{name}>`")
    if anchor(item) in anchors:
        links.append(f"[The cell that makes it, in {plain(item['notebook'])}](#{anchor(item)})")
    links.append(f"`rmot reproduce --only {exhibit.kind}-{exhibit.number}`")
    return styled("run-line screen-only", " · ".join(links))


def _code(exhibit: Exhibit) -> str:
    caption = captions().get(exhibit.label)
    if caption is None or caption.function is None:
        return ""
    name = f"rmot_lib.{caption.function}"
    code = textwrap.dedent(inspect.getsource(pkgutil.resolve_name(name))).strip()
    options = ":class-container: screen-only quiet"
    return f":::{{dropdown}} Code: `{name}`\n{options}\n\n````python\n{code}\n````\n:::"


def _algorithms() -> str:
    traced = {entry.name: entry for entry in entries()}
    rows = []
    for number, subject in catalogue()["algorithms"].items():
        entry = traced[f"Algorithm {number}"]
        function = f"[`{entry.function.rpartition('.')[2]}`](#trace-{entry.line}-function)"
        rows.append([number, subject, function, entry.chapter_link({})])
    return pipe_table(["", "Subject", "Function", "Chapter"], rows)
