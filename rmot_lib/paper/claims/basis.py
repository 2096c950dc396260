"""How much market data a verdict rests on, and where in it the claim holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from rmot_lib.output.formats import counted
from rmot_lib.paper.markdown import plain


@dataclass(frozen=True)
class Basis:
    """So many days and underlyings. Where parts were judged apart, each `holds` or `fails`."""

    days: int
    underlyings: int
    holds: Sequence[str] = ()
    fails: Sequence[str] = ()

    @classmethod
    def of_parts(cls, days: int, underlyings: int, holds: pd.Series) -> "Basis":
        """From whether the claim holds on each named part."""
        held = holds.astype(bool)
        return cls(int(days), int(underlyings), list(held.index[held]), list(held.index[~held]))

    @classmethod
    def of_chains(cls, holds: pd.Series, underlyings: int | None = None) -> "Basis":
        """From whether it holds on each chain or basket, indexed by its name and day."""
        names, days = zip(*holds.index, strict=True)
        labelled = holds.set_axis([f"{name} on {day}" for name, day in holds.index])
        return cls.of_parts(len(set(days)), underlyings or len(set(names)), labelled)

    def __str__(self) -> str:
        sentences = [f"{counted(self.days, 'day')} and {counted(self.underlyings, 'underlying')}."]
        for word, parts in (("holds", self.holds), ("fails", self.fails)):
            if parts:
                listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
                sentences.append(f"The claim {word} for {plain(listed)}.")
        return " ".join(sentences)
