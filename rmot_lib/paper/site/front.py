"""The computed parts of the front page: its picture, and the main findings in sentences."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rmot_lib.paper.claims.catalogue import catalogue, find_claim
from rmot_lib.paper.claims.verdicts import badge
from rmot_lib.paper.running.ledger import file_name
from rmot_lib.paper.site.blocks import figure, run_line, styled
from rmot_lib.paper.site.published import FOLDER, SavedRun

Ledger = Mapping[str, Any]
_PICTURE = "overview"
_COUNTED = {
    "reproduced": "reproduced as stated",
    "conditional": "true under conditions",
    "refuted": "shown false",
    "not-reproduced": "not reproduced",
    "not-testable": "not testable on this data",
    None: "not tested",
}


def picture(ledger: Ledger, published: SavedRun | None) -> str:
    """What RMOT does, on real quotes if either run has them."""
    runs = [(published.ledger, FOLDER, "*Published run.* ")] if published else []
    for run, folder, label in [*runs, (ledger, "figures", "")]:
        for item in run["exhibits"]:
            if item["label"] == _PICTURE:
                return figure(f"{folder}/{file_name(item)}", label + item["caption"])
    return ""


def findings(ledger: Ledger, published: SavedRun | None) -> str:
    """The published run's main verdicts, and then how this run's came out."""
    main = published.ledger if published else ledger
    rows = {row["id"]: row for row in main["claims"] if row["measured"]}
    blocks = [
        f"In {'the published' if published else 'this'} run, {_counts(main)}",
        styled("run-line", run_line(main["provenance"])),
        *(_finding(rows[name]) for name in catalogue()["headlines"] if name in rows),
    ]
    if published:
        blocks.append(f"This copy of the book was computed afresh, and there {_counts(ledger)}")
        blocks.append(styled("run-line", run_line(ledger["provenance"])))
    return "\n\n".join(blocks)


def _counts(ledger: Ledger) -> str:
    counts = Counter(row["verdict"] for row in ledger["claims"])
    parts = [f"{counts[verdict]} {words}" for verdict, words in _COUNTED.items() if counts[verdict]]
    return f"the paper's {counts.total()} claims come out as follows: {', '.join(parts)}."


def _finding(row: Mapping[str, Any]) -> str:
    claim = find_claim(row["id"])
    in_words = catalogue()["headlines"][claim.id].get(row["verdict"])
    measured = f"*The paper says:* {claim.statement} *We find:* {row['measured']}"
    title = f"**[{claim.title}](#verdict-{claim.id})** {badge(row['verdict'])}"
    return " ".join(f"{title} {in_words or measured}".split())
