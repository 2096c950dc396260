"""Payoffs on a path of daily spots, and their names on the command line."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import Smile
from rmot_lib.transport.dates.signals import (
    Signals,
    asian_signals,
    barrier_signals,
    european_signals,
    forward_start_signals,
    leveraged_signals,
    leveraged_values,
    variance_signals,
)
from rmot_lib.transport.payoffs import Payoff, function_name, position_name

TRADING_DAYS = 252
_JUMP = 1e-9  # the relative gap between the two grid nodes that stand either side of a barrier
USAGE = (
    "forward-call:k, forward-put:k, forward-straddle:k, asian-call:K, asian-put:K, a barrier such "
    "as up-out-call:K:B or down-in-put:K:B, variance, variance-call:K, leveraged-call:L:k or "
    "leveraged-put:L:k"
)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Today and each trading day to the last expiry: `times` in years, the `forwards` to them, and
    the places of the `expiries` among them."""

    times: Array
    forwards: Array
    expiries: np.ndarray

    @classmethod
    def of(cls, smiles: Sequence[Smile], spot: float) -> "Schedule":
        """Even steps between expiries, about 252 a year, with a constant carry between them."""
        ends = np.array([0, *(smile.maturity for smile in smiles)])
        expiries = np.cumsum(np.maximum(np.rint(TRADING_DAYS * np.diff(ends)), 1)).astype(int)
        times = np.interp(np.arange(expiries[-1] + 1), np.r_[0, expiries], ends)
        known = [spot, *(smile.forward for smile in smiles)]
        forwards = np.exp(np.interp(times, ends, np.log(known)))
        forwards[np.r_[0, expiries]] = known
        return cls(times, forwards, expiries)


# European payoffs, each with a weight and the number of its expiry.
Legs = list[tuple[float, int, Payoff]]


@dataclass(frozen=True)
class PathPayoff:
    """What is paid at the last expiry, as `function(spots, schedule)`, a row of spots a path.

    A forward-start payoff has `of_pair`, its value from the spots at the first and last expiries,
    with a kink where their ratio is `kink`. Other payoffs may have an `envelope`: European legs
    that are worth no more, and legs worth no less, under every martingale; None is no limit.
    `signals` are what its own hedge depends on. It `is_void` if no path at all could pay.
    """

    name: str
    function: Callable[[Array, Schedule], Any]
    of_pair: Callable[[Array, Array], Array] | None = None
    kink: float = 1.0
    envelope: Callable[[Schedule], tuple[Legs | None, Legs | None]] = lambda _: (None, None)
    signals: Signals = lambda _: iter(())
    is_void: Callable[[Schedule], bool] = lambda _: False
    legs: tuple["PathPayoff", ...] = ()

    @classmethod
    def of(cls, payoff: "PathPayoffLike") -> "PathPayoff":
        """From a name such as "forward-straddle:1", or a function of spots and the schedule."""
        if isinstance(payoff, PathPayoff):
            return payoff
        if isinstance(payoff, Payoff):
            return _european(payoff)
        if isinstance(payoff, Mapping):
            return _netted([(cls.of(leg), quantity) for leg, quantity in payoff.items()])
        if isinstance(payoff, str):
            return _parse(payoff)
        if not callable(payoff):
            raise InputError(
                f"A payoff is a name such as asian-call:100 or a function, not {payoff!r}."
            )
        return cls(function_name(payoff), payoff)

    def check_expiries(self, count: int) -> None:
        if count < 2 and any(each.of_pair for each in (self, *self.legs)):
            raise InputError(
                f"Payoff {self.name} needs two expiries: one sets its strike, one pays."
            )


PathPayoffLike = PathPayoff | Payoff | str | Callable[[Array, Schedule], Any] | Mapping[Any, float]

_SHAPES: dict[str, Callable[[Any], Array]] = {
    "call": lambda excess: np.maximum(excess, 0),
    "put": lambda excess: np.maximum(-excess, 0),
    "straddle": np.abs,
}


def _forward_start(name: str, kind: str, ratio: float) -> PathPayoff:
    def of_pair(start: Array, end: Array) -> Array:
        return _SHAPES[kind.removeprefix("forward-")](end - ratio * start)

    def function(spots: Array, schedule: Schedule) -> Array:
        return of_pair(spots[:, schedule.expiries[0]], spots[:, -1])

    signals = partial(forward_start_signals, ratio=ratio)
    return PathPayoff(name, function, of_pair, ratio, signals=signals)


def _asian(name: str, kind: str, strike: float) -> PathPayoff:
    shape = _SHAPES[kind.removeprefix("asian-")]

    def envelope(schedule: Schedule) -> tuple[Legs, Legs]:
        """Jensen's inequality both ways: the average's intrinsic value, and an option on each day,
        which is worth no more than one on the next expiry."""
        forwards = schedule.forwards[1:]
        mean = float(forwards.mean())
        shares = np.add.reduceat(forwards, np.r_[0, schedule.expiries[:-1]]) / forwards.sum()
        above = [
            (
                share,
                date,
                Payoff(name, lambda s, f: shape(mean * s / f - strike), (strike * forward / mean,)),
            )
            for date, (share, forward) in enumerate(
                zip(shares, schedule.forwards[schedule.expiries], strict=True)
            )
        ]
        return [(1.0, 0, Payoff(name, lambda s, f: shape(mean - strike)))], above

    return PathPayoff(
        name,
        lambda spots, _: shape(spots[:, 1:].mean(1) - strike),
        envelope=envelope,
        signals=partial(asian_signals, strike=strike),
    )


def _barrier(name: str, kind: str, strike: float, level: float) -> PathPayoff:
    direction, knock, shape = kind.split("-")

    def beyond(spots: Array) -> np.ndarray:
        return spots >= level if direction == "up" else spots <= level

    def paid(spots: Array, touched: Any) -> Array:
        return _SHAPES[shape](spots - strike) * (touched == (knock == "in"))

    def envelope(schedule: Schedule) -> tuple[Legs, Legs]:
        """The barrier is touched at least when the last spot is beyond it, and at most always."""
        breaks = (strike, level * (1 - _JUMP), level, level * (1 + _JUMP))
        at_once = beyond(schedule.forwards[0])
        least = Payoff(name, lambda spots, _: paid(spots, beyond(spots) | at_once), breaks)
        most = Payoff(name, lambda spots, _: paid(spots, True), breaks)
        low, high = (least, most) if knock == "in" else (most, least)
        return [(1.0, -1, low)], [(1.0, -1, high)]

    def is_void(schedule: Schedule) -> bool:
        """Knocked out today, or on any way into the money."""
        on_the_way = (direction == "up") == (shape == "call") and beyond(np.array(strike))
        return knock == "out" and bool(on_the_way or beyond(schedule.forwards[0]))

    return PathPayoff(
        name,
        lambda spots, _: paid(spots[:, -1], beyond(spots).any(1)),
        envelope=envelope,
        signals=partial(barrier_signals, strike=strike, level=level, is_up=direction == "up"),
        is_void=is_void,
    )


def _variance(name: str, kind: str, strike: float = 0.0) -> PathPayoff:
    def function(spots: Array, schedule: Schedule) -> Array:
        realised = np.square(np.diff(np.log(spots))).sum(1) / schedule.times[-1]
        return np.maximum(realised - strike, 0)

    # A small chance of a fall to nearly nothing costs little and makes the variance any size.
    return PathPayoff(
        name,
        function,
        envelope=lambda _: ([], None),
        signals=partial(variance_signals, strike=strike),
    )


def _leveraged(name: str, kind: str, leverage: float, strike: float) -> PathPayoff:
    """On a fund that earns `leverage` times each daily return, in units of its forward."""
    shape = _SHAPES[kind.removeprefix("leveraged-")]

    def function(spots: Array, schedule: Schedule) -> Array:
        return shape(leveraged_values((spots / schedule.forwards).T, leverage)[-1] - strike)

    def cash(amount: float) -> Legs:
        return [(1.0, -1, Payoff(name, lambda spots, _: np.full_like(spots, amount)))]

    # The fund cannot lose more than all, so a large enough move lifts its mean above its forward.
    ends = (cash(max(1 - strike, 0)), None) if kind.endswith("call") else ([], cash(strike))
    signals = partial(leveraged_signals, leverage=leverage, strike=strike)
    return PathPayoff(name, function, envelope=lambda _: ends, signals=signals)


def _european(payoff: Payoff) -> PathPayoff:
    return PathPayoff(
        payoff.name,
        lambda spots, schedule: payoff(spots[:, -1], schedule.forwards[-1]),
        envelope=lambda _: ([(1.0, -1, payoff)], [(1.0, -1, payoff)]),
        signals=partial(european_signals, breaks=payoff.breaks),
    )


def _netted(legs: Sequence[tuple[PathPayoff, float]]) -> PathPayoff:
    def envelope(schedule: Schedule) -> tuple[Legs | None, Legs | None]:
        """A leg that is sold takes its lower envelope from the other side."""
        sides: list[Legs | None] = [[], []]
        for leg, quantity in legs:
            for side, own in enumerate(leg.envelope(schedule)[:: 1 if quantity >= 0 else -1]):
                if own is None or (so_far := sides[side]) is None:
                    sides[side] = None
                else:
                    so_far += [(quantity * weight, date, payoff) for weight, date, payoff in own]
        return sides[0], sides[1]

    return PathPayoff(
        position_name(legs),
        lambda spots, days: sum(quantity * leg.function(spots, days) for leg, quantity in legs),
        envelope=envelope,
        signals=lambda history: (each for leg, _ in legs for each in leg.signals(history)),
        legs=tuple(leg for leg, _ in legs),
    )


# For each kind: what builds it, and the numbers that follow its name.
_KINDS: dict[str, tuple[Callable[..., PathPayoff], str]] = {
    **{f"forward-{shape}": (_forward_start, ":RATIO") for shape in _SHAPES},
    **{f"asian-{shape}": (_asian, ":STRIKE") for shape in ("call", "put")},
    **{
        f"{direction}-{knock}-{shape}": (_barrier, ":STRIKE:BARRIER")
        for direction in ("up", "down")
        for knock in ("in", "out")
        for shape in ("call", "put")
    },
    "variance": (_variance, ""),
    "variance-call": (_variance, ":STRIKE"),
    **{f"leveraged-{shape}": (_leveraged, ":LEVERAGE:RATIO") for shape in ("call", "put")},
}
KINDS = tuple(_KINDS)


def _check_leveraged(text: str, kind: str, numbers: Sequence[float]) -> None:
    if len(numbers) != 2 or not (0 < abs(numbers[0]) <= 10 and 0 < numbers[1] <= 10):
        raise InputError(
            f"Write payoff {text!r} as {kind}:L:k, such as {kind}:3:0.8. The leverage L is from "
            "-10 to 10, and not 0. The strike k is a share of the fund's forward, up to 10."
        )


def _parse(text: str) -> PathPayoff:
    kind, *arguments = (part.strip() for part in text.lower().split(":"))
    if kind not in _KINDS:
        try:
            return _european(Payoff.of(text))
        except InputError as error:
            raise InputError(f"{error} On paths there are also {USAGE}.") from None
    build, form = _KINDS[kind]
    try:
        numbers = [float(argument) for argument in arguments]
    except ValueError:
        numbers = [math.nan]
    if build is _leveraged:
        _check_leveraged(text, kind, numbers)
    elif len(numbers) != form.count(":") or not all(0 < number < math.inf for number in numbers):
        raise InputError(
            f"Write payoff {text!r} as {kind}{form}{', with positive numbers' * bool(form)}."
        )
    if build is _forward_start and numbers[0] > 10:
        raise InputError(f"The strike of {text!r} is a multiple of the first spot, such as 1.05.")
    return build(":".join([kind, *arguments]), kind, *numbers)
