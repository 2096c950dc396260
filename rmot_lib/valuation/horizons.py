"""The risk factors that a book can name, and their liquidity horizons (MAR33.12)."""

import re
from collections.abc import Iterable

from rmot_lib.errors import InputError

SHORTEST_HORIZON = 20  # of a stress scenario, in trading days (MAR33.16)
LONGEST_HORIZON = 120
# Correlation counts among equity's other factors.
LIQUIDITY_HORIZONS = {
    "large-cap price": 10,
    "small-cap price": 20,
    "large-cap volatility": 20,
    "small-cap volatility": 60,
    "correlation": 60,
    "other equity": 60,
    "interest-rate volatility": 60,
    "precious-metal price": 20,
    "precious-metal volatility": 60,
    "energy price": 20,
    "energy volatility": 60,
    "other-commodity price": 60,
    "other-commodity volatility": 120,
    "other commodity": 120,
    "credit-spread volatility": 120,
    "other credit": 120,
}


def liquidity_horizon(risk_factors: Iterable[str], *, is_option: bool = False) -> int:
    """The stress horizon for these factors, each named or given as a number of trading days.

    With none, it is the longest for shares. An option on a price bears that price's volatility too.
    """
    factors = list(risk_factors)
    if is_option:
        factors += [factor.lower().replace("price", "volatility") for factor in factors]
    days = [_days(factor) for factor in factors] or [LIQUIDITY_HORIZONS["other equity"]]
    return max(SHORTEST_HORIZON, *days)


def _days(risk_factor: str) -> int:
    def letters(text: str) -> str:
        return re.sub(r"[^a-z]", "", text.lower()).replace("volatility", "vol")

    known = {letters(name): days for name, days in LIQUIDITY_HORIZONS.items()}
    if letters(risk_factor) in known:
        return known[letters(risk_factor)]
    number = re.fullmatch(r"(\d+)(\.0*)?( ?d| days)?", risk_factor.strip().lower())
    if not (number and 0 < int(number[1]) <= LONGEST_HORIZON):
        raise InputError(
            f"The risk factor {risk_factor[:40]!r} is not one of {', '.join(LIQUIDITY_HORIZONS)}, "
            f"nor a horizon of up to {LONGEST_HORIZON} trading days."
        )
    return int(number[1])
