import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rmot_lib import InputError, RoughHeston
from rmot_lib.basket import joint_measure
from rmot_lib.frtb import Book, Position, capital, read_book
from rmot_lib.frtb.capital import stress
from rmot_lib.frtb.capital.history import StressYear
from rmot_lib.frtb.capital.scenarios import calibrated_to, rough_scenarios
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.paper.experiments.correlation import synthetic_marginal

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
NEAR, FAR = dt.date(2025, 8, 15), dt.date(2025, 10, 17)


def row(**changes):
    terms = {"underlying": "SYNIDX", "payoff": "put", "strike": 1, "expiry": NEAR, "notional": -1}
    return terms | changes


@pytest.mark.parametrize(
    ("changes", "days"),
    [
        ({}, 60),
        ({"risk_factors": "large-cap price"}, 20),
        ({"risk_factors": "Large cap vol; large-cap price"}, 20),
        ({"risk_factors": "large-cap volatility, small_cap_volatility"}, 60),
        ({"risk_factors": 40}, 40),
        ({"horizon": 120}, 120),
        ({"risk_factors": "credit-spread volatility"}, 120),
        ({"risk_factors": "other-commodity price"}, 120),
        ({"risk_factors": "other-commodity price", "payoff": "forward"}, 60),
        ({"risk_factors": "small-cap price"}, 60),
        ({"risk_factors": "small-cap price", "payoff": "forward"}, 20),
        ({"risk_factors": "large-cap volatility", "underlying": "AAA BBB"}, 60),
        ({"risk_factors": "large-cap price", "underlying": "AAA BBB", "payoff": "forward"}, 20),
    ],
)
def test_a_position_has_the_longest_horizon_of_its_factors(changes, days):
    book = read_book(pd.DataFrame([row(**changes)]))
    assert book.horizon == read_book(book.to_frame()).horizon == days


@pytest.mark.parametrize("factor", ["weather", "250", "0"])
def test_an_unknown_factor_is_refused_with_the_choices(factor):
    with pytest.raises(InputError, match="small-cap volatility"):
        read_book(pd.DataFrame([row(risk_factors=factor)]))


def test_each_expiry_is_stressed_over_its_own_horizon_unless_one_is_given():
    rows = [row(risk_factors="large-cap volatility"), row(expiry=FAR, risk_factors="")]
    options = {"data": DataFolder(SampleMarket(assets=1)), "paths": 2_000, "device": "cpu"}
    own, short = (capital(pd.DataFrame(rows), horizon=days, **options) for days in (None, 20))
    assert [factor.horizon for factor in own.factors.values()] == [20, 60]
    ratios = own.by_expiry()["stress_loss"] / short.by_expiry()["stress_loss"]
    near, far = ratios[own.by_expiry()["method"] == "black_scholes"]
    assert near == pytest.approx(1)
    assert far > 1.3


@pytest.fixture(scope="module")
def calm():
    """Two lognormal assets at 15% vol with little correlation, and a year at 45% with much."""
    marginal = synthetic_marginal(RoughHeston(0.3, 1e-3, 0.0, 0.0225, 1.0, 0.0225), 0.25, 5)
    measure = joint_measure({"A": marginal, "B": marginal}, 0.2, paths=20_000, device="cpu")
    days = pd.bdate_range("2007-10-01", "2008-12-31")
    shocks = np.random.default_rng(0).standard_normal((len(days), 2)) @ [[1, 0.8], [0, 0.6]]
    return measure, StressYear(2008, pd.DataFrame(0.45 / 252**0.5 * shocks, days, ["A", "B"]), {})


def test_stressed_scenarios_have_the_years_covariance(calm):
    measure, year = calm
    moved = calibrated_to(year, rough_scenarios(measure, 20, 0), measure, 20)
    found = np.cov(np.log(moved.forwards).T, aweights=moved.weights)
    np.testing.assert_allclose(found, 20 * np.cov(year.returns.loc["2008"].T), rtol=1e-3)
    np.testing.assert_allclose(moved.weights @ moved.forwards, 1)


def test_a_stressed_forward_loses_the_lognormal_shortfall_at_the_years_vol(calm):
    measure, year = calm
    book = Book([Position(basket={"A": 1}, payoff="forward", strike=1, expiry=FAR, notional=100)])
    lowest = stress.book_bound(book, measure, -1, 0.0)
    loss, _ = stress.rmot_loss(book, measure, lowest, 0.0, 20, 0, year)
    deviation = year.returns.loc["2008", "A"].std() * math.sqrt(20)
    exact = 100 * measure.discount * (1 - stats.norm.cdf(stats.norm.ppf(0.025) - deviation) / 0.025)
    assert loss.stress_loss == pytest.approx(exact, abs=5 * loss.std_error)
