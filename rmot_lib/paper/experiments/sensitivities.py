"""Monte Carlo sensitivities beside Fourier ones, and how the sensitivity to H scales."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.calibration.sensitivities import malliavin_greeks, monte_carlo_jacobian
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.parameters import PARAMETER_NAMES

BUMP = 1e-3


def jacobian_table(
    model: RoughHeston, strike: float, maturity: float, digital: bool = False, **options: Any
) -> pd.DataFrame:
    """The derivatives of a call, or of a digital call, by three routes; one row a parameter."""
    below, level, above = model.jacobian(strike + BUMP * np.arange(-1, 2), maturity).numpy()
    columns = {"Fourier": (below - above) / (2 * BUMP) if digital else level}
    for method in ("pathwise", "likelihood-ratio"):
        estimate = monte_carlo_jacobian(
            model,
            lambda spots: spots > strike if digital else (spots - strike).relu(),
            maturity,
            method=method,
            **options,
        )
        columns |= {method: estimate.value.numpy(), f"{method} error": estimate.std_error.numpy()}
    return pd.DataFrame(columns, index=pd.Index(PARAMETER_NAMES, name="parameter"))


def greeks_table(
    model: RoughHeston, strike: float, maturity: float, **options: Any
) -> pd.DataFrame:
    """A call's delta and gamma by Malliavin weights, and by bumping Fourier prices."""
    spots = 1 + BUMP * np.arange(-1, 2)
    down, level, up = spots * model.call(strike / spots, maturity).numpy()
    estimate = malliavin_greeks(model, lambda spots: (spots - strike).relu(), maturity, **options)
    columns = {
        "Fourier": [(up - down) / (2 * BUMP), (up - 2 * level + down) / BUMP**2],
        "Malliavin": estimate.value.numpy(),
        "Malliavin error": estimate.std_error.numpy(),
    }
    return pd.DataFrame(columns, index=pd.Index(["delta", "gamma"], name="Greek"))


def hurst_scaling(model: RoughHeston, maturities: Sequence[float]) -> pd.DataFrame:
    """∂C/∂H and σ·∂C/∂σ at the money, and the angle between the two across a smile, in degrees."""
    rows = []
    for maturity in maturities:
        strikes = np.exp(np.linspace(-2, 2, 21) * np.sqrt(model.v0 * maturity))
        hurst, sigma = model.jacobian(strikes, maturity).numpy()[:, :2].T
        cosine = abs(hurst @ sigma) / (np.linalg.norm(hurst) * np.linalg.norm(sigma))
        rows.append((hurst[10], model.vol_of_vol * sigma[10], np.degrees(np.arccos(cosine))))
    return pd.DataFrame(rows, index=maturities, columns=["hurst", "vol_of_vol", "angle"])


def rho_scaling(model: RoughHeston, maturities: Sequence[float]) -> np.ndarray:
    """ρ·∂C/∂ρ over σ·∂C/∂σ at the money: a ratio that has no logarithm."""
    slopes = np.array([model.jacobian(1.0, maturity).numpy() for maturity in maturities])
    return model.rho * slopes[:, 2] / (model.vol_of_vol * slopes[:, 1])
