import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmot_lib import RoughHeston
from rmot_lib.model import black
from rmot_lib.model.jumps.lognormal import JumpModel
from rmot_lib.paper.experiments import extrapolation, wings
from rmot_lib.paper.experiments.extrapolation import divergences, smooth_market
from rmot_lib.paper.experiments.tilting import model_smile
from rmot_lib.transport import divergence_bounds, tilt
from tests.smiles import TRUTH, smile_of

MEASURE = tilt(TRUTH, smile_of())


def test_the_true_weights_give_the_true_prices():
    truth, strikes = JumpModel(TRUTH, 2, -0.06, 0.04), np.array([0.7, 0.9, 1.1, 1.25])
    measure = MEASURE.with_nodes(strikes)
    weights = np.exp(extrapolation._true_log_weights(truth, measure))
    payoffs = np.maximum(np.sign(strikes - 1) * (measure.nodes[:, None] - strikes), 0)
    assert_allclose(weights @ payoffs, truth.otm_price(strikes, 0.25), rtol=1e-3)


def test_cauchy_schwarz_is_nearly_attained_by_a_far_call():
    k = np.array([0.45])
    found = divergence_bounds(MEASURE, f"call:{np.exp(k[0])}", radius=0.01)
    ceiling = extrapolation.chi_squared_bound(MEASURE.with_nodes(np.exp(k)), 0.01, k)[0]
    assert 0.97 * ceiling < found.upper - found.price <= ceiling


def test_the_counterexample_is_a_market_inside_the_classical_bounds():
    example = extrapolation.counterexample(TRUTH, MEASURE, np.array([0.5, 2.0]))
    assert (example["error"] > 1e-4).all()
    assert (example["error"] < MEASURE.smile.asks[-1]).all()
    assert example["misfit"][0] == pytest.approx(0.02, abs=0.02)


def test_svi_recovers_an_svi_smile():
    def variance(k):
        return 0.004 + 0.05 * (-0.5 * (k - 0.02) + np.hypot(k - 0.02, 0.1))

    class Svi:
        def otm_price(self, strikes, maturity):
            return black.otm_price(strikes, np.sqrt(variance(np.log(strikes))))

    fitted = wings.fit_svi(model_smile(Svi(), 0.25, np.linspace(-0.2, 0.15, 20)))
    far = np.array([-0.6, 0.4])
    assert_allclose(fitted(far), variance(far), rtol=1e-3)


def test_divergences_between_lognormal_laws_match_their_closed_forms():
    first, second = (RoughHeston(0.5, 0.0, 0.0, v, 1.0, v) for v in (0.04, 0.05))
    a, b = 0.01, 0.0125  # total variances; the means are minus half of them
    shift = (b - a) ** 2 / 4
    found = divergences(first, second, 0.25, reach=1)
    assert found["KL"] == pytest.approx((np.log(b / a) + (a + shift) / b - 1) / 2, rel=1e-3)
    chi2 = a / np.sqrt(b * (2 * a - b)) * np.exp(shift / (2 * a - b)) - 1
    assert found["χ²"] == pytest.approx(chi2, rel=1e-3)


def test_the_bound_fails_at_the_rate_that_the_tail_exponents_predict():
    prior = RoughHeston(0.12, 0.28, -0.65, 0.04, 1.0, 0.04)
    truth = RoughHeston(0.12, 0.45, -0.45, 0.046, 1.0, 0.04)
    found = smooth_market(prior, truth, 0.25, np.linspace(-0.2, 0.1, 7), np.array([4.0, 8.0]))
    excess = np.log(found["error"] / found["exact"])
    predicted = prior.critical_moments(0.25)[1] / 2 - truth.critical_moments(0.25)[1]
    assert (excess[8] - excess[4]) / 4 == pytest.approx(predicted, rel=0.15)


def test_the_two_rate_functions_give_one_bound_for_nearly_equal_models():
    truth = RoughHeston(0.12, 0.281, -0.65, 0.04, 1.0, 0.04)
    model = RoughHeston(0.12, 0.28, -0.65, 0.04, 1.0, 0.04)
    market = smooth_market(model, truth, 0.25, np.linspace(-0.2, 0.1, 7), np.array([0.2, 0.4]))
    assert_allclose(market["truth's"], market["exact"], rtol=0.15)
