import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from rmot_lib import InputError, RmotWarning
from rmot_lib.solvers import interior
from rmot_lib.transport import classical_bounds
from rmot_lib.transport.dates import classical, two_date_bounds
from rmot_lib.transport.dates.calendar import repair_calendar
from tests.smiles import smile_of

EARLY = replace(smile_of(maturity=0.25, spread=0.02, forward=100), discount=0.99)
LATE = replace(smile_of(maturity=0.5, span=(-0.3, 0.15), spread=0.02, forward=102), discount=0.97)


def test_a_dense_programme_in_currency_agrees():
    x = np.union1d(np.r_[1, 40:140:1.0, 200, 2000], EARLY.strikes)
    y = np.union1d(np.r_[0, x, 1e5], LATE.strikes)
    plan = cp.Variable((len(x), len(y)), nonneg=True)
    early, late = cp.sum(plan, axis=1), cp.sum(plan, axis=0)
    rules = [cp.sum(plan) == 1, early @ x == 100, plan @ y == 1.02 * cp.multiply(early, x)]
    for smile, law, spots in ((EARLY, early, x), (LATE, late, y)):
        prices = law @ np.maximum(
            np.where(smile.is_call, 1, -1) * (spots[:, None] - smile.strikes), 0
        )
        rules += [prices >= smile.bids * smile.forward, prices <= smile.asks * smile.forward]
    value = 0.97 * cp.sum(cp.multiply(plan, abs(y - x[:, None])))
    found = two_date_bounds(EARLY, LATE, "forward-straddle:1")
    for goal, ours in ((cp.Minimize, found.lower), (cp.Maximize, found.upper)):
        assert ours == pytest.approx(cp.Problem(goal(value), rules).solve("HIGHS"), rel=4e-3)


@pytest.mark.parametrize("payoff", ["forward-straddle:1", "forward-call:1.05"])
def test_highs_agrees_and_a_finer_grid_changes_little(payoff, monkeypatch):
    found = two_date_bounds(EARLY, LATE, payoff)
    with monkeypatch.context() as patch:
        patch.setattr(interior, "_MAX_STEPS", 0)
        vertex = two_date_bounds(EARLY, LATE, payoff)
    assert (found.lower, found.upper) == pytest.approx((vertex.lower, vertex.upper), abs=1e-4)
    monkeypatch.setattr(classical, "_FILLERS", 500)
    finer = two_date_bounds(EARLY, LATE, payoff)
    assert (found.lower, found.upper) == pytest.approx(
        (finer.lower, finer.upper), abs=1e-3 * finer.upper
    )


def test_the_hedge_is_listed_options_that_cover_the_payoff_at_the_bound():
    found = two_date_bounds(EARLY, LATE, "forward-straddle:1")
    for side, bound in ((-1, found.low), (1, found.high)):
        hedge, ends = bound.hedge, np.linspace(1, 300, 700)
        early, late = hedge.portfolios
        static = early.payoff(hedge.starts)[:, None] * 0.99 / 0.97 + late.payoff(ends)
        paid = static + hedge.deltas[:, None] * (ends - 1.02 * hedge.starts[:, None])
        assert (side * (paid - abs(ends - hedge.starts[:, None]))).min() > -1e-4
        assert paid == pytest.approx(hedge.payoff(hedge.starts[:, None], ends), abs=1e-6)
        assert early.cost(side) + late.cost(side) == pytest.approx(bound.value, abs=1e-4)


def test_functions_of_two_spots():
    named = two_date_bounds(EARLY, LATE, "forward-straddle:1")
    assert two_date_bounds(EARLY, LATE, lambda x, y: abs(y - x)).upper == pytest.approx(
        named.upper, rel=1e-4
    )
    ratio = two_date_bounds(EARLY, LATE, lambda x, y: y / x)
    assert (ratio.lower, ratio.upper) == pytest.approx((0.97 * 1.02,) * 2, rel=1e-4)
    assert two_date_bounds(EARLY, LATE, lambda x, y: (y - x) ** 2).upper == math.inf
    put = two_date_bounds(EARLY, LATE, lambda x, y: np.maximum(60 - y, 0))
    assert put.upper == pytest.approx(classical_bounds(LATE, "put:60").upper, rel=1e-3)


def test_calendar_arbitrage_is_named_and_removed():
    cheap = replace(
        EARLY, expiry=LATE.expiry, maturity=0.5, bids=EARLY.bids * 0.9, asks=EARLY.asks * 0.9
    )
    with pytest.warns(RmotWarning, match="Calendar arbitrage: the .* of 2030"):
        early, late = repair_calendar([EARLY, cheap])
    assert (early.bids[np.isin(early.strikes, late.strikes)] < late.asks).all()
    with pytest.warns(RmotWarning, match="Calendar arbitrage"):
        found = two_date_bounds(EARLY, cheap, "forward-straddle:1")
    assert found.lower == pytest.approx(0, abs=1e-3)  # the spot may stay where it is


def test_clean_quotes_are_left_alone(recwarn):
    for before, after in zip((EARLY, LATE), repair_calendar([EARLY, LATE]), strict=True):
        assert (before.bids == after.bids).all()
        assert (before.asks == after.asks).all()
    assert not recwarn


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="must differ and increase"):
        two_date_bounds(LATE, EARLY, "forward-call:1")
    with pytest.raises(InputError, match="use path_bounds"):
        two_date_bounds(EARLY, LATE, "asian-call:100")
