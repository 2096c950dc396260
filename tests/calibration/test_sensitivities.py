import numpy as np
import pytest
import torch

from rmot_lib.calibration.sensitivities import malliavin_greeks, monte_carlo_jacobian
from rmot_lib.errors import InputError
from rmot_lib.model import RoughHeston
from tests.mps_checks import mps_rules, stray_tensors

MODEL = RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.6, v0=0.04, kappa=1.0, theta=0.06)
STRIKES, MATURITY, GAP = np.array([0.9, 1.0, 1.08]), 0.25, 1e-3


def calls(spots):
    return (spots[:, None] - spots.new_tensor(STRIKES.tolist())).relu()


def digitals(spots):
    return spots[:, None] > spots.new_tensor(STRIKES.tolist())


def assert_agrees(estimate, exact, precision):
    """Within Monte Carlo error, and that error small enough for the agreement to mean something."""
    assert ((estimate.value - exact).abs() / estimate.std_error).max() < 5
    assert (estimate.std_error.amax(0) < precision * exact.abs().amax(0)).all()


@pytest.mark.parametrize(
    ("method", "precision"),
    [("pathwise", 0.06), ("likelihood-ratio", torch.tensor([0.6, 0.2, 0.05, 0.05, 0.05, 0.05]))],
)
def test_calls_match_the_fourier_jacobian(method, precision):
    estimate = monte_carlo_jacobian(MODEL, calls, MATURITY, method=method, paths=400_000)
    assert_agrees(estimate, MODEL.jacobian(STRIKES, MATURITY), precision)


def test_weights_handle_a_jump_better_than_paths_do():
    below, above = (MODEL.jacobian(STRIKES + shift, MATURITY) for shift in (-GAP, GAP))
    exact = (below - above) / (2 * GAP)
    weighted, pathwise = (
        monte_carlo_jacobian(MODEL, digitals, MATURITY, method=method, paths=300_000)
        for method in ("likelihood-ratio", "pathwise")
    )
    assert_agrees(weighted, exact, 0.5)
    assert (weighted.std_error / pathwise.std_error).median() < 1


def test_malliavin_greeks_match_bumped_fourier_prices():
    down, level, up = (s * MODEL.call(STRIKES / s, MATURITY) for s in (1 - GAP, 1, 1 + GAP))
    exact = torch.stack(((up - down) / (2 * GAP), (up - 2 * level + down) / GAP**2), -1)
    assert_agrees(malliavin_greeks(MODEL, calls, MATURITY, paths=300_000), exact, 0.03)


@pytest.mark.parametrize("check", [lambda: mps_rules(host_elements=600), stray_tensors])
def test_fit_for_mps(check):
    options = {"paths": 100, "steps": 4, "device": "cpu"}
    with check():
        results = [
            monte_carlo_jacobian(MODEL, torch.log, MATURITY, method=method, **options)
            for method in ("pathwise", "likelihood-ratio")
        ]
    assert all(result.value.shape == (6,) for result in results)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="pathwise or likelihood-ratio"):
        monte_carlo_jacobian(MODEL, calls, MATURITY, method="adjoint")
