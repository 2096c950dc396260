"""How a measurement becomes a verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.catalogue import Claim, find_claim
from rmot_lib.paper.claims.rule import verdict

MEANINGS = {
    "reproduced": "Holds as stated, within the stated tolerance.",
    "conditional": "The statement and its method hold on a named part of their range.",
    "not-reproduced": "Our measurement disagrees; other data or another reading might agree.",
    "refuted": "A proof or a counterexample shows it false.",
    "not-testable": "The data in use cannot decide it.",
}
_REPLACEMENTS = {
    "works": "Replacement, which passes its own test",
    "fails": "Replacement, which fails its own test",
    "untested": "Advice",
    None: "What works",
}
UNTESTED = "not yet tested"
NEEDS_REAL_QUOTES = "This claim is about markets, and the run is on synthetic data."


@dataclass(frozen=True)
class Finding:
    """What a chapter found about one claim. `values` holds the numbers behind `measured`.

    `replacement` says whether `instead` "works", "fails" or is "untested". It, `control` and
    `basis` are None in older runs, and under a chapter's own rule.
    """

    id: str
    verdict: str | None
    data: str
    measured: str | None = None
    rule: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    instead: str | None = None
    reason: str | None = None
    replacement: str | None = None
    control: dict[str, Any] | None = None
    basis: dict[str, Any] | None = None


def finding_in(row: Mapping[str, Any]) -> Finding:
    """The finding in a row of claims.json."""
    return Finding(**{each.name: row[each.name] for each in fields(Finding) if each.name in row})


def decide(claim: Claim, data: str, reproduced: bool, conditional: bool, refuted: bool) -> str:
    """The verdict that the outcomes of a claim's tests imply, on real, synthetic or no data."""
    if claim.market and data == "synthetic":
        return "not-testable"
    if refuted and claim.market and data == "real":
        raise InputError(f"{claim.id}: quotes other than the paper's cannot refute a market figure")
    return verdict(reproduced=reproduced, conditional=conditional, refuted=refuted)


def describe(finding: Finding) -> str:
    """The verdict on one line, then the claim and its evidence, in plain Markdown."""
    return f"**{find_claim(finding.id).title}: {finding.verdict}**\n\n{_details(finding)}"


def callout(finding: Finding, evidence: str | None = None) -> str:
    """The same as a box on a page of the book, with a link to the `evidence` if given."""
    title = f"{find_claim(finding.id).title} {badge(finding.verdict)}"
    return f":::{{admonition}} {title}\n:class: verdict\n\n{_details(finding, evidence)}\n:::"


def badge(verdict: str | None) -> str:
    """A verdict as a label that the book's style sheet colours."""
    return f"[{verdict or UNTESTED}]{{.verdict-label .{verdict or 'untested'}}}"


def _details(finding: Finding, evidence: str | None = None) -> str:
    claim = find_claim(finding.id)
    source = {"real": " (real quotes)", "synthetic": " (synthetic data)", "none": ""}[finding.data]
    lines = {
        f"Claim ({claim.where}; {claim.lines})": claim.statement,
        "The paper": claim.paper,
        f"Measured{source}": finding.measured,
        "Rests on": str(Basis(**finding.basis)) if finding.basis else None,
        "Rule": finding.rule,
        "Control": _control(finding.control) if finding.control else None,
        "Why not testable": finding.reason,
        _REPLACEMENTS[finding.replacement]: finding.instead,
        "Evidence": evidence,
    }
    items = [f"- **{name}:** {' '.join(text.split())}" for name, text in lines.items() if text]
    return "\n".join(items)


def _control(control: dict[str, Any]) -> str:
    outcome = "as it should" if control["as_required"] else "which it must not"
    return f"{control['case']}. It gets *{control['verdict']}*, {outcome}."
