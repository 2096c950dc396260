import math
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

from rmot_lib.basket import Correlation, joint_bound, joint_bounds, joint_measure
from rmot_lib.basket.sampling import threads_for
from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.transport import divergence_bounds


@pytest.mark.parametrize(("kind", "strike"), [("put", 0.92), ("call", 1.01), ("call", 1.07)])
def test_one_asset_agrees_with_the_fourier_grid(marginals, kind, strike):
    alone = joint_measure({"A": marginals["A"]}, 1, paths=5_000)
    paths = joint_bounds(alone, f"{kind}:{strike}", weights=[100])
    grid = divergence_bounds(marginals["A"], f"{kind}:{100 * strike:g}")
    ends = (grid.lower, grid.price, grid.upper)
    assert (paths.lower, paths.price, paths.upper) == pytest.approx(ends, abs=0.02 * grid.width)


def test_the_upper_bound_solves_the_primal_programme(pair):
    small = joint_measure(pair, Correlation.of(0.5, "AB").widened(0.05), paths=1_000)
    limits, paid = small.constraints.dense(), np.maximum(small.moneyness.max(1) - 1, 0)
    ratio = cp.Variable(1_000, nonneg=True)
    prices = (small.weights * limits.payoffs.T) @ ratio
    ball = cp.sum_squares(cp.multiply(np.sqrt(small.weights), ratio - 1)) <= 0.3
    goal = cp.Maximize((small.weights * paid) @ ratio)
    best = cp.Problem(goal, [prices >= limits.lower, prices <= limits.upper, ball]).solve(
        "CLARABEL"
    )
    assert joint_bound(small, "best-of:1", 1, radius=0.3).value == pytest.approx(best, rel=2e-4)


def test_the_least_favourable_weights_attain_the_bound(measure):
    def book(spots):
        return np.maximum(spots[:, 0] - spots[:, 1], 0) - 2 * np.maximum(95 - spots[:, 2], 0)

    worst = joint_bound(measure, book, -1, radius=0.1)
    assert worst.weights @ book(measure.spots) == pytest.approx(worst.value)
    assert worst.value < measure.price(book)
    assert worst.weights.min() >= 0
    assert measure.constraints.violation(worst.weights) < 1e-9
    assert np.sum(worst.weights**2 / measure.weights) - 1 == pytest.approx(0.1, rel=0.01)


def test_bounds_keep_put_call_parity(measure):
    call, put = (
        joint_bounds(measure, f"{kind}:1.04", weights=[2, 1, 1]) for kind in ("call", "put")
    )
    assert (put.lower - call.lower, put.upper - call.upper) == pytest.approx((0.16,) * 2, abs=5e-5)


def test_a_forward_is_hedged_exactly(measure):
    found = joint_bounds(measure, lambda spots: spots[:, 0] - 0.5 * spots[:, 1])
    assert (found.lower, found.upper) == pytest.approx((50, 50), abs=1e-5)


def test_widths_grow_with_the_radius_from_nothing(measure):
    widths = [joint_bounds(measure, "worst-of:0.95", radius=r).width for r in (0, 1e-3, 0.05, 2)]
    assert widths[0] == 0
    assert (np.diff(widths) > 0).all()


@pytest.mark.filterwarnings("ignore:A KL bound")
@pytest.mark.parametrize("side", [-1, 1])
def test_a_ball_that_holds_every_measure_gives_the_linear_programme(pair, side):
    small = joint_measure(pair, Correlation.of(0.5, "AB").widened(0.05), paths=1_000)
    limits = small.constraints.dense()
    paid = np.maximum(small.moneyness.mean(1) - 1, 0)
    rules = optimize.LinearConstraint(limits.payoffs.T, limits.lower, limits.upper)
    best = -side * optimize.milp(-side * paid, constraints=rules).fun
    for divergence, radius in (("chi2", 2_000), ("kl", 10)):
        found = joint_bound(small, "call:1", side, divergence=divergence, radius=radius)
        assert found.converged
        assert found.value == pytest.approx(best, abs=5e-4 * paid.std())


def test_fresh_paths_bracket_the_width_that_many_paths_give(marginals):
    def intervals(paths, seeds):
        wanted = Correlation.of(0.4, "ABC").widened(0.01)
        measures = (joint_measure(marginals, wanted, paths=paths, seed=seed) for seed in seeds)
        return [joint_bounds(measure, "call:1") for measure in measures]

    few = intervals(1_000, range(12))
    (many,) = intervals(30_000, [99])
    width, bias = np.mean([(each.width, each.bias) for each in few], axis=0)
    error = np.mean([each.bias_error for each in few]) / math.sqrt(len(few))
    assert bias > 2 * error
    assert width - 3 * error < many.width < width + bias + 3 * error
    assert abs(many.bias) < 0.04 * many.width


def test_standard_errors_match_the_scatter_over_seeds(pair):
    wanted = Correlation.of(0.5, "AB").widened(0.05)
    measures = [joint_measure(pair, wanted, paths=2_000, seed=seed) for seed in range(16)]
    found = [joint_bound(each, "call:1.03", 1) for each in measures]
    scatter = np.std([each.value for each in found], ddof=1)
    # The logarithm of the scatter of 16 draws has a standard error of 0.19.
    assert 0.5 < np.mean([each.std_error for each in found]) / scatter < 3


def test_a_strike_out_of_reach_is_not_a_confident_zero(measure):
    with pytest.warns(RmotWarning, match="0 paths reach call:2"):
        found = joint_bounds(measure, "call:2")
    assert (found.resolved, found.upper) == (False, math.inf)
    assert math.isnan(found.price_error)


def test_kl_bounds_say_that_the_sample_sets_them(measure):
    with pytest.warns(RmotWarning, match="KL bound on paths"):
        joint_bounds(measure, "call:1", divergence="kl")


@pytest.mark.parametrize(
    ("payoff", "options", "cause"),
    [
        (lambda spots: spots, {}, "one number a path"),
        (lambda spots: np.log(spots[:, 0] - 100), {}, "finite"),
        ("call:1", {"radius": -1}, "radius"),
        ("spread:0", {}, "two assets"),
    ],
)
def test_bad_input_names_its_cause(measure, payoff, options, cause):
    with pytest.raises(InputError, match=cause):
        joint_bounds(measure, payoff, **options)


def test_spare_threads_change_no_result(pair, monkeypatch):
    found = []
    monkeypatch.setattr("rmot_lib.basket.sampling._WORTH_A_THREAD", 0)
    for threads in (1, 2):
        monkeypatch.setattr("rmot_lib.basket.sampling.allowed_threads", lambda n=threads: n)
        measure = joint_measure(pair, 0.5, paths=4_000, device="cpu")
        assert ("fresh_spots" in vars(measure.ranks)) == (threads > 1)
        interval = joint_bounds(measure, "call:1.02")
        found.append([interval.lower, interval.upper, interval.price_error, interval.high.fresh])
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_a_gpu_is_driven_from_one_thread(monkeypatch):
    monkeypatch.setattr("rmot_lib.basket.sampling.allowed_threads", lambda: 8)
    values = np.zeros((30, 30_000))
    assert threads_for(values, "cpu") == 8
    gpu = SimpleNamespace(device=SimpleNamespace(type="mps"))
    monkeypatch.setattr("rmot_lib.basket.sampling.batch_placement", lambda _: gpu)
    assert threads_for(values, "mps") == 1
