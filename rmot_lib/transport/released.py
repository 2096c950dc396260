"""The first release's names for a `Bound` and an `Interval`, with its order of arguments."""

from dataclasses import replace
from typing import Any

from rmot_lib.arrays import Array
from rmot_lib.transport.results import Bound, Interval


class _OtherName(type):
    """Every instance of the base class passes for one of these, as results once did."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls.__mro__[1])


class JointBound(Bound, metaclass=_OtherName):
    """A `Bound`."""

    def __init__(
        self,
        value: float,
        std_error: float,
        gap: float,
        converged: bool,
        divergence: float,
        weights: Array,
        **others: Any,
    ) -> None:
        super().__init__(
            value,
            gap,
            converged,
            divergence=divergence,
            weights=weights,
            std_error=std_error,
            **others,
        )


class JointInterval(Interval, metaclass=_OtherName):
    """An `Interval`."""

    def __init__(
        self,
        payoff: str,
        price: float,
        price_error: float,
        low: Bound,
        high: Bound,
        resolved: bool = True,
        **others: Any,
    ) -> None:
        super().__init__(payoff, price, low, high, price_error, resolved, **others)


class PathInterval(Interval, metaclass=_OtherName):
    """An `Interval`."""

    def __init__(
        self,
        payoff: str,
        price: float,
        low: Bound,
        high: Bound,
        price_error: float,
        lower_error: float | None = None,
        upper_error: float | None = None,
        **others: Any,
    ) -> None:
        if lower_error is not None:
            low = replace(low, std_error=lower_error)
        if upper_error is not None:
            high = replace(high, std_error=upper_error)
        super().__init__(payoff, price, low, high, price_error, **others)
