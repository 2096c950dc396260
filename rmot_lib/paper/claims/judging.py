"""Applying a claim's rule to a chapter's measurements."""

from collections.abc import Mapping
from typing import Any

from rmot_lib.output.formats import jsonable
from rmot_lib.paper.claims import rules  # noqa: F401 (registers them)
from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.rule import RULES, Outcome, Rule
from rmot_lib.paper.claims.verdicts import NEEDS_REAL_QUOTES, Finding, decide

_FOOLED = "On these inputs the rule cannot tell the claim from its control."


def find_rule(claim: str) -> Rule:
    return RULES[find_claim(claim).id]


def judge(
    claim: str, data: str, measurements: Mapping[str, Any], control: Mapping[str, Any]
) -> Finding:
    """The finding on a claim, from measurements on "real" or "synthetic" data, or on "none".

    `control` holds the measurements that differ for the rule's control. A verdict that the
    control gets too, and must not, is withheld.
    """
    rule = find_rule(claim)
    outcome = rule.test(**measurements)
    if outcome.verdict == "not-testable":
        return Finding(claim, outcome.verdict, data, outcome.measured, reason=outcome.reason)
    rival = rule.test(**{**measurements, **control}).verdict
    verdict = decide(
        find_claim(claim),
        data,
        reproduced=outcome.verdict == "reproduced",
        conditional=outcome.verdict == "conditional",
        refuted=outcome.verdict == "refuted",
    )
    reason = NEEDS_REAL_QUOTES if verdict == "not-testable" else None
    if verdict in rule.barred and rival in rule.barred:
        verdict, reason = "not-testable", _FOOLED
    return Finding(
        claim,
        verdict,
        data,
        outcome.measured,
        rule.text,
        jsonable(outcome.values),
        outcome.instead,
        reason,
        replacement=_replacement(outcome),
        control={"case": rule.control, "verdict": rival, "as_required": rival not in rule.barred},
        basis=jsonable(outcome.basis),
    )


def _replacement(outcome: Outcome) -> str | None:
    if outcome.instead is None:
        return None
    if outcome.works is None:
        return "untested"
    return "works" if outcome.works else "fails"
