"""The early-exercise premium of American options on a share that pays cash dividends.

The share less the present value of its dividends up to expiry is lognormal (the escrowed model),
so the European price is Black's. Time is a fraction of the option's life, the state z is the
Brownian motion behind the share, and money is discounted and in units of the discounted forward.
Every option then lives on the same grid, and a step back in time is one matrix product for all.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct

from rmot_lib.arrays import Array

# Single precision halves the time, and its error is far below the grids'.
_FLOAT = np.float32
_PUT_STEPS = 24
_CREDIT = 0.3  # In steps; this value gives the least error against the boundary method.
_PUT_GRID = np.linspace(-5.4, 3.2, 44, dtype=_FLOAT)
_PUT_START = 27  # The node at z = 0.
_CALL_GRID = np.linspace(-3.6, 5, 96, dtype=_FLOAT)
_CALL_SPACING = float(_CALL_GRID[1] - _CALL_GRID[0])
_COSINES = dct(np.eye(len(_CALL_GRID)), norm="ortho").astype(_FLOAT)
_FREQUENCIES = np.pi * np.arange(len(_CALL_GRID)) / (len(_CALL_GRID) * _CALL_SPACING)
_DECAY = (_FREQUENCIES**2 / 2).astype(_FLOAT)


def _gaussian_weights(gaps: NDArray[np.float32], variance: float | Array) -> NDArray[np.float32]:
    # The cap keeps weights clear of subnormal numbers, which are slow.
    weights = np.exp(-np.minimum(gaps**2 / (2 * np.asarray(variance, _FLOAT)), 25))
    return weights / weights.sum(axis=-1, keepdims=True)


_PUT_STEP = _gaussian_weights(_PUT_GRID[:, None] - _PUT_GRID, 1 / _PUT_STEPS)
_PUT_LIFE = np.linalg.matrix_power(_PUT_STEP.astype(float), _PUT_STEPS)[_PUT_START]


def cash_premium(
    moneyness: Array,
    is_call: NDArray[np.bool_],
    total_vol: Array,
    total_rate: Array,
    times: Array,
    sizes: Array,
) -> Array:
    """American less European price, undiscounted and in units of the forward.

    Takes K/F, σ√T and rT for each option, and a row of its dividends in order of time: `times` as
    fractions of its life, and `sizes` as present values over the discounted forward. Rows are
    padded with sizes of zero at a time of 1.
    """
    premium = np.zeros(len(moneyness))
    calls = is_call & (total_vol > 0)
    puts = ~is_call & (total_vol > 0) & (total_rate > 0)
    for side, price in ((calls, _call_premium), (puts, _put_premium)):
        if side.any():
            terms = (moneyness, total_vol, total_rate, times, sizes)
            single: list[Any] = [term[side].astype(_FLOAT) for term in terms]
            premium[side] = price(*single)
    return premium


def _call_premium(strike: Array, vol: Array, rate: Array, times: Array, sizes: Array) -> Array:
    """A call is exercised only just before a dividend that exceeds the interest until the next."""
    strike_at = strike[:, None] * np.exp(rate[:, None] * (1 - times))
    interest = strike_at - np.column_stack([strike_at[:, 1:], strike])
    may_exercise = (sizes > np.maximum(interest, 0)) & (times > 0) & (times < 1)
    still_due = np.cumsum(sizes[:, ::-1], axis=1)[:, ::-1]
    if not (live := may_exercise.any(axis=1)).all():
        some = np.zeros(len(strike))
        if live.any():
            some[live] = _call_premium(*(x[live] for x in (strike, vol, rate, times, sizes)))
        return some
    premium = np.zeros((len(strike), len(_CALL_GRID)), _FLOAT)
    valued_at = np.zeros(len(strike), _FLOAT)
    for column in np.flatnonzero(may_exercise.any(axis=0))[::-1]:
        now = may_exercise[:, column]
        if (later := now & (valued_at > 0)).any():
            wait = (valued_at - times[:, column])[later, None]
            smoothing = np.exp(-np.minimum(_DECAY * wait, 25))
            premium[later] = (premium[later] @ _COSINES * smoothing) @ _COSINES.T
        # Exercise gains the dividends, and gives up the interest on the strike and a put.
        put = _put_on_grid(strike[now, None], vol[now, None], times[now, column, None])
        gain = (still_due[:, column] - strike_at[:, column] + strike)[now, None] - put
        premium[now] = np.maximum(premium[now], gain)
        valued_at[now] = times[now, column]
    variance = np.maximum(valued_at, _CALL_SPACING**2 / 3)[:, None]
    return np.maximum((premium * _gaussian_weights(_CALL_GRID, variance)).sum(axis=1), 0)


def _put_on_grid(strike: Array, vol: Array, time: Array) -> Array:
    log_share = vol * _CALL_GRID - vol**2 * time / 2
    vol_left = vol * np.sqrt(1 - time)
    score = (np.log(strike) - log_share) / vol_left + vol_left / 2
    return strike * _normal_cdf(score) - np.exp(log_share) * _normal_cdf(score - vol_left)


def _normal_cdf(score: Array) -> Array:
    """Good to 4e-5, and six times as fast as the exact function."""
    squared = np.minimum(score * score, 36)
    return 0.5 + 0.5 * np.tanh(score * (0.79763 + squared * (0.036892 - 0.000333 * squared)))


def _put_premium(strike: Array, vol: Array, rate: Array, times: Array, sizes: Array) -> Array:
    """A Bermudan put, less the European put on the same grid.

    An American holder would have exercised a part of a step sooner, or right at an ex-date
    in that step. Crediting that interest removes the error of first order in the step.
    """
    steps = (np.arange(_PUT_STEPS + 1, dtype=_FLOAT) / _PUT_STEPS)[:, None]
    exercised = np.maximum(steps - _CREDIT / _PUT_STEPS, 0) + np.zeros_like(strike)
    still_due = np.zeros_like(exercised)
    paid = sizes.any(axis=0)
    for time, size in zip(times.T[paid], sizes.T[paid], strict=True):
        still_due += size * (time > steps)
        in_step = (size > 0) & (time <= steps) & (time > steps - 1 / _PUT_STEPS)
        exercised = np.where(in_step, time, exercised)
    proceeds = strike * np.exp(rate * (1 - exercised)) - still_due
    share = np.exp(vol * _PUT_GRID[:, None] - vol**2 / 2)
    european = _PUT_LIFE @ np.maximum(strike - share, 0)
    value = np.maximum(proceeds[-1] - share, 0)
    drift = np.exp(vol**2 / (2 * _PUT_STEPS))
    held = np.empty_like(value)
    for step in reversed(range(_PUT_STEPS)):  # In place, which is twice as fast.
        share *= drift
        np.matmul(_PUT_STEP, value, out=held)
        np.subtract(proceeds[step], share, out=value)
        np.maximum(value, held, out=value)
    return np.maximum(value[_PUT_START] - european, 0)
