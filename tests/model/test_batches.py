"""Tensor parameters: batches against the precise pricer, and gradients against differences."""

from dataclasses import astuple, replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.autograd import forward_ad
from torch.utils._python_dispatch import TorchDispatchMode

from rmot_lib import InputError, RoughHeston
from rmot_lib.model import RoughJumps, black, simulate
from rmot_lib.model.heston.batch import pricer
from tests.model.own_models import Merton
from tests.model.references import EXAMPLE, heston_tail
from tests.mps_checks import mps_rules, needs_mps, stray_tensors

STRIKES, MATURITIES = np.exp(np.linspace(-0.6, 0.5, 12)), np.array([[1 / 52], [0.2], [2.0]])
JUMPS = (0.12, 0.35, -0.6, 0.03, 0.4, 0.2, 3.5, 0.1, 11.0)


def tracked(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def random_sets(count, seed=0):
    lowest, highest = [0.02, 0.05, -0.95, 0.01, 0, 0.01], [0.5, 1.5, 0.5, 0.3, 5, 0.2]
    return np.random.default_rng(seed).uniform(lowest, highest, (count, 6))


def as_batch(sets, **options):
    return RoughHeston(*torch.tensor(sets.T, **options)[..., None, None])


@pytest.fixture
def hard_points(monkeypatch):
    """The number of points in each call of the precise pricer."""
    counts, precise = [], pricer.log_values

    def counted(model, log_strikes, *arguments, **options):
        counts.append(len(log_strikes))
        return precise(model, log_strikes, *arguments, **options)

    monkeypatch.setattr(pricer, "log_values", counted)
    return counts


def test_a_batch_keeps_its_accuracy_over_the_whole_tested_range(hard_points):
    sets = np.vstack([random_sets(24), [0.02, 1.5, -0.95, 0.01, 0.0, 0.01]])
    alone = np.array([RoughHeston(*row).call(STRIKES, MATURITIES) for row in sets])
    assert_allclose(as_batch(sets).call(STRIKES, MATURITIES), alone, rtol=0, atol=1e-6)
    assert sum(hard_points) < 0.05 * alone.size
    single = as_batch(sets, dtype=torch.float32).call(STRIKES, MATURITIES)
    assert single.dtype == torch.float32
    assert_allclose(single, alone, rtol=0, atol=6e-6)


def test_far_implied_vols_go_to_the_precise_pricer(hard_points):
    models = RoughHeston(
        0.5, torch.tensor([[0.2], [0.9]], dtype=torch.float64), -0.6, 0.06, 1.5, 0.05
    )
    points = np.array([-0.7, -0.1, 0.05, 0.7])
    vols = models.implied_vol(np.exp(points), 0.05)
    assert 0 < sum(hard_points) < vols.numel()
    for row, vol_of_vol in zip(vols, (0.2, 0.9), strict=True):
        prices = [heston_tail(replace(models, vol_of_vol=vol_of_vol), k, 0.05) for k in points]
        assert_allclose(row, black.implied_total_vol(np.exp(points), prices) / 0.05**0.5, rtol=1e-4)


def test_every_argument_broadcasts_in_any_order():
    hurst = torch.tensor([0.1, 0.3], dtype=torch.float64)
    v0 = torch.tensor([0.02, 0.05, 0.09], dtype=torch.float64).view(3, 1, 1)
    strikes, maturities = np.array([[1.1], [0.9], [1.0], [0.0]]), np.array([[1], [0.1], [1], [0.1]])
    prices = replace(EXAMPLE, hurst=hurst, v0=v0).call(strikes, maturities)
    assert prices.shape == (3, 4, 2)
    alone = replace(EXAMPLE, hurst=0.3, v0=0.05).call(strikes, maturities)
    assert_allclose(prices[1, :, 1], alone[:, 0], atol=1e-6)
    assert replace(EXAMPLE, hurst=hurst[:1]).put(np.zeros((0, 1)), 1).shape == (0, 1)
    assert replace(EXAMPLE, hurst=hurst).put(1.25, 0).tolist() == [0.25, 0.25]


@pytest.mark.parametrize("method", ["call", "put", "implied_vol"])
def test_gradcheck_in_parameters_strikes_and_maturities(method):
    def function(*values):
        return getattr(RoughHeston(*values[:6]), method)(*values[6:])

    parameters = [tracked([[[0.08]], [[0.35]]]), *map(tracked, astuple(EXAMPLE)[1:])]
    points = tracked([0.75, 1.0, 1.08, 1.4]), tracked([[0.1], [1.0]])
    assert torch.autograd.gradcheck(function, (*parameters, *points))


@pytest.mark.parametrize("method", ["put", "implied_vol"])
def test_gradcheck_with_jumps_and_a_clock(method):
    def function(*values):
        model = RoughJumps(*values[:9], knots=(0.2, 0.5), speed=values[9:11])
        return getattr(model, method)(*values[11:])

    values = (*JUMPS, 0.8, 1.3, [0.7, 1.0, 1.15], [[0.1], [0.7]])
    assert torch.autograd.gradcheck(function, tuple(map(tracked, values)))


@pytest.mark.parametrize("method", ["call", "implied_vol"])
@pytest.mark.parametrize(
    "model",
    [EXAMPLE, Merton(0.2, 1, -0.1, 0.1), RoughJumps(*JUMPS, knots=(0.2, 0.5), speed=(0.8, 1.3))],
    ids=lambda model: type(model).__name__,
)
def test_a_plain_model_has_gradients_in_strikes_and_maturities(model, method):
    points = tracked([0.6, 1.0, 1.3]), tracked([[0.1], [0.7]])
    assert torch.autograd.gradcheck(getattr(model, method), points, eps=1e-4)


def test_a_large_batchs_gradients_are_the_exact_jacobian():
    sets = random_sets(16, seed=1)
    parameters = torch.tensor(sets, requires_grad=True)
    RoughHeston(*parameters.T[..., None, None]).call(STRIKES, MATURITIES).sum().backward()
    exact = [RoughHeston(*row).jacobian(STRIKES, MATURITIES).sum((0, 1)) for row in sets]
    assert_allclose(parameters.grad, np.array(exact), rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(
    "action",
    [
        lambda model: model.density(0.0, 1.0),
        lambda model: model.cumulant(2.0, 1.0),
        lambda model: model.characteristic_function(2.0, 1.0),
        lambda model: model.critical_moments(1.0),
        lambda model: model.forward_variance(1.0),
        lambda model: model.jacobian(1.0, 1.0),
        lambda model: simulate(model, 1.0, paths=10, device="cpu"),
    ],
)
def test_what_has_no_gradient_or_batch_says_so(action):
    with pytest.raises(InputError, match="no gradient in v0"):
        action(replace(EXAMPLE, v0=tracked(0.03)))
    with pytest.raises(InputError, match="v0 holds 2 values"):
        action(replace(EXAMPLE, v0=torch.tensor([0.03, 0.04])))
    action(replace(EXAMPLE, v0=torch.tensor([0.03])))


def test_no_argument_is_detached_silently():
    with pytest.raises(InputError, match="no gradient in log_moneyness"):
        EXAMPLE.density(tracked(0.1), 1.0)
    with pytest.raises(InputError, match="no gradient in vol"):
        Merton(tracked(0.2), 1, -0.1, 0.1).call(1, 1)
    with pytest.raises(InputError, match="first derivatives only"):
        torch.autograd.functional.hessian(lambda strike: EXAMPLE.call(strike, 1), tracked(0.9))


def test_a_bad_value_in_a_batch_is_named():
    with pytest.raises(InputError, match=r"hurst must be in \(0, 0.5\], not 0.7"):
        replace(EXAMPLE, hurst=torch.tensor([0.1, 0.7]))
    with pytest.raises(InputError, match="do not broadcast"):
        replace(EXAMPLE, hurst=torch.tensor([0.1, 0.2])).call([0.9, 1.0, 1.1], 1)


class Operators(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.seen.add(func.name())
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("kind", [RoughHeston, RoughJumps])
def test_the_batch_keeps_to_what_mps_does_well(kind, hard_points):
    def work():
        hurst = torch.linspace(0.05, 0.4, 8, device="cpu").view(-1, 1, 1).requires_grad_()
        model = kind(hurst, *(JUMPS if kind is RoughJumps else astuple(EXAMPLE))[1:])
        near = model.implied_vol([0.95, 1.0], [[0.25]])
        (model.call(STRIKES, [[0.25], [1.0]]).sum() + near.sum()).backward()

    with mps_rules(), Operators() as operators:
        work()
    with stray_tensors():
        work()
    assert not hard_points
    assert not [name for name in operators.seen if "linalg" in name or "solve" in name]


@needs_mps
def test_a_batch_stays_on_mps():
    sets = random_sets(8)
    prices = as_batch(sets, dtype=torch.float32, device="mps").call(STRIKES, MATURITIES)
    assert prices.device.type == "mps"
    assert_allclose(prices.cpu(), as_batch(sets).call(STRIKES, MATURITIES), rtol=0, atol=2e-5)


def test_a_frozen_parameter_is_followed_and_can_be_thawed():
    v0 = torch.nn.Parameter(torch.tensor(0.03, dtype=torch.float64), requires_grad=False)
    model = replace(EXAMPLE, v0=v0)
    v0.fill_(0.06).requires_grad_()
    price = model.call(1.0, 0.5)
    price.backward()
    assert price.item() == pytest.approx(replace(EXAMPLE, v0=0.06).call(1.0, 0.5).item(), abs=1e-6)
    assert v0.grad > 0


@pytest.mark.parametrize("stepped_to", [0.505, 0.55, 0.0])
def test_a_step_out_of_the_domain_is_named(stepped_to):
    hurst = tracked(0.1)
    model = replace(EXAMPLE, hurst=hurst)
    hurst.data.fill_(stepped_to)
    with pytest.raises(InputError, match="hurst must be in"):
        model.call(1.0, 0.5)


@pytest.mark.parametrize("value", [torch.tensor(0.9), torch.tensor([0.9])])
@pytest.mark.parametrize(
    "price", [lambda x: replace(EXAMPLE, v0=x).call(1.0, 0.5), lambda x: EXAMPLE.call(x, 0.5)]
)
def test_tangents_and_transforms_are_refused_and_not_dropped(price, value):
    with forward_ad.dual_level(), pytest.raises(InputError, match="forward-mode"):
        price(forward_ad.make_dual(value, torch.ones_like(value)))
    with pytest.raises(InputError, match="forward-mode"):
        torch.func.grad(lambda x: price(x).sum())(value)
