"""What a result must say about the quotes behind it: those dropped, widened or assumed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import warn
from rmot_lib.market import Chain, Smile
from rmot_lib.market.chain import before_cleaning
from rmot_lib.market.repair.across import changed_strikes
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Payoff

_BESIDE = 2  # a changed quote bears on prices up to so many strikes away
_NOTABLE = 1.0  # of a spread: less widening for dividends than this is not mentioned
_MOST_NAMED = 4
_QUOTE_ROUNDING = 1e-6  # of the forward


def warn_of_changed_quotes(chain: Chain, part: Slice, payoffs: Sequence[Payoff]) -> tuple[str, ...]:
    """Sentences on the payoffs at or beside a changed quote. Arbitrage is a warning too."""
    smile, notes = part.smile, []
    if part.given is not None:
        before = before_cleaning(chain, smile)
        stale, doubted = changed_strikes(before, part.given, _NOTABLE)
        both, then, now = np.intersect1d(before.strikes, part.given.strikes, return_indices=True)
        undercut = both[part.given.asks[now] < before.bids[then]]
        dropped, widened = part.repairs
        causes = [
            (np.union1d(stale, dropped), "dropped as stale", True),
            (widened, "widened to remove arbitrage", True),
            (undercut, "lowered, as the other option of their strike is offered for less", True),
            (
                np.setdiff1d(doubted, undercut),
                "widened for doubt about dividends or the rate",
                False,
            ),
        ]
        for strikes, what, is_warning in causes:
            if sentence := _beside(smile, strikes, payoffs, what):
                notes.append(sentence)
                if is_warning:
                    warn(sentence)
    if smile.forward_doubt:
        notes.append(
            f"The quotes do not pin the forward of {smile.expiry}, so it is taken to be "
            f"{smile.forward:.5g} ± {smile.forward_doubt:.2g}. Bounds on options in the money are "
            "wider by that much."
        )
    return tuple(notes)


def listed_ask(chain: Chain, smile: Smile, payoff: Payoff) -> float:
    """The file's own ask for this call or put; infinite if it has none.

    An American ask limits a European option too, but a European ask limits no American one.
    """
    if payoff.early and not chain.early_exercise_removed:
        return np.inf
    return float(_quoted(chain.listed_asks, smile, payoff).min(initial=np.inf))


def _listed_bid(chain: Chain, smile: Smile, payoff: Payoff) -> float:
    """An American bid says nothing of a European option."""
    if chain.early_exercise_removed and not payoff.early:
        return -np.inf
    return float(_quoted(chain.listed_bids, smile, payoff).max(initial=-np.inf))


def listed_prices(side: Mapping[str, Mapping[str, Any]], smile: Smile, kind: str) -> Array:
    """Strikes and prices, as two rows, from a chain's `listed_asks` or `listed_bids`."""
    return np.asarray(side.get(f"{smile.expiry} {smile.root}", {}).get(kind, [[], []]))


def _quoted(side: Mapping[str, Mapping[str, Any]], smile: Smile, payoff: Payoff) -> Array:
    if not payoff.breaks:
        return np.empty(0)
    kind = payoff.name.partition(":")[0].removeprefix("american-")
    strikes, prices = listed_prices(side, smile, kind)
    return prices[strikes == payoff.breaks[-1]]


def warn_of_passed_asks(
    chain: Chain, smile: Smile, payoffs: Sequence[Payoff], prices: Sequence[float]
) -> tuple[str, ...]:
    asks = np.array([listed_ask(chain, smile, payoff) for payoff in payoffs])
    sentence = (
        "The price is above the file's own ask for {}. The other quotes contradict that ask, so it "
        "is probably stale."
    )
    return _warn_of_quotes(sentence, payoffs, asks, prices > asks + _QUOTE_ROUNDING * smile.forward)


def warn_of_missed_bids(
    chain: Chain, smile: Smile, payoffs: Sequence[Payoff], uppers: Sequence[float]
) -> tuple[str, ...]:
    bids = np.array([_listed_bid(chain, smile, payoff) for payoff in payoffs])
    sentence = (
        "The whole interval is below the file's own bid for {}. Either that bid is stale, or the "
        "forward or the rate is wrong."
    )
    return _warn_of_quotes(sentence, payoffs, bids, uppers < bids - _QUOTE_ROUNDING * smile.forward)


def _warn_of_quotes(
    sentence: str, payoffs: Sequence[Payoff], quotes: Array, is_missed: NDArray[np.bool_]
) -> tuple[str, ...]:
    """If any quote is missed, warn with the `sentence`, which has a place for their names."""
    named = [f"{payoffs[at].name} ({quotes[at]:g})" for at in np.flatnonzero(is_missed).tolist()]
    if not named:
        return ()
    warn(filled := sentence.format(_some(named)))
    return (filled,)


def _beside(smile: Smile, changed: Array, payoffs: Sequence[Payoff], what: str) -> str:
    """A payoff rests on a quote if it bends within a few strikes of it."""
    if not len(changed):
        return ""
    every = np.union1d(smile.strikes, changed)
    padded = np.concatenate([[every[0] / 2] * _BESIDE, every, [every[-1] * 2] * _BESIDE])
    places = np.searchsorted(every, changed)
    starts, ends = padded[places] * (1 - 1e-6), padded[places + 2 * _BESIDE] * (1 + 1e-6)
    spots = np.linspace(starts, ends, 5)
    near = []
    for payoff in payoffs:
        values = payoff(spots.ravel(), smile.forward).reshape(spots.shape)
        near.append(np.abs(np.diff(values, 2, axis=0)).max(0) > 1e-10 * np.abs(values).max(0))
    names = [payoff.name for payoff, own in zip(payoffs, near, strict=True) if own.any()]
    if not names:
        return ""
    strikes = [f"{strike:g}" for strike in changed[np.any(near, axis=0)]]
    return (
        f"{_some(names)} {'lies' if len(names) == 1 else 'lie'} at or beside quotes of "
        f"{smile.expiry} that were {what}: strike {_some(strikes)}."
    )


def _some(words: Sequence[str]) -> str:
    more = len(words) - _MOST_NAMED
    return ", ".join(words[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
