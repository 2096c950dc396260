"""The page that retells the paper: its prose is book/paper.md, and its results are a run's."""

import functools
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from importlib.resources import files
from typing import Any

from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.exhibits import exhibits
from rmot_lib.paper.claims.verdicts import MEANINGS, badge
from rmot_lib.paper.running.ledger import anchor
from rmot_lib.paper.site.blocks import run_line, styled
from rmot_lib.paper.site.published import SavedRun

_SLOT = re.compile(r"^% (figure|table|claim): (\S+)$", re.MULTILINE)


def filled(text: str, run: SavedRun, anchors: Collection[str]) -> str:
    """The text with each `% figure: 5`, `% table: 3` and `% claim: id` replaced by that result.

    `anchors` are the results that the book's chapters show, and so can be linked to.
    """

    def result(slot: re.Match[str]) -> str:
        kind, name = slot.groups()
        if kind == "claim":
            return _verdict(name, run.row(name) or {}, anchors)
        exhibit = next(each for each in exhibits() if each.name == f"{kind.title()} {name}")
        if (item := exhibit.made_in(run.ledger)) is None:
            return styled("table-caption", f"**{exhibit.name}** is not in this run.")
        link = f" [Its chapter](#{anchor(item)})." * (anchor(item) in anchors)
        return run.exhibit(item, after=link)

    return _SLOT.sub(result, text)


def source(run: SavedRun) -> str:
    return styled("run-line", f"**{run.name}.** {run_line(run.ledger['provenance'])}")


def tally(run: SavedRun) -> str:
    counts = Counter(row["verdict"] for row in run.ledger["claims"])
    parts = [
        f"{counts[each]}\N{NO-BREAK SPACE}{badge(each)}"
        for each in [*MEANINGS, None]
        if counts[each]
    ]
    return styled("ruling", f"We test {counts.total()} claims below: {', '.join(parts)}.")


def _verdict(name: str, row: Mapping[str, Any], anchors: Collection[str]) -> str:
    """The verdict, its links, and what was found."""
    claim = find_claim(name)
    links = [f"[chapter](#claim-{name})"] * (f"claim-{name}" in anchors)
    links.append(f"[evidence](#verdict-{name})")
    line = f"{badge(row.get('verdict'))} **{claim.title}** ({', '.join(links)})."
    return styled("ruling", " ".join(f"{line} {in_words(name, row)}".split()))


def in_words(name: str, row: Mapping[str, Any]) -> str:
    """Our sentence for this verdict, or else the rule's own account of its measurement."""
    sentence = _findings().get(name, {}).get(row.get("verdict"))
    if sentence and (row["verdict"] != "not-testable" or row["data"] == "real"):
        with suppress(KeyError):  # A run that an older version saved has other values.
            return sentence.format_map(row["values"])
    return row.get("reason") or row.get("measured") or ""


@functools.cache
def _findings() -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "findings.toml").read_text(encoding="utf-8"))
