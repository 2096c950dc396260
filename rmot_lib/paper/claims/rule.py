"""What a rule is: a pure function from a claim's measurements to its outcome."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from rmot_lib.paper.claims.catalogue import find_claim


@dataclass(frozen=True)
class Outcome:
    """A verdict, a sentence on what was measured, and the numbers that `rmot verify` compares.

    `instead` says in a sentence what works in the claim's place, and `reason` why the measurements
    cannot decide the claim.
    """

    verdict: str
    measured: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    instead: str | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Rule:
    """A claim's test. `data` is what it rests on: "market", "synthetic" or "none"."""

    test: Callable[..., Outcome]
    data: str

    @property
    def text(self) -> str:
        """The rule as the book states it, which is the test's docstring."""
        return " ".join((inspect.getdoc(self.test) or "").split())


RULES: dict[str, Rule] = {}
Test = TypeVar("Test", bound=Callable[..., Outcome])


def rule(claim: str, *, data: str) -> Callable[[Test], Test]:
    """Make a function the rule of a claim in the catalogue."""

    def register(test: Test) -> Test:
        RULES[find_claim(claim).id] = Rule(test, data)
        return test

    return register


def verdict(*, reproduced: Any = False, conditional: Any = False, refuted: Any = False) -> str:
    """The first true one of refuted, reproduced and conditional, or else not-reproduced."""
    if refuted:
        return "refuted"
    if reproduced:
        return "reproduced"
    return "conditional" if conditional else "not-reproduced"


def untestable(reason: str) -> Outcome:
    """The outcome where the measurements cannot decide; `reason` says what would."""
    return Outcome("not-testable", reason=reason)
