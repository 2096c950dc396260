"""The pages that are computed from claims.json: the findings, the verdicts and the index."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from rmot_lib.paper.claims.catalogue import catalogue, find_claim
from rmot_lib.paper.claims.verdicts import MEANINGS, Finding, badge, callout
from rmot_lib.paper.markdown import pipe_table, plain
from rmot_lib.paper.running.ledger import anchor
from rmot_lib.paper.site.pages import run_line

Ledger = Mapping[str, Any]
_GROUPS = {
    "What holds": ("reproduced",),
    "What holds under conditions": ("conditional",),
    "What is false": ("refuted",),
    "What we could not reproduce": ("not-reproduced",),
}
_REPLACEMENT = {"works": "works", "fails": "fails its test"}
_MOST_REPLACEMENTS = 5


def findings(ledger: Ledger) -> str:
    """One screen: what holds, what does not, and what works instead."""
    blocks = [f":::{{div}} run-line\n{run_line(ledger['provenance'])}\n:::"]
    for heading, verdicts in _GROUPS.items():
        if rows := _with_verdict(ledger, *verdicts):
            blocks.append(f"**{heading} ({len(rows)}).** {' · '.join(map(_link, rows))}")
    replaced = [row for row in ledger["claims"] if row["instead"]]
    replaced = [row for row in replaced if row.get("replacement") in ("works", None)]
    replaced = [row for row in replaced if row["verdict"] not in ("reproduced", "not-testable")]
    first = catalogue()["headlines"]
    replaced.sort(key=lambda row: first.index(row["id"]) if row["id"] in first else len(first))
    if replaced:
        items = map(_replacement, replaced[:_MOST_REPLACEMENTS])
        blocks += ["**What works instead.**", "\n".join(items)]
    if rows := _with_verdict(ledger, "not-testable"):
        real = ledger["provenance"]["data"]["kind"] == "real"
        remedy = "other data" if real else "real quotes, which `make paper` fetches"
        blocks.append(f"**Not testable on this data ({len(rows)}).** These need {remedy}.")
    if rows := _with_verdict(ledger, None):
        blocks.append(f"**Not yet tested ({len(rows)}).** No chapter in this run tests these.")
    return "\n\n".join(blocks)


def verdicts(ledger: Ledger) -> str:
    """Every claim at a glance, then each with its evidence."""
    counts = [
        [badge(verdict), meaning, str(len(_with_verdict(ledger, verdict)))]
        for verdict, meaning in MEANINGS.items()
    ]
    overview = [
        [
            f"[{find_claim(row['id']).title}](#verdict-{row['id']})",
            find_claim(row["id"]).where,
            find_claim(row["id"]).lines.split(" ", 1)[1],
            badge(row["verdict"]),
            _REPLACEMENT.get(row.get("replacement"), "–"),
        ]
        for row in ledger["claims"]
    ]
    return "\n\n".join(
        [
            f":::{{div}} run-line\n{run_line(ledger['provenance'])}\n:::",
            pipe_table(["Verdict", "Meaning", "Claims"], counts, [False, False, True]),
            "## At a glance",
            pipe_table(["Claim", "In the paper", "Lines", "Verdict", "Replacement"], overview),
            "## The evidence",
            *map(_evidence, ledger["claims"]),
            "## Provenance",
            _provenance(ledger["provenance"]),
        ]
    )


def exhibits(ledger: Ledger) -> str:
    """Each of the paper's figures, tables and algorithms, with its notebook and function."""
    made = {(exhibit["kind"], exhibit["label"]): exhibit for exhibit in ledger["exhibits"]}
    blocks = []
    for kind in ("figure", "table", "algorithm"):
        rows = []
        for number, (label, subject) in enumerate(catalogue()[f"{kind}s"].items(), 1):
            name = subject if kind == "algorithm" else f"{subject} (`{label}`)"
            rows.append([str(number), name, *_origin(made.get((kind, label)))])
        table = pipe_table(["", "Subject", "Notebook", "Function"], rows)
        blocks += [f"## {kind.title()}s", f":::{{div}} exhibits\n{table}\n:::"]
    return "\n\n".join(blocks)


def _origin(exhibit: Mapping[str, Any] | None) -> Sequence[str]:
    if exhibit is None:
        return "not in this run", "–"
    function = exhibit["function"] and f"`{exhibit['function'].removeprefix('rmot_lib.')}`"
    return f"[{plain(exhibit['notebook'])}](#{anchor(exhibit)})", function or "in the notebook"


def _with_verdict(ledger: Ledger, *verdicts: str | None) -> list[Mapping[str, Any]]:
    return [row for row in ledger["claims"] if row["verdict"] in verdicts]


def _link(row: Mapping[str, Any]) -> str:
    return f"[{find_claim(row['id']).title}](#claim-{row['id']})"


def _replacement(row: Mapping[str, Any]) -> str:
    sentence = " ".join(row["instead"].split()).rstrip(".")
    return f"- {sentence} ([{find_claim(row['id']).where}](#claim-{row['id']}))."


def _evidence(row: Mapping[str, Any]) -> str:
    names = [field.name for field in dataclasses.fields(Finding)]
    finding = Finding(**{name: row[name] for name in names if name in row})
    chapter = row["notebook"] and f"[{plain(row['notebook'])}](#claim-{row['id']})"
    return f"(verdict-{row['id']})=\n{callout(finding, evidence=chapter)}"


def _provenance(provenance: Mapping[str, Any]) -> str:
    versions = provenance["versions"]
    if isinstance(versions, Mapping):
        versions = ", ".join(f"{name} {number}" for name, number in versions.items())
    facts = {
        "Commit": provenance["commit"] or "none: an installed package",
        "Software": versions,
        "Hardware": provenance["hardware"],
        "Data files hashed in claims.json": len(provenance["data"]["sha256"]),
    }
    return "\n".join(f"- **{name}:** {plain(value)}" for name, value in facts.items())
