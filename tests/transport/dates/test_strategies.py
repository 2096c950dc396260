from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from rmot_lib import RoughHeston
from rmot_lib.transport.ball import Ball
from rmot_lib.transport.dates import path_interval, tilt_paths
from rmot_lib.transport.dates.payoffs import PathPayoff
from rmot_lib.transport.dates.signals import general_signals
from tests.mps_checks import mps_rules, stray_tensors
from tests.smiles import TRUTH, smile_of

FLAT = RoughHeston(0.5, 0, 0, 0.04, 0, 0.04)


def measure_of(model, paths, seed=0):
    smiles = [
        replace(smile_of(model, days / 252, span, 15, 0.002, forward), discount=discount)
        for days, span, forward, discount in (
            (8, (-0.08, 0.05), 101, 0.99),
            (20, (-0.16, 0.08), 103, 0.98),
        )
    ]
    return tilt_paths(model, smiles, 100, paths=paths, seed=seed)


@pytest.fixture(scope="module")
def measure():
    return measure_of(TRUTH, 10_000)


def width_with(measure, payoff, positions):
    """With one more strategy, written by hand, that gains no more than it does under Q*."""
    spots = measure.spots.astype(float)
    gains = (positions * np.diff(spots, axis=0)).sum(axis=0)
    limits = measure.constraints.with_gains((gains - measure.weights @ gains)[:, None])
    ball = Ball(np.log(measure.weights), limits, 0.02, discount=0.98)
    values = measure.values(payoff)
    return ball.bound(values, 1).value - ball.bound(values, -1).value


def test_the_variance_swap_loses_the_width_that_holding_one_over_s_removes(measure):
    fixed, settled = (path_interval(measure, "variance", settle=on) for on in (False, True))
    by_hand = width_with(measure, "variance", 1 / measure.spots[:-1])
    assert by_hand < 0.8 * fixed.width
    assert 0.7 * by_hand < settled.width < 1.03 * by_hand
    assert settled.price_error < fixed.price_error


def test_the_search_beats_the_black_scholes_delta_of_an_asian_even_on_fresh_paths():
    flat = measure_of(FLAT, 10_000)
    spots, forwards = flat.spots.astype(float), flat.schedule.forwards
    deltas = []
    for day in range(20):
        later = forwards[day + 1 :] / 20
        mean = forwards[1 : day + 1] @ spots[1 : day + 1] / 20 + later.sum() * spots[day]
        spread = 0.2 / np.sqrt(252) * np.linalg.norm(later[::-1].cumsum()) * spots[day]
        deltas.append(later.sum() / 100 * norm.cdf((mean - 101) / spread))
    by_hand = width_with(flat, "asian-call:101", np.array(deltas))
    assert by_hand < 0.85 * path_interval(flat, "asian-call:101", settle=False).width
    settled = path_interval(flat, "asian-call:101")
    assert max(settled.width, settled.width + settled.bias) < by_hand


def test_a_function_with_no_signals_of_its_own_is_settled_too(measure):
    def gains_of_a_strategy(spots, schedule):
        spots = spots / schedule.forwards
        return (np.diff(spots) / spots[:, :-1]).sum(axis=1)

    fixed, settled = (
        path_interval(measure, gains_of_a_strategy, settle=on) for on in (False, True)
    )
    assert settled.width < 0.1 * fixed.width


@pytest.mark.parametrize(
    "name",
    [
        "forward-put:1",
        "asian-put:99",
        "down-in-put:99:97",
        "variance",
        "variance-call:0.05",
        "put:99",
    ],
)
def test_no_signal_looks_ahead(measure, name):
    history = replace(measure.history, spots=measure.spots[:, :50])
    signals = PathPayoff.of(name).signals
    for today in (3, 8, 12):
        other = history.spots.copy()
        other[today + 1 :] *= 0.9
        known = []
        for each in (history, replace(history, spots=other)):
            parts = [(s.score, s.amount) for s in (*signals(each), *general_signals(each))]
            arrays = [part for both in parts for part in both if part is not None]
            known.append([np.broadcast_to(part, (20, 50))[: today + 1] for part in arrays])
        assert np.array_equal(*known)


@pytest.mark.filterwarnings("ignore::rmot_lib.transport.sampled.NarrowIntervalWarning")
def test_fresh_paths_bracket_the_width_that_many_paths_give():
    few = [path_interval(measure_of(FLAT, 2_000, seed), "asian-call:101") for seed in range(5)]
    many = path_interval(measure_of(FLAT, 20_000, seed=99), "asian-call:101")
    width, bias = np.mean([(each.width, each.bias) for each in few], axis=0)
    error = np.mean([each.bias_error for each in few]) / np.sqrt(len(few))
    assert bias > 2 * error
    assert width - 3 * error < many.width < width + bias + 3 * error
    assert abs(many.bias) < 0.12 * many.width


def test_single_precision_steps_keep_to_mps_and_leave_double_precision_residuals(measure):
    with mps_rules(), stray_tensors():
        found = path_interval(measure, "forward-straddle:1", fresh=False)
    assert found.converged
    assert measure.constraints.violation(found.high.weights) < 1e-9
