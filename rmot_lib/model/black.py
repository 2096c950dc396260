"""Black's formula and its inverse, accurate far out of the money.

Strikes are K/F, prices are undiscounted and in units of F, and `total_vol` is σ√T.
"""

import math

import torch
from numpy.typing import ArrayLike

from rmot_lib.errors import ConvergenceError
from rmot_lib.runtime.devices import PRECISE

_SQRT_2PI = math.sqrt(2 * math.pi)


def otm_price(strikes: ArrayLike, total_vol: ArrayLike) -> torch.Tensor:
    """The put below the forward, the call at and above it."""
    strikes, total_vol = PRECISE.tensor(strikes), PRECISE.tensor(total_vol)
    price = vega(strikes, total_vol) * price_over_vega(strikes.log().abs(), total_vol)
    return torch.where(total_vol == 0, 0.0, price)


def call(strikes: ArrayLike, total_vol: ArrayLike) -> torch.Tensor:
    return otm_price(strikes, total_vol) + (1 - PRECISE.tensor(strikes)).relu()


def put(strikes: ArrayLike, total_vol: ArrayLike) -> torch.Tensor:
    return otm_price(strikes, total_vol) + (PRECISE.tensor(strikes) - 1).relu()


def vega(strikes: ArrayLike, total_vol: ArrayLike) -> torch.Tensor:
    """The derivative of a price in total vol; times √T for the derivative in σ."""
    strikes, total_vol = PRECISE.tensor(strikes), PRECISE.tensor(total_vol)
    d1 = total_vol / 2 - strikes.log() / total_vol
    return torch.exp(-d1 * d1 / 2) / _SQRT_2PI


def implied_total_vol(strikes: ArrayLike, otm_prices: ArrayLike) -> torch.Tensor:
    """σ√T of out-of-the-money prices; NaN where a price is not in (0, min(K, 1))."""
    strikes, prices = PRECISE.tensor(strikes), PRECISE.tensor(otm_prices)
    attainable = (prices > 0) & (prices < strikes.clamp(max=1))
    log_prices = torch.where(attainable, prices, math.nan).log()
    return total_vol_of_log_price(strikes.log(), log_prices)


def total_vol_of_log_price(log_strikes: torch.Tensor, log_prices: torch.Tensor) -> torch.Tensor:
    """`implied_total_vol` in logarithms, for prices too small for a float."""
    distance = log_strikes.abs()
    target = log_prices - log_strikes / 2
    # Both guesses lie below the root and log price is concave in vol, so Newton never overshoots.
    vol = torch.maximum(_SQRT_2PI * target.exp(), distance / (-2 * target).sqrt())
    tolerance = 1e-8 if vol.dtype == torch.float64 else 3e-4  # what is left is about its square
    for _ in range(100):
        ratio = price_over_vega(distance, vol)
        log_price = (ratio / _SQRT_2PI).log() - (distance / vol) ** 2 / 2 - vol * vol / 8
        step = (target - log_price) * ratio
        vol = vol + step
        if not (step > tolerance * vol).any():
            return vol
    raise ConvergenceError("the implied volatility did not converge in 100 Newton steps")


def total_vol_and_partials(
    log_strikes: torch.Tensor, log_prices: torch.Tensor, partials: torch.Tensor | None
) -> tuple[torch.Tensor, torch.Tensor | None]:
    """From partials of the log price, the last of them in the log-strike, to those of σ√T."""
    vol = total_vol_of_log_price(log_strikes, log_prices)
    if partials is None:
        return vol, None
    distance, side = log_strikes.abs(), torch.where(log_strikes < 0, -1, 1)
    slopes = partials * price_over_vega(distance, vol)[:, None]
    # At a fixed vol the price moves with the log-strike by ∓K·N(±d₂), which is vega times this.
    mills = torch.special.erfcx((distance / vol + side * vol / 2) / math.sqrt(2)) * (_SQRT_2PI / 2)
    slopes[:, -1] += side * mills
    return vol, slopes


def price_over_vega(distance: torch.Tensor, vol: torch.Tensor) -> torch.Tensor:
    """A difference of Mills ratios, which neither underflows nor cancels as N(d1) − N(d2) does."""
    centre, half = distance / vol / math.sqrt(2), vol / math.sqrt(8)
    erfcx = torch.special.erfcx
    return (erfcx(centre - half) - erfcx(centre + half)) * (_SQRT_2PI / 2)
