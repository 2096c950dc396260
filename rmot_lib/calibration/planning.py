"""Which quotes are needed to know H to a given precision."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.calibration.fisher import Fisher
from rmot_lib.errors import InputError
from rmot_lib.model import RoughHeston
from rmot_lib.model.fourier import vols_and_jacobian
from rmot_lib.model.heston.parameters import PARAMETER_NAMES

_DEVIATIONS = (1, 2, 3)
_STRIKES = (3, 5, 7, 9, 13, 19, 25, 37, 73, 145)  # each divides the last one's grid evenly


def quotes_for_hurst(
    model: RoughHeston,
    precision: float = 0.05,
    *,
    noise: float = 0.002,
    confidence: float = 0.95,
    days: Sequence[float] = (7, 30, 91, 182, 365),
    free: Sequence[str] = PARAMETER_NAMES,
) -> pd.DataFrame:
    """The fewest quotes that give H to ±`precision`, for each number of expiries.

    It tries every choice of expiries from `days`, and evenly spaced strikes within one, two or
    three standard deviations of the forward. `noise` is the independent error of each implied vol.
    A row whose `enough` is false shows the best that 145 strikes an expiry can do. The Cramér-Rao
    bound assumes that the model is right, so real errors are larger.
    """
    if not (precision > 0 and noise > 0 and 0 < confidence < 1 and min(days, default=0) > 0):
        raise InputError("Precision, noise and days must be positive, and confidence in (0, 1).")
    if "hurst" not in free or len(set(days)) > 8:
        raise InputError(
            "H must be among the free parameters, and there can be 8 expiries at most."
        )
    days, score = sorted(set(days)), special.ndtri((1 + confidence) / 2)
    rows = []
    for deviations in _DEVIATIONS:
        jacobians = {day: _jacobian(model, day / 365, deviations) / noise for day in days}
        for chosen in (c for count in range(len(days)) for c in combinations(days, count + 1)):
            for strikes in _STRIKES:
                stride = (_STRIKES[-1] - 1) // (strikes - 1)
                jacobian = np.concatenate([jacobians[day][::stride] for day in chosen])
                reached = score * Fisher.of(model, jacobian, free).std_errors["hurst"]
                if reached <= precision:
                    break
            rows.append((len(chosen), chosen, deviations, strikes, len(jacobian), reached))
    columns = ["expiries", "days", "deviations", "strikes_each", "quotes", "precision"]
    plans = pd.DataFrame(rows, columns=columns).assign(enough=lambda f: f["precision"] <= precision)
    ranked = plans.sort_values(["enough", "quotes", "precision"], ascending=[False, True, True])
    return ranked.drop_duplicates("expiries").sort_values("expiries", ignore_index=True)


def _jacobian(model: RoughHeston, maturity: float, deviations: int) -> Array:
    spread = deviations * float(model.implied_vol(1, maturity)) * maturity**0.5
    strikes = np.exp(np.linspace(-spread, spread, _STRIKES[-1]))
    return vols_and_jacobian(model, strikes, np.full(len(strikes), maturity))[1]
