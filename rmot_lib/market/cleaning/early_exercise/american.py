"""The early-exercise premium of American options under Black-Scholes, for whole chains at once.

The exercise boundary solves an integral equation, iterated on Chebyshev nodes as in Andersen, Lake
and Offengenden, "High-performance American option pricing" (2016). Dividends are a continuous
yield. Prices are undiscounted and in units of the forward, like all others here.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black

_BOUNDARY_NODES = 5
_BOUNDARY_SWEEPS = 5
_VOL_STEP = 0.15  # Between the log vols at which a group's boundary is found.
_MAX_INVERSION_STEPS = 12
_INVERSION_TOLERANCE = 1e-4  # Relative; the step taken after it is met gains two more digits.


def _quadrature(points: int) -> tuple[Array, Array]:
    """A rule on (0, 1) that absorbs square-root behaviour at both ends."""
    nodes, weights = legendre.leggauss(points)
    angles = (nodes + 1) * np.pi / 4
    return np.sin(angles) ** 2, weights * np.sin(2 * angles) * np.pi / 4


# Times are fractions of the maturity, so one set of nodes and matrices serves every option.
_CHEBYSHEV = -np.cos(np.pi * np.arange(_BOUNDARY_NODES + 1) / _BOUNDARY_NODES)
_TIMES = ((_CHEBYSHEV[1:] + 1) / 2) ** 2


def _interpolation(times: Array) -> Array:
    """The matrix from values at `_TIMES`, and zero at time 0, to values at `times`."""
    basis = chebyshev.chebvander(2 * np.sqrt(times.ravel()) - 1, _BOUNDARY_NODES)
    return (basis @ np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV, _BOUNDARY_NODES)))[:, 1:].T


_INNER, _INNER_WEIGHTS = _quadrature(6)
_OUTER, _OUTER_WEIGHTS = _quadrature(20)
_TO_INNER = _interpolation(np.outer(_TIMES, _INNER))
_TO_OUTER = _interpolation(_OUTER)


def _interpolate(depth: Array, matrix: Array) -> Array:
    """The squared depth is what is smooth in the square root of time."""
    return np.sqrt(np.maximum(depth**2 @ matrix, 0.0))


def _boundary(rate: Array, payout: Array, vol: Array) -> tuple[Array, Array]:
    """A unit-strike put's log boundary at expiry, and its depth below that at `_TIMES`.

    Arguments are columns of totals over the option's life: rT, qT and σ√T.
    """
    start = np.log(rate / np.maximum(rate, payout))
    node_vol, node_drift = vol * np.sqrt(_TIMES), (rate - payout - vol**2 / 2) * _TIMES
    gap_vol, gap_drift = (
        node_vol[..., None] * np.sqrt(1 - _INNER),
        node_drift[..., None] * (1 - _INNER),
    )
    rate_flow, payout_flow = (
        (total * _TIMES)[..., None] * np.exp((total * _TIMES)[..., None] * _INNER) * _INNER_WEIGHTS
        for total in (rate, payout)
    )
    half = (rate - payout) / vol**2 - 0.5
    perpetual = -np.log1p(1 / (half + np.sqrt(half**2 + 2 * rate / vol**2)))
    span = np.maximum(start - perpetual, 1e-12)
    depth = -span * np.expm1(-2 * node_vol / span)
    for _ in range(_BOUNDARY_SWEEPS):
        earlier = _interpolate(depth, _TO_INNER).reshape(gap_vol.shape)
        to_strike = (start - depth + node_drift) / node_vol
        to_boundary = (earlier - depth[..., None] + gap_drift) / gap_vol
        above = ndtr(to_strike) + (rate_flow * ndtr(to_boundary)).sum(-1)
        below = ndtr(to_strike + node_vol) + (payout_flow * ndtr(to_boundary + gap_vol)).sum(-1)
        depth = np.clip(start + (rate - payout) * _TIMES - np.log(above / below), 0.0, span)
    return start, depth


def _shared_boundary(rate: Array, payout: Array, vol: Array, groups: Index) -> tuple[Array, Array]:
    """`_boundary` is nearly proportional to the vol, so a few vols serve each group."""
    place, rest = np.divmod(np.log(vol) / _VOL_STEP, 1)
    nodes = place.astype(np.intp) + np.arange(2)
    keys = groups[:, None] * (np.ptp(nodes) + 1) + nodes
    _, first, found_at = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    owner, node_vols = first // 2, np.exp(_VOL_STEP * nodes.ravel()[first, None])
    start, depth = _boundary(rate[owner], payout[owner], node_vols)
    below, above = (depth / node_vols)[found_at.reshape(-1, 2).T]
    return start[found_at[::2]], vol * (below + rest * (above - below))


def _put_premium(
    groups: Index | None, log_spot: Array, rate: Array, payout: Array, vol: Array
) -> Array:
    """Present value, for a unit strike, of the interest less dividends earned once exercised."""
    terms = (rate, payout, vol)
    start, depth = _boundary(*terms) if groups is None else _shared_boundary(*terms, groups)
    wait = 1 - _OUTER
    wait_vol = vol * np.sqrt(wait)
    distance = log_spot - start + _interpolate(depth, _TO_OUTER)
    score = (distance + (rate - payout - vol**2 / 2) * wait) / wait_vol
    interest = rate * np.exp(-rate * wait) * ndtr(-score)
    dividends = payout * np.exp(log_spot - payout * wait) * ndtr(-score - wait_vol)
    return (interest - dividends) @ _OUTER_WEIGHTS


def exercise_premium(
    moneyness: ArrayLike,
    is_call: ArrayLike,
    total_vol: ArrayLike,
    total_rate: ArrayLike,
    total_yield: ArrayLike,
    expiries: Index | None = None,
) -> Array:
    """American less European price, given K/F, σ√T, rT and qT.

    A put has no premium unless the rate is positive, and a call none unless the yield is. Options
    with the same number in `expiries` must have the same rT and qT, and share work.
    """
    strike, call, vol, r, q = np.broadcast_arrays(
        *np.atleast_1d(moneyness, is_call, total_vol, total_rate, total_yield)
    )
    spot = np.exp(q - r)
    # A call is a put with spot and strike, and rate and yield, exchanged.
    log_spot = np.where(call, 1, -1) * np.log(strike / spot)
    rate, payout = np.where(call, q, r), np.where(call, r, q)
    live = (rate > 1e-9) & (vol > 0)
    premium = np.zeros(strike.shape)
    if live.any():
        groups = None if expiries is None else (2 * expiries + call)[live]
        columns = [x[live][:, None] for x in (log_spot, rate, payout, vol)]
        premium[live] = _put_premium(groups, *columns)
    return premium * np.where(call, spot, strike) * np.exp(r)


def european_prices(
    moneyness: Array,
    american: Array,
    premium_at: Callable[[Index, Array], Array],
    tolerance: float = _INVERSION_TOLERANCE,
) -> Array:
    """Out-of-the-money European prices at the volatilities that American prices imply.

    Solves European + premium = American by the secant method in logarithms, where the slope is
    near 1. NaN where no volatility gives the price, as for a put at or below its exercise value.
    `premium_at` takes the positions of some of the options, and their total vols.
    """
    european = np.full(len(american), np.nan)
    todo = np.arange(len(american))
    guess = np.log(american)
    last_guess = last_error = np.full(len(american), np.nan)
    for _ in range(_MAX_INVERSION_STEPS):
        strikes, prices = moneyness[todo], np.exp(guess)
        vol = black.implied_total_vol(strikes, prices)
        premium = premium_at(todo, vol)
        error = np.where(vol > 0, np.log((prices + premium) / american[todo]), np.nan)
        slope = np.clip(np.nan_to_num((error - last_error) / (guess - last_guess), nan=1.0), 0.1, 2)
        step, done = guess - error / slope, np.abs(error) < tolerance
        european[todo[done]] = np.exp(step[done])
        going = ~done & np.isfinite(error)
        todo, guess, last_guess, last_error = todo[going], step[going], guess[going], error[going]
        if not len(todo):
            break
    return european
