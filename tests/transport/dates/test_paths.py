from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

from rmot_lib import InputError, RmotWarning, RoughHeston
from rmot_lib.model.simulation import expectation
from rmot_lib.transport.dates import path_interval, tilt_paths
from rmot_lib.transport.dates.classical import outer_bounds
from rmot_lib.transport.dates.payoffs import PathPayoff, Schedule
from tests.smiles import TRUTH, smile_of


def smiles_of(model=TRUTH, spread=0.01, span=(-0.1, 0.06)):
    return [
        replace(smile_of(model, days / 252, span, 5, spread, forward), discount=discount)
        for days, forward, discount in ((10, 101, 0.99), (25, 103, 0.98))
    ]


@pytest.fixture(scope="module")
def measure():
    return tilt_paths(TRUTH, smiles_of(), 100, paths=8_000)


@pytest.mark.parametrize(
    ("name", "paid"),
    [
        ("forward-call:1.05", 120 - 94.5),
        ("forward-put:1.5", 15),
        ("Forward-Straddle: 1", 30),
        ("asian-call:100", 10),
        ("asian-put:115", 5),
        ("up-out-call:100:130", 0),
        ("up-out-call:100:131", 20),
        ("up-in-put:125:130", 5),
        ("down-in-call:100:90", 20),
        ("down-out-put:150:95", 0),
        ("variance", (np.log([1.3, 9 / 13, 10 / 9, 1.2]) ** 2).sum() / 0.5),
        ("variance-call:0.4", (np.log([1.3, 9 / 13, 10 / 9, 1.2]) ** 2).sum() / 0.5 - 0.4),
        ("put:150", 30),
    ],
)
def test_payoffs_on_one_path(name, paid):
    schedule = Schedule(np.linspace(0, 0.5, 5), np.full(5, 100.0), np.array([2, 4]))
    assert PathPayoff.of(name).function(
        np.array([[100.0, 130, 90, 100, 120]]), schedule
    ) == pytest.approx([paid])


@pytest.mark.parametrize(
    "name",
    [
        "asian-call",
        "asian-call:x",
        "up-out-call:100",
        "variance:1",
        "forward-call:2900",
        "cliquet:1",
        3,
    ],
)
def test_bad_payoffs_are_refused(name):
    with pytest.raises(InputError):
        PathPayoff.of(name)


def test_the_weights_meet_the_quotes_and_are_a_martingale(measure):
    assert measure.weights.sum() == pytest.approx(1, abs=1e-10)
    assert measure.martingale_residual < 1e-9
    for smile, day in zip(measure.imposed, measure.schedule.expiries, strict=True):
        spots = measure.spots[day, :, None].astype(float)
        prices = measure.weights @ np.maximum(
            np.where(smile.is_call, 1, -1) * (spots - smile.moneyness), 0
        )
        assert len(smile) == 5
        assert (np.abs(prices / smile.mids - 1) < 0.0100001).all()
    tests = measure.martingale_report()
    assert (tests.drift.abs() < 3.5 * tests.std_error).all()


def test_the_held_out_tests_see_a_drift(measure):
    rising = measure.weights * np.exp(5 * (measure.spots[-1] - measure.spots[10]))
    tests = measure.martingale_report(rising / rising.sum())
    assert (tests.drift / tests.std_error).max() > 6


def test_black_scholes_gives_its_closed_forms():
    flat = RoughHeston(0.5, 0, 0, 0.04, 0, 0.04)
    measure = tilt_paths(flat, smiles_of(flat, span=(-0.06, 0.06)), 100, paths=8_000)
    total, carry = 0.2 * (15 / 252) ** 0.5, np.log(103 / 101)
    exact = 103 * norm.cdf(carry / total + total / 2) - 101 * norm.cdf(carry / total - total / 2)
    call = path_interval(measure, "forward-call:1", radius=0)
    assert call.lower == call.upper == pytest.approx(0.98 * exact, abs=3 * call.price_error)
    assert call.price_error < 0.003 * exact
    assert measure.price("variance") == pytest.approx(
        0.98 * 0.0404, rel=0.01
    )  # the forwards add 0.0004


def test_prices_agree_with_plain_simulation_of_the_true_model(measure):
    times, forwards = measure.schedule.times[1:], measure.schedule.forwards[1:].astype("float32")

    def asian(chunk):
        return ((chunk.spots * chunk.spots.new_tensor(forwards)).mean(1) - 102).relu()

    truth = expectation(asian, TRUTH, times, paths=100_000, steps=32, seed=1)
    found = path_interval(measure, "asian-call:102")
    assert found.lower < 0.98 * float(truth.value) < found.upper
    assert found.price == pytest.approx(0.98 * float(truth.value), rel=0.02)


def test_a_conic_solver_finds_the_same_bound():
    measure = tilt_paths(TRUTH, smiles_of(), 100, paths=2_000)
    ratio, reference = cp.Variable(2_000, nonneg=True), measure.weights
    weights = cp.multiply(ratio, reference)
    rules = [cp.sum(weights) == 1, weights @ measure.constraints.gains == 0]
    rules.append(cp.sum_squares(cp.multiply(reference**0.5, ratio - 1)) <= 0.3)
    for smile, spots in zip(measure.imposed, measure.spots[[10, 25]].astype(float), strict=True):
        prices = weights @ np.maximum(
            np.where(smile.is_call, 1, -1) * (spots[:, None] - smile.moneyness), 0
        )
        rules += [prices >= smile.bids, prices <= smile.asks]
    paid = 0.98 * abs(103.0 * measure.spots[25] - 101.0 * measure.spots[10])
    best = cp.Problem(cp.Maximize(weights @ paid), rules).solve("CLARABEL")
    found = path_interval(measure, "forward-straddle:1", radius=0.3, settle=False)
    assert found.upper == pytest.approx(best, rel=1e-4)


def test_standard_errors_match_the_scatter_across_seeds():
    smiles = smiles_of(spread=0.003)
    found = [
        path_interval(
            tilt_paths(TRUTH, smiles, 100, paths=3_000, seed=seed),
            "forward-straddle:1",
            fresh=False,
        )
        for seed in range(24)
    ]
    for name in ("price", "lower", "upper"):
        scatter = np.std([getattr(interval, name) for interval in found], ddof=1)
        # The logarithm of the scatter of 24 draws has a standard error of 0.15.
        assert 0.5 < scatter / np.mean([getattr(i, f"{name}_error") for i in found]) < 1.9


@pytest.mark.parametrize(
    "name",
    [
        "forward-put:0.98",
        "asian-call:101",
        "asian-put:104",
        "up-out-call:100:108",
        "down-in-put:100:95",
        "up-in-call:100:99",
        "variance-call:0.04",
        "call:104",
    ],
)
def test_classical_bounds_contain_the_rmot_ones(measure, name):
    rmot = path_interval(measure, name, radius=0.5)
    outer = outer_bounds(measure.smiles, measure.schedule, PathPayoff.of(name))
    assert rmot.converged
    assert outer.lower - 1e-7 <= rmot.lower < rmot.price < rmot.upper <= outer.upper + 1e-7


def test_quotes_beyond_the_paths_are_reported_not_imposed():
    measure = tilt_paths(TRUTH, smiles_of(span=(-0.35, 0.06)), 100, paths=2_000)
    report = measure.quote_report()
    assert len(report) == 10
    assert not report.imposed[0]
    assert report.miss[0] == pytest.approx(report.bid[0])
    assert not report.miss[report.imposed].any()
    with pytest.warns(RmotWarning, match="Only 0 paths reach"):
        path_interval(measure, "put:20")


def test_quotes_that_no_weights_can_meet_are_widened_aloud():
    early, late = smiles_of()
    still = replace(late, strikes=103 * early.moneyness, bids=early.bids, asks=early.asks)
    with pytest.warns(RmotWarning, match="cannot meet"):
        measure = tilt_paths(TRUTH, [early, still], 100, paths=4_000)
    assert measure.effective_paths > 400
    assert path_interval(measure, "forward-straddle:1").converged


def test_three_expiries_and_a_function():
    smiles = [*smiles_of(), smile_of(TRUTH, 40 / 252, (-0.1, 0.06), 5, 0.01, 104)]
    measure = tilt_paths(TRUTH, smiles, 100, paths=3_000)
    assert measure.price(lambda spots, days: spots[:, days.expiries[1]]) == pytest.approx(103)
    with pytest.raises(InputError, match="one finite number for each path"):
        measure.price(lambda spots, days: spots)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("payoff", ["down-out-call:95:105", "up-out-call:110:105"])
def test_an_option_that_no_path_could_pay_asks_for_no_more_paths(measure, payoff):
    interval = path_interval(measure, payoff)
    assert (interval.lower, interval.upper) == (0, 0)
