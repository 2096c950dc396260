"""What a user asks, read once for every function and command: dates, payoffs, and the ball."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any

from dateutil import parser

from rmot_lib.errors import InputError
from rmot_lib.market.calendar import DateLike, after_tenor, as_date, is_tenor
from rmot_lib.pricing.coverage import check_coverage
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import DEFAULT_RADIUS, Payoff
from rmot_lib.transport.ball import check_ball
from rmot_lib.transport.payoffs import AMERICAN, EarlyExercise, PayoffLike, kind_of

Payoffs = PayoffLike | Iterable[PayoffLike]
MOST_STRIKES = 1000


@dataclass(frozen=True)
class Doubt:
    """How far from the fitted law a bound may look: a `coverage`, or else this `radius`."""

    divergence: DivergenceName = "chi2"
    radius: float = DEFAULT_RADIUS
    coverage: float | None = None


def read_doubt(
    divergence: DivergenceName, radius: float | None, coverage: float | None, prior: object
) -> Doubt:
    doubt = Doubt(divergence, DEFAULT_RADIUS if radius is None else radius, coverage)
    check_ball(divergence, doubt.radius)
    if coverage is not None:
        if radius is not None or divergence != "chi2":
            raise InputError(
                "`coverage=` sets the χ² radius: give it, or `radius=` and `divergence=`."
            )
        check_coverage(coverage, prior)
    return doubt


def read_date(value: DateLike, today: dt.date) -> dt.date:
    """From a date, text such as 2026-10-23 or 23 Oct 2026, or a time from `today` such as 3m."""
    if isinstance(value, dt.date):
        return as_date(value)
    text = str(value).strip()
    if is_tenor(text):
        return after_tenor(text, today)
    is_year_first = re.match(r"\d{4}", text) is not None
    # A part that is missing would be taken from the default, so two defaults show it up.
    defaults = (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3))
    try:
        readings = [
            {parser.parse(text, default=default, dayfirst=day_first).date() for default in defaults}
            for day_first in ([False] if is_year_first else [False, True])
        ]
    except (ValueError, OverflowError):
        readings = []
    if not readings or len(readings[0]) > 1:
        raise InputError(
            f"{value!r} is not a date: write it as 2026-10-23 or 23 Oct 2026, or as a time from "
            "the quotes, such as 45d, 6w, 3m or 1y."
        )
    first, *others = sorted(set().union(*readings))
    if others:
        raise InputError(f"{text} could be {first} or {others[0]}: write it in that form.")
    return first


def stated_date(value: DateLike) -> dt.date | None:
    """The date, if it does not depend on when the quotes were taken."""
    return None if isinstance(value, str) and is_tenor(value) else read_date(value, dt.date.min)


def is_one(given: Any) -> bool:
    """Whether this is a single date or payoff, and not a list. A dict is one netted position."""
    return isinstance(given, str | Mapping) or not isinstance(given, Iterable)


def listed(given: Any) -> list[Any]:
    return [given] if is_one(given) else list(given)


def read_payoffs(payoffs: Payoffs) -> list[Payoff]:
    """One payoff or several, each paid at one date, with every strip written out."""
    return [_read_payoff(payoff) for payoff in expand_strips(payoffs)]


def _read_payoff(payoff: PayoffLike) -> Payoff:
    """`Payoff.of`, which knows no early exercise, and the American names."""
    if isinstance(payoff, Mapping):
        return Payoff.of({_read_payoff(leg): quantity for leg, quantity in payoff.items()})
    if not (isinstance(payoff, str) and kind_of(payoff) in AMERICAN):
        return Payoff.of(payoff)
    held = Payoff.of(payoff.partition("-")[2])
    early = EarlyExercise(1.0, held.breaks[0], is_call=kind_of(held.name) == "call")
    return replace(held, name=f"american-{held.name}", early=(early,))


def expand_strips(payoffs: Any) -> list[Any]:
    """A strip such as put:2000:2400:50 stands for a put at every strike of that range."""
    expanded: list[Any] = []
    for payoff in listed(payoffs):
        is_strip = isinstance(payoff, str) and payoff.count(":") == 3
        expanded += _strip(payoff) if is_strip else [payoff]
    if not expanded:
        raise InputError("Name at least one payoff, such as put:2200.")
    return expanded


def _strip(text: str) -> list[str]:
    kind, *numbers = text.split(":")
    usage = f"Strip {text!r} must be KIND:FIRST:LAST:STEP, such as put:2000:2400:50"
    try:
        # Decimals, so that steps of 0.1 reach the last strike and print as they were written.
        first, last, step = map(Decimal, numbers)
    except InvalidOperation:
        raise InputError(f"{usage}.") from None
    is_finite = all(n.is_finite() and abs(n.adjusted()) < 100 for n in (first, last, step))
    if not (is_finite and step > 0 and first <= last):
        raise InputError(f"{usage}, with the lower strike first and a positive step.")
    count = int((last - first) / step) + 1
    if count > MOST_STRIKES:
        raise InputError(
            f"Strip {text!r} has {count:,} strikes, and the limit is {MOST_STRIKES:,}: take a "
            "larger step."
        )
    return [f"{kind}:{(first + place * step).normalize():f}" for place in range(count)]
