"""European payoffs, and their names on the command line."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError

_JUMP = 1e-9  # the relative gap between the two grid nodes that stand either side of a jump


class EarlyExercise(NamedTuple):
    """So many calls or puts among a payoff's legs may be exercised early."""

    quantity: float
    strike: float
    is_call: bool


@dataclass(frozen=True)
class Payoff:
    """What is paid at expiry, in currency, as `function(spots, forward)`.

    `breaks` are the spots where it has a kink or a jump; the grid gets a node at each. Only a
    surface prices its `early` legs as American: the function is what they pay if held to expiry.
    A netted position keeps its `legs`, with their quantities.
    """

    name: str
    function: Callable[[Array, float], Any]
    breaks: tuple[float, ...] = ()
    early: tuple[EarlyExercise, ...] = ()
    legs: tuple[tuple["Payoff", float], ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, payoff: "PayoffLike") -> "Payoff":
        """From a name such as "put:2200", a function of the spot, or {payoff: quantity}."""
        if isinstance(payoff, Payoff):
            return payoff
        if isinstance(payoff, Mapping):
            return _netted([(cls.of(leg), quantity) for leg, quantity in payoff.items()])
        if isinstance(payoff, str):
            return _parse(payoff)
        if not callable(payoff):
            raise InputError(
                f'A payoff is a name such as "put:2200", or a function of the spot, not {payoff!r}.'
            )
        function = payoff
        return cls(function_name(function), lambda spots, _: _apply(function, spots))

    def __call__(self, spots: Array, forward: float) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self.function(spots, forward), float), spots.shape)

    def at_nodes(self, moneyness: Array, forward: float) -> Array:
        """The payoff at spots given in units of the forward."""
        spots = moneyness * forward
        for point in self.breaks:  # a round trip through K/F must not step across a jump
            spots[moneyness == point / forward] = point
        return self(spots, forward)


PayoffLike = Payoff | str | Callable[[Any], Any] | Mapping[Any, float]

# For each kind: its function of spots, the forward and a number; and its breaks, in strikes.
_STRUCK: dict[str, tuple[Callable[[Array, float], Any], tuple[float, ...]]] = {
    "call": (lambda spots, strike: np.maximum(spots - strike, 0), (1,)),
    "put": (lambda spots, strike: np.maximum(strike - spots, 0), (1,)),
    "straddle": (lambda spots, strike: np.abs(spots - strike), (1,)),
    "digital": (lambda spots, strike: spots >= strike, (1 - _JUMP, 1)),
    "digital-put": (lambda spots, strike: spots < strike, (1 - _JUMP, 1)),
}
_USAGE = f"{', '.join(f'{kind}:STRIKE' for kind in _STRUCK)}, power:P or log"
EUROPEAN = (*_STRUCK, "power", "log")
AMERICAN = ("american-call", "american-put")


def function_name(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", "payoff").strip("<>")


def kind_of(text: str) -> str:
    return text.lower().partition(":")[0].strip()


def position_name(legs: Sequence[tuple[Any, float]]) -> str:
    """As "+1 put:2200 -1 put:2000", once the quantities have been checked."""
    if not legs:
        raise InputError('A position needs at least one leg, as in {"put:2200": 1}.')
    for leg, quantity in legs:
        if isinstance(quantity, bool) or not (
            isinstance(quantity, Real) and math.isfinite(quantity)
        ):
            raise InputError(f"The quantity of {leg.name} must be a number, not {quantity!r}.")
    return " ".join(f"{quantity:+g} {leg.name}" for leg, quantity in legs)


def _netted(legs: Sequence[tuple[Payoff, float]]) -> Payoff:
    return Payoff(
        position_name(legs),
        lambda spots, forward: sum(quantity * leg(spots, forward) for leg, quantity in legs),
        tuple(sorted({point for leg, _ in legs for point in leg.breaks})),
        tuple(
            early._replace(quantity=quantity * early.quantity)
            for leg, quantity in legs
            for early in leg.early
        ),
        tuple(legs),
    )


def _parse(text: str) -> Payoff:
    kind, _, argument = (part.strip() for part in text.lower().partition(":"))
    if kind == "log" and not argument:
        return Payoff("log", lambda spots, forward: -2 * np.log(spots / forward))
    if kind in AMERICAN:
        raise InputError(f"Payoff {text!r} is American, and is priced only at one date's quotes.")
    if kind not in (*_STRUCK, "power"):
        raise InputError(
            f"Unknown payoff {text!r}: use {_USAGE}. A surface also takes american-call and "
            "american-put, and its `path_bounds` takes payoffs on the path."
        )
    if argument.count(":") == 2:
        raise InputError(f"{text!r} is a strip, which cannot stand here: name each strike apart.")
    try:
        number = float(argument)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"Payoff {text!r} needs a number after the colon: use {_USAGE}.")
    name = f"{kind}:{argument}"
    if kind == "power":
        return Payoff(name, lambda spots, forward: (spots / forward) ** number)
    if number <= 0:
        raise InputError(f"The strike of payoff {text!r} must be positive.")
    function, breaks = _STRUCK[kind]
    return Payoff(name, lambda spots, _: function(spots, number), tuple(number * b for b in breaks))


def _apply(function: Callable[[Any], Any], spots: Array) -> Any:
    """Call on the whole array, or spot by spot if the function takes only numbers."""
    try:
        return function(spots)
    except (TypeError, ValueError):
        return [_apply_to_one(function, spot) for spot in spots.tolist()]


def _apply_to_one(function: Callable[[Any], Any], spot: float) -> float:
    try:
        return float(function(spot))
    except OverflowError:
        return math.inf
