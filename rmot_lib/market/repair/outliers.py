"""Which of the quotes that contradict each other are stale.

A linear programme finds the least moves of bids and asks that would remove all arbitrage. It moves
one quote sooner than several, and sooner still if that one is out of line with its neighbours. A
quote that it moves by less than a tick may only have been rounded. The others are stale.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import black
from rmot_lib.market.chain import Smile
from rmot_lib.market.repair.ceilings import Calls

ROUNDING = 1e-11
_SCALE = 1e4  # puts the linear programme's tolerance below ROUNDING
_MOST_ROUNDS = 100
_TICK_QUANTILE = 0.02  # of the spreads
_LOCKED = 2e-3  # a spread under this share of the price is none
_ALMOST = 0.999
_BID_COST = 0.8  # Where either could be stale, the bid goes, and no price passes an ask.
_NEIGHBOURS = 3


def tick_size(smiles: Sequence[Smile]) -> float:
    """About the least spread that the chain shows, in currency."""
    spreads = np.concatenate([(s.asks - s.bids) * s.forward * s.discount for s in smiles])
    return float(np.quantile(spreads, _TICK_QUANTILE))


def with_spreads(smiles: Sequence[Smile]) -> list[Smile]:
    """Last trades and settlement prices have no spread. If they clash, give each their noise."""
    locked = [s.asks - s.bids < _LOCKED * s.mids for s in smiles]
    if np.concatenate(locked).mean() < 0.5:
        return list(smiles)
    calls = Calls(smiles)
    moves = _least_moves(calls, np.ones(2 * len(calls.bids))).sum(0) * _units(smiles)
    if not moves.any():
        return list(smiles)
    noise = 2 * np.median(moves[moves > 0])
    margins = [
        own * noise / (s.forward * s.discount) for s, own in zip(smiles, locked, strict=True)
    ]
    return [
        replace(smile, bids=np.maximum(smile.bids - margin, 0), asks=smile.asks + margin)
        for smile, margin in zip(smiles, margins, strict=True)
    ]


def without_outliers(smiles: Sequence[Smile]) -> list[Smile]:
    """A quote whose ask is stale is dropped. One whose bid is stale keeps its ask alone."""
    stale_bids, stale_asks = _suspects(smiles)
    if any(own.any() for own in stale_asks):
        # A quote may have clashed only with stale ones. So the bids are judged again without those
        # asks, and then the asks without the bids that are stale even so.
        fewer = [
            _without(smile, 0 * own, own) for smile, own in zip(smiles, stale_asks, strict=True)
        ]
        smiles = [
            _without(smile, np.isin(smile.strikes, rest.strikes[own > 0]), 0 * smile.bids)
            for smile, rest, own in zip(smiles, fewer, _suspects(fewer)[0], strict=True)
        ]
        stale_asks = _suspects(smiles)[1]
        stale_bids = [0 * own for own in stale_asks]
    return list(map(_without, smiles, stale_bids, stale_asks))


def _suspects(smiles: Sequence[Smile]) -> tuple[list[Array], list[Array]]:
    """For each smile, which of its bids are stale, and which of its asks."""
    calls, ticks = Calls(smiles), tick_size(smiles) / _units(smiles)
    if (calls.bids <= calls.chords(calls.asks) @ calls.asks + ROUNDING).all():
        none = calls.by_smile(np.zeros(len(ticks)))
        return none, none
    spreads = np.concatenate([smile.asks - smile.bids for smile in smiles])
    out_of_line = np.concatenate([_out_of_line(smile) for smile in smiles])
    distances = np.abs(np.log(calls.strikes[:-2]))
    trust = (1 + out_of_line / (spreads + ticks + ROUNDING)) ** -2 / (1 + distances)
    moves = _least_moves(calls, np.append(_BID_COST * trust, trust))
    stale_bids, stale_asks = (moves > ticks) | ((moves > 0) & (out_of_line > ticks))
    return calls.by_smile(stale_bids), calls.by_smile(stale_asks)


def _without(smile: Smile, stale_bids: np.ndarray, stale_asks: np.ndarray) -> Smile:
    if stale_asks.all():  # A smile needs a quote, so these become ones that say nothing.
        return replace(smile, bids=0 * smile.bids, asks=_ALMOST * np.minimum(smile.moneyness, 1))
    return replace(smile, bids=np.where(stale_bids, 0, smile.bids)).select(stale_asks == 0)


def _units(smiles: Sequence[Smile]) -> Array:
    """For each quote, the present value of the forward."""
    return np.repeat([s.forward * s.discount for s in smiles], [len(s) for s in smiles])


def _out_of_line(smile: Smile) -> Array:
    """How far each quote lies outside the band of implied vols that its neighbours give it.

    The next two may be stale themselves, so it must also lie outside the median of several.
    """
    if len(smile) < 3:
        return np.zeros(len(smile))
    strikes, logs = smile.moneyness, np.log(smile.moneyness)
    shares = (logs[1:-1] - logs[:-2]) / (logs[2:] - logs[:-2])
    bands = []
    for prices in (smile.bids, smile.asks):
        vols = np.nan_to_num(black.implied_total_vol(strikes, prices))
        windows = sliding_window_view(np.pad(vols, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1)
        several = np.median(np.delete(windows, _NEIGHBOURS, axis=1), axis=1)[1:-1]
        bands.append(
            black.otm_price(strikes[1:-1], [vols[:-2] + shares * (vols[2:] - vols[:-2]), several])
        )
    gaps = np.maximum(bands[0].min(0) - smile.asks[1:-1], smile.bids[1:-1] - bands[1].max(0))
    return np.pad(np.maximum(gaps, 0), 1)


def _least_moves(calls: Calls, costs: Array) -> Array:
    """How far each bid falls and each ask rises. Broken ceilings join the programme as found."""
    count = len(calls.bids)
    each_bid = sparse.eye_array(count, format="csr")
    rows, excesses = sparse.csr_array((0, 2 * count)), np.zeros(0)
    moves = np.zeros(2 * count)
    for _ in range(_MOST_ROUNDS):
        asks = calls.asks + np.append(moves[count:], [0, 0])
        chords = calls.chords(asks)
        broken = np.flatnonzero(calls.bids - moves[:count] > chords @ asks + ROUNDING)
        if not len(broken):
            return np.where(moves > ROUNDING, moves, 0).reshape(2, count)
        new_rows = sparse.hstack([each_bid[broken], chords[broken][:, :count]])
        rows = sparse.vstack([rows, new_rows], format="csr")
        excesses = np.append(excesses, (calls.bids - chords @ calls.asks)[broken])
        movable = np.unique(rows.indices)
        result = scipy.optimize.linprog(
            costs[movable],
            A_ub=-rows[:, movable],
            b_ub=-_SCALE * excesses,
            options={"primal_feasibility_tolerance": 1e-9},
        )
        if not result.success:
            raise ConvergenceError(f"The search for stale quotes failed: {result.message}")
        moves[movable] = result.x / _SCALE
    raise ConvergenceError(f"The search for stale quotes did not end in {_MOST_ROUNDS} rounds.")
