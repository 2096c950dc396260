"""Quotes as read, and the order of the steps that clean them into a `Chain`."""

import copy
import datetime as dt
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market import venues
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.chain import LIQUID_SPREAD, Chain
from rmot_lib.market.cleaning import sense, steps, thin
from rmot_lib.market.cleaning.assembly import (
    doubted_forwards,
    dropped_expiries,
    dropped_strikes,
    listed_bids_and_asks,
    smiles_of,
)
from rmot_lib.market.cleaning.early_exercise import doubt
from rmot_lib.market.cleaning.early_exercise.payouts import Futures
from rmot_lib.market.cleaning.filters import Filters, Sieve, as_filters, drop_illiquid
from rmot_lib.market.cleaning.forwards import Forwards, Known, find_forwards
from rmot_lib.market.dividends import Dividend, Dividends, read_dividends, upcoming
from rmot_lib.market.notes import Notes

EXERCISE_STYLES = ("auto", "american", "european", "futures")
_PLAIN_LAYOUT = (
    "quote_date,underlying,spot,expiry,type,strike,bid,ask,volume,open_interest,"
    "root,exercise,synthetic,quote_time,forward,years"
)
_REFUSED_ZERO_BIDS, _SUSPECT_ZERO_BIDS = 0.95, 0.6
_REMEMBERED = 6


@dataclass(frozen=True, kw_only=True)
class _Request:
    """All that a cleaning depends on. `rows_hash` tells if the rows were edited in place."""

    limits: Filters
    rate: float | None
    strikes: tuple[float, float] | None
    expiries: list[dt.date] | None
    exercise: str
    forward: float | Mapping[DateLike, float] | None
    dividend_yield: float | None
    dividends: tuple[Dividend, ...]
    rows_hash: bytes


# Each table's last few cleanings and their warnings, since studies ask for the same one often.
_RECENT: WeakKeyDictionary["QuoteTable", deque[tuple[_Request, Chain, list[str]]]]
_RECENT = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, eq=False)
class QuoteTable:
    """One underlying's quotes on one day, as read: one read serves any number of cleanings.

    `rows` has one row a contract: `root`, `expiry`, `is_call`, `strike`, `bid`, `ask` and, if
    known, `volume`, `open_interest` and `forward`. `spot` and `exercise` are None where the file is
    silent. `quote_time` is on the exchange's clock, and None at the close. With `in_vols`, bids and
    asks are implied vols. `inferred` says what the reader worked out. With `on_futures`, the file
    gives each expiry's future. `filters` are those that `clean` uses by default.
    """

    underlying: str
    quote_date: dt.date
    spot: float | None
    rows: pd.DataFrame
    exercise: str | None = None
    synthetic: bool = False
    quote_time: dt.time | None = None
    in_vols: bool = False
    dividends: tuple[Dividend, ...] = ()
    inferred: tuple[str, ...] = ()
    on_futures: bool = False
    filters: str | Filters = "all"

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
            quote_time=self.quote_time and self.quote_time.isoformat(),
        )
        frame = rows.reindex(columns=_PLAIN_LAYOUT.split(",")).dropna(axis=1, how="all")
        frame = frame.rename(columns={"forward": "future"}) if self.on_futures else frame
        return frame.rename(columns={"bid": "bid_iv", "ask": "ask_iv"}) if self.in_vols else frame

    def clean(
        self,
        filters: str | Filters | None = None,
        *,
        rate: float | None = None,
        strikes: tuple[float, float] | None = None,
        expiries: Iterable[DateLike] | None = None,
        exercise: str = "auto",
        min_days: float | None = None,
        forward: float | Mapping[DateLike, float] | None = None,
        dividend_yield: float | None = None,
        dividends: Dividends | None = None,
    ) -> Chain:
        """Find forwards, filter, and convert to European out-of-the-money quotes.

        `filters` are "all", which keeps every valid quote, "relaxed", "paper" or a `Filters`.
        `rate`, continuously compounded, replaces the curve that parity implies, and `forward`, one
        price or one for each expiry, its forwards. `strikes` hides all quotes outside (low, high)
        before any is used. `expiries` keeps only those smiles, each as it would be in the whole
        chain. `min_days` replaces the filters' shortest maturity.

        `exercise="european"` leaves the early-exercise premium in; "auto" removes it unless the
        file, the ticker or parity says European; "futures" is American on futures. Cash
        `dividends` are a file or {ex-date: amount}; without them or a `dividend_yield` they are
        inferred from the chain.
        """
        limits = as_filters(self.filters if filters is None else filters)
        _check_options(rate, strikes, exercise, min_days, dividend_yield, dividends)
        self.check_bids()
        listed = self.dividends if dividends is None else read_dividends(dividends, self.underlying)
        request = _Request(
            limits=limits if min_days is None else replace(limits, min_days=min_days),
            rate=rate,
            strikes=None if strikes is None else (strikes[0], strikes[1]),
            expiries=None if expiries is None else _as_dates(expiries),
            exercise=exercise,
            forward=dict(forward) if isinstance(forward, Mapping) else forward,
            dividend_yield=dividend_yield,
            dividends=listed,
            rows_hash=pd.util.hash_pandas_object(self.rows, index=False).to_numpy().tobytes(),
        )
        recent = _RECENT.setdefault(self, deque(maxlen=_REMEMBERED))
        for earlier, chain, messages in list(recent):
            if earlier == request:
                for message in messages:
                    warn(message)
                return copy.deepcopy(chain)
        notes = Notes(self.inferred)
        chain = self._clean(request, notes)
        recent.append((request, copy.deepcopy(chain), notes.warnings))
        return chain

    def _clean(self, request: _Request, notes: Notes) -> Chain:
        limits = request.limits
        level = self.rows["strike"].median()
        venue = venues.venue_of(self.underlying, level)
        rows, slices = steps.number_slices(self.rows, self.quote_date, self.quote_time, venue)
        rows = rows.assign(bid=rows["bid"].where(rows["bid"] > 0, 0.0))
        sieve = Sieve(len(rows))
        if request.strikes is not None:
            sieve.drop("outside the strike range", ~rows["strike"].between(*request.strikes))
        steps.drop_unusable(sieve, rows, limits, self.underlying, notes)
        self._check_some_left(sieve, rows, limits)
        exercise = self._style(request.exercise, level, notes)
        known = Known(
            underlying=self.underlying,
            quote_date=self.quote_date,
            spot=self.spot,
            rate=request.rate,
            exercise=exercise,
            forwards=_given_forwards(request.forward, slices),
            dividend_yield=request.dividend_yield,
            dividends=upcoming(request.dividends, self.quote_date),
            # The sample market pays a yield.
            pays_cash=request.dividend_yield is None
            and (bool(request.dividends) or not self.synthetic),
            on_futures=self.on_futures
            or exercise == "futures"
            or venues.family(self.underlying) == "VIX",
        )
        forwards = self._forwards(rows[sieve.kept & (rows["bid"] > 0)], slices, known, notes)
        doubt.note_dividends(forwards, known, notes)
        carry, numbers = forwards.carry, rows["slice"].to_numpy()
        rows = rows.assign(forward=carry.forwards[numbers], discount=carry.discounts[numbers])
        if self.in_vols:
            rows = steps.priced_from_vols(rows)
        valid = rows[sieve.kept]
        if not limits.needs_bid:
            rows = steps.with_stand_ins(sieve, rows, forwards)
        steps.drop_by_contract(sieve, rows, limits, forwards.spot)
        drop_illiquid(sieve, rows, limits, self.underlying, notes)
        usable = set(rows.loc[sieve.kept, "expiry"].dt.date)
        wanted = request.expiries
        if wanted and usable.issuperset(wanted):
            sieve.drop("expiry not requested", ~rows["expiry"].isin(pd.to_datetime(wanted)))
        rows = steps.in_forward_units(sieve, rows, forwards)
        before_stale = sieve.kept
        steps.drop_stale(sieve, rows)
        is_stale = before_stale & ~sieve.kept
        if limits.convex_smile:
            steps.drop_concave(sieve, rows)
        self._check_some_left(sieve, rows, limits)
        capped = rows if limits.needs_bid else steps.under_their_twins(rows, valid)
        widened = doubt.widen(sieve, capped, forwards, known, notes)
        is_widened = sieve.kept & (widened[["bid", "ask"]] != rows[["bid", "ask"]]).any(axis=1)
        smiles = smiles_of(widened[sieve.kept], slices, forwards)
        listed_bids, listed_asks = listed_bids_and_asks(valid, slices)
        chain = Chain(
            underlying=self.underlying,
            quote_date=self.quote_date,
            spot=forwards.spot,
            smiles=smiles,
            dropped=sieve.counts(),
            dropped_expiries=dropped_expiries(sieve, rows, limits),
            rate_source=forwards.rate_source,
            early_exercise_removed=forwards.payouts is not None,
            inferred=(*notes, *doubted_forwards(smiles)),
            synthetic=self.synthetic,
            has_wide_quotes=limits.max_spread > LIQUID_SPREAD,
            on_futures=known.on_futures or isinstance(forwards.payouts, Futures),
            altered=smiles_of(rows[is_stale | is_widened], slices, forwards),
            dropped_strikes=dropped_strikes(sieve, rows, slices),
            listed_asks=listed_asks,
            listed_bids=listed_bids,
            payouts=forwards.payouts.as_data() if forwards.payouts else {},
        )
        for expiry in wanted or ():
            chain.smile(expiry)  # Refuses one that is not there, and lists those that are.
        sense.check_vols(chain.smiles, self.underlying)
        return chain

    def _forwards(
        self, two_sided: pd.DataFrame, slices: pd.DataFrame, known: Known, notes: Notes
    ) -> Forwards:
        if not self.in_vols:
            if known.anchor:
                two_sided = two_sided[~thin.contradicts_the_spot(two_sided, known.anchor)]
            sense.check_quotes(two_sided, self.spot, self.underlying)
        return find_forwards(two_sided, slices, known, self.in_vols, notes)

    def check_bids(self) -> None:
        """Refuse a chain with next to no bids, and warn of one with few."""
        bids = self.rows.loc[self.rows["expiry"] > pd.Timestamp(self.quote_date), "bid"]
        share = 1 - (bids > 0).mean()
        message = (
            f"{share:.0%} of the bids of {self.underlying} on {self.quote_date} are zero or blank. "
            "Either the options hardly trade, or the chain was saved outside trading hours, when "
            "market makers withdraw their quotes. If so, save it again while the market is open."
        )
        if share > _REFUSED_ZERO_BIDS:
            raise InputError(message)
        if share > _SUSPECT_ZERO_BIDS:
            warn(message)

    def _style(self, exercise: str, level: float, notes: Notes) -> str:
        if exercise != "auto" or self.exercise:
            return self.exercise if self.exercise and exercise == "auto" else exercise
        if venues.is_european(self.underlying, level):
            notes.append(f"Exercise is European, as for all options on {self.underlying}.")
            return "european"
        return "auto"

    def _check_some_left(self, sieve: Sieve, rows: pd.DataFrame, limits: Filters) -> None:
        if (sieve.kept & (rows["bid"] > 0)).any():
            return
        sieve.drop("no bid", sieve.kept)
        counts = sieve.counts()
        advice = " Pass `min_days=0` to keep short expiries." if limits.too_short in counts else ""
        if counts.get(steps.EXPIRED) == max(counts.values(), default=0):
            advice = " Check the quote date (`date=`) and the expiries."
        raise InputError(
            f"No quote of {self.underlying} on {self.quote_date} is usable: "
            f"{sieve.describe()}.{advice}"
        )


def _as_dates(expiries: Iterable[DateLike]) -> list[dt.date]:
    return [as_date(day) for day in ([expiries] if isinstance(expiries, DateLike) else expiries)]


def _given_forwards(
    forward: float | Mapping[DateLike, float] | None, slices: pd.DataFrame
) -> Array:
    """The user's forward for each slice, or NaN."""
    if forward is None:
        return np.full(len(slices), np.nan)
    days = slices["expiry"].dt.date
    if isinstance(forward, Mapping):
        given = {as_date(day): price for day, price in forward.items()}
    else:
        given = dict.fromkeys(days, forward)
    for day, price in given.items():
        if not 0 < price < np.inf:
            raise InputError(f"A forward must be a positive number, not {price}.")
        if day not in set(days):
            raise InputError(f"A forward is given for {day}, but no option expires then.")
    return days.map(given).to_numpy(float)


def _check_options(
    rate: float | None,
    strikes: tuple[float, float] | None,
    exercise: str,
    min_days: float | None,
    dividend_yield: float | None,
    dividends: Dividends | None,
) -> None:
    if min_days is not None and not min_days >= 0:
        raise InputError(f"The least number of days to expiry cannot be {min_days}.")
    if dividend_yield is not None and not -0.5 < dividend_yield < 0.5:
        raise InputError(f"A dividend yield of {dividend_yield} is implausible; write 2% as 0.02.")
    if dividend_yield is not None and dividends is not None:
        raise InputError("Give `dividends=` or `dividend_yield=`, not both.")
    if exercise not in EXERCISE_STYLES:
        raise InputError(f"Unknown exercise {exercise!r}; choose {', '.join(EXERCISE_STYLES)}.")
    if rate is not None and not -0.1 <= rate < 1:
        raise InputError(f"A rate of {rate} is implausible; write 4% as 0.04.")
    if strikes is not None and not (len(strikes) == 2 and strikes[0] <= strikes[1]):
        raise InputError(f"The strike range must be (low, high), not {strikes}.")
