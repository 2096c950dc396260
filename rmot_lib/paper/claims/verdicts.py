"""How a measurement becomes a verdict."""

from dataclasses import dataclass, field
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.paper.claims.catalogue import Claim, find_claim
from rmot_lib.paper.claims.rule import verdict

MEANINGS = {
    "reproduced": "Holds as stated, within the stated tolerance.",
    "conditional": "Holds only under conditions that the chapter names.",
    "not-reproduced": "Our measurement disagrees; other data or another reading might agree.",
    "refuted": "A proof or a counterexample shows it false.",
    "not-testable": "The data in use cannot decide it.",
}
UNTESTED = "not yet tested"
NEEDS_REAL_QUOTES = "This claim is about markets, and the run is on synthetic data."


@dataclass(frozen=True)
class Finding:
    """What a chapter found about one claim. `values` holds the numbers behind `measured`."""

    id: str
    verdict: str | None
    data: str
    measured: str | None = None
    rule: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    instead: str | None = None
    reason: str | None = None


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
        f"Claim ({claim.where})": claim.statement,
        "The paper": claim.paper,
        f"Measured{source}": finding.measured,
        "Rule": finding.rule,
        "Why not testable": finding.reason,
        "What works": finding.instead,
        "Evidence": evidence,
    }
    items = [f"- **{name}:** {' '.join(text.split())}" for name, text in lines.items() if text]
    return "\n".join(items)
