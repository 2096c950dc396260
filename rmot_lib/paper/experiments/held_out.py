"""Held-out quotes, priced by RMOT and by two rivals that a real test ought to reject."""

import datetime as dt

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.calibration import fitting_smiles
from rmot_lib.calibration.quotes import without_far_wings
from rmot_lib.market import Chain, Smile
from rmot_lib.model import RoughHeston, black
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.transport import tilt

# No equity fund is like this: a volatility of 60%, which rises with the price.
ABSURD = RoughHeston(hurst=0.5, vol_of_vol=1.0, rho=0.5, v0=0.36, kappa=1.0, theta=0.36)
_OUTER_SHARE = 0.1
_SLOPE_QUOTES = 5


def errors(chain: Chain, expiry: dt.date, folds: int) -> pd.DataFrame:
    """Each hidden quote's error by method, as a share of its mid; `hidden` is inner or outer.

    The inner folds interleave the strikes. The outer one is a tenth of them at each end.
    """
    smile = chain.smile(expiry)
    place, edge = np.arange(len(smile)), max(round(_OUTER_SHARE * len(smile)), 1)
    inside = (place > 0) & (place < len(smile) - 1)
    masks = [("inner", inside & (place % folds == fold)) for fold in range(folds)]
    masks.append(("outer", (place < edge) | (place >= len(smile) - edge)))
    others = [other for other in fitting_smiles(chain) if other.expiry != expiry]
    frames = []
    for kind, hidden in masks:
        seen, unseen = smile.select(~hidden), smile.select(hidden)
        model = quiet_fit([*others, without_far_wings(seen)]).model
        prices = {
            "RMOT": tilt(model, seen).otm_prices(unseen.moneyness),
            "Absurd prior": tilt(ABSURD, seen).otm_prices(unseen.moneyness),
            "Straight lines": straight_lines(seen, unseen.moneyness),
        }
        missed = pd.DataFrame(prices).div(unseen.mids, axis=0) - 1
        frames.append(missed.abs().assign(hidden=kind))
    return pd.concat(frames, ignore_index=True)


def straight_lines(smile: Smile, moneyness: Array) -> Array:
    """Prices by linear interpolation of implied vols, continued along the outer quotes' line."""
    known, wanted, vols = np.log(smile.moneyness), np.log(moneyness), smile.implied_vols
    found = np.interp(wanted, known, vols)
    for beyond, end in (
        (wanted < known[0], slice(_SLOPE_QUOTES)),
        (wanted > known[-1], slice(-_SLOPE_QUOTES, None)),
    ):
        found[beyond] = np.polyval(np.polyfit(known[end], vols[end], 1), wanted[beyond])
    # A falling line may cross zero, where the price is nothing.
    return black.otm_price(moneyness, np.maximum(found, 1e-6) * smile.maturity**0.5).numpy()
