"""Dates that no option expires on: their law, and the limits that listed expiries put on it.

In units of the forward an option is worth at least what an earlier one is, and at most what a
later one is. Those limits stand in for the date's bids and asks. Its law is a blend of the two
neighbouring laws' quantiles, in which at-the-money variance accrues evenly over trading days.
Where each expiry has its own future, a date belongs to the next expiry's and knows no other.
"""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import DAYS_A_YEAR, maturity
from rmot_lib.pricing.surface.clock import trading_days, trading_days_to
from rmot_lib.pricing.surface.laws import DensityLaw, Envelope, Law, Mixture, QuantileBlend
from rmot_lib.pricing.surface.slices import Slice, with_quotes
from rmot_lib.transport import Interval, Payoff
from rmot_lib.transport.hull import AskHull
from rmot_lib.transport.priors import KnownPrior

_NEAREST_STRIKE = 1e-4
_JUMP_SHARE = 0.3  # of the first expiry's law that arrives at a steady rate, as jumps do


@dataclass(frozen=True, eq=False)
class Limits:
    """The model-free range of option prices after the `earlier` expiries and before the `later`."""

    earlier: Sequence[AskHull]
    later: Sequence[AskHull]

    def at(self, strikes: Array) -> tuple[Array, Array]:
        """The lowest and highest out-of-the-money prices at strikes K/F."""
        intrinsic = np.maximum(1 - strikes, 0)
        lowest = np.max([intrinsic, *(hull.floors(strikes) for hull in self.earlier)], axis=0)
        highest = np.min([hull.ceilings(strikes) for hull in self.later], axis=0)
        return lowest - intrinsic, highest - intrinsic


@dataclass(frozen=True, eq=False)
class UnlistedSlice(Slice):
    """Its `smile` holds `limits` at the strikes of its `neighbours`, of which the first expiry's
    dates have only one. `elapsed` is the share of the trading days between them that has passed."""

    limits: Limits
    neighbours: tuple[Slice, ...]
    elapsed: float

    def untilted(self, log_moneyness: Array) -> Array:
        """A blend is no tilt, so it has no divergence from the prior."""
        return np.full_like(log_moneyness, np.nan)

    def classical(self, payoffs: Sequence[Payoff]) -> tuple[Interval, ...]:
        """Each payoff has the limits at its own strikes too, whatever else is asked with it."""
        return tuple(Slice.classical(self.limited_at(payoff), [payoff])[0] for payoff in payoffs)

    def limited_at(self, payoff: Payoff) -> "UnlistedSlice":
        own, quoted = np.array(payoff.breaks) / self.smile.forward, self.smile.moneyness
        own = own[np.diff(own, append=np.inf) > _NEAREST_STRIKE]
        is_apart = np.abs(quoted[:, None] - own).min(1, initial=1) > 1e-9
        strikes = np.union1d(quoted[is_apart], own)
        return replace(self, smile=with_quotes(self.smile, strikes, *self.limits.at(strikes)))


def listed_slices(part: Slice) -> tuple[Slice, ...]:
    """The listed expiries behind a date: itself, or those on either side."""
    return part.neighbours if isinstance(part, UnlistedSlice) else (part,)


def unlisted_slice(
    day: dt.date,
    chain: Chain,
    repaired: Sequence[Smile],
    listed: Callable[[int], Slice],
    fit: Any,
) -> UnlistedSlice:
    """For a day after the quote date and before the last of the `repaired` expiries.

    `listed` gives the slice of each of those by its place, and `fit` has the prior's `model`.
    """
    place = next(place for place, smile in enumerate(repaired) if smile.expiry > day)
    late = repaired[place]
    earlier, later = ([], [late]) if chain.on_futures else (repaired[:place], repaired[place:])
    early = earlier[-1] if earlier else None
    start = trading_days_to(chain, early) if early else 0.0
    span = trading_days_to(chain, late) - start
    elapsed = float(np.clip((trading_days(chain, day) - start) / span, 1e-6, 1 - 1e-6))
    if early:
        law = _blended(listed(place - 1).law, listed(place).law, elapsed)
    else:
        law = _before_the_first(listed(place).law, elapsed)

    limits = Limits(list(map(AskHull, earlier)), list(map(AskHull, later)))
    # Of two roots that share a neighbouring date, the one with more quotes says more.
    dates = [smile.expiry for smile in (early, late) if smile]
    fullest = [max((s for s in repaired if s.expiry == d), key=len) for d in dates]
    neighbours = tuple(listed(repaired.index(smile)) for smile in fullest)
    strikes = np.unique(np.concatenate([smile.moneyness for smile in fullest]))
    strikes = strikes[np.diff(strikes, prepend=0) > _NEAREST_STRIKE]
    smile = with_quotes(_terms(day, chain, early, late), strikes, *limits.at(strikes))
    # The later law sets the tails, and the grid is as fine as the narrower one needs.
    tails = listed(place).prior
    peak_width = listed(place - 1).prior.peak_width if early else tails.peak_width * elapsed**0.5
    horizon = smile.maturity * tails.maturity / late.maturity
    prior = KnownPrior(fit, horizon, tails.reach, tails.critical_moments, peak_width)
    return UnlistedSlice(smile, prior, law, limits, neighbours, elapsed)


def _terms(day: dt.date, chain: Chain, early: Smile | None, late: Smile) -> Smile:
    """The day's maturity, and a forward and discount factor at constant rates between expiries."""
    # The quotes may have been taken before the close, which only the maturities record.
    before_the_close = late.maturity - maturity(chain.quote_date, late.expiry, late.root)
    years = (day - chain.quote_date).days / DAYS_A_YEAR + before_the_close
    start = early.maturity if early else 0.0
    years = max(years, start, 1e-4)
    share = min((years - start) / (late.maturity - start), 1)
    forward = early.forward if early else late.forward if chain.on_futures else chain.spot
    discount = early.discount if early else 1.0
    return replace(
        late,
        expiry=day,
        maturity=years,
        forward=forward * (late.forward / forward) ** share,
        discount=discount * (late.discount / discount) ** share,
        forward_doubt=(1 - share) * (early.forward_doubt if early else 0)
        + share * late.forward_doubt,
        root="",
        monthly=False,
    )


def _blended(early: Law, late: Law, elapsed: float) -> Law:
    """The at-the-money price is nearly linear in the blend, and its square is a variance."""
    first, last = (float(law.at(np.ones(1)).price[0]) for law in (early, late))
    wanted = math.sqrt(first**2 + elapsed * (last**2 - first**2))
    return QuantileBlend(early, late, share=elapsed * (first + last) / (wanted + first))


def _before_the_first(envelope: Law, elapsed: float) -> Law:
    """A power of S, which narrows the law, mixed with a little of the law itself for its tails.

    S^a over its mean rises in convex order with a, so these laws rise with `elapsed`.
    """
    assert isinstance(envelope, Envelope)
    first, share = envelope.laws[0], _JUMP_SHARE * elapsed
    power = (math.sqrt(elapsed) - share) / (1 - share)
    narrowed = DensityLaw(lambda logs: first.log_density(logs / power), power * first.log_edges)
    return Mixture(narrowed, first, share)
