import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from rmot_lib import InputError
from rmot_lib.runtime.devices import resolve_device
from tests.model.references import EXAMPLE
from tests.mps_checks import mps_rules, needs_mps, stray_tensors

STRIKES, MATURITIES = np.exp(np.linspace(-0.5, 0.5, 41)), np.array([[0.1], [0.5], [2]])
NEAR = np.linspace(0.85, 1.1, 20)  # prices large enough for float32, so none goes to the CPU


@pytest.mark.parametrize(
    ("mps", "cuda", "chosen"), [(True, True, "mps"), (False, True, "cuda"), (False, False, "cpu")]
)
def test_auto_prefers_mps_then_cuda(monkeypatch, mps, cuda, chosen):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.delenv("RMOT_DEVICE")
    monkeypatch.setenv("RMOT_SELF_TEST", "off")
    assert resolve_device().type == chosen


def test_the_environment_says_what_auto_means_and_nothing_else(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setenv("RMOT_SELF_TEST", "off")
    assert (resolve_device().type, resolve_device("mps").type) == ("cpu", "mps")
    monkeypatch.setenv("RMOT_DEVICE", "gpu")
    with pytest.raises(InputError, match="'gpu' in RMOT_DEVICE"):
        resolve_device()


def test_a_missing_device_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(InputError, match="'cuda' is not available"):
        resolve_device("cuda:1")


def test_the_float32_pricer_uses_only_what_mps_has():
    with mps_rules():
        prices = EXAMPLE.call(NEAR, MATURITIES, device="cpu")
    assert prices.dtype == torch.float32


@pytest.mark.parametrize("device", [None, "cpu"])
def test_no_tensor_is_left_on_the_default_device(device):
    with stray_tensors():
        prices = EXAMPLE.call(STRIKES, MATURITIES, device=device)
    assert prices.device.type == "cpu"


@pytest.mark.parametrize("device", ["cpu", pytest.param("mps", marks=needs_mps)])
def test_single_precision_agrees_with_double_tails_included(device):
    single = EXAMPLE.otm_price(STRIKES, MATURITIES, device=device)
    double = EXAMPLE.otm_price(STRIKES, MATURITIES)
    assert single.device.type == device
    assert_allclose(single.cpu(), double, rtol=0, atol=3e-6)
    assert_allclose(single.cpu(), double, rtol=0.03)
