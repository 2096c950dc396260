"""Static arbitrage in quotes: repair within an expiry, and a report across expiries."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market.chain import Chain, Smile

# An exponential tilt is positive everywhere, so it cannot match prices on the very edge of
# arbitrage. The repair therefore keeps a density of S/F of at least MIN_DENSITY about each strike
# (a tenth of the ask, if that is less), and the mean of each tail within a factor TAIL_REACH of
# the last strike.
MIN_DENSITY = 1e-4
TAIL_REACH = 4.0
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Repair:
    """A smile free of arbitrage, how far each quote was widened, and prices that prove it.

    `widening` and `prices` are in units of the forward.
    """

    smile: Smile
    widening: Array
    prices: Array

    @property
    def repaired(self) -> int:
        """The number of quotes widened."""
        return int(np.count_nonzero(self.widening))

    def __repr__(self) -> str:
        return (
            f"Repair({self.repaired} of {len(self.smile)} quotes widened, by "
            f"{self.widening.sum():.2e} of the forward in all)"
        )


def repair_arbitrage(smile: Smile) -> Repair:
    """Widen bids and asks as little as possible, in sum, to admit a strictly positive measure.

    Solves  min Σ (down + up)  subject to  bid − down ≤ price ≤ ask + up,  over prices whose
    butterflies are all positive and whose tails have mass, for a measure with mean 1.
    """
    count = len(smile)
    if count == 0:
        return Repair(smile, np.zeros(0), np.zeros(0))
    matrix, floor = _no_arbitrage_rows(smile)
    if (matrix @ smile.mids >= floor).all():
        return Repair(smile, np.zeros(count), smile.mids)
    # Prices span many decades: measure each in its own ask, and each row in its largest entry.
    unit = np.maximum(smile.asks, 1e-12)
    matrix = matrix @ sparse.diags_array(unit)
    row_size = abs(matrix).max(axis=1).toarray().ravel()
    matrix = sparse.diags_array(1 / row_size) @ matrix
    cost = unit / np.median(unit)
    from scipy.optimize import linprog  # Slow to import, and most smiles need no repair.

    result = linprog(
        np.r_[np.zeros(count), cost, cost],
        A_ub=sparse.hstack([-matrix, matrix, -matrix]),
        b_ub=-floor / row_size,
        bounds=[*zip(smile.bids / unit, smile.asks / unit, strict=True), *[(0, None)] * 2 * count],
        method="highs",
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not result.success:
        raise ConvergenceError(f"Repairing the quotes of {smile.expiry} failed: {result.message}")
    inside, down, up = result.x.reshape(3, count)
    down, up = (np.where(move > _ROUNDING, move, 0.0) * unit for move in (down, up))
    repaired = replace(smile, bids=smile.bids - down, asks=smile.asks + up)
    prices = np.clip(inside * unit - down + up, repaired.bids, repaired.asks)
    return Repair(repaired, down + up, prices)


def _no_arbitrage_rows(smile: Smile) -> tuple[sparse.csr_array, Array]:
    """`matrix @ prices >= floor` for out-of-the-money prices that a positive measure can give.

    Put prices, joined by lines from zero at a low end to intrinsic value at a high end, must
    bend upward at every strike, and the bend there is the probability mass.
    """
    strikes = smile.moneyness
    nodes = np.r_[min(strikes[0], 1) / TAIL_REACH, strikes, max(strikes[-1], 1) * TAIL_REACH]
    gaps = np.diff(nodes)
    count = len(strikes)
    slopes = sparse.diags_array(
        [1 / gaps[:-1], -1 / gaps[1:]], offsets=[0, -1], shape=(count + 1, count)
    ).tocsr()
    intrinsic_bend = np.diff(np.diff(np.maximum(nodes - 1, 0)) / gaps)
    density = np.minimum(MIN_DENSITY, smile.asks / 10)
    mass = density * np.minimum(gaps[:-1], gaps[1:])
    ends = sparse.eye_array(count, format="csr")[[0, count - 1]]
    matrix = sparse.vstack([slopes[1:] - slopes[:-1], ends], format="csr")
    return matrix, np.r_[mass - intrinsic_bend, density[[0, -1]] / 100]


def calendar_arbitrage(chain: Chain) -> pd.DataFrame:
    """Quotes bid above what the next expiry asks at the same fraction of its forward.

    The later ask is interpolated linearly in call prices, which convexity makes an upper bound,
    so each row is a true arbitrage if dividends are proportional. `excess` is in units of the
    forward. Nothing is repaired, since each expiry is tilted on its own.
    """
    found = []
    for near, far in pairwise(chain.smiles):
        far_calls = far.asks + np.maximum(1 - far.moneyness, 0)
        ceiling = np.interp(near.moneyness, far.moneyness, far_calls, left=np.inf)
        excess = near.bids + np.maximum(1 - near.moneyness, 0) - ceiling
        found += [
            (near.expiry, near.root, far.expiry, far.root, near.strikes[i], excess[i])
            for i in np.flatnonzero((excess > _ROUNDING) & (far.maturity > near.maturity))
        ]
    columns = ["expiry", "root", "later_expiry", "later_root", "strike", "excess"]
    return pd.DataFrame(found, columns=columns)
