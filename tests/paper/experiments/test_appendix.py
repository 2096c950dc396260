"""The measurements behind the paper's arguments on identifiability, against known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from rmot_lib import RoughHeston
from rmot_lib.paper.experiments.correlation import price_slopes, recovery
from rmot_lib.paper.experiments.identifiability import (
    dimension_by_noise,
    hankel_singular_values,
    hankel_spectrum,
)
from rmot_lib.paper.experiments.large_deviations import bridge_table


def relative_spectrum(matrix):
    values = linalg.svdvals(matrix)
    return values / values[0]


def test_a_uniform_law_has_the_hilbert_matrix():
    nodes, weights = np.polynomial.legendre.leggauss(20)
    found = hankel_spectrum((nodes + 1) / 2, weights / 2, 6)
    assert_allclose(found, relative_spectrum(linalg.hilbert(6)), rtol=1e-6)


def test_black_scholes_has_the_moments_of_a_truncated_normal():
    flat = RoughHeston(hurst=0.1, vol_of_vol=0, rho=0, v0=0.09, kappa=0, theta=0.09)
    mean, deviation = -0.09, 0.6  # of twice the log-price after a year
    law = stats.truncnorm((-1 - mean) / deviation, (1 - mean) / deviation, mean, deviation)
    moments = [law.expect(lambda x, power=power: x**power) for power in range(7)]
    expected = relative_spectrum(linalg.hankel(moments[:4], moments[3:]))
    assert_allclose(hankel_singular_values(flat, 1.0, size=4), expected, rtol=1e-4)


def test_a_geometric_spectrum_gains_a_dimension_for_each_step_of_noise():
    assert_allclose(dimension_by_noise(0.01 ** np.arange(6), [1e-2, 1e-4, 1e-5]), [1, 2, 2.5])


def test_correlation_moves_a_basket_and_no_single_name():
    model = RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.6, v0=0.04, kappa=0.5, theta=0.05)
    slopes = price_slopes(model, [0.2], 0.25, 0.4, paths=8000, seed=0, device="cpu")
    single, basket = slopes[slopes["on"] != "basket"], slopes[slopes["on"] == "basket"]
    assert (single["slope"].abs() <= 5 * single["error"] + 1e-5).all()
    assert (basket["slope"] > 5 * basket["error"]).all()


def test_for_nearly_constant_vol_the_bridge_is_the_normal_density():
    model, maturity = RoughHeston(0.2, 1e-3, 0.0, 0.04, 1.0, 0.04), 1e-3
    (row,) = bridge_table(model, np.array([0.4]), [maturity]).itertuples()
    assert row.paper == pytest.approx(stats.norm.logpdf(0.4, 0, 0.2 * maturity**0.2), abs=0.01)
    assert row.corrected == pytest.approx(row.exact, abs=0.1)


def test_without_quotes_a_blind_prior_stays_and_basket_quotes_overrule_it():
    runs = recovery(2, 0.2, 0.02, paths=4_000, seed=0, device="cpu")
    assert runs["blind_alone"].tolist() == pytest.approx([0, 0], abs=0.02)
    assert runs["blind_with_quotes"].tolist() == pytest.approx([-0.8, 0.8], abs=0.2)
