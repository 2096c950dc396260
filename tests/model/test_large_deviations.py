import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from rmot_lib.errors import InputError
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.large_deviations import rate_function, saddle_point_log_price

MODEL = RoughHeston(hurst=0.12, vol_of_vol=0.28, rho=-0.65, v0=0.04, kappa=1.0, theta=0.04)
CLASSICAL = replace(MODEL, hurst=0.5)


def heston_cumulant(p):
    """Forde and Jacquier's closed form for H = 1/2."""
    sigma, rho = CLASSICAL.vol_of_vol, CLASSICAL.rho
    rest = math.sqrt(1 - rho**2)
    return CLASSICAL.v0 * p / (sigma * (rest / np.tan(sigma * rest * p / 2) - rho))


def series_cumulant(model, p, terms=80):
    """Λ from the power series of ψ in t^α."""
    alpha, sigma = model.hurst + 0.5, model.vol_of_vol
    psi, total = np.zeros(terms + 1), 0.0
    for n in range(terms):
        square = psi[: n + 1] @ psi[n::-1]
        rate = (n == 0) * p**2 / 2 + model.rho * sigma * p * psi[n] + sigma**2 * square / 2
        psi[n + 1] = rate * math.gamma(1 + n * alpha) / math.gamma(1 + (n + 1) * alpha)
        total += rate / (1 + n * alpha)
    return model.v0 * total


def test_the_classical_case_matches_its_closed_form():
    rate = rate_function(CLASSICAL)
    angle = math.acos(CLASSICAL.rho)
    ends = 2 * np.array([angle - math.pi, angle]) / (CLASSICAL.vol_of_vol * math.sin(angle))
    assert rate.domain == pytest.approx(ends, rel=1e-5)
    for x in (-3.0, -0.3, 0.05, 0.4, 3.0):
        best = minimize_scalar(lambda p, x=x: heston_cumulant(p) - p * x, bounds=ends)
        assert rate(x) == pytest.approx(-best.fun, rel=1e-5)
        assert rate.saddle(x) == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize("hurst", [0.02, 0.12, 0.3])
def test_the_rough_cumulant_and_its_curvature_match_a_power_series(hurst):
    model = replace(MODEL, hurst=hurst)
    rate = rate_function(model)
    for p in (-3.0, 0.5, 3.0):
        down, level, up = (series_cumulant(model, p + shift) for shift in (-1e-3, 0, 1e-3))
        assert rate.cumulant(p) == pytest.approx(level, rel=1e-5)
        assert rate.cumulant(p, 2) == pytest.approx((up - 2 * level + down) / 1e-6, rel=1e-3)


def test_short_smiles_approach_the_one_that_the_rate_function_gives():
    points = np.array([-0.4, -0.1, 0.1, 0.3])
    limit = abs(points) / np.sqrt(2 * rate_function(MODEL)(points).numpy())
    errors = [
        abs(
            MODEL.implied_vol(np.exp(points * t ** (0.5 - MODEL.hurst)), t).numpy() / limit - 1
        ).max()
        for t in (1e-2, 1e-5, 1e-8)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.01


@pytest.mark.parametrize("maturity", [None, 0.25])
def test_the_rate_is_convex_and_ends_up_linear(maturity):
    rate = rate_function(MODEL, maturity)
    assert rate(np.linspace(-3, 3, 61)).diff(n=2).min() > 0
    far = np.array([-1e6, 1e6])
    assert rate(far).numpy() / far == pytest.approx(rate.domain, rel=2e-3)
    assert rate.cumulant(1.01 * rate.domain[1]) == math.inf


def test_the_saddle_point_gives_tiny_prices_to_within_a_factor_of_two():
    log_strikes = np.array([-2.0, -1.0, 0.5, 1.0])
    exact = MODEL.otm_price(np.exp(log_strikes), 0.25).log()
    assert exact.max() < math.log(1e-5)
    assert (saddle_point_log_price(MODEL, log_strikes, 0.25) - exact).abs().max() < math.log(2)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="vol_of_vol"):
        rate_function(replace(MODEL, vol_of_vol=0))
    with pytest.raises(InputError, match="finite"):
        rate_function(MODEL)(math.nan)
