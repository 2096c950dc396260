"""Applying a claim's rule to a chapter's measurements."""

from collections.abc import Mapping
from typing import Any

from rmot_lib.formats import jsonable
from rmot_lib.paper.claims import rules  # noqa: F401 (registers them)
from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.rule import RULES, Rule
from rmot_lib.paper.claims.verdicts import NEEDS_REAL_QUOTES, Finding, decide


def find_rule(claim: str) -> Rule:
    return RULES[find_claim(claim).id]


def judge(claim: str, data: str, measurements: Mapping[str, Any]) -> Finding:
    """The finding on a claim, from measurements on "real" or "synthetic" data, or on "none"."""
    rule = find_rule(claim)
    outcome = rule.test(**measurements)
    if outcome.verdict == "not-testable":
        return Finding(claim, outcome.verdict, data, reason=outcome.reason)
    verdict = decide(
        find_claim(claim),
        data,
        reproduced=outcome.verdict == "reproduced",
        conditional=outcome.verdict == "conditional",
        refuted=outcome.verdict == "refuted",
    )
    reason = NEEDS_REAL_QUOTES if verdict == "not-testable" else None
    values = jsonable(outcome.values)
    return Finding(
        claim, verdict, data, outcome.measured, rule.text, values, outcome.instead, reason
    )
