import math
from dataclasses import replace
from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from rmot_lib import InputError, RmotWarning
from rmot_lib.solvers import barrier, conic
from rmot_lib.transport import (
    GridPrior,
    Payoff,
    SamplePrior,
    classical_bounds,
    divergence_bounds,
    tilt,
)
from tests.smiles import TRUTH, smile_of

SMILE = smile_of(replace(TRUTH, vol_of_vol=0.4, rho=-0.5), count=12, spread=0.02)
MEASURE = tilt(TRUTH, SMILE)
PAYOFFS = ["call:1.25", "put:0.6", "digital:1.03", "power:2", "log", np.sqrt]


def option_payoffs(smile, spots):
    return np.maximum(np.where(smile.is_call, 1, -1) * (spots[:, None] - smile.moneyness), 0)


@pytest.mark.filterwarnings("ignore:Only")
@pytest.mark.parametrize("payoff", ["call:1.2", "digital:0.9", "power:2"])
@pytest.mark.parametrize(("divergence", "penalty"), [("chi2", None), ("kl", None), ("kl", 0.05)])
def test_agrees_with_a_general_convex_solver(payoff, divergence, penalty):
    measure = tilt(SamplePrior(np.exp(np.linspace(-0.6, 0.35, 120))), SMILE)
    spots, reference = measure.nodes, measure.weights
    q = cp.Variable(len(spots), nonneg=True)
    prices, value = q @ option_payoffs(SMILE, spots), q @ Payoff.of(payoff)(spots, 1.0)
    distance = {
        "chi2": cp.sum_squares((q - reference) / np.sqrt(reference)),
        "kl": cp.sum(cp.rel_entr(q, reference)),
    }[divergence]
    rules = [cp.sum(q) == 1, q @ spots == 1, prices >= SMILE.bids, prices <= SMILE.asks]
    rules += [] if penalty else [distance <= 0.05]
    found = divergence_bounds(measure, payoff, divergence=divergence, radius=0.05, penalty=penalty)
    for side, bound in ((-1, found.low), (1, found.high)):
        objective = side * value - (penalty * distance if penalty else 0)
        cp.Problem(cp.Maximize(objective), rules).solve(solver="CLARABEL")
        assert bound.value == pytest.approx(value.value, abs=1e-3 * found.width)


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_chi_squared_bounds_hold_still_as_the_grid_changes(payoff):
    usual = divergence_bounds(MEASURE, payoff)
    for grid in ({"resolution": 4}, {"reach": 3}, {"reach": 12}):
        other = divergence_bounds(tilt(GridPrior(TRUTH, 0.25, **grid), SMILE), payoff)
        assert (other.lower, other.upper) == pytest.approx(
            (usual.lower, usual.upper), abs=1e-3 * usual.width
        )


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_bounds_grow_with_the_radius_inside_the_classical_ones(payoff):
    nested = [divergence_bounds(MEASURE, payoff, radius=r) for r in (0, 1e-4, 0.01, 0.3, 30)]
    nested.append(classical_bounds(SMILE, payoff))
    assert nested[0].lower == nested[0].upper == pytest.approx(MEASURE.price(payoff))
    assert all(interval.converged for interval in nested)
    for inner, outer in pairwise(nested):
        assert outer.lower - 1e-8 <= inner.lower <= inner.upper <= outer.upper + 1e-8
    assert nested[3].width > nested[2].width > nested[1].width > 0


def test_the_extremal_measure_and_the_hedge_certify_the_bound():
    radius, bound = 0.1, divergence_bounds(MEASURE, "call:1.2", radius=0.1).high
    reference = MEASURE.with_nodes([1.2]).weights
    payoff, prices = (
        np.maximum(bound.spots - 1.2, 0),
        bound.weights @ option_payoffs(SMILE, bound.spots),
    )
    assert ((prices > SMILE.bids - 1e-10) & (prices < SMILE.asks + 1e-10)).all()
    assert ((bound.weights - reference) ** 2 / reference).sum() == pytest.approx(radius, rel=1e-4)
    assert bound.weights @ payoff == pytest.approx(bound.value)
    # Cauchy-Schwarz turns any hedge into a bound, and this one's is nearly attained.
    error = payoff - bound.hedge.payoff(bound.spots)
    mean = reference @ error
    ceiling = bound.hedge.cost() + mean + math.sqrt(radius * reference @ (error - mean) ** 2)
    assert bound.value <= ceiling < 1.02 * bound.value
    assert 0 <= bound.gap < 1e-5 * bound.value


def test_a_quoted_option_is_bounded_by_its_own_bid_and_ask():
    found = divergence_bounds(MEASURE, f"put:{float(SMILE.strikes[4])}", radius=1)
    assert (found.lower, found.upper) == pytest.approx((SMILE.bids[4], SMILE.asks[4]), rel=1e-5)


@given(st.floats(1e-2, 1e5), st.floats(0.7, 1.3))
def test_units_do_not_matter(forward, strike):
    smile = replace(SMILE, forward=forward, strikes=SMILE.strikes * forward, discount=0.9)
    measure = tilt(MEASURE.prior, smile)
    for kind, unit in (("call", 0.9 * forward), ("digital", 0.9)):
        plain = divergence_bounds(MEASURE, f"{kind}:{strike}")
        scaled = divergence_bounds(measure, f"{kind}:{strike * forward}")
        assert scaled.upper / unit == pytest.approx(plain.upper, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*grid ends")
@pytest.mark.parametrize(
    ("payoff", "chi2", "kl", "classical"),
    [
        ("power:2", False, True, True),
        ("power:25", True, True, True),  # the critical moment is 41.7
        ("power:-2", False, True, True),
        ("power:-6", True, True, True),  # and -11.3
        ("log", False, False, True),
        (lambda s: s * np.log(s), False, True, True),
        (lambda s: max(s - 1.2, 0), False, False, False),
    ],
)
def test_unbounded_is_reported_as_unbounded(payoff, chi2, kl, classical):
    intervals = [divergence_bounds(MEASURE, payoff, divergence=name) for name in ("chi2", "kl")]
    intervals.append(classical_bounds(SMILE, payoff))
    assert [interval.upper == math.inf for interval in intervals] == [chi2, kl, classical]
    assert all(math.isfinite(interval.lower) for interval in intervals)


def test_a_kl_bound_says_that_the_grid_sets_it():
    uppers = []
    for reach in (2, 6):
        measure = tilt(GridPrior(TRUTH, 0.25, reach=reach), smile_of())
        with pytest.warns(RmotWarning, match="set by where the grid ends"):
            uppers.append(divergence_bounds(measure, "call:1.3", divergence="kl").upper)
    assert uppers[1] > 1.2 * uppers[0]


def test_a_chi_squared_bound_leans_on_the_grid_only_if_the_grid_matters():
    short = tilt(GridPrior(TRUTH, 0.25, reach=1.2), SMILE)
    with pytest.warns(RmotWarning, match="set by where the grid ends"):
        assert divergence_bounds(short, "power:4").high.set_by_grid
    quoted = divergence_bounds(short, f"put:{float(SMILE.strikes[4])}", radius=30)
    assert not quoted.low.set_by_grid
    assert not quoted.high.set_by_grid


def test_an_unconverged_bound_warns_and_errs_on_the_wide_side(monkeypatch):
    exact = divergence_bounds(MEASURE, "log")
    monkeypatch.setattr(barrier, "_MOST_STEPS", 3)
    monkeypatch.setattr(conic, "_MOST_STEPS", 3)
    with pytest.warns(RmotWarning, match="did not converge"):
        rough = divergence_bounds(MEASURE, "log")
    assert not rough.converged
    assert rough.lower < exact.lower < exact.upper < rough.upper


def test_classical_bounds_have_their_closed_forms():
    smile = smile_of()
    (low, next_low), (price, next_price) = smile.strikes[:2], smile.asks[:2]
    assert classical_bounds(smile, "call:5").upper == pytest.approx(smile.asks[-1])
    assert classical_bounds(smile, "call:5").lower == 0
    assert classical_bounds(smile, "put:0.5").upper == pytest.approx(price * 0.5 / low)
    between = classical_bounds(smile, f"put:{(low + next_low) / 2}")
    assert between.upper == pytest.approx((price + next_price) / 2)
    spread = (next_price - price) / (next_low - low)
    assert classical_bounds(smile, f"digital-put:{low}").upper == pytest.approx(spread, rel=1e-6)


@pytest.mark.parametrize(
    "payoff", ["digital:1.03", "straddle:0.95", lambda s: np.tanh(5 * (s - 1))]
)
def test_classical_bounds_agree_with_a_dense_programme_and_their_hedges_dominate(payoff):
    spots = np.r_[np.linspace(0, 2, 2001), SMILE.strikes, 1.03 - 1e-9, 1.03, 5, 1e4]
    values, options = Payoff.of(payoff)(spots, 1.0), option_payoffs(SMILE, spots).T
    found = classical_bounds(SMILE, payoff)
    for side, bound in ((-1, found.low), (1, found.high)):
        limits = np.vstack([options, -options]), np.r_[SMILE.asks, -SMILE.bids]
        dense = linprog(-side * values, *limits, [np.ones_like(spots), spots], [1, 1])
        assert bound.value == pytest.approx(-side * dense.fun, abs=2e-5)
        assert (side * (bound.hedge.payoff(spots) - values) > -1e-4).all()
        assert bound.hedge.cost(side) == pytest.approx(bound.value, abs=1e-9)


@pytest.mark.parametrize(
    ("payoff", "options", "message"),
    [
        ("swap:1", {}, "Unknown payoff"),
        ("call", {}, "needs a number"),
        ("put:-3", {}, "must be positive"),
        (lambda s: np.log(s - 1), {}, "is nan at a spot"),
        ("log", {"radius": -1}, "radius must be"),
        ("log", {"divergence": "tv"}, "Unknown divergence"),
    ],
)
def test_bad_input_names_its_cause(payoff, options, message):
    with pytest.raises(InputError, match=message):
        divergence_bounds(MEASURE, payoff, **options)


@pytest.mark.filterwarnings("ignore:.*grid ends")
def test_kl_reaches_a_call_that_the_prior_all_but_rules_out():
    found = divergence_bounds(MEASURE, "call:8", divergence="kl", radius=0.05)
    assert found.converged
    assert found.price < 1e-12
    assert 0.3 < found.upper / classical_bounds(SMILE, "call:8").upper < 1
