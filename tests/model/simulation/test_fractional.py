import numpy as np
import pytest
import torch

from rmot_lib.errors import InputError
from rmot_lib.model.simulation import fbm_cholesky, fbm_circulant
from tests.mps_checks import mps_rules, stray_tensors

STEPS, HORIZON = 16, 2.0
METHODS = {
    "cholesky": lambda hurst, **options: fbm_cholesky(
        hurst, np.linspace(0, HORIZON, STEPS + 1)[1:], **options
    ),
    "circulant": lambda hurst, **options: fbm_circulant(hurst, HORIZON, STEPS, **options),
}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize("hurst", [0.02, 0.1, 0.5, 0.9])
def test_every_increment_has_variance_lag_to_the_2h(method, hurst):
    paths = torch.nn.functional.pad(method(hurst, paths=20_001, device="cpu"), (1, 0))
    assert paths.shape == (20_001, STEPS + 1)
    for lag in (1, 3, STEPS):
        variances = (paths[:, lag:] - paths[:, :-lag]).square().mean(0).numpy()
        exact, error = (lag * HORIZON / STEPS) ** (2 * hurst), (2 / len(paths)) ** 0.5
        assert variances == pytest.approx(exact, rel=5 * error)


def test_the_two_paths_from_one_transform_are_uncorrelated():
    ends = fbm_circulant(0.1, 1.0, 8, paths=40_000, device="cpu")[:, -1].reshape(2, -1)
    assert abs(torch.corrcoef(ends)[0, 1]) < 0.03


@pytest.mark.parametrize("hurst", [0.01, 0.99])
def test_a_very_long_path_is_finite(hurst):
    assert fbm_circulant(hurst, 1.0, 2**17, device="cpu").isfinite().all()


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_seeded_and_fit_for_mps(method):
    with mps_rules():
        first = method(0.1, seed=3, device="cpu")
    with stray_tensors():
        again = method(0.1, seed=3, device="cpu")
    assert torch.equal(first, again)
    assert not torch.equal(first, method(0.1, seed=4, device="cpu"))


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_bad_input_is_refused(method):
    with pytest.raises(InputError, match="hurst"):
        method(1.0)
    with pytest.raises(InputError, match="GB"):
        method(0.1, paths=10**13)
