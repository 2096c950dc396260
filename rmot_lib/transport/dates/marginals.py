"""Discrete laws at one date, and whether a martingale can lead from one to another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError

PairFunction = Callable[[Array, Array], Any]
_ROUNDING = 1e-10  # of the width of the supports
_ROUNDINGS = 4  # units in the last place, of points and weights in single precision


def as_array(values: Any) -> Array:
    """A copy in double precision, also of a tensor on any device or with a gradient."""
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu().double().numpy()
    return np.array(values, dtype=float)


def _precision(values: Any) -> float:
    if isinstance(values, torch.Tensor):
        return torch.finfo(values.dtype).eps if values.is_floating_point() else 0.0
    dtype = np.asarray(values).dtype
    return float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0


class Marginal:
    """Probabilities `weights` on increasing `points`; equal probabilities if none are given.

    Tensors are copied, and no gradient flows back to them. `rounding` is their relative precision.
    """

    def __init__(self, points: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.points = as_array(points)
        self.rounding = max(_precision(points), _precision(weights))
        if self.points.ndim != 1 or not len(self.points) or not np.isfinite(self.points).all():
            raise InputError("A marginal needs a list of finite points.")
        if (np.diff(self.points) <= 0).any():
            raise InputError("A marginal's points must be increasing.")
        count = len(self.points)
        given = np.full(count, 1 / count) if weights is None else as_array(weights)
        if given.shape != (count,) or not (given >= 0).all():
            raise InputError("A marginal needs one weight for each point, none of them negative.")
        if not abs(given.sum() - 1) < max(1e-6, 10 * self.rounding):
            raise InputError(f"A marginal's weights must sum to 1, not {given.sum():.6g}.")
        self.weights = given / given.sum()

    @classmethod
    def uniform(cls, low: float, high: float, count: int) -> "Marginal":
        """The midpoints of `count` equal cells."""
        return cls(low + (high - low) * (np.arange(count) + 0.5) / count)

    @property
    def mean(self) -> float:
        return float(self.weights @ self.points)

    def calls(self, strikes: ArrayLike) -> Array:
        """E(X − strike)⁺."""
        return np.maximum(self.points - np.asarray(strikes)[..., None], 0) @ self.weights

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        low, high = self.points[[0, -1]]
        return f"Marginal({len(self)} points in [{low:.6g}, {high:.6g}], mean {self.mean:.6g})"


@dataclass(frozen=True)
class ConvexOrder:
    """True when a martingale joins two laws. Otherwise `arbitrage` names a trade that earns
    `profit` for certain, and `strike` is that of its calls, if it has any."""

    arbitrage: str | None = None
    profit: float = 0.0
    strike: float | None = None

    def __bool__(self) -> bool:
        return self.arbitrage is None

    def __str__(self) -> str:
        return self.arbitrage or "The laws are in convex order."


def convex_order(first: Marginal, second: Marginal) -> ConvexOrder:
    """Strassen's test: equal means, and no call that is cheaper at the later date.

    A miss that the rounding of single precision explains does not count.
    """
    return _exact_order(first, _without_rounding(first, second))


def _without_rounding(first: Marginal, second: Marginal) -> Marginal:
    """The second law, shifted and stretched within its rounding if that gives convex order."""
    rounding = max(first.rounding, second.rounding)
    if rounding < _ROUNDING or _exact_order(first, second):
        return second
    room = _ROUNDINGS * rounding * max(np.abs(law.points).max() for law in (first, second))
    offsets = second.points - second.mean
    if abs(second.mean - first.mean) <= room:
        deviation = float(second.weights @ np.abs(offsets)) or 1.0
        for stretch in (0, *(room / deviation * np.logspace(-3, 0, 4))):
            moved = Marginal(first.mean + (1 + stretch) * offsets, second.weights)
            if _exact_order(first, moved):
                return moved
    return second


def _exact_order(first: Marginal, second: Marginal) -> ConvexOrder:
    strikes = np.union1d(first.points, second.points)
    rounding = _ROUNDING * (np.ptp(strikes) + 1e-4 * np.abs(strikes).max())
    if abs(drift := second.mean - first.mean) > rounding:
        bought, sold = ("first", "second") if drift > 0 else ("second", "first")
        return ConvexOrder(
            f"The means differ, {first.mean:.10g} and then {second.mean:.10g}: buy the forward of "
            f"the {bought} date and sell that of the {sold}, to earn {abs(drift):.3g}.",
            abs(drift),
        )
    early, late = first.calls(strikes), second.calls(strikes)
    worst = int(np.argmax(early - late))
    if (profit := float(early[worst] - late[worst])) <= rounding:
        return ConvexOrder()
    return ConvexOrder(
        f"Calendar arbitrage at strike {strikes[worst]:.6g}: sell the first date's call for "
        f"{early[worst]:.6g}, buy the second's for {late[worst]:.6g}, and be short one share "
        f"between the dates if the first ends in the money, to earn {profit:.3g}.",
        profit,
        float(strikes[worst]),
    )


def require_convex_order(first: Marginal, second: Marginal) -> Marginal:
    """The second law, freed of any rounding that would leave a solver with no martingale."""
    second = _without_rounding(first, second)
    if not (order := _exact_order(first, second)):
        raise InputError(f"No martingale has these marginals. {order}")
    return second


def pair_values(payoff: PairFunction, starts: Array, ends: Array) -> Array:
    """A function of the spots at two dates, on arrays that broadcast."""
    if not callable(payoff):
        raise InputError(f"The payoff must be a function of two spots, not {payoff!r}.")
    starts, ends = np.broadcast_arrays(starts, ends)
    with np.errstate(all="ignore"):
        try:
            values = as_array(payoff(starts, ends))
        except (TypeError, ValueError):  # it takes only numbers
            values = np.vectorize(payoff, otypes=[float])(starts, ends)
    values = np.broadcast_to(values, starts.shape)
    if (bad := ~np.isfinite(values)).any():
        raise InputError(
            f"The payoff is {values[bad][0]} at spots {starts[bad][0]:.6g} and {ends[bad][0]:.6g}."
        )
    return values
