"""The paper's own figures and tables, by number, and whether a run agrees with each."""

import functools
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from rmot_lib.paper.claims.catalogue import catalogue, find_claim

_ANSWERS = {
    "reproduced": "yes",
    "conditional": "in part",
    "not-reproduced": "no",
    "refuted": "no",
    "not-testable": "this run cannot tell",
    None: "this run did not test it",
}


@dataclass(frozen=True)
class Exhibit:
    """One entry of exhibits.toml. `kind` is "figure" or "table"."""

    kind: str
    number: int
    label: str
    title: str
    chapter: str
    claims: Sequence[str] = ()

    @property
    def name(self) -> str:
        return f"{self.kind.title()} {self.number}"

    @property
    def stem(self) -> str:
        """Its files' place in a folder of figures, without their extension."""
        return f"paper/{self.kind}-{self.number:02}"

    def made_in(self, ledger: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """Its row in a run's claims.json, if the run made it."""
        return next((item for item in ledger["exhibits"] if numbered(item) == self), None)


@functools.cache
def exhibits() -> tuple[Exhibit, ...]:
    """The figures and then the tables, in the paper's order."""
    text = (files("rmot_lib.paper.claims") / "exhibits.toml").read_text(encoding="utf-8")
    return tuple(
        Exhibit(kind, number, label, **entries[label])
        for kind, entries in tomllib.loads(text).items()
        for number, label in enumerate(catalogue()[f"{kind}s"], 1)
    )


def numbered(item: Mapping[str, Any]) -> Exhibit | None:
    """The paper's exhibit that a run's result recomputes, if it does."""
    key = item["kind"], item.get("label")
    return next((each for each in exhibits() if (each.kind, each.label) == key), None)


def full_caption(item: Mapping[str, Any], ledger: Mapping[str, Any]) -> str:
    """A result's caption and, for one of the paper's, whether the run's verdicts agree with it."""
    exhibit = numbered(item)
    if exhibit is None:
        return item["caption"]
    verdicts = {row["id"]: row["verdict"] for row in ledger["claims"]}
    answers = [
        f"{find_claim(claim).title}: **{_ANSWERS[verdicts.get(claim)]}**."
        for claim in exhibit.claims
    ]
    agreement = " ".join(answers) or "It states no number here that we could check."
    return f"{item['caption']} *Do we agree with the paper?* {agreement}"
