"""Which quotes to keep, and the tally of why the others went."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rmot_lib.errors import InputError
from rmot_lib.market.notes import Notes


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Limits on the quotes kept. The defaults are the relaxed filters.

    `max_spread` is a share of the mid, `max_log_moneyness` bounds |log(K / spot)|, and
    `parity_tolerance` is a share of the spot. `convex_smile` drops a quote whose bid volatility
    lies above the line through its neighbours' ask volatilities. Without `needs_bid`, an ask with
    no bid is kept, and so is a quote in the money where its expiry has few others.
    """

    min_days: float = 7
    max_days: float = 731
    monthly_only: bool = False
    min_volume: float = 0
    min_open_interest: float = 10
    max_spread: float = 0.25
    max_log_moneyness: float = math.inf
    parity_tolerance: float = math.inf
    convex_smile: bool = False
    needs_bid: bool = True

    @property
    def too_short(self) -> str:
        """The reason under which `min_days` drops a quote."""
        return f"under {self.min_days:g} days to expiry"


NAMED_FILTERS = {
    "all": Filters(
        min_days=1, max_days=math.inf, min_open_interest=0, max_spread=math.inf, needs_bid=False
    ),
    "relaxed": Filters(),
    # Section 5.1 of the paper.
    "paper": Filters(
        min_days=30,
        max_days=180,
        monthly_only=True,
        min_volume=100,
        min_open_interest=500,
        max_spread=0.05,
        max_log_moneyness=0.7,
        parity_tolerance=0.01,
        convex_smile=True,
    ),
}


def as_filters(filters: str | Filters) -> Filters:
    if isinstance(filters, Filters):
        return filters
    if filters not in NAMED_FILTERS:
        raise InputError(f"Unknown filters {filters!r}; choose {', '.join(NAMED_FILTERS)}.")
    return NAMED_FILTERS[filters]


class Sieve:
    """Marks each row with the first reason for which it is dropped."""

    def __init__(self, rows: int) -> None:
        self.kept = np.ones(rows, dtype=bool)
        self._reasons: dict[str, int] = {}
        self._codes = np.full(rows, -1)

    def drop(self, reason: str, mask: ArrayLike) -> None:
        hit = self.kept & np.asarray(mask, dtype=bool)
        self._codes[hit] = self._reasons.setdefault(reason, len(self._reasons))
        self.kept = self.kept & ~hit

    def counts(self, among: ArrayLike = True) -> dict[str, int]:
        """Rows dropped for each reason, in the order of the tests."""
        codes = self._codes[~self.kept & np.asarray(among, dtype=bool)]
        totals = np.bincount(codes, minlength=len(self._reasons))
        return {reason: int(totals[code]) for reason, code in self._reasons.items() if totals[code]}

    def reasons(self) -> dict[str, np.ndarray]:
        """For each reason, whether each row was dropped for it."""
        return {reason: self._codes == code for reason, code in self._reasons.items()}

    def describe(self, among: ArrayLike = True) -> str:
        ranked = sorted(self.counts(among).items(), key=lambda item: -item[1])
        return ", ".join(f"{reason} ({count})" for reason, count in ranked)


def drop_illiquid(
    sieve: Sieve, rows: pd.DataFrame, filters: Filters, underlying: str, notes: Notes
) -> None:
    """Apply the volume, open-interest and spread limits."""
    for column, least in (
        ("volume", filters.min_volume),
        ("open_interest", filters.min_open_interest),
    ):
        name = column.replace("_", " ")
        if least <= 0:
            continue
        if column not in rows or not (rows[column] > 0).any():
            problem = "is zero or blank throughout" if column in rows else "is not in the file"
            notes.warn(underlying, f"{name} {problem}, so the {name} filter is skipped.")
            continue
        sieve.drop(f"low {name}", ~(rows[column] >= least))
    mids = (rows["bid"] + rows["ask"]) / 2
    # The slack keeps a spread of exactly the limit, whichever way its decimals round.
    sieve.drop("wide spread", rows["ask"] - rows["bid"] > (filters.max_spread + 1e-9) * mids)
