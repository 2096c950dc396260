"""What a trader knows on each day, in forms from which positions can be built.

`spots` has a row a day, from today, and a column a path, in units of each day's forward. A signal
has a row for each day but the last, and no row may depend on a later day's spot.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array

_MEMORY = 0.85  # of yesterday's estimate of variance, about a week's


@dataclass(frozen=True)
class Signal:
    """Stands for the strategies that hold `amount` times a broken line in `score`.

    A score is in standard deviations, about zero. With none, the line is flat.
    """

    score: np.ndarray | None
    amount: np.ndarray | float = 1.0


@dataclass(frozen=True)
class History:
    """Some paths, their schedule's `forwards`, `expiries` and length, and a typical day's move."""

    spots: np.ndarray
    forwards: Array
    expiries: np.ndarray
    years: float
    daily_vol: float

    @property
    def known(self) -> np.ndarray:
        """The spot on each day on which a position is taken."""
        return self.spots[:-1]

    @property
    def days(self) -> np.ndarray:
        return np.arange(len(self.known), dtype=np.float32)[:, None]

    def spread_to(self, day: int | np.ndarray) -> np.ndarray:
        """The standard deviation of the return from each day to a later one."""
        return self.daily_vol * np.sqrt(np.maximum(day - self.days, 1), dtype=np.float32)

    def moneyness(self, strike: float | np.ndarray, day: int = -1) -> np.ndarray:
        """How far the forward for `day` stands above a strike in currency, as a score."""
        day %= len(self.spots)
        return np.log(self.known * float(self.forwards[day]) / strike) / self.spread_to(day)

    def squared_returns(self) -> np.ndarray:
        """Of the day just ended; nothing for today."""
        logs = np.log(self.known)
        return np.square(np.diff(logs, axis=0, prepend=logs[:1]))


Signals = Callable[[History], Iterator[Signal]]


def forward_start_signals(
    history: History, ratio: float, days: int | None = None
) -> Iterator[Signal]:
    """For an option struck at the first expiry, on the last spot or on that `days` later."""
    start = int(history.expiries[0])
    end = len(history.known) if days is None else min(start + days, len(history.known))
    is_live = ((start <= history.days) & (history.days < end)).astype(np.float32)
    strike = ratio * float(history.forwards[start]) * history.spots[start]
    yield Signal(is_live * history.moneyness(strike, end), is_live)


def asian_signals(history: History, strike: float) -> Iterator[Signal]:
    """The expected average against the strike, in proportion to the days still to be averaged."""
    shares = (np.append(0, history.forwards[1:]) / len(history.known)).astype(np.float32)[:, None]
    to_come = (shares.sum() - shares.cumsum(axis=0))[:-1]
    expected = (shares[:-1] * history.known).cumsum(axis=0) + to_come * history.known
    spread = to_come * history.spread_to(len(history.known)) / 3**0.5
    yield Signal((expected - strike) / spread, to_come / shares.sum())


def barrier_signals(
    history: History, strike: float, level: float, *, is_up: bool
) -> Iterator[Signal]:
    """The strike's distance before and after the barrier is touched, and the barrier's before."""
    spots = history.known * history.forwards[:-1, None].astype(np.float32)
    touched = np.logical_or.accumulate(spots >= level if is_up else spots <= level, axis=0)
    untouched = (~touched).astype(np.float32)
    yield Signal(history.moneyness(strike), untouched)
    yield Signal(history.moneyness(strike), 1 - untouched)
    yield Signal(2 * np.abs(history.moneyness(level)) - 3, untouched)


def variance_signals(history: History, strike: float) -> Iterator[Signal]:
    """Holding 1/S turns a log contract into realised variance (Neuberger)."""
    if not strike:
        yield Signal(None, 1 / history.known)
        return
    to_come = history.spread_to(len(history.known)) ** 2
    excess = history.squared_returns().cumsum(axis=0) + to_come - strike * history.years
    yield Signal(2 * excess / to_come, 1 / history.known)


def leveraged_values(spots: np.ndarray, leverage: float) -> np.ndarray:
    """Each day's value of a fund that starts at 1. A day that loses all of it ends the fund."""
    growth = np.maximum(1 + leverage * (spots[1:] / spots[:-1] - 1), 0)
    return np.concatenate([np.ones_like(spots[:1]), growth.cumprod(axis=0)])


def leveraged_signals(history: History, leverage: float, strike: float) -> Iterator[Signal]:
    """The fund's distance from the strike, holding the spot in proportion to the fund's value."""
    fund = leveraged_values(history.known, leverage)
    spread = abs(leverage) * history.spread_to(len(history.known))
    yield Signal(np.log(np.maximum(fund, 1e-9) / strike) / spread, fund / history.known)


def european_signals(history: History, breaks: tuple[float, ...]) -> Iterator[Signal]:
    for strike in breaks[-1:]:
        yield Signal(history.moneyness(strike))


def general_signals(history: History) -> Iterator[Signal]:
    """For any payoff: the spot, its return since the last expiry, its distance from its mean and
    from its peak, and its variance of late and so far."""
    known = history.known
    logs = np.log(known)
    elapsed = np.maximum(history.days, 1)
    spread = history.daily_vol * np.sqrt(elapsed)
    period = np.searchsorted(history.expiries, np.arange(len(known)), side="right")
    anchors = logs[np.append(0, history.expiries)[period]]
    yield Signal(logs / spread, 1 / known)
    yield Signal((logs - anchors) / history.spread_to(history.expiries[period, None]))
    yield Signal(2 * (logs - logs.cumsum(axis=0) / (history.days + 1)) / spread)
    yield Signal(2 * (np.maximum.accumulate(logs, axis=0) - logs) / spread - 2)

    squares = history.squared_returns() / history.daily_vol**2
    recent = np.ones_like(squares)
    for day in range(1, len(squares)):
        recent[day] = _MEMORY * recent[day - 1] + (1 - _MEMORY) * squares[day]
    yield Signal(np.log(recent + 0.01))
    yield Signal(np.log(squares.cumsum(axis=0) / elapsed + 0.01))
