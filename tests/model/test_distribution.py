import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from rmot_lib import RoughHeston
from rmot_lib.model.heston.adams import AdamsScheme
from rmot_lib.model.heston.forward_variance import mittag_leffler_decay
from tests.model.references import EXAMPLE, heston_cumulant, heston_explosion_time

HESTON = RoughHeston(0.5, 0.9, -0.6, 0.05, 2, 0.04)


def test_characteristic_function_is_hestons_at_one_half():
    u = np.array([-7, 0, 0.1, 3, 40, 300])
    expected = np.exp(heston_cumulant(HESTON, 1j * u, 0.7))
    assert_allclose(HESTON.characteristic_function(u, 0.7), expected, rtol=1e-5, atol=1e-9)


def test_the_adams_scheme_converges_to_the_cumulant_at_second_order():
    moments = np.array([0.5 + 10j, -2 + 1j, 8 + 0j])
    exact = EXAMPLE.cumulant(moments, 1).numpy()
    coarse, fine = (abs(AdamsScheme(EXAMPLE, 1, n).cumulant(moments) - exact) for n in (100, 200))
    assert_allclose(np.log2(coarse / fine), 2, atol=0.1)


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5])
@pytest.mark.parametrize("maturity", [0.02, 2])
def test_critical_moments_explode_at_the_maturity(rho, maturity):
    model = replace(HESTON, rho=rho)
    times = [heston_explosion_time(model, p) for p in model.critical_moments(maturity)]
    assert_allclose(times, maturity, rtol=1e-4)


def test_rough_critical_moments_are_the_slopes_of_the_tails():
    lowest, highest = EXAMPLE.critical_moments(0.25)
    for edge in (lowest, highest):
        points = np.array([300, 330]) / edge
        slope = -np.diff(np.log(EXAMPLE.density(points, 0.25).numpy())) / np.diff(points)
        assert slope[0] == pytest.approx(edge, rel=0.02)
    finite = EXAMPLE.cumulant([1.001 * lowest, 0.999 * lowest, 1.001 * highest], 0.25).isfinite()
    assert finite.tolist() == [False, True, False]


def test_density_has_unit_mass_and_mean_and_gives_the_prices():
    x = np.linspace(-4, 1.5, 5501)
    density = EXAMPLE.density(x, 0.25).numpy()
    assert (density > 0).all()
    payoffs = [np.ones_like(x), np.exp(x), np.maximum(np.exp(x) - 1, 0)]
    values = [integrate.simpson(payoff * density, x=x) for payoff in payoffs]
    assert_allclose(values, [1, 1, float(EXAMPLE.call(1, 0.25))], atol=1e-6)


def test_mittag_leffler_has_its_closed_forms():
    x = np.array([0, 0.3, 5, 80])
    assert_allclose(mittag_leffler_decay(1, x), np.exp(-x), atol=1e-12)
    assert_allclose(mittag_leffler_decay(0.5, x), special.erfcx(x), atol=1e-12)


def test_forward_variance_integrates_to_the_log_contract():
    total = integrate.quad(lambda t: float(EXAMPLE.forward_variance(t)), 0, 2)[0]
    mean_log = np.diff(EXAMPLE.cumulant([-1e-4, 1e-4], 2).numpy())[0] / 2e-4
    assert math.isclose(total, -2 * mean_log, rel_tol=1e-6)
