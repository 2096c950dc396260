"""Rival intervals: plain bands around a price, learnt on hidden quotes as the ball's level is.

Each takes `priors.hidden_intervals` of many chains, and learns with every underlying left out in
turn. Each gets its best shot: it is cut to the classical bounds, and of several ways to grow with
the distance from the last quote it takes the one that makes it narrowest. It returns the quotes
with its own `lower` and `upper`.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import black
from rmot_lib.paper.experiments.learning import groups, left_out_levels, relative_width

_DISTANCE_POWERS, _SCALE_POWERS = (0.0, 0.5, 1.0), (0.0, 0.5)
_NEAREST = 0.25  # standard deviations added to every distance, so that no band has no width
_FARTHEST = 4.0
_LARGEST_LOG = 50


def ratio_band(quotes: pd.DataFrame, centre: pd.Series, coverage: float) -> pd.DataFrame:
    """From the centre's price over a ratio to that price times the ratio."""
    return _narrowest(quotes, centre, coverage, np.log, np.exp)


def vol_band(quotes: pd.DataFrame, centre: pd.Series, coverage: float) -> pd.DataFrame:
    """The same in implied vol."""
    return _narrowest(
        quotes, centre, coverage, partial(_log_vols, quotes), partial(_prices, quotes)
    )


def svi_with_pooled_wings(quotes: pd.DataFrame) -> pd.Series:
    """SVI's price, corrected by a regression of its errors in vol on the other underlyings."""
    mids = ((quotes["bid"] + quotes["ask"]) / 2).to_numpy()
    own = _log_vols(quotes, quotes["svi"].to_numpy())
    errors = _log_vols(quotes, mids) - own
    distance = np.minimum(quotes["distance"].to_numpy(), _FARTHEST)
    terms = [distance, distance**2, distance * np.log(quotes["maturity"].to_numpy())]
    sides = [quotes["k"].to_numpy() < 0, quotes["k"].to_numpy() >= 0]
    features = np.column_stack([side * term for side, term in product(sides, terms)])
    underlyings, corrected = groups(quotes, "underlying"), own.copy()
    for name in set(underlyings):
        others = underlyings != name
        if others.any():
            corrected[~others] += features[~others] @ _median_fit(features[others], errors[others])
    return pd.Series(_prices(quotes, corrected), quotes.index)


def _median_fit(features: Array, targets: Array) -> Array:
    """Least absolute errors, by reweighted least squares, so that stale quotes count for little."""
    weights = np.ones(len(targets))
    for _ in range(30):
        slopes = np.linalg.lstsq(features * weights[:, None], targets * weights)[0]
        weights = np.maximum(np.abs(targets - features @ slopes), 1e-3) ** -0.5
    return slopes.astype(float)


def _narrowest(
    quotes: pd.DataFrame,
    centre: pd.Series,
    coverage: float,
    measure: Callable[[Array], Array],
    price: Callable[[Array], Array],
) -> pd.DataFrame:
    """`measure` maps prices to the scale on which the band is even, and `price` maps back."""
    middle, bids, asks = (
        measure(np.maximum(own.to_numpy(), 1e-300))
        for own in (centre, quotes["bid"], quotes["ask"])
    )
    misses = pd.Series(np.maximum(np.maximum(bids - middle, middle - asks), 0), quotes.index)
    classical = quotes["classical_lower"].to_numpy(), quotes["classical_upper"].to_numpy()
    bands = []
    for by_distance, by_scale in product(_DISTANCE_POWERS, _SCALE_POWERS):
        growth = (_NEAREST + quotes["distance"]) ** by_distance * quotes["scale"] ** by_scale
        levels = left_out_levels(misses / growth, coverage, "underlying")
        reach = np.minimum(levels * growth.to_numpy(), _LARGEST_LOG)
        lower, upper = (np.clip(price(middle + side * reach), *classical) for side in (-1, 1))
        bands.append(quotes.assign(lower=lower, upper=upper))
    return min(bands, key=relative_width)


def _log_vols(quotes: pd.DataFrame, prices: Array) -> Array:
    """A price too small to have an implied vol gets a tiny one."""
    shares = (prices - quotes["intrinsic"].to_numpy()) / quotes["unit"].to_numpy()
    vols = black.implied_total_vol(np.exp(quotes["k"].to_numpy()), shares)
    return np.log(np.nan_to_num(vols, nan=1e-4))


def _prices(quotes: pd.DataFrame, log_vols: Array) -> Array:
    vols = np.exp(np.minimum(log_vols, 2))
    shares = black.otm_price(np.exp(quotes["k"].to_numpy()), vols)
    return quotes["unit"].to_numpy() * shares + quotes["intrinsic"].to_numpy()
