from dataclasses import replace

import numpy as np
import pytest

from rmot_lib import RoughHeston
from rmot_lib.paper.experiments import dependence
from rmot_lib.paper.experiments.correlation import synthetic_marginal

ROUGH = RoughHeston(0.12, 0.28, -0.65, 0.04, 1.0, 0.04)


def test_lognormal_marginals_allow_every_correlation_and_skewed_ones_do_not():
    lognormal = synthetic_marginal(replace(ROUGH, vol_of_vol=0.0), 0.25)
    assert dependence.frechet_bounds(lognormal, lognormal) == pytest.approx((-1, 1), abs=2e-3)
    skewed = synthetic_marginal(ROUGH, 0.25)
    assert dependence.frechet_bounds(skewed, skewed)[0] > -0.95


def test_covariance_steps_match_the_normal_case():
    """The product of two standard normals rises by Δρ, with a deviation of about √2·Δρ."""
    pair = [replace(ROUGH, vol_of_vol=0.0)] * 2
    options = {"paths": 8_000, "seed": 1, "device": "cpu"}
    steps = dependence.covariance_steps(pair, 0.25, [-0.8, -0.05, 0.05, 0.8], **options)
    assert np.sqrt(8_000 / 2) * 0.8 < steps["returns"][0.05] < np.sqrt(8_000) * 1.2
    assert steps["squares"][-0.05] < -5 < 5 < steps["squares"][0.8]


def test_the_sum_of_rates_is_twice_the_basket_s_own_for_nearly_normal_twins():
    found = dependence.twin_width(replace(ROUGH, vol_of_vol=0.02, rho=0.0), 0.25, 0.3)
    assert found["own"] == pytest.approx(0.305**2 / (2 * 0.01), rel=0.05)
    assert found["sum"] == pytest.approx(2 * found["own"], rel=0.01)


def test_the_curvature_has_no_pole_where_hurst_exponents_meet():
    options = {"paths": 4_000, "seed": 0, "device": "cpu"}
    equal, near = dependence.condition_numbers(ROUGH, [0, 0.001], 0.25, 0.5, **options)
    assert 1 < equal < 100
    assert near == pytest.approx(equal, rel=0.2)
