"""Exact tails and prices beside the paper's large-deviation formulas.

Everything is a logarithm, because the prices of interest are far too small for a float.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.model import RoughHeston
from rmot_lib.model.fourier.search import log_values
from rmot_lib.model.heston.large_deviations import rate_function, saddle_point_log_price


def log_density(model: RoughHeston, points: np.ndarray, maturity: float) -> np.ndarray:
    """The log of the density of X_T."""
    return log_values(model, points, np.full(len(points), maturity), density=True).values


def log_price(model: RoughHeston, log_strikes: np.ndarray, maturity: float) -> np.ndarray:
    """The log of the out-of-the-money price."""
    return log_values(model, log_strikes, np.full(len(log_strikes), maturity)).values


def measured_rate(model: RoughHeston, points: np.ndarray, maturity: float) -> np.ndarray:
    """-T^(2H) log of the density of X_T·T^(H-½), against its value at 0. Its limit is I."""
    logs = log_density(model, np.append(points * maturity ** (0.5 - model.hurst), 0), maturity)
    return maturity ** (2 * model.hurst) * (logs[-1] - logs[:-1])


def speed_exponent(model: RoughHeston, log_strike: float, maturities: Sequence[float]) -> float:
    """The a with which -log density at one unscaled log-strike grows as T^(-a)."""
    decays = [-log_density(model, np.array([log_strike]), maturity)[0] for maturity in maturities]
    return -np.polyfit(np.log(maturities), np.log(decays), 1)[0]


def tail_table(model: RoughHeston, distances: np.ndarray, maturity: float) -> pd.DataFrame:
    """How far the log density lies below its value at 0, on each side, and as the paper has it.

    The paper leaves its constant open, so its curve is pinned to the right tail at the first of
    `distances`.
    """
    centre = log_density(model, np.zeros(1), maturity)[0]
    left, right = (centre - log_density(model, side * distances, maturity) for side in (-1, 1))
    stretched = right[0] * (distances / distances[0]) ** (1 - model.hurst)
    return pd.DataFrame({"left": left, "right": right, "stretched": stretched}, index=distances)


def bridge_table(
    model: RoughHeston, points: np.ndarray, maturities: Sequence[float]
) -> pd.DataFrame:
    """Log-prices at k = x·T^(½-H): exact, by the paper's bridge, and by two corrections.

    The paper's factor K^w has no stated w; it tends to 1 with T, and is left out.
    """
    rate, rows = rate_function(model), []
    saddles, rates = rate.saddle(points).numpy(), rate(points).numpy()
    curvatures = rate.cumulant(saddles, 2).numpy()
    for maturity in maturities:
        noise, log_strikes = maturity ** (2 * model.hurst), points * maturity ** (0.5 - model.hurst)
        paper = -rates / noise - np.log(2 * np.pi * noise * curvatures) / 2
        columns = {
            "maturity": maturity,
            "x": points,
            "exact": log_price(model, log_strikes, maturity),
            "paper": paper,
            "corrected": paper + np.log(maturity ** (0.5 + 3 * model.hurst) / saddles**2),
            "saddle": saddle_point_log_price(model, log_strikes, maturity).numpy(),
        }
        rows.append(pd.DataFrame(columns))
    return pd.concat(rows, ignore_index=True)
