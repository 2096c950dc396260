"""From a fitted chain and a request to each payoff's RMOT and classical interval at one date."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmot_lib.errors import warn
from rmot_lib.market import Smile
from rmot_lib.market.calendar import DateLike
from rmot_lib.pricing.caveats import (
    warn_of_changed_quotes,
    warn_of_missed_bids,
    warn_of_passed_asks,
)
from rmot_lib.pricing.coverage import learnt_ball, warn_if_thin
from rmot_lib.pricing.early_exercise import (
    american_limits,
    exercise_notes,
    with_any_premium,
    with_premium,
)
from rmot_lib.pricing.fitted import FittedChain
from rmot_lib.pricing.listed_legs import listed_leg, slope_at_the_forward
from rmot_lib.pricing.request import Doubt
from rmot_lib.pricing.results import SurfaceBounds
from rmot_lib.pricing.surface import summary
from rmot_lib.pricing.surface.between import UnlistedSlice
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Bound, Interval, Payoff, strip_bounds

_ROUNDING = 1e-7  # of the forward or the price: what the solvers' tolerances can leave


@dataclass(frozen=True, eq=False)
class Question:
    """One date of a fitted chain, and how far to doubt its law. Every interval comes from here."""

    fitted: FittedChain
    part: Slice
    doubt: Doubt

    def ball(self) -> dict[str, Any]:
        """As `strip_bounds` takes it."""
        doubt = self.doubt
        radius, allowance = doubt.radius, None
        if doubt.coverage is not None:
            radius, allowance = learnt_ball(doubt.coverage, self.part, self.fitted.prior.name)
        return {"divergence": doubt.divergence, "radius": radius, "allowance": allowance}

    def intervals(
        self, payoffs: Sequence[Payoff], ball: dict[str, Any] | None = None
    ) -> list[tuple[Interval, Interval]]:
        """Each payoff's RMOT and classical interval, by default over this date's own ball."""
        ball = ball or self.ball()
        found = self._from_the_laws(payoffs, ball)
        return [
            self._within_listed_asks(payoff, both, ball)
            for payoff, both in zip(payoffs, found, strict=True)
        ]

    def _from_the_laws(
        self, payoffs: Sequence[Payoff], ball: dict[str, Any]
    ) -> list[tuple[Interval, Interval]]:
        part, smile, chain = self.part, self.part.smile, self.fitted.chain
        solved, found = strip_bounds(part.measure, payoffs, **ball), []
        for payoff, inner, outer in zip(payoffs, solved, part.classical(payoffs), strict=True):
            if isinstance(part, UnlistedSlice) and excess(inner, outer) > _rounding(inner, smile):
                # Between expiries the ball knew the limits at the neighbours' strikes only.
                inner = strip_bounds(part.limited_at(payoff).measure, [payoff], **ball)[0]
            inner = with_premium(nested(inner, outer, smile), payoff, chain, part.measure)
            outer = with_any_premium(outer, payoff, chain, smile)
            shift = _forward_effect(payoff, smile)
            limits = american_limits(chain, part.measure, payoff)
            inner, outer = (_within(_widened(each, shift), *limits) for each in (inner, outer))
            found.append((inner, outer))
        return found

    def _within_listed_asks(
        self, payoff: Payoff, both: tuple[Interval, Interval], ball: dict[str, Any]
    ) -> tuple[Interval, Interval]:
        """A listed leg can cover part of a payoff. A position is never wider than its legs."""
        chain, part = self.fitted.chain, self.part
        covers: list[tuple[int, float, Sequence[tuple[tuple[Interval, Interval], float]]]] = []
        for side in (1, -1):
            if listed := listed_leg(chain, part, payoff, side):
                covers.append(
                    (side, listed.cost, [(self._from_the_laws([listed.rest], ball)[0], 1)])
                )
        if len(payoff.legs) > 1 and any(listed_leg(chain, part, leg, 1) for leg, _ in payoff.legs):
            legs, quantities = zip(*payoff.legs, strict=True)
            apart = list(zip(self.intervals(legs, ball), quantities, strict=True))
            covers += [(1, 0.0, apart), (-1, 0.0, apart)]
        inner, outer = both
        for side, cost, held in covers:
            inner = _tightened(inner, side, cost, [(own[0], quantity) for own, quantity in held])
            outer = _tightened(outer, side, cost, [(own[1], quantity) for own, quantity in held])
        return inner, outer


def bounds_at(
    fitted: FittedChain, date: DateLike, root: str | None, payoffs: Sequence[Payoff], doubt: Doubt
) -> SurfaceBounds:
    part = fitted.at(date, root)
    if doubt.coverage is not None:
        warn_if_thin(part)
    question = Question(fitted, part, doubt)
    ball, smile = question.ball(), part.smile
    rmot, classical = zip(*question.intervals(payoffs, ball), strict=True)
    breaks = [point / smile.forward for payoff in payoffs for point in payoff.breaks]
    return SurfaceBounds(
        rmot=rmot,
        classical=classical,
        divergence=doubt.divergence,
        radii=(ball["radius"],) * len(payoffs),
        coverage=doubt.coverage,
        data=summary.data_label(fitted.chain),
        source=summary.source(fitted.chain, part),
        listed=not isinstance(part, UnlistedSlice),
        payoffs=tuple(payoffs),
        measure=part.measure.with_nodes(breaks),
        notes=(
            *warn_of_changed_quotes(fitted.chain, part, payoffs),
            *warn_of_passed_asks(fitted.chain, smile, payoffs, [each.price for each in rmot]),
            *warn_of_missed_bids(fitted.chain, smile, payoffs, [each.upper for each in rmot]),
            *exercise_notes(fitted.chain, payoffs),
        ),
        question=question,
    )


def excess(inner: Interval, outer: Interval) -> float:
    """How far a finite end of `inner` sticks out of `outer`."""
    excesses = (outer.lower - inner.lower, inner.upper - outer.upper)
    return max(filter(math.isfinite, excesses), default=0.0)


def nested(rmot: Interval, classical: Interval, smile: Smile) -> Interval:
    """The one rule for an RMOT interval that leaves the classical one, which it never should.

    By no more than rounding, it is put back. So is an end that the ball left infinite. Any more is
    a fault, which is reported and left for the user to see.
    """
    if (beyond := excess(rmot, classical)) > _rounding(rmot, smile):
        warn(
            f"The RMOT interval of {rmot.payoff} leaves the classical one by {beyond:.2g}, which "
            "is a numerical fault. Both are shown as computed, and the classical bounds hold."
        )
        return rmot

    def inside(value: float) -> float:
        return float(np.clip(value, classical.lower, classical.upper))

    def moved(end: Bound) -> Bound:
        return replace(end, value=inside(end.value), fresh=inside(end.fresh))

    return replace(rmot, price=inside(rmot.price), low=moved(rmot.low), high=moved(rmot.high))


def _rounding(interval: Interval, smile: Smile) -> float:
    """Each unit of an option in a hedge can be off by the solver's tolerance."""
    hedges = [end.hedge for end in (interval.low, interval.high) if end.hedge is not None]
    options = max((np.abs(hedge.options).sum() for hedge in hedges), default=1.0)
    size = abs(interval.price) if math.isfinite(interval.price) else 0.0
    return _ROUNDING * max(options * smile.forward, size)


def _forward_effect(payoff: Payoff, smile: Smile) -> float:
    """What the doubt about a forward is worth. Quotes price options whatever it is."""
    if not smile.forward_doubt:
        return 0.0
    return smile.discount * smile.forward_doubt * abs(slope_at_the_forward(payoff, smile))


def _tightened(
    interval: Interval, side: int, cost: float, held: Sequence[tuple[Interval, float]]
) -> Interval:
    """One end, by that of a cover: a `cost`, and quantities of payoffs with these intervals."""
    end = cost + sum(q * (own.upper if side * q > 0 else own.lower) for own, q in held if q)
    if side > 0:
        return replace(interval, high=replace(interval.high, value=min(interval.upper, end)))
    return replace(interval, low=replace(interval.low, value=max(interval.lower, end)))


def _within(interval: Interval, least: float, most: float) -> Interval:
    price, lower, upper = np.clip(
        [interval.price, interval.lower, interval.upper], least, most
    ).tolist()
    low, high = replace(interval.low, value=lower), replace(interval.high, value=upper)
    return replace(interval, price=price, low=low, high=high)


def _widened(interval: Interval, by: float) -> Interval:
    low = replace(interval.low, value=interval.lower - by)
    if interval.lower >= 0 > low.value:  # No forward makes a payoff worth less than it can pay.
        low = replace(low, value=0.0)
    return replace(interval, low=low, high=replace(interval.high, value=interval.upper + by))
