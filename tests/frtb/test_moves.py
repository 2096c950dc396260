import numpy as np
import pytest
from scipy import integrate

from rmot_lib import RoughHeston
from rmot_lib.frtb.moves import simulate_moves, total_variance

DAY = 1 / 252


def test_variance_moves_as_in_hestons_closed_form():
    model = RoughHeston(hurst=0.5, vol_of_vol=0.5, rho=-0.7, v0=0.04, kappa=2, theta=0.04)
    moves = simulate_moves(model, DAY, 0.25, paths=50_000)
    sensitivity = (1 - np.exp(-2 * 0.25)) / 2
    expected = 0.5 * np.sqrt(0.04 * DAY) * sensitivity / (0.04 * 0.25)
    assert moves.variances.std() == pytest.approx(expected, rel=0.05)
    assert np.corrcoef(moves.forwards, moves.variances)[0, 1] == pytest.approx(-0.7, abs=0.03)


def test_rough_moves_match_the_kernel_and_the_fourier_law():
    model = RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.7, v0=0.04, kappa=0, theta=0.04)
    moves = simulate_moves(model, DAY, 0.25, paths=100_000)
    assert moves.variances.min() > 0
    error = moves.variances.std() / len(moves.variances) ** 0.5
    assert moves.variances.mean() == pytest.approx(1, abs=5 * error)
    kernel = (0.25**0.6 + (0.25 + DAY) ** 0.6 - DAY**0.6) / 2 / 0.893515  # Γ(1.6)
    assert moves.variances.std() == pytest.approx(0.3 * kernel * (0.04 * DAY) ** 0.5 / 0.01, 0.08)
    low = np.quantile(moves.forwards, 0.005)
    below = float(model.put([low - 1e-5, low + 1e-5], DAY).diff()) / 2e-5
    assert below == pytest.approx(0.005, abs=5 * (0.005 / len(moves.forwards)) ** 0.5)


def test_total_variance_against_adaptive_quadrature():
    model = RoughHeston(hurst=0.05, vol_of_vol=0.3, rho=-0.7, v0=0.01, kappa=3, theta=0.06)
    exact, _ = integrate.quad(lambda t: float(model.forward_variance(t)), 0, 0.3)
    assert total_variance(model, 0.3) == pytest.approx(exact, rel=1e-5)
