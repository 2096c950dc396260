"""Where the built-in priors' searches start, and the typical values that they shrink toward."""

from typing import Any

import numpy as np

from rmot_lib.calibration.quotes import FlatQuotes
from rmot_lib.model import RoughHeston, RoughJumps

# The rounded median and spread of each parameter over 58 real chains of 2011 to 2026, of indices,
# funds and stocks. `vol_of_vol` is in units of √V₀. Spreads are of logarithms, except for H and ρ.
TYPICAL = {"hurst": 0.18, "vol_of_vol": 1.25, "rho": -0.45}
TYPICAL |= {"crash_share": 0.18, "crash_rate": 3.0, "rally_share": 0.07, "rally_rate": 13.0}
SPREADS = {"hurst": 0.16, "vol_of_vol": 0.35, "rho": 0.3, "kappa": 1.0}
SPREADS |= {"crash_share": 0.45, "crash_rate": 0.6, "rally_share": 1.1, "rally_rate": 0.9}
# Straying by one spread costs as much as missing every quote by this much in implied vol. The
# jumps' rates are held more firmly, since they set the tails and inner strikes hardly see them.
FIRMNESS = dict.fromkeys(SPREADS, 1e-4) | {"crash_rate": 1e-3, "rally_rate": 5e-4}
_SAME_DAY = 0.5 / 365


def paper_starts(quotes: FlatQuotes) -> list[RoughHeston]:
    """Levels from the at-the-money vols, with three kinds of smile."""
    v0 = quotes.at_the_money_variance(quotes.maturities.min())
    theta = 1.3 * quotes.at_the_money_variance(quotes.maturities.max())
    size = (v0 / 0.03) ** 0.5
    shapes = [(0.1, 0.35, -0.6, 1.0), (0.4, 0.9, -0.6, 3.0), (0.1, 0.3, 0.0, 0.5)]
    return [RoughHeston(h, sigma * size, rho, v0, kappa, theta) for h, sigma, rho, kappa in shapes]


def typical_jumps(quotes: FlatQuotes) -> RoughJumps:
    """Typical shape and jumps, on a clock that follows the quotes' at-the-money variances."""
    maturities = np.unique(quotes.maturities)
    knots = maturities[np.diff(maturities, append=np.inf) > _SAME_DAY]
    # With a skew and jumps, the log contract is dearer than the at-the-money variance.
    totals = 1.25 * knots * [quotes.at_the_money_variance(knot) for knot in knots]
    v0 = float(np.interp(0.25, knots, totals / knots))
    speeds = np.diff(totals, prepend=0) / np.diff(knots, prepend=0) / v0
    shape: dict[str, Any] = TYPICAL | {"vol_of_vol": TYPICAL["vol_of_vol"] * v0**0.5}
    return RoughJumps(v0=v0, knots=tuple(knots), speed=tuple(speeds.clip(0.1, 20)), **shape)
