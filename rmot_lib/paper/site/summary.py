"""The pages that are computed from claims.json: the verdicts and the index."""

from collections.abc import Collection, Mapping
from typing import Any

from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.verdicts import (
    MEANINGS,
    UNTESTED,
    badge,
    callout,
    finding_in,
    margins_of,
)
from rmot_lib.paper.markdown import pipe_table, plain
from rmot_lib.paper.running.ledger import every_claim
from rmot_lib.paper.site.blocks import run_line, styled
from rmot_lib.paper.site.published import SavedRun

Ledger = Mapping[str, Any]
_REPLACEMENT = {"works": "works", "fails": "fails its test"}


def verdicts(ledger: Ledger, published: SavedRun | None, anchors: Collection[str]) -> str:
    """Every claim at a glance, then each with its evidence, for the published run and this one."""
    runs = ({"Published run": published.ledger} if published else {}) | {"This run": ledger}
    counts = [
        [badge(verdict), meaning, *(str(len(_with_verdict(run, verdict))) for run in runs.values())]
        for verdict, meaning in MEANINGS.items()
    ]
    overview, evidence = [], []
    for row in every_claim(ledger):
        claim = find_claim(row["id"])
        theirs = published.row(claim.id) if published else None
        verdicts = [badge(theirs["verdict"] if theirs else None)] if published else []
        replacement = _REPLACEMENT.get((theirs or row).get("replacement", ""), "–")
        title = f"[{claim.title}](#verdict-{claim.id})"
        verdicts.append(badge(row["verdict"]))
        overview.append([title, claim.where, *verdicts, _margin(theirs or row), replacement])
        evidence.append(_evidence(row, theirs, anchors))
    return "\n\n".join(
        [
            *(
                styled("run-line", f"**{name}.** {run_line(run['provenance'])}")
                for name, run in runs.items()
            ),
            styled(
                "stacked",
                pipe_table(
                    ["Verdict", "Meaning", *runs], counts, [False, False, *[True] * len(runs)]
                ),
            ),
            "## At a glance",
            styled(
                "stacked",
                pipe_table(["Claim", "In the paper", *runs, "Margin", "Replacement"], overview),
            ),
            "## The evidence",
            *evidence,
            "## Provenance",
            *(f"**{name}**\n\n{_provenance(run['provenance'])}" for name, run in runs.items()),
        ]
    )


def _margin(row: Mapping[str, Any]) -> str:
    """The first measurement that is outside its limits, or else the first of all."""
    margins = margins_of(finding_in(row))
    if not margins:
        return "–"
    deciding = next((margin for margin in margins if not margin), margins[0])
    return f"{deciding.shown} (needs {deciding.needed})"


def _with_verdict(ledger: Ledger, *verdicts: str | None) -> list[Mapping[str, Any]]:
    return [row for row in ledger["claims"] if row["verdict"] in verdicts]


def _evidence(
    row: Mapping[str, Any], published: Mapping[str, Any] | None, anchors: Collection[str]
) -> str:
    """The published run's evidence where there is any, with this run's folded below it."""
    notebook, target = row["notebook"] or (published or row)["notebook"], f"claim-{row['id']}"
    chapter = f"[{plain(notebook)}](#{target})" if target in anchors else None
    box = callout(finding_in(row), evidence=chapter)
    if published and published["verdict"]:
        own = f"::::{{dropdown}} In this run: {row['verdict'] or UNTESTED}\n{box}\n::::"
        source = f"The published run, in {chapter}." if chapter else "The published run."
        box = f"{callout(finding_in(published), evidence=source)}\n\n{own}"
    return f"(verdict-{row['id']})=\n{box}"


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
