"""Prices and densities from any characteristic function."""

from rmot_lib.model.fourier.search import UNDERFLOW, log_values, vols_and_jacobian

__all__ = ["UNDERFLOW", "log_values", "vols_and_jacobian"]
