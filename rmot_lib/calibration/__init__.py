"""Fitting a model to quotes, and measuring what the quotes say about its parameters."""

from rmot_lib.calibration.fisher import Fisher, fisher_information
from rmot_lib.calibration.fit import Calibration, calibrate
from rmot_lib.calibration.planning import quotes_for_hurst
from rmot_lib.calibration.quotes import fitting_smiles
from rmot_lib.calibration.resampling import bootstrap
from rmot_lib.calibration.sensitivities import malliavin_greeks, monte_carlo_jacobian

__all__ = [
    "Calibration",
    "Fisher",
    "bootstrap",
    "calibrate",
    "fisher_information",
    "fitting_smiles",
    "malliavin_greeks",
    "monte_carlo_jacobian",
    "quotes_for_hurst",
]
