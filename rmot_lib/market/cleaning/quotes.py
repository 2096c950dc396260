"""Quotes as read, and the order of the steps that clean them into a `Chain`."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError, warn
from rmot_lib.market import calendar
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.chain import Chain, Smile
from rmot_lib.market.cleaning import steps
from rmot_lib.market.cleaning.filters import Filters, Sieve, as_filters, drop_illiquid
from rmot_lib.market.cleaning.forwards import Forwards, find_forwards

EXERCISE_STYLES = ("auto", "american", "european")
_PLAIN_LAYOUT = (
    "quote_date,underlying,spot,expiry,type,strike,bid,ask,volume,open_interest,"
    "root,exercise,synthetic"
)
_REFUSED_ZERO_BIDS, _SUSPECT_ZERO_BIDS = 0.9, 0.6


@dataclass(frozen=True, kw_only=True, eq=False)
class QuoteTable:
    """One underlying's quotes on one day, as read: one read serves any number of cleanings.

    `rows` has one row a contract: `root`, `expiry`, `is_call`, `strike`, `bid`, `ask` and, if
    known, `volume` and `open_interest`. `spot` and `exercise` are None where the file is silent.
    """

    underlying: str
    quote_date: dt.date
    spot: float | None
    rows: pd.DataFrame
    exercise: str | None = None
    synthetic: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"QuoteTable({self.underlying} on {self.quote_date}, {len(self)} contracts)"

    def to_frame(self) -> pd.DataFrame:
        """The plain layout, followed by what else is known; `read_quotes` reads it back."""
        rows = self.rows.assign(
            quote_date=self.quote_date,
            underlying=self.underlying,
            spot=self.spot,
            type=self.rows["is_call"].map({1: "call", 0: "put"}),
            exercise=self.exercise,
            synthetic=self.synthetic or None,
        )
        return rows.reindex(columns=_PLAIN_LAYOUT.split(",")).dropna(axis=1, how="all")

    def clean(
        self,
        filters: str | Filters = "relaxed",
        *,
        rate: float | None = None,
        strikes: tuple[float, float] | None = None,
        expiries: Iterable[DateLike] | None = None,
        exercise: str = "auto",
    ) -> Chain:
        """Find forwards, filter, and convert to European out-of-the-money quotes.

        `rate`, continuously compounded, replaces the curve that parity implies. `strikes` hides
        all quotes outside (low, high) before any is used. `expiries` keeps only those smiles,
        each as it would be in the whole chain. `exercise="european"` leaves the early-exercise
        premium in; "auto" removes it unless the file, the ticker or parity says European.
        """
        limits = as_filters(filters)
        _check_options(rate, strikes, exercise)
        self.check_bids()
        wanted = None if expiries is None else _as_dates(expiries)
        rows, slices = steps.number_slices(self.rows, self.quote_date)
        sieve = Sieve(len(rows))
        if strikes is not None:
            sieve.drop("outside the strike range", ~rows["strike"].between(*strikes))
        steps.drop_unusable(sieve, rows, self.underlying)
        if not sieve.kept.any():
            raise self._nothing_left(sieve)
        forwards = find_forwards(
            rows[sieve.kept], slices, self.underlying, self.spot, rate, self._style(exercise)
        )
        rows = rows.assign(**forwards.by_row(rows["slice"].to_numpy()))
        if wanted is not None:
            sieve.drop("expiry not requested", ~rows["expiry"].isin(pd.to_datetime(wanted)))
        steps.drop_by_contract(sieve, rows, limits, forwards.spot)
        drop_illiquid(sieve, rows, limits, self.underlying)
        rows = steps.in_forward_units(sieve, rows, forwards)
        steps.drop_stale(sieve, rows)
        if limits.convex_smile:
            steps.drop_concave(sieve, rows)
        chain = self._chain(sieve, rows, slices, forwards)
        if not chain.smiles and not wanted:
            raise self._nothing_left(sieve)
        for expiry in wanted or ():
            if expiry not in chain.expiries:  # The whole chain can list the expiries that work.
                self.clean(limits, rate=rate, strikes=strikes, exercise=exercise).smile(expiry)
        return chain

    def check_bids(self) -> None:
        """Refuse a chain with next to no bids, and warn of one with few."""
        bids = self.rows.loc[self.rows["expiry"] > pd.Timestamp(self.quote_date), "bid"]
        share = 1 - (bids > 0).mean()
        message = (
            f"{share:.0%} of the bids of {self.underlying} on {self.quote_date} are zero or blank. "
            "Market makers withdraw their quotes outside trading hours, and a chain saved then "
            "shows zeros. Save it again while the market is open."
        )
        if share > _REFUSED_ZERO_BIDS:
            raise InputError(message)
        if share > _SUSPECT_ZERO_BIDS:
            warn(message)

    def _style(self, exercise: str) -> str:
        if exercise != "auto":
            return exercise
        return self.exercise or ("european" if calendar.is_european(self.underlying) else "auto")

    def _nothing_left(self, sieve: Sieve) -> InputError:
        return InputError(
            f"No quote of {self.underlying} on {self.quote_date} is usable: {sieve.describe()}."
        )

    def _chain(
        self, sieve: Sieve, rows: pd.DataFrame, slices: pd.DataFrame, forwards: Forwards
    ) -> Chain:
        number, strikes, bids, asks = (
            rows.loc[sieve.kept, ["slice", "strike", "bid", "ask"]].to_numpy(float).T
        )
        smiles = tuple(
            Smile(
                **slices.loc[index, ["expiry", "root", "maturity", "monthly"]].to_dict(),
                forward=float(forwards.forwards[index]),
                discount=float(forwards.discounts[index]),
                strikes=strikes[number == index],
                bids=bids[number == index],
                asks=asks[number == index],
            )
            for index in np.unique(number).astype(int)
        )
        emptied = {day.date() for day in slices["expiry"]} - {smile.expiry for smile in smiles}
        expiry_of_row = rows["expiry"].to_numpy("datetime64[D]")
        return Chain(
            underlying=self.underlying,
            quote_date=self.quote_date,
            spot=forwards.spot,
            smiles=smiles,
            dropped=sieve.counts(),
            dropped_expiries={
                day: sieve.describe(expiry_of_row == np.datetime64(day)) for day in sorted(emptied)
            },
            rate_source=forwards.rate_source,
            early_exercise_removed=forwards.american,
            synthetic=self.synthetic,
        )


def _as_dates(expiries: Iterable[DateLike]) -> list[dt.date]:
    return [as_date(day) for day in ([expiries] if isinstance(expiries, DateLike) else expiries)]


def _check_options(rate: float | None, strikes: tuple[float, float] | None, exercise: str) -> None:
    if exercise not in EXERCISE_STYLES:
        raise InputError(f"Unknown exercise {exercise!r}; choose {', '.join(EXERCISE_STYLES)}.")
    if rate is not None and not -0.1 <= rate < 1:
        raise InputError(f"A rate of {rate} is implausible; write 4% as 0.04.")
    if strikes is not None and not (len(strikes) == 2 and strikes[0] <= strikes[1]):
        raise InputError(f"The strike range must be (low, high), not {strikes}.")
