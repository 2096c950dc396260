import cvxpy as cp
import numpy as np
import pytest
import torch

from rmot_lib import InputError, RmotWarning
from rmot_lib.transport.dates import Marginal, coupling_bounds, entropic_coupling
from tests.mps_checks import mps_rules, needs_mps, stray_tensors

NARROW, WIDE = Marginal.uniform(-1, 1, 50), Marginal.uniform(-2, 2, 100)


def straddle(x, y):
    return abs(y - x)


def lognormal(vol, count):
    scores = np.linspace(-4, 4, count)
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    return Marginal(100 * np.exp(vol * scores) / (weights @ np.exp(vol * scores)), weights)


def test_it_agrees_with_a_conic_solver_for_any_prior():
    first, second = Marginal.uniform(-1, 1, 5), Marginal.uniform(-2, 2, 9)
    prior = np.random.default_rng(0).dirichlet(np.ones(45)).reshape(5, 9)
    steps = second.points - first.points[:, None]
    plan = cp.Variable((5, 9))
    gain = cp.sum(cp.multiply(abs(steps), plan)) - 0.2 * cp.sum(cp.rel_entr(plan, prior))
    laws = [cp.sum(plan, axis=1) == first.weights, cp.sum(plan, axis=0) == second.weights]
    best = cp.Problem(
        cp.Maximize(gain), [*laws, cp.sum(cp.multiply(steps, plan), axis=1) == 0]
    ).solve()
    found = entropic_coupling(first, second, straddle, 0.2, prior=prior)
    assert found.plan == pytest.approx(plan.value, abs=2e-5)
    assert found.value - 0.2 * found.kl == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("minimise", [False, True])
@pytest.mark.parametrize("laws", [(NARROW, WIDE), (lognormal(0.2, 40), lognormal(0.3, 70))])
def test_it_converges_to_the_linear_programme(laws, minimise):
    exact = coupling_bounds(*laws, straddle)
    target, errors = exact.lower if minimise else exact.upper, []
    for share in (1e-1, 1e-2, 1e-3, 1e-5):
        found = entropic_coupling(*laws, straddle, share * exact.upper, minimise=minimise)
        assert found.converged
        assert found.marginal_residual < 3e-7
        errors.append(abs(found.value - target) / exact.upper)
    assert errors[0] > errors[1] > errors[2]
    assert errors[-1] < 2e-5


def test_zeros_in_the_prior_forbid_moves():
    allowed = abs(WIDE.points - NARROW.points[:, None]) < 1.5
    found = entropic_coupling(NARROW, WIDE, straddle, minimise=True, prior=allowed)
    assert found.converged
    assert not found.plan[~allowed].any()
    assert found.value > entropic_coupling(NARROW, WIDE, straddle, minimise=True).value + 0.01


def test_equal_laws_stay_put_and_empty_points_stay_empty():
    law = Marginal([1, 2, 3, 4], [0.2, 0, 0.5, 0.3])
    assert entropic_coupling(law, law).plan == pytest.approx(np.diag(law.weights), abs=1e-6)


def test_a_prior_that_allows_no_martingale_is_reported():
    short = abs(WIDE.points - NARROW.points[:, None]) < 1.01
    short[20:30] = abs(WIDE.points - NARROW.points[20:30, None]) < 0.2
    with pytest.warns(RmotWarning, match="did not converge"):
        assert not entropic_coupling(NARROW, WIDE, prior=short).converged


@pytest.mark.parametrize(
    "options", [{"epsilon": 0}, {"prior": np.ones(3)}, {"prior": np.zeros((50, 100))}]
)
def test_bad_input_is_refused(options):
    with pytest.raises(InputError):
        entropic_coupling(NARROW, WIDE, straddle, **options)


@pytest.mark.parametrize("rules", [mps_rules, stray_tensors])
def test_it_keeps_to_the_device(rules):
    with rules():
        assert entropic_coupling(NARROW, WIDE, straddle, 0.1, device="cpu").converged


@needs_mps
def test_mps_agrees_with_the_cpu():
    cpu, mps = (entropic_coupling(NARROW, WIDE, straddle, device=name) for name in ("cpu", "mps"))
    assert mps.value == pytest.approx(cpu.value, abs=1e-5)


@pytest.mark.parametrize("deviations", [(4, 8), (2, 3), (5, 5.5)])
@pytest.mark.parametrize("epsilon", [0.01, 1])
def test_normal_laws_with_very_thin_tails(deviations, epsilon):
    points = np.linspace(40, 160, 61)
    densities = [np.exp(-(((points - 100) / deviation) ** 2) / 2) for deviation in deviations]
    laws = [Marginal(points, density / density.sum()) for density in densities]
    found, most = (
        entropic_coupling(*laws, straddle, epsilon),
        coupling_bounds(*laws, straddle).upper,
    )
    assert found.converged
    # The programme's own plan is a candidate, and its KL is at most the first law's entropy.
    assert most - epsilon * np.log(61) < found.value < most + 1e-3


def test_tensors_in_single_precision_and_with_gradients():
    def law(points, weights):
        return Marginal(*(torch.tensor(v, requires_grad=True) for v in (points, weights)))

    first = law([90.1, 100.2, 110.3], [0.3, 0.4, 0.3])
    second = law([70.1, 100.2, 130.3], [0.2, 0.6, 0.2])
    size = torch.ones((), requires_grad=True)

    def payoff(x, y):
        return size * torch.tensor(abs(y - x))

    exact = coupling_bounds(first, second, payoff)
    assert (exact.lower, exact.upper) == pytest.approx((12.0266, 14.0332), abs=1e-4)  # by SciPy
    found = entropic_coupling(first, second, payoff, size / 100, prior=size * torch.ones(3, 3))
    assert found.value == pytest.approx(14.0332, abs=0.01)
    with pytest.raises(InputError, match="No martingale"):
        coupling_bounds(first, law([70.11, 100.21, 130.31], [0.2, 0.6, 0.2]), payoff)
