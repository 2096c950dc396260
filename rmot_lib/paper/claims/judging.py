"""Applying a claim's rule to a chapter's measurements."""

import inspect
from collections.abc import Mapping
from typing import Any

from rmot_lib.output.formats import jsonable
from rmot_lib.paper.claims import rules  # noqa: F401 (registers them)
from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.rule import PASSES, REFUTED, RULES, Outcome, Rule
from rmot_lib.paper.claims.verdicts import ITSELF, Finding, admitted

_FOOLED = "On these inputs the rule cannot tell the claim from its control."
_OTHER_MEASUREMENTS = (
    "This copy of the chapter does not measure what the rule asks for ({}). "
    "`rmot notebooks` writes a copy that does."
)
_TOO_HARSH = "On these inputs the rule does not pass even in a world where the claim is true."


def find_rule(claim: str) -> Rule:
    return RULES[find_claim(claim).id]


def judge(
    claim: str,
    data: str,
    measurements: Mapping[str, Any],
    control: Mapping[str, Any],
    positive: Mapping[str, Any] | None = None,
) -> Finding:
    """The finding on a claim, from measurements on "real" or "synthetic" data, or on "none".

    `control` and `positive` hold the measurements that differ for the rule's two controls.
    A verdict that the control gets too, and must not, is withheld. So is a verdict against the
    claim if the positive control does not pass.
    """
    rule = find_rule(claim)
    try:
        inspect.signature(rule.test).bind(**measurements)
    except TypeError as error:  # A reader's own copy of a chapter must still run to its end.
        return Finding(claim, "not-testable", data, reason=_OTHER_MEASUREMENTS.format(error))
    outcome = rule.test(**measurements)
    if outcome.measured is None:
        return Finding(claim, outcome.verdict, data, reason=outcome.reason)
    rival = rule.test(**{**measurements, **control}).verdict
    true_world: dict[str, Any] | None
    if positive is not None:
        true_world = _positive(rule.positive, rule.test(**{**measurements, **positive}).verdict)
    elif rule.barred == REFUTED:
        true_world = _positive(rule.control, rival)
    else:
        true_world = _positive(ITSELF, outcome.verdict) if outcome.verdict in PASSES else None
    verdict, reason = outcome.verdict, outcome.reason
    if verdict != "not-testable":
        verdict, reason = admitted(find_claim(claim), data, verdict)
    if verdict in rule.barred and rival in rule.barred:
        verdict, reason = "not-testable", _FOOLED
    if verdict in ("not-reproduced", "refuted") and true_world and not true_world["as_required"]:
        verdict, reason = "not-testable", _TOO_HARSH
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
        positive_control=true_world,
        margins=[jsonable(margin) | {"met": bool(margin)} for margin in outcome.margins],
    )


def _positive(case: str | None, verdict: str) -> dict[str, Any]:
    return {"case": case or "A true case", "verdict": verdict, "as_required": verdict in PASSES}


def _replacement(outcome: Outcome) -> str | None:
    if outcome.instead is None:
        return None
    if outcome.works is None:
        return "untested"
    return "works" if outcome.works else "fails"
