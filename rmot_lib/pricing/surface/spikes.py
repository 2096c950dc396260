"""The least widening of one expiry's quotes that lets a law with a density price them.

Quotes rounded to a tick can be free of arbitrage and yet force a lump of probability onto a single
strike: one butterfly is dear and its neighbours are worth nothing. A density can only approach
such a law, by a spike. So the probability is made to stand a little way off every strike.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile
from rmot_lib.market.cleaning.arbitrage import TAIL_REACH
from rmot_lib.transport.constraints import shares
from rmot_lib.transport.dates.calendar import knot_masses

ROOM = 2e-7  # added to a widened quote, so that the tilt is not left on the very edge
_LEAST_DENSITY = 0.02  # of the density that a price of this size would usually come with
_OF_THE_GAP = 0.25
_OF_A_DEVIATION = 0.05
_ROUNDING = 1e-10
_SCALE = 1e3  # puts the linear programme's tolerance below _ROUNDING


def without_spikes(smile: Smile) -> Smile:
    strikes, count = smile.moneyness, len(smile)
    knots = np.r_[min(strikes[0], 1) / TAIL_REACH, strikes, max(strikes[-1], 1) * TAIL_REACH]
    points, least_masses = _allowed_points(smile, knots)
    base, response = knot_masses(knots)
    # The unknowns are the masses, a price inside each quote, and how far that is moved each way.
    matrix = sparse.hstack([shares(knots, points), -response, response, -response], format="csr")
    size = 1 / abs(matrix).max(axis=1).toarray().ravel()
    lower = np.concatenate([least_masses, smile.bids, np.zeros(2 * count)])
    upper = np.concatenate([np.full(len(points), np.inf), smile.asks, np.full(2 * count, np.inf)])
    result = optimize.linprog(
        np.append(np.zeros(len(points) + count), np.ones(2 * count)),
        A_eq=sparse.diags_array(size) @ matrix,
        b_eq=_SCALE * size * base,
        bounds=_SCALE * np.column_stack([lower, upper]),
        options={"primal_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        raise ConvergenceError(f"Repairing the quotes of {smile.expiry} failed: {result.message}")
    moves = result.x[-2 * count :].reshape(2, count) / _SCALE
    down, up = np.where(moves > _ROUNDING, moves + ROOM, 0)
    return replace(smile, bids=smile.bids - down, asks=smile.asks + up)


def _allowed_points(smile: Smile, knots: Array) -> tuple[Array, Array]:
    """Two points in each gap between knots, and the least probability that each must hold."""
    deviation = np.sqrt(2 * np.pi) * np.interp(1, smile.moneyness, smile.asks)
    gaps = np.diff(knots)
    offsets = np.minimum(_OF_THE_GAP * gaps, _OF_A_DEVIATION * deviation)
    usual = np.maximum(smile.bids, 0) / (deviation + np.abs(smile.moneyness - 1)) ** 2
    least = _LEAST_DENSITY * np.minimum(np.append(usual, 0), np.append(0, usual)) * offsets
    return np.append(knots[:-1] + offsets, knots[1:] - offsets), np.tile(least, 2)
