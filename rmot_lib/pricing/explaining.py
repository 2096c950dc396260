"""Why an interval at one date is as wide as it is, found by asking again with other quotes."""

import datetime as dt
import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import RmotWarning
from rmot_lib.market import Smile
from rmot_lib.market.repair.across import changed_strikes
from rmot_lib.pricing.surface.between import Limits, UnlistedSlice, listed_slices
from rmot_lib.pricing.surface.slices import Slice, with_quotes
from rmot_lib.transport import Interval, Payoff
from rmot_lib.transport.hull import AskHull

if TYPE_CHECKING:
    from rmot_lib.pricing.intervals import Question

_MOST_NAMED = 3
_NO_SPREAD = 1e-3  # of a spread: what is left of it, so that the solver has room
_NEGLIGIBLE = 0.01  # of the width
_STRIKES_TRIED = 6  # besides the payoff's own
_BESIDE = 2  # a dropped quote is nearby if fewer than so many kept ones lie on the way to it


@dataclass(frozen=True)
class Held:
    """A listed quote that holds an end of an interval, and how many of it the hedge has."""

    expiry: dt.date
    option: str
    strike: float
    side: str
    size: float


def explain(question: "Question", payoff: Payoff, rmot: Interval) -> dict[str, Any]:
    """One row of `SurfaceBounds.explain`."""
    part = question.part
    row: dict[str, Any] = {"payoff": payoff.name, "width": rmot.width}
    row |= {"spreads": math.nan, "model": rmot.width}
    for end, side in (("lower", -1), ("upper", 1)):
        held = holding_quotes(part, rmot, side)[:_MOST_NAMED]
        row[f"{end}_held_by"] = "; ".join(f"{quote_name(part, q)} {q.side}" for q in held)
    row["dropped_nearby"] = _dropped_nearby(question, payoff)
    row |= {"next_quote": "", "next_bid": math.nan, "next_ask": math.nan, "width_after": math.nan}
    if not _has_width(rmot):
        return row | {"spreads": 0.0}
    if math.isinf(rmot.width):
        return row
    with warnings.catch_warnings(action="ignore", category=RmotWarning):  # given with the result
        tight = replace(question, part=_without_spreads(part))
        model = tight.intervals([payoff], ball=question.ball())[0][0]
        if model.converged:
            model_width = min(model.width, rmot.width)  # More is only the solver's tolerance.
            row |= {"spreads": rmot.width - model_width, "model": model_width}
        else:
            row["model"] = math.nan
        return row | _best_further_quote(question, payoff, rmot)


def _has_width(rmot: Interval) -> bool:
    """More than the solver leaves on a payoff that is fixed, such as a forward contract."""
    return rmot.width > 4 * (abs(rmot.low.gap) + abs(rmot.high.gap)) + 1e-9 * abs(rmot.price)


def quoted_smiles(part: Slice) -> tuple[Smile, ...]:
    """The listed quotes behind a date: its own, or those of the expiries on either side."""
    return tuple(each.smile for each in listed_slices(part))


def quote_name(part: Slice, quote: Held) -> str:
    return quote.option + f" of {quote.expiry}" * isinstance(part, UnlistedSlice)


def holding_quotes(part: Slice, rmot: Interval, side: int) -> list[Held]:
    """The quotes in the hedge of the upper (`side` 1) or lower (−1) end, the costliest first.

    Between expiries, a later ask caps a price and an earlier bid is its floor.
    """
    hedge = (rmot.high if side > 0 else rmot.low).hedge
    if hedge is None or not _has_width(rmot):
        return []
    own, smiles = hedge.smile, quoted_smiles(part)
    costs = np.abs(hedge.options) * (own.asks - own.bids) * own.forward * own.discount
    found: dict[tuple[str, str], Held] = {}
    for place in np.argsort(-costs)[: np.count_nonzero(costs > _NEGLIGIBLE * rmot.width)]:
        is_ask = side * hedge.options[place] > 0
        smile = smiles[-1 if is_ask else 0]
        at = np.abs(smile.moneyness - own.moneyness[place]).argmin()
        if is_ask or (smile.expiry <= own.expiry and smile.bids[at] > 0):
            strike, which = float(smile.strikes[at]), "ask" if is_ask else "bid"
            option, size = _option(smile, strike), abs(float(hedge.options[place]))
            found.setdefault((option, which), Held(smile.expiry, option, strike, which, size))
    return list(found.values())


def _option(smile: Smile, strike: float) -> str:
    return f"{'call' if strike >= smile.forward else 'put'}:{strike:.10g}"


def _without_spreads(part: Slice) -> Slice:
    """Each two-sided quote closed in on the surface's price. An ask with no bid stays a cap."""
    smile = part.smile
    if isinstance(part, UnlistedSlice):
        *early, late = (AskHull(_without_spreads(each).smile) for each in part.neighbours)
        limits = Limits([*part.limits.earlier, *early], [*part.limits.later, late])
        closed = with_quotes(smile, smile.moneyness, *limits.at(smile.moneyness))
        return replace(part, smile=closed, limits=limits)
    prices, left = part.law.at(smile.moneyness).price, np.where(smile.bids > 0, _NO_SPREAD, 1)
    bids, asks = (prices + left * (side - prices) for side in (smile.bids, smile.asks))
    return replace(part, smile=replace(smile, bids=bids, asks=asks))


def _dropped_nearby(question: "Question", payoff: Payoff) -> str:
    fitted, part, nearby = question.fitted, question.part, []
    points = np.array(payoff.breaks or [part.smile.forward])
    for smile in quoted_smiles(part):
        given = fitted.chain.smile(smile.expiry, smile.root)
        reasons = dict(fitted.chain.dropped_strikes.get(f"{smile.expiry} {smile.root}", {}))
        reasons["contradicts other quotes"] = changed_strikes(given, smile)[0].tolist()
        when = f" of {smile.expiry}" * isinstance(part, UnlistedSlice)
        for reason, strikes in reasons.items():
            for strike in strikes:
                between = smile.strikes.searchsorted(points) - smile.strikes.searchsorted(strike)
                if np.abs(between).min() < _BESIDE:
                    text = f"{_option(smile, strike)}{when} ({reason})"
                    nearby.append((np.abs(points - strike).min(), text))
    named = "; ".join(text for _, text in sorted(nearby)[:_MOST_NAMED])
    return named + f"; {len(nearby) - _MOST_NAMED} more" * (len(nearby) > _MOST_NAMED)


def _best_further_quote(question: "Question", payoff: Payoff, rmot: Interval) -> dict[str, Any]:
    """Each strike is tried with a quote around the surface's price, as wide as those near it."""
    part = question.part
    part = part.limited_at(payoff) if isinstance(part, UnlistedSlice) else part
    smile, quoted = part.smile, quoted_smiles(part)[-1]
    quoted = quoted.select(quoted.bids > 0) or quoted
    taken = np.zeros(0) if isinstance(part, UnlistedSlice) else quoted.strikes
    best: dict[str, Any] = {"width_after": (1 - _NEGLIGIBLE) * rmot.width}
    for strike in np.setdiff1d(_strikes_to_try(smile, payoff, rmot), taken):
        at = np.array([strike / smile.forward])
        price = part.law.at(at).price
        half_spread = np.interp(at, quoted.moneyness, quoted.asks - quoted.bids) / 2
        bid, ask = np.maximum(price - half_spread, 0), price + half_spread
        richer = replace(part, smile=_with_quote(smile, at, bid, ask))
        found = replace(question, part=richer).intervals([payoff])[0][0]
        if found.width < best["width_after"]:
            bid, ask = (smile.forward * smile.discount * float(side[0]) for side in (bid, ask))
            best = {"next_quote": _option(smile, strike), "next_bid": bid, "next_ask": ask}
            best["width_after"] = found.width
    return best if "next_quote" in best else {}


def _strikes_to_try(smile: Smile, payoff: Payoff, rmot: Interval) -> list[float]:
    """The payoff's own, and those on which the measures of its two ends disagree most."""
    spots, shift = rmot.high.spots, rmot.high.weights - rmot.low.weights
    below = np.cumsum(shift)[:-1]
    disagreement = np.abs(np.cumsum(below * np.diff(spots)))  # in the price of a put at each spot
    by_log_strike = np.cumsum(disagreement * np.diff(np.log(spots)))
    levels = (np.arange(_STRIKES_TRIED - 1) + 0.5) / (_STRIKES_TRIED - 1) * by_log_strike[-1]
    places = np.append(by_log_strike.searchsorted(levels), disagreement.argmax())
    rounded = [float(f"{spot:.3g}") for spot in spots[1:][places]]
    return [*rounded, *(float(f"{point:.8g}") for point in payoff.breaks)]


def _with_quote(smile: Smile, at: Array, bid: Array, ask: Array) -> Smile:
    """A strike that has a band already keeps the part that the two share."""
    same = np.abs(smile.moneyness - at) < 1e-6
    bid, ask = smile.bids[same].max(initial=bid[0]), smile.asks[same].min(initial=ask[0])
    rest = smile.select(~same)
    place = rest.moneyness.searchsorted(at)
    pairs = ((rest.moneyness, at), (rest.bids, bid), (rest.asks, ask))
    return with_quotes(smile, *(np.insert(old, place, new) for old, new in pairs))
