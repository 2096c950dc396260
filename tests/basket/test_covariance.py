from dataclasses import replace

import numpy as np
import pytest
import torch

from rmot_lib.basket.covariance import (
    match_correlation,
    rough_covariance,
    simulate_rough_covariance,
)
from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.model import RoughHeston
from rmot_lib.model.simulation import simulate

INDEX = RoughHeston(hurst=0.08, vol_of_vol=0.35, rho=-0.7, v0=0.03, kappa=1.0, theta=0.06)
STOCK = RoughHeston(hurst=0.15, vol_of_vol=0.45, rho=-0.4, v0=0.09, kappa=2.0, theta=0.07)
CALM = [replace(model, vol_of_vol=model.vol_of_vol / 5) for model in (INDEX, STOCK)]


def test_the_leading_term_integrates_the_forward_variances():
    times = (np.arange(2000) + 0.5) / 4000
    roots = torch.stack([model.forward_variance(times) for model in (INDEX, STOCK)]).sqrt()
    expected = (roots @ roots.T / 4000).numpy()
    assert rough_covariance([INDEX, STOCK], 0.5).numpy() == pytest.approx(expected, rel=1e-3)


def test_the_correction_removes_most_of_the_leading_error():
    simulated = simulate_rough_covariance(CALM, 0.25, 0.3, steps=20, paths=100_000)
    leading, corrected = (
        rough_covariance(CALM, 0.25, rho, steps=20)[0, 1] - simulated.psi[0, 1]
        for rho in (None, 0.3)
    )
    assert leading > 10 * simulated.psi_std_error[0, 1]
    assert abs(corrected) < leading / 5


@pytest.mark.parametrize("rho", [-0.6, 0.8])
def test_return_covariance_is_driver_correlation_times_psi(rho):
    result = simulate_rough_covariance(CALM, 0.1, rho, steps=20, paths=100_000)
    assert result.covariance[0, 1] / result.psi[0, 1] == pytest.approx(rho, abs=0.02)


def test_standard_errors_match_the_scatter_over_seeds():
    runs = [
        simulate_rough_covariance([INDEX, STOCK], 0.25, 0.5, steps=4, paths=3000, seed=seed)
        for seed in range(60)
    ]
    for name in ("psi", "covariance"):
        scatter = np.std([getattr(run, name)[0, 1] for run in runs])
        reported = np.mean([getattr(run, f"{name}_std_error")[0, 1] for run in runs])
        assert scatter == pytest.approx(reported, rel=5 / (2 * len(runs)) ** 0.5)


def test_matched_drivers_give_the_target_on_fresh_paths():
    models, target = [INDEX, STOCK, INDEX], np.array([[1, 0.6, 0.8], [0.6, 1, 0.4], [0.8, 0.4, 1]])
    match = match_correlation(models, 0.2, target, steps=12, paths=30_000)
    assert match.converged
    assert match.drivers[0, 1] > 0.65
    fresh = simulate(models, 0.2, correlation=match.drivers, steps=12, paths=100_000, seed=1)
    realised = torch.corrcoef(fresh.spots[:, 0].log().T).cpu().numpy()
    assert realised == pytest.approx(target, abs=0.025)


def test_a_target_out_of_reach_is_reported():
    with pytest.warns(RmotWarning, match="miss the target"):
        match = match_correlation([INDEX, STOCK], 0.2, 0.999, steps=12, paths=2000)
    assert not match.converged


def test_a_bad_maturity_is_refused():
    with pytest.raises(InputError, match="positive"):
        rough_covariance([INDEX, STOCK], -1.0)
