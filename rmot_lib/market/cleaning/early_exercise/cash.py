"""The early-exercise premium of American options on a share that pays cash dividends.

The share less the present value of its dividends up to expiry is lognormal (the escrowed model),
so the European price is Black's. Time is a fraction of the option's life, the state z is the
Brownian motion behind the share, and money is discounted and in units of the discounted forward.

An option less a forward contract is, at expiry, the opposite option. On exercise it is a sum of
dividends and interest, the same in every state. So a step back in time needs no share price: it is
one matrix product for all options, and a maximum.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rmot_lib.arrays import Array, Index

_PUT_STEPS = 24
_CREDIT = 0.3  # In steps; this value gives the least error against the boundary method.
_CALL_GRID = np.linspace(-3.6, 5, 96, dtype=np.float32)[:, None]
_CALL_SPACING = float(_CALL_GRID[1, 0] - _CALL_GRID[0, 0])
_FREQUENCIES = np.pi * np.arange(len(_CALL_GRID)) / (len(_CALL_GRID) * _CALL_SPACING)
_WAVES = np.cos(np.outer(_FREQUENCIES, _CALL_SPACING * (np.arange(len(_CALL_GRID)) + 0.5)))
_COSINES = (_WAVES / np.linalg.norm(_WAVES, axis=1, keepdims=True)).astype(np.float32)
_DECAY = (_FREQUENCIES**2 / 2).astype(np.float32)[:, None]
_HALF_SQUARES = _CALL_GRID**2 / 2


def call_premium(strike: Array, vol: Array, rate: Array, times: Array, sizes: Array) -> Array:
    """American less European price, undiscounted and in units of the forward.

    Takes K/F, σ√T and rT for each option, and a column of its dividends in order of time: `times`
    as fractions of its life, and `sizes` as present values over the discounted forward. Columns
    are padded with sizes of zero at a time of 1.

    A call is exercised only just before a dividend that exceeds the interest until the next.
    """
    interest = strike * np.expm1(rate * (1 - times))  # On the strike, from each date to expiry.
    until_next = interest.copy()
    until_next[:-1] -= interest[1:]
    may_exercise = (sizes > np.maximum(until_next, 0)) & (times > 0) & (times < 1) & (vol > 0)
    gains = np.cumsum(sizes[::-1], axis=0)[::-1] - interest
    # With the most dates first, the options that are left at any stage lie together.
    counts = may_exercise.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    premium = np.zeros(len(strike))
    if len(order):
        latest_first = len(times) - 1 - np.argsort(~may_exercise[::-1, order], 0, kind="stable")
        dated = (latest_first, order)
        terms = (strike[order], vol[order], times[dated], gains[dated])
        single: list[Any] = [term.astype(np.float32) for term in terms]
        premium[order] = _exercised_calls(counts[order], *single)
    return premium


def _exercised_calls(counts: Index, strike: Array, vol: Array, times: Array, gains: Array) -> Array:
    """Each option has `counts` dates, latest first. Between them its value diffuses as cosines."""
    added = np.maximum(strike - np.exp(vol * _CALL_GRID - vol**2 / 2), 0)
    waves, later = np.zeros_like(added), np.ones_like(strike)
    premium = np.zeros_like(strike)
    for stage in range(counts[0]):
        left = np.count_nonzero(counts > stage)
        now = times[stage, :left]
        waves = waves[:, :left] + _COSINES @ added[:, :left]
        waves *= _fading(_DECAY * (now - later[:left]))
        added = gains[stage, :left] - _COSINES.T @ waves
        np.maximum(added, 0, out=added)
        density = _fading(_HALF_SQUARES * (-1 / np.maximum(now, _CALL_SPACING**2 / 3)))
        premium[:left] += np.einsum("zo,zo->o", added, density) / density.sum(axis=0)
        later = now
    return premium


def _fading(exponents: Array) -> Array:
    """In place. The floor keeps clear of subnormal numbers, which are slow."""
    return np.exp(np.maximum(exponents, -25, out=exponents), out=exponents)


@dataclass(frozen=True)
class PutTree:
    """Equal steps in time, with nodes so many standard deviations `below` and `above` zero."""

    below: float
    above: float
    precision: type

    def premium(self, strike: Array, vol: Array, rate: Array, times: Array, sizes: Array) -> Array:
        """As `call_premium`: a Bermudan put, less the European put on the same nodes."""
        live = (vol > 0) & (rate > 0)
        strike, vol, rate = np.array([strike, vol, rate], dtype=self.precision)
        gains = self._gains(strike, rate, times, sizes)
        nodes, moves, law = self._lattice
        value = np.exp(vol * nodes - vol**2 / 2) - strike
        european = law @ np.maximum(value, 0)
        np.maximum(value, gains[-1], out=value)
        for move, gain in zip(moves[::-1], gains[-2::-1], strict=True):
            value = move.dot(value)
            np.maximum(value, gain, out=value)
        return np.where(live, np.maximum(value[0] - european, 0), 0.0)

    def _gains(self, strike: Array, rate: Array, times: Array, sizes: Array) -> Array:
        """By step, the interest that exercise earns, less the dividends that it gives up.

        An American holder would have exercised a part of a step sooner, or right at an ex-date
        in that step. Crediting that interest removes the error of first order in the step.
        """
        steps: Array = np.arange(_PUT_STEPS + 1, dtype=self.precision)[:, None]
        exercised = np.repeat(np.maximum(steps - _CREDIT, 0) / _PUT_STEPS, len(strike), axis=1)
        date, option = np.nonzero(sizes)
        paid_at = times[date, option]
        step_after = np.ceil(paid_at * _PUT_STEPS).astype(np.intp)
        exercised[step_after, option] = paid_at
        paid = np.bincount(step_after * len(strike) + option, sizes[date, option], exercised.size)
        still_due = (steps < steps.T) @ paid.reshape(exercised.shape).astype(self.precision)
        return strike * np.expm1(rate * (1 - exercised)) - still_due

    @cached_property
    def _lattice(self) -> tuple[Array, list[Array], Array]:
        """The nodes at expiry, each step's transition matrix, and the law at expiry.

        Nodes lie one step's standard deviation apart, which is close enough to keep its moments.
        """
        reach = np.sqrt(np.arange(_PUT_STEPS + 1))
        grids = [np.arange(-round(self.below * r), round(self.above * r) + 1.0) for r in reach]
        moves: list[Array] = []
        law = np.ones(1)
        for here, there in pairwise(grids):
            weights = _fading(-((here[:, None] - there) ** 2) / 2)
            weights /= weights.sum(axis=1, keepdims=True)
            moves.append(weights.astype(self.precision))
            law = law @ weights
        nodes = grids[-1][:, None] / reach[-1]
        return nodes.astype(self.precision), moves, law.astype(self.precision)


FINE_PUTS = PutTree(below=5.4, above=4.2, precision=np.float64)
# Enough near the money, to tell candidate dividends apart.
QUICK_PUTS = PutTree(below=3.8, above=3.8, precision=np.float32)
