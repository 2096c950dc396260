"""One rate curve from the noisy rates that single expiries imply."""

import numpy as np

from rmot_lib.arrays import Array

# Before any quote is seen: a level of 3% ± 5%, bent by about 0.5% over two years.
PRIOR_RATE = 0.03
ASSUMED_RATE_ERROR = 0.02  # the standard error of that level where no quote improves on it
_LEVEL_SD, _BEND_SD, _BEND_YEARS = 0.05, 0.005, 2.0
PLAUSIBLE = (-0.10, 0.60)
_REWEIGHTINGS = 4
_SHORTEST_SPAN = 0.07
_USEFUL_GROWTH_ERROR = 0.02


def pooled_rates(maturities: Array, rates: Array, errors: Array) -> tuple[Array, Array]:
    """The curve at `maturities`, and its standard error, by Gaussian-process regression.

    A week's discount factor differs from 1 by less than a tick, so its own rate is noise and it
    borrows from longer expiries. Rates that are NaN or implausible are ignored, and those far
    from the curve are weighted down.
    """
    gaps = np.sqrt(3) * np.abs(maturities[:, None] - maturities) / _BEND_YEARS
    prior = _LEVEL_SD**2 + _BEND_SD**2 * (1 + gaps) * np.exp(-gaps)
    seen = (rates > PLAUSIBLE[0]) & (rates < PLAUSIBLE[1]) & np.isfinite(errors)
    stated = errors[seen] ** 2 + 1e-12
    variances, among, across = stated, prior[seen][:, seen], prior[seen]
    for _ in range(_REWEIGHTINGS):
        gain = np.linalg.solve(among + np.diag(variances), across).T
        curve = PRIOR_RATE + gain @ (rates[seen] - PRIOR_RATE)
        before, variances = variances, np.maximum(stated, (rates - curve)[seen] ** 2 / 2)
        if (variances == before).all():
            break
    variance = np.diag(prior) - (gain * across.T).sum(axis=1)
    return curve, np.sqrt(np.maximum(variance, 0.0))


def at_least_the_drift(maturities: Array, rates: Array, forwards: Array, errors: Array) -> Array:
    """Lift the curve until dividends are not negative.

    Early exercise hides the rate from parity's slope, but forwards still grow at r − q, so their
    growth from one expiry to the next is a floor, and is the rate itself for a stock that pays
    nothing. The median over pairs of expiries ignores the spot, which may be stale.
    Two expiries count only if they are far enough apart for their forwards' `errors`.
    """
    known = forwards > 0
    times, paid = maturities[known], (rates * maturities)[known] - np.log(forwards[known])
    spans = times[:, None] - times
    shares = errors[known] / forwards[known]
    apart = spans > np.maximum(
        _SHORTEST_SPAN, np.hypot(shares[:, None], shares) / _USEFUL_GROWTH_ERROR
    )
    if not apart.any():
        return rates
    return rates - min(np.median((paid[:, None] - paid)[apart] / spans[apart]), 0.0)
