"""How a measurement becomes a verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.catalogue import Claim, find_claim
from rmot_lib.paper.claims.margin import Margin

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
_NAMES = ("Black-Scholes", "Heston", "SPY")
UNTESTED = "not yet tested"
ITSELF = "The experiment itself"  # the positive control of a claim that passed
_NEEDS_REAL_QUOTES = "This claim is about markets, and the run is on synthetic data."


@dataclass(frozen=True)
class Finding:
    """What a chapter found about one claim. `values` holds the numbers behind `measured`.

    `replacement` says whether `instead` "works", "fails" or is "untested". It and the fields
    after it may be None in a saved run, and are None under a chapter's own rule.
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
    positive_control: dict[str, Any] | None = None
    margins: list[dict[str, Any]] | None = None


def finding_in(row: Mapping[str, Any]) -> Finding:
    """The finding in a row of claims.json."""
    return Finding(**{each.name: row[each.name] for each in fields(Finding) if each.name in row})


def margins_of(finding: Finding) -> list[Margin]:
    saved = finding.margins or ()
    return [Margin(**{each.name: row[each.name] for each in fields(Margin)}) for row in saved]


def admitted(claim: Claim, data: str, verdict: str) -> tuple[str, str | None]:
    """The verdict that real, synthetic or no data can bear, and the reason if they bear none."""
    if claim.market and data == "synthetic":
        return "not-testable", _NEEDS_REAL_QUOTES
    if verdict == "refuted" and claim.market and data == "real":
        raise InputError(f"{claim.id}: quotes other than the paper's cannot refute a market figure")
    return verdict, None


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
    lines: dict[str, str | list[str] | None] = {
        f"Claim ({claim.where}; {claim.lines})": claim.statement,
        "The paper": claim.paper,
        f"Measured{source}": finding.measured,
        "Rests on": str(Basis(**finding.basis)) if finding.basis else None,
        "Rule": finding.rule,
        "Margin": [str(margin) for margin in margins_of(finding)],
        **_controls(finding),
        "Why not testable": finding.reason,
        _REPLACEMENTS[finding.replacement]: finding.instead,
        "Evidence": evidence,
    }
    return "\n".join(f"- **{name}:**{_item(text)}" for name, text in lines.items() if text)


def _item(text: str | list[str]) -> str:
    """One sentence on the label's line, or several as a list under it."""
    parts = [" ".join(part.split()) for part in ([text] if isinstance(text, str) else text)]
    return f" {parts[0]}" if len(parts) == 1 else "".join(f"\n  - {part}" for part in parts)


def _controls(finding: Finding) -> dict[str, str]:
    """A control that is a case in which the claim is true is shown once, as the positive one."""
    control, positive = finding.control, finding.positive_control
    lines = {}
    if control and not (positive and positive["case"] == control["case"]):
        outcome = "as it should" if control["as_required"] else "which it must not"
        lines["Control"] = (
            f"As a check, we gave the same rule this case: {_in_a_sentence(control)}. "
            f"The rule called it *{control['verdict']}*, {outcome}."
        )
    if positive and positive["case"] != ITSELF:
        outcome = "as it should" if positive["as_required"] else "where it should have passed"
        lines["Positive control"] = (
            f"We also gave the rule a case in which the claim is true: {_in_a_sentence(positive)}. "
            f"The rule called it *{positive['verdict']}*, {outcome}."
        )
    return lines


def _in_a_sentence(control: Mapping[str, Any]) -> str:
    """The case without its capital, unless it starts with a name."""
    case = control["case"]
    return case if case.startswith(_NAMES) else case[0].lower() + case[1:]
