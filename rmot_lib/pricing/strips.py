"""Lists of payoffs, in which put:2000:2400:50 stands for a put at every strike of that range."""

from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.transport import Payoff
from rmot_lib.transport.payoffs import PayoffLike

MOST_STRIKES = 1000


def read_payoffs(payoffs: PayoffLike | Iterable[PayoffLike]) -> list[Payoff]:
    """One payoff or several, each paid at one date, with every strip written out."""
    wanted = [Payoff.of(payoff) for payoff in expand_strips(payoffs)]
    if not wanted:
        raise InputError("Name at least one payoff, such as put:2200.")
    return wanted


def expand_strips(payoffs: Any) -> list[Any]:
    is_one = isinstance(payoffs, str) or not isinstance(payoffs, Iterable)
    expanded: list[Any] = []
    for payoff in [payoffs] if is_one else payoffs:
        is_strip = isinstance(payoff, str) and payoff.count(":") == 3
        expanded += _strip(payoff) if is_strip else [payoff]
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
