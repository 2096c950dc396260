import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmot_lib.model import black
from rmot_lib.model.jumps.lognormal import JumpModel
from rmot_lib.paper.experiments import extrapolation, wings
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
