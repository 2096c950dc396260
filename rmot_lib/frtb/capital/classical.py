"""The worst that a book can do under any law that prices each asset's own quotes.

Nothing then stops the whole move to expiry from happening within the horizon, so the worst
expected shortfall is that of the final payment. Over all dependences, and for a book that is both
long and short, that is a hard problem. It is bracketed here: by a bound that holds for every such
law, and by the loss under one law that is found by search.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import optimize, special

from rmot_lib.arrays import Array
from rmot_lib.basket.classical import comonotone_bound
from rmot_lib.basket.rainbows import rainbow_bounds
from rmot_lib.errors import ConvergenceError
from rmot_lib.frtb.rules import TAIL
from rmot_lib.market import Smile
from rmot_lib.valuation.kinds import DIGITALS, ON_SEVERAL, VANILLAS
from rmot_lib.valuation.positions import Book, Position

_CHANCES = np.append(special.expit(np.linspace(-10, 10, 100)), [0, TAIL, 1 - TAIL, 1])
_BANDS, _CELLS_A_BAND = round(1 / TAIL), 50
_SWEEPS = 10
_CURVED_NODES = np.geomspace(0.01, 10, 700)  # for a payoff that bends everywhere
_LEAST_LEVEL, _MOST_PAID = 1e-12, 1e6


def least_payment(book: Book, smiles: Mapping[str, Smile], chance: float) -> float:
    """A floor under the book's mean payment on any event of probability `chance`.

    Positions on one basket are netted. Different baskets are each given their own worst law, which
    is where the bound is loose. For a book on one asset it is exact.
    """
    if book.nets_to_nothing:
        return 0.0
    on_levels = tuple(position for position in book if position.kind not in ON_SEVERAL)
    baskets = Book(on_levels).by_basket() if on_levels else []
    return sum(_least_of_basket(same, smiles, chance) for same in baskets) + sum(
        _least_alone(position, smiles, chance) for position in book if position.kind in ON_SEVERAL
    )


def _least_alone(position: Position, smiles: Mapping[str, Smile], chance: float) -> float:
    """A bought option may pay nothing. A sold one may pay all that it can be worth on the event."""
    own = [smiles[ticker] for ticker in position.basket]
    payoff = position.on_basket(list(position.basket), position.payoff)
    if payoff.rainbow:
        most = rainbow_bounds(own, payoff.rainbow)[1] / chance
        most = most if payoff.rainbow.is_call else min(most, payoff.rainbow.strike)
    elif payoff.amounts is not None and payoff.strike is not None:
        most = comonotone_bound(own, payoff.amounts, payoff.strike) / chance
    else:  # A covariance has no bound, since no quote limits the logarithm near zero.
        return -math.inf if position.notional else 0.0
    return min(position.notional, 0) * most


def _is_unbounded_below(position: Position) -> bool:
    """Quotes limit no payoff that grows faster than the spot, or without end as it nears zero."""
    is_steep = position.kind == "power" and not 0 <= float(position.payoff.split(":")[1]) <= 1
    return position.notional < 0 and (is_steep or position.kind == "log")


def _least_of_basket(book: Book, smiles: Mapping[str, Smile], chance: float) -> float:
    """A linear programme over the basket's law, split into the event and the rest."""
    if any(map(_is_unbounded_below, book)):
        return -math.inf
    strikes, cheapest, dearest = _call_limits(book.positions[0].basket, smiles)
    jumps = [position.strike * (1 - 1e-7) for position in book if position.kind in DIGITALS]
    nodes = np.union1d(strikes, [*jumps, *(position.strike for position in book)])
    if any(position.kind not in (*VANILLAS, *DIGITALS) for position in book):
        nodes = np.union1d(nodes, _CURVED_NODES)
    scale = book.gross_notional or 1.0
    # The last column is mass that escapes to infinity, carrying part of the mean.
    levels = np.append(np.maximum(nodes, _LEAST_LEVEL), nodes[-1] + 1)
    pays = np.minimum(
        np.sum([position.pays(levels) for position in book], axis=0) / scale, _MOST_PAID
    )
    pays[-1] -= pays[-2]
    calls = np.column_stack([np.maximum(nodes - strikes[:, None], 0), np.ones(len(strikes))])
    mass = np.append(np.ones(len(nodes)), 0)
    found = optimize.milp(
        np.append(pays, 0 * pays),
        constraints=[
            optimize.LinearConstraint(np.kron(np.eye(2), mass), 1, 1),
            optimize.LinearConstraint(
                np.hstack([chance * calls, (1 - chance) * calls]), cheapest, dearest
            ),
        ],
    )
    if not found.success:
        raise ConvergenceError(
            f"The classical bound for {book.expiries[0]} failed: {found.message}"
        )
    return scale * float(found.fun)


def _call_limits(
    basket: Mapping[str, float], smiles: Mapping[str, Smile]
) -> tuple[Array, Array, Array]:
    """Strikes from 0, and the least and the most that a call on the basket can be worth there.

    Calls on the parts, struck to add up, cover the call on the whole. The cheapest such covers
    have strikes that are equally likely to be reached (Hobson, Laurence and Wang).
    """
    if len(basket) == 1:
        return _calls(smiles[next(iter(basket))])
    strikes, covers = np.zeros((2, len(_CHANCES)))
    for ticker, weight in basket.items():
        own, _, asks = _calls(smiles[ticker])
        best = (asks + _CHANCES[:, None] * own).argmin(1)
        strikes += weight * own[best]
        covers += weight * asks[best]
    strikes, first = np.unique(np.append(0, strikes), return_index=True)
    return strikes, np.maximum(1 - strikes, 0), np.append(1, covers)[first]


def _calls(smile: Smile) -> tuple[Array, Array, Array]:
    strikes = np.append(0, smile.moneyness)
    intrinsic = np.maximum(1 - strikes, 0)
    return strikes, np.append(0, smile.bids) + intrinsic, np.append(0, smile.asks) + intrinsic


def attained_payment(book: Book, smiles: Mapping[str, Smile]) -> float:
    """The book's mean payment on a 2.5% event, under the worst joint law that a search finds.

    Each asset takes its widest law, the one that prices calls at the ask. On the event it runs up
    or down through one band of its quantiles, or its two tails. The bands are improved one asset
    at a time.
    """
    choices = {ticker: _bands(smiles[ticker]) for ticker in book.tickers}
    return min(_search(book, choices, start) for start in (0, _BANDS // 2, _BANDS - 1))


def _bands(smile: Smile) -> Array:
    strikes, _, asks = _calls(smile)
    chances = np.linspace(0, 1, _BANDS * _CELLS_A_BAND + 1)[1:]
    collected = (asks + chances[:, None] * strikes).min(1)  # by the top so much of the law
    cells = len(chances) * np.diff(collected, prepend=0)
    both_tails = [np.roll(cells, low)[:_CELLS_A_BAND] for low in range(5, _CELLS_A_BAND, 5)]
    falling = np.vstack([cells.reshape(_BANDS, -1), *both_tails])
    return np.maximum(np.vstack([falling, falling[:, ::-1]]), _LEAST_LEVEL)


def _search(book: Book, choices: Mapping[str, Array], start: int) -> float:
    chosen = dict.fromkeys(choices, start)
    levels = [sum(w * choices[t][start] for t, w in p.basket.items()) for p in book]

    def paid(place: int, level: Array, trial: Mapping[str, Array]) -> Array:
        position = book.positions[place]
        if position.kind not in ON_SEVERAL:
            return position.pays(level)
        spots = (trial.get(t, choices[t][chosen[t]]) for t in position.basket)
        return position.pays_on(np.stack(np.broadcast_arrays(*spots), -1), list(position.basket))

    for _ in range(_SWEEPS):
        before = dict(chosen)
        for ticker, bands in choices.items():
            trials = {
                i: levels[i] + position.basket[ticker] * (bands - bands[chosen[ticker]])
                for i, position in enumerate(book)
                if ticker in position.basket
            }
            payments = [paid(i, trial, {ticker: bands}).mean(1) for i, trial in trials.items()]
            chosen[ticker] = int(np.sum(payments, axis=0).argmin())
            for i, trial in trials.items():
                levels[i] = trial[chosen[ticker]]
        if chosen == before:
            break
    return sum(float(paid(i, np.asarray(level), {}).mean()) for i, level in enumerate(levels))
