import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from rmot_lib import RoughHeston
from rmot_lib.basket import joint_measure
from rmot_lib.frtb import Book, Position
from rmot_lib.frtb.backtest import forecast
from rmot_lib.frtb.capital import stress
from rmot_lib.frtb.capital.history import StressYear, stress_year
from rmot_lib.frtb.capital.scenarios import Law, Scenarios
from rmot_lib.frtb.moves import simulate_moves
from rmot_lib.frtb.rules import tail_weights
from rmot_lib.market import MissingDataError
from rmot_lib.model import black
from rmot_lib.transport import tilt

MODEL = RoughHeston(hurst=0.1, vol_of_vol=0.35, rho=-0.7, v0=0.04, kappa=1, theta=0.05)
MATURITY, HORIZON = 0.2, 20 / 252


def measure_of(model, smile_of):
    smile = smile_of(lambda k: model.otm_price(k, MATURITY), MATURITY, np.arange(80.0, 116, 5))
    return joint_measure({"A": tilt(model, smile)}, 1.0, paths=30_000, device="cpu")


@pytest.fixture(scope="module")
def measure(smile_of):
    return measure_of(MODEL, smile_of)


def one(payoff, strike, notional, basket=None):
    terms = {"payoff": payoff, "strike": strike, "notional": notional, "expiry": "2026-09-18"}
    return Book([Position(basket=basket or {"A": 1}, **terms)])


@pytest.mark.parametrize(("payoff", "strike"), [("put", 0.95), ("call", 1.04)])
@pytest.mark.parametrize(
    ("model", "bias"),
    [(MODEL, 0.02), (replace(MODEL, hurst=0.5, vol_of_vol=1, kappa=3), 0.07)],
)
def test_shortened_paths_agree_with_simulating_and_repricing(
    smile_of, monkeypatch, model, bias, payoff, strike
):
    measure = measure_of(model, smile_of)
    monkeypatch.setattr(forecast, "_DAY", HORIZON)
    moves = simulate_moves(model, HORIZON, MATURITY - HORIZON, 60_000, seed=5)
    today = 100 * float(getattr(model, payoff)(strike, MATURITY))
    later = forecast._Tomorrow(model, measure.marginals[0].smile, moves, np.array([strike]))
    losses = later.prices(payoff, 100 * strike, today) - today
    direct = tail_weights(losses, np.ones(len(losses))) @ losses
    book = one(payoff, strike, -100)
    loss, _ = stress.rmot_loss(book, measure, stress.book_bound(book, measure, -1, 0), 0, 20, 0)
    assert loss.valuation_uncertainty == pytest.approx(0, abs=1e-9)
    excess = np.maximum(losses - np.quantile(losses, 0.975), 0) / 0.025
    error = math.hypot(loss.std_error, excess.std() / math.sqrt(len(losses)))
    assert error < 0.03 * direct
    assert loss.stress_loss == pytest.approx(direct, abs=bias * direct + 4 * error)


def test_black_scholes_loss_against_quadrature(measure):
    total = float(black.implied_total_vol(1.0, measure.marginals[0].otm_prices([1.0])[0]))
    early, late = (
        total * math.sqrt(share) for share in (HORIZON / MATURITY, 1 - HORIZON / MATURITY)
    )

    def put_after(score):
        forward = math.exp(early * score - early**2 / 2)
        return forward * float(black.put(0.95 / forward, late)) * stats.norm.pdf(score)

    tail, _ = integrate.quad(put_after, -8, stats.norm.ppf(0.025))
    loss = stress.black_scholes_loss(one("put", 0.95, -1), measure, 20, 0)
    exact = tail / 0.025 - float(black.put(0.95, total))
    assert loss.stress_loss == pytest.approx(exact, abs=5 * loss.std_error)
    assert 0 < loss.std_error < 0.02 * loss.stress_loss


def test_a_bought_option_loses_at_most_its_price(measure):
    book = one("call", 1.02, 100)
    loss, _ = stress.rmot_loss(book, measure, stress.book_bound(book, measure, -1, 0.1), 0.1, 20, 0)
    classical, attained = stress.classical_loss(book, measure)
    assert 0 < loss.valuation_uncertainty < classical.valuation_uncertainty
    assert 0.9 * loss.value < loss.stress_loss <= loss.value
    assert classical.stress_loss == pytest.approx(loss.value) == attained


def test_stretching_a_basket_agrees_with_full_revaluation():
    scores = np.random.default_rng(0).standard_normal((20_000, 3))
    logs = scores @ np.linalg.cholesky(0.5 + 0.5 * np.eye(3)).T * [0.06, 0.1, 0.15]
    paths = np.exp(logs) / np.exp(logs).mean(0)
    law = Law(list("ABC"), paths, np.full(len(paths), 1 / len(paths)), 0.8)
    forwards = np.array([[0.8, 0.85, 0.75], [1.1, 0.9, 1.0], [0.95, 1.15, 0.8], [0.9, 1.0, 1.1]])
    vols = np.array([[2.0, 1.5, 1.8], [0.6, 1.0, 1.4], [1.5, 0.7, 1.0], [1.0, 1.9, 0.8]])
    book = one("straddle", 0.95, 1, {"A": 5, "B": 3, "C": 2})
    moved = forwards[:, None] * (1 + vols[:, None] * math.sqrt(0.6) * (paths - 1))
    paid = 0.8 * np.abs(moved @ [0.5, 0.3, 0.2] - 0.95)
    errors = paid.std(axis=1) / math.sqrt(len(paths))
    stretched = law.values(book, Scenarios(forwards, vols, 0.6, np.ones(4)))
    # Stretching keeps the basket's skewness, which costs up to 0.5% at these shocks.
    assert (abs(stretched - paid.mean(axis=1)) < 0.005 * stretched + 4 * errors).all()


def test_historical_loss_of_a_forward_by_hand(measure):
    days = pd.bdate_range("2007-10-01", "2008-12-31")
    returns = pd.DataFrame({"A": 0.01 * (-1.0) ** np.arange(len(days))}, days)
    returns.loc["2008-10-15", "A"] += math.log(0.7)  # in 20 windows, well over 2.5% of them
    loss = stress.historical_loss(
        one("forward", 1, 100), measure, StressYear(2008, returns, {}), 20
    )
    assert loss.stress_loss == pytest.approx(30)


def test_an_asset_that_did_not_trade_gets_a_proxy():
    days = pd.bdate_range("2007-01-01", "2012-12-31")
    logs = 0.01 * np.random.default_rng(0).standard_normal((len(days), 3)).cumsum(0)
    young = 1.5 * logs[:, 1] + 0.3 * logs[:, 2]
    closes = np.exp(pd.DataFrame({"A": logs[:, 0], "B": logs[:, 1], "NEW": young}, days))
    closes.loc[:"2008-03-18", "NEW"] = np.nan
    found = stress_year(closes, ["A", "NEW"], 2008)
    assert found.proxies == {"NEW": ("B", pytest.approx(1.5, abs=0.03))}
    prices, _ = found.moves(["NEW", "A"], 20)
    in_2008 = closes.loc["2008"]
    assert prices[:, 1] == pytest.approx(in_2008["A"].pct_change(20).to_numpy()[20:] + 1)
    assert np.log(prices[0, 0]) == pytest.approx(1.5 * np.log(in_2008["B"]).diff(20).iloc[20], 0.03)
    with pytest.raises(MissingDataError, match="No asset has closes from October 2005"):
        stress_year(closes, ["A"], 2006)
