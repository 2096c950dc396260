"""Black's formula and its inverse in NumPy, so that reading a chain does not wait for PyTorch.

Strikes are K/F, prices are undiscounted and in units of F, and `total_vol` is σ√T. The method and
the results are those of `rmot_lib.model.black`.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError

_SQRT_2PI = np.sqrt(2 * np.pi)
_NEWTON_STEPS = 100


def otm_price(strikes: ArrayLike, total_vol: ArrayLike) -> Array:
    """The put below the forward, the call at and above it."""
    vol = np.asarray(total_vol, dtype=float)
    with np.errstate(all="ignore"):
        log_strikes = np.log(strikes)
        vega = np.exp(-((vol / 2 - log_strikes / vol) ** 2) / 2) / _SQRT_2PI
        return np.where(vol == 0, 0.0, vega * _price_over_vega(np.abs(log_strikes), vol))


def implied_total_vol(strikes: Array, otm_prices: Array) -> Array:
    """σ√T of out-of-the-money prices; NaN where a price is not in (0, min(K, 1))."""
    with np.errstate(all="ignore"):
        attainable = (otm_prices > 0) & (otm_prices < np.minimum(strikes, 1))
        log_strikes = np.log(strikes)
        distance = np.abs(log_strikes)
        target = np.log(np.where(attainable, otm_prices, np.nan)) - log_strikes / 2
        # Both guesses lie below the root and log price is concave, so Newton never overshoots.
        vol = np.maximum(_SQRT_2PI * np.exp(target), distance / np.sqrt(-2 * target))
        for _ in range(_NEWTON_STEPS):
            ratio = _price_over_vega(distance, vol)
            log_price = np.log(ratio / _SQRT_2PI) - (distance / vol) ** 2 / 2 - vol * vol / 8
            step = (target - log_price) * ratio
            vol = vol + step
            if not (step > 1e-8 * vol).any():
                return vol
    raise ConvergenceError(f"the implied volatility did not converge in {_NEWTON_STEPS} steps")


def _price_over_vega(distance: Array, vol: Array) -> Array:
    """A difference of Mills ratios, which neither underflows nor cancels as N(d1) − N(d2) does."""
    centre = distance / vol / np.sqrt(2)
    half = vol / np.sqrt(8)
    return (erfcx(centre - half) - erfcx(centre + half)) * (_SQRT_2PI / 2)
