import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rmot_lib import InputError, fit, price_bounds
from rmot_lib.market import SampleMarket, read_quotes
from rmot_lib.paper.experiments import coverage as learning
from rmot_lib.paper.experiments import priors, roughness
from rmot_lib.pricing.coverage import learnt_ball
from rmot_lib.pricing.holdout import hide_wings, inner_range
from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.constraints import Constraints
from rmot_lib.transport import divergence_bounds
from rmot_lib.transport.ball import Ball
from tests.model.own_models import BlackScholes
from tests.pricing.surface.chains import black_chain

KEY = pd.MultiIndex.from_tuples([("ABC", dt.date(2030, 1, 7))], names=["ticker", "day"])
pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def test_the_ball_grows_with_the_coverage_is_narrow_among_the_quotes_and_ignores_units():
    dollars, cents = (fit(black_chain((56,), spot=spot)).at("8w") for spot in (80.0, 8000.0))
    radii = [learnt_ball(coverage, dollars, "jumps")[0] for coverage in np.linspace(0.5, 0.995, 30)]
    assert (np.diff(radii) > 0).all()
    radius, allowance = learnt_ball(0.99, dollars, "jumps")
    assert learnt_ball(0.99, cents, "jumps")[0] == pytest.approx(radius, rel=1e-3)
    left, middle, right, absurd = allowance(np.array([0.5, 1, 1.6, 50]))
    assert absurd < middle < left < right


def test_a_weighted_ball_gives_the_cauchy_schwarz_bound():
    """With cash alone to hedge, the bound is the mean plus a weighted standard deviation."""
    random = np.random.default_rng(0)
    weights, values = random.dirichlet(np.full(40, 5.0)), random.normal(size=40)
    allowance, cash = random.uniform(0.1, 1, 40), Constraints(np.ones((40, 1)), *np.ones((2, 1)))
    centred = values - np.average(values, weights=weights * allowance)
    expected = weights @ values + np.sqrt(0.01 * (weights * allowance) @ centred**2)
    for solver in (None, Barrier()):
        ball = Ball(np.log(weights), cash, 0.01, solver=solver, allowance=allowance)
        assert ball.bound(values, 1).value == pytest.approx(expected, abs=1e-4)


def test_the_study_measures_the_interval_that_users_get():
    table = SampleMarket(assets=1).quotes("SYNIDX")
    table = replace(table, rows=table.rows[table.rows["expiry"] < "2025-10-01"])
    row = priors.hidden_intervals(table, "jumps", each_wing=1).iloc[-1]
    surface = fit(table.clean(strikes=inner_range(table)))
    smile = min(surface.repaired, key=lambda smile: abs(smile.maturity - row["maturity"]))
    payoff = f"{'call' if row['k'] > 0 else 'put'}:{smile.forward * np.exp(row['k'])}"
    found = surface.bounds(smile.expiry, payoff).rmot[0]
    assert [found.lower, found.upper] == pytest.approx(
        [row["lower"], row["upper"]], rel=1e-2, abs=1e-4
    )


def test_intervals_nest_as_the_coverage_rises():
    chain = SampleMarket(assets=1).quotes("SYNIDX").clean(strikes=(3500, 4300))
    narrow, wide = (
        price_bounds(chain, "2025-10-17", "put:3100", prior="jumps", coverage=wanted).rmot[0]
        for wanted in (0.8, 0.99)
    )
    assert wide.lower < narrow.lower < narrow.price < narrow.upper < wide.upper


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 99}, "from 0.5 to 0.995"),
        ({"coverage": 0.9, "radius": 0.1}, "give it, or `radius=`"),
        ({"coverage": 0.9, "prior": BlackScholes(0.2)}, "only for the priors"),
    ],
)
def test_a_coverage_that_cannot_be_given_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        price_bounds("unread.csv", "2025-10-17", "put:3100", **options)


def test_an_interval_meets_a_hidden_quote_exactly_from_the_radius_that_it_needed():
    table = SampleMarket(assets=1).quotes("SYNIDX")
    quotes = list(hide_wings(table, inner_range(table), 1, outermost=True))
    assert any(quote.outermost and not quote.in_even_sample for quote in quotes)
    quote = max(quotes, key=lambda quote: quote.radius_needed())
    for factor in (0.9, 1.1):
        found = divergence_bounds(
            quote.measure, quote.payoff, radius=factor * quote.radius_needed()
        )
        assert (found.lower <= quote.ask and quote.bid <= found.upper) == (factor > 1)


def test_leaving_out_an_underlying_exposes_one_that_differs():
    random, day = np.random.default_rng(0), dt.date(2030, 1, 7)
    sizes = {"SPX": 1.0, "SPY": 1.0, "AAA": 1.0, "BBB": 1.0, "ODD": 50.0}
    keys = [(name, day) for name in sizes for _ in range(400)]
    values = np.concatenate([size * random.exponential(size=400) for size in sizes.values()])
    scores = pd.Series(values, pd.MultiIndex.from_tuples(keys, names=["ticker", "day"]))
    assert learning.met(scores, 0.9, "underlying")["ODD"].mean() < 0.2
    alike = learning.met(scores.drop("ODD"), 0.9, "underlying")
    assert alike.mean() == pytest.approx(0.9, abs=5 * (0.09 / 1600) ** 0.5)
    assert len(set(learning.groups(scores, "underlying"))) == 4


@pytest.mark.parametrize(
    ("wins", "losses", "verdict"),
    [
        (9, 1, "rough"),
        (8, 2, "undecided"),
        (0, 6, "classical"),
        (0, 5, "undecided"),
        (0, 0, "undecided"),
    ],
)
def test_the_sign_test_has_its_tabled_thresholds(wins, losses, verdict):
    assert roughness.winner(wins, losses) == verdict


@pytest.mark.parametrize(
    "chain", ["market/spx-2019/SPX_20190612.csv", "market/2026-07-10/QQQ.json"]
)
def test_real_hidden_wings_are_priced_and_covered(shared, chain):
    quotes = priors.hidden_intervals(read_quotes(shared / chain), "jumps", each_wing=2)
    assert priors.errors(quotes).median() < 0.15
    assert (
        learning.record({"wings": quotes.set_index(KEY[[0] * len(quotes)])})["overlapped"][0] > 0.9
    )
