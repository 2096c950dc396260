"""What a bound over several dates returns."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.transport.released import PathInterval as PathInterval
from rmot_lib.transport.results import Bound, Hedge


@dataclass(frozen=True, eq=False)
class Coupling:
    """A joint law: probability `masses` of moving from `starts` to `ends`."""

    starts: Array
    ends: Array
    masses: Array

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"start": self.starts, "end": self.ends, "mass": self.masses})

    def __repr__(self) -> str:
        return f"Coupling({len(self.masses)} moves)"


@dataclass(frozen=True, eq=False)
class SemiStaticHedge:
    """A claim on each date's spot, and `deltas` forwards entered at the first date.

    `first` and `deltas` are given at `starts` and `second` at `ends`, in money of the second
    date. `carry` is the ratio of the two forwards and `cost` the hedge's present value. From
    quotes, `portfolios` holds each date's claim as cash, forwards and listed options.
    """

    cost: float
    starts: Array = field(repr=False)
    first: Array = field(repr=False)
    deltas: Array = field(repr=False)
    ends: Array = field(repr=False)
    second: Array = field(repr=False)
    carry: float = 1.0
    portfolios: tuple[Hedge, ...] = field(default=(), repr=False)

    def payoff(self, start: ArrayLike, end: ArrayLike) -> Array:
        """What it pays. Between `starts` it is interpolated, and may miss the claim slightly."""
        early, late = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
        static = np.interp(early, self.starts, self.first) + np.interp(late, self.ends, self.second)
        return static + np.interp(early, self.starts, self.deltas) * (late - self.carry * early)


@dataclass(frozen=True, eq=False)
class TwoDateBound(Bound):
    """A bound with the coupling that attains it and the hedge that proves it."""

    hedge: SemiStaticHedge | None = field(default=None, repr=False)  # type: ignore[assignment]
    coupling: Coupling | None = field(default=None, repr=False)
