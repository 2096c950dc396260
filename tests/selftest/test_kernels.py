"""Each kernel's tolerance passes a device that rounds differently, and fails one that is wrong."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from rmot_lib.model.simulation import checks
from rmot_lib.selftest import comparison
from rmot_lib.selftest.kernels import KERNELS, Kernel

INEXACT = {"mm", "bmm", "addmm", "baddbmm", "matmul", "exp", "log", "sqrt", "rsqrt", "cos", "sin"}
INEXACT |= {"sum", "cumsum", "logsumexp", "grid_sampler_2d", "_fft_c2c"}


class Inexact(TorchDispatchMode):
    """Errors of this relative size in the operators that devices compute in their own ways."""

    def __init__(self, size):
        super().__init__()
        self.size, self.random = size, np.random.default_rng(0)

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if func.__name__.split(".")[0] in INEXACT and result.dtype.to_real() == torch.float32:
            errors = self.size * self.random.uniform(-1, 1, result.shape)
            result += result.nan_to_num(0, 0, 0) * torch.tensor(errors, dtype=torch.float32)
        return result


def compared(monkeypatch, name, size):
    outcome = comparison.outcome

    def stand_in(kernel, device):
        if device == "cpu":
            return outcome(kernel, "cpu")
        monkeypatch.setattr(checks, "seeded_generator", lambda *_: torch.Generator().manual_seed(7))
        with Inexact(size):
            return outcome(kernel, "cpu")

    monkeypatch.setattr(comparison, "outcome", stand_in)
    return comparison.compare(KERNELS[name], "gpu")


@pytest.mark.parametrize("name", KERNELS)
def test_other_rounding_and_another_random_stream_pass_with_room(monkeypatch, name):
    found = compared(monkeypatch, name, size=3e-7)
    assert found["difference"] < KERNELS[name].tolerance / 2


@pytest.mark.parametrize("name", [name for name in KERNELS if name != "random numbers"])
def test_wrong_operators_fail(monkeypatch, name):
    assert compared(monkeypatch, name, size=0.3)["fault"]


def test_a_generator_that_repeats_itself_fails(monkeypatch):
    fixed = torch.randn(2, 2**18, generator=torch.Generator().manual_seed(1))
    expected = comparison.outcome(KERNELS["random numbers"], "cpu")
    monkeypatch.setattr(torch.Tensor, "normal_", lambda x, generator: x.copy_(fixed))
    found = comparison.outcome(KERNELS["random numbers"], "cpu")
    assert np.abs(found - expected).max() > 10 * KERNELS["random numbers"].tolerance


def test_not_a_number_is_a_fault():
    kernel = Kernel(lambda device: np.array([1.0 if device == "cpu" else np.nan]), 1e-3)
    assert "not finite" in comparison.compare(kernel, "gpu")["fault"]
