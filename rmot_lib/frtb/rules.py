"""Basel's rules for non-modellable risk factors (MAR31 and MAR33), and the paper's version."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from dateutil.relativedelta import relativedelta
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.calendar import DateLike, as_date

TAIL = 0.025  # MAR33.16 asks for the expected shortfall at 97.5%.
TRADING_DAYS = 252

_CORRELATION = 0.6
_PAPER_FLOOR = 0.01
_QUARTER = 90


def basel_charge(
    losses: ArrayLike, *, idiosyncratic_equity: ArrayLike = (), idiosyncratic_credit: ArrayLike = ()
) -> float:
    """MAR33.17: √Σ credit² + √Σ equity² + √((ρ Σ loss)² + (1 − ρ²) Σ loss²), with ρ = 0.6.

    Each entry is one risk factor's stress loss. The two idiosyncratic groups are for factors that
    a bank has shown to be uncorrelated.
    """
    other, equity, credit = map(_losses, (losses, idiosyncratic_equity, idiosyncratic_credit))
    correlated = (_CORRELATION * other.sum()) ** 2 + (1 - _CORRELATION**2) * (other @ other)
    return math.sqrt(credit @ credit) + math.sqrt(equity @ equity) + math.sqrt(correlated)


def paper_charge(losses: ArrayLike, notional: float) -> float:
    """The paper's formula in §6.1: the sum of the losses, or 1% of the notional if that is more."""
    return max(float(_losses(losses).sum()), _PAPER_FLOOR * abs(notional))


def _losses(losses: ArrayLike) -> Array:
    values = np.asarray(losses, dtype=float).ravel()
    if not (values >= 0).all():
        raise InputError("A stress loss is a number that is not negative.")
    return values


@dataclass(frozen=True)
class Eligibility:
    """The days with a real price in the last 12 months, and the fewest in any 90 days of them."""

    observations: int
    thinnest_quarter: int
    modellable: bool


def eligibility(real_prices: Iterable[DateLike], as_of: DateLike) -> Eligibility:
    """MAR31.13: 100 real prices in a year, or 24 with at least four in every 90 days.

    `real_prices` are the dates of trades or committed quotes. At most one counts a day.
    """
    end = as_date(as_of)
    start = end - relativedelta(years=1) + dt.timedelta(days=1)
    seen = np.zeros((end - start).days + 1)
    seen[[(day - start).days for day in map(as_date, real_prices) if start <= day <= end]] = 1
    count, thinnest = int(seen.sum()), int(np.convolve(seen, np.ones(_QUARTER), "valid").min())
    return Eligibility(count, thinnest, count >= 100 or (count >= 24 and thinnest >= 4))


def tail_weights(losses: Array, weights: Array) -> Array:
    """The law of the worst 2.5% of outcomes, whose mean loss is the expected shortfall."""
    order = np.argsort(-losses, kind="stable")
    reached = np.minimum(np.cumsum(weights[order]) / weights.sum(), TAIL)
    tail = np.empty(len(losses))
    tail[order] = np.diff(reached, prepend=0) / TAIL
    return tail
