"""What a rule is: a pure function from a claim's measurements to its outcome."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.margin import Margin

PASSES = ("reproduced", "conditional")
REFUTED = ("refuted",)
PAPER_YEARS = range(2019, 2025)


@dataclass(frozen=True)
class Outcome:
    """A verdict, a sentence on what was measured, and the numbers that `rmot verify` compares.

    `instead` says in a sentence what we put in the claim's place. `works` is the result of that
    replacement's own test, or None for mere advice; it never changes the verdict. `basis` is the
    market data behind the verdict, and `reason` why the measurements cannot decide the claim.
    `margins` set the measurements that decide the verdict beside their limits.
    """

    verdict: str
    measured: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    instead: str | None = None
    works: Any = None
    basis: Basis | None = None
    reason: str | None = None
    margins: Sequence[Margin] = ()


@dataclass(frozen=True)
class Rule:
    """A claim's test. `data` is what it rests on: "market", "synthetic" or "none".

    `control` names a case whose answer is known, and `barred` the verdicts that it must not get:
    a wrong model must not pass, and a case in which the claim is true must not be refuted.
    `positive` names a world in which the claim is true, and in which the rule must pass.
    """

    test: Callable[..., Outcome]
    data: str
    control: str
    barred: tuple[str, ...]
    positive: str | None = None

    @property
    def text(self) -> str:
        """The rule as the book states it, which is the test's docstring."""
        return " ".join((inspect.getdoc(self.test) or "").split())


RULES: dict[str, Rule] = {}
Test = TypeVar("Test", bound=Callable[..., Outcome])


def rule(
    claim: str,
    *,
    data: str,
    control: str,
    barred: tuple[str, ...] = PASSES,
    positive: str | None = None,
) -> Callable[[Test], Test]:
    """Make a function the rule of a claim in the catalogue."""

    def register(test: Test) -> Test:
        RULES[find_claim(claim).id] = Rule(test, data, control, barred, positive)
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


def across(holds: pd.Series) -> str:
    """The verdict on a claim that was tried on several chains, indexed by ticker and day.

    It is conditional if it holds on every chain of the paper's own years, of which there are some.
    """
    own_years = holds[[day.year in PAPER_YEARS for _, day in holds.index]]
    return verdict(reproduced=holds.all(), conditional=len(own_years) and own_years.all())


def share_of_chains(holds: pd.Series, least: float = 1.0) -> Margin:
    """The margin of a claim that must hold on at least a share of the chains."""
    return Margin("The share of the chains on which it holds", holds.mean(), least, spec=".0%")
