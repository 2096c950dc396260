"""Draft prices steer a search, and leave no trace in its result."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from rmot_lib import RoughHeston
from rmot_lib.calibration import fit, plans
from rmot_lib.model.heston.affine import vols_and_jacobians
from tests.smiles import TRUTH, surface_of


@pytest.mark.parametrize(("draft", "error"), [(True, 2e-3), (False, 1e-6)])
def test_lines_of_very_different_needs_agree_with_the_precise_pricer(draft, error):
    models = [replace(TRUTH, vol_of_vol=size) for size in (0.1, 1.0, 0.3, 0.6)]
    maturities = np.repeat([0.1, 0.5, 1.0], 400)
    strikes = np.exp(np.tile(np.linspace(-0.6, 0.3, 400), 3) * maturities**0.5)
    found = vols_and_jacobians(models, [strikes] * 4, [maturities] * 4, draft=draft)
    for model, (vols, _) in zip(models, found, strict=True):
        assert_allclose(vols, model.implied_vol(strikes, maturities), rtol=0, atol=error)


def test_a_fit_to_noisy_quotes_is_scipys_fit_by_the_precise_pricer():
    held = {"kappa": TRUTH.kappa, "theta": TRUTH.theta}
    plan = plans.plan_for(surface_of(), "paper", fixed=held)
    quotes = plan.problem.quotes
    noisy = quotes.vols + np.random.default_rng(0).normal(0, 0.002, len(quotes))
    plan = replace(plan, problem=replace(plan.problem, quotes=replace(quotes, vols=noisy)))

    def errors(values):
        model = RoughHeston(*values, **held)
        return model.implied_vol(quotes.strikes, quotes.maturities).numpy() - noisy

    start = list(vars(TRUTH).values())[:4]
    best = optimize.least_squares(errors, start, x_scale=np.abs(start), diff_step=1e-4)
    found = fit.summarise(plan, fit.search_together([plan])[0])
    assert found.converged
    assert found.iv_rmse == pytest.approx(np.sqrt(np.mean(best.fun**2)), rel=1e-4)
    assert_allclose(list(found.params.values())[:4], best.x, rtol=2e-3)
    assert found.path["cost"].is_monotonic_decreasing
