"""Cash dividends, against QuantLib's finite-difference engine."""

import datetime as dt

import numpy as np
import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import load_chain
from rmot_lib.market.cleaning.early_exercise.cash import FINE_PUTS, QUICK_PUTS, call_premium
from tests.market.dividend_sheets import (
    american_price,
    dividend_sheet,
    european_price,
    spot_less_dividends,
)
from tests.market.quote_sheets import TODAY

RATE, VOL = 0.045, 0.2
MONTHS = (18, 46, 74, 109)
quiet = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


@pytest.mark.parametrize(
    ("is_call", "premium"),
    [(True, call_premium), (False, FINE_PUTS.premium), (False, QUICK_PUTS.premium)],
)
@pytest.mark.parametrize(
    ("days", "dividends"),
    [
        (109, ((108, 0.3),)),
        (46, ((40, 5.0),)),
        (30, ((2, 1.0),)),
        (365, ((30, 1.0), (121, 1.0), (212, 1.0), (303, 1.0))),
        (365, ((91, 1.5), (182, 1.5), (273, 1.5), (364, 1.5))),
    ],
)
def test_premium_matches_finite_differences(days, dividends, is_call, premium):
    years, level = days / 365, spot_less_dividends(days, RATE, dividends)
    moneyness = np.exp(np.linspace(-1.5, 1.5, 4) * VOL * np.sqrt(years))
    terms = (is_call, VOL, days, RATE, dividends)
    strikes = moneyness * level * np.exp(RATE * years)
    expected = [american_price(k, *terms, grid=400) - european_price(k, *terms) for k in strikes]
    ex_days, amounts = np.array(dividends).T
    ones = np.ones(4)
    times = np.outer(ex_days / days, ones)
    sizes = np.outer(amounts * np.exp(-RATE * ex_days / 365) / level, ones)
    found = premium(moneyness, VOL * years**0.5 * ones, RATE * years * ones, times, sizes)
    np.testing.assert_allclose(found * level, expected, rtol=0.03, atol=0.004)


def outcome(chain, dividends):
    """The share of quotes that hold the true price, and the worst error of a forward."""
    quotes = chain.to_frame().assign(days=lambda frame: (frame["maturity"] * 365).round())
    true = [
        european_price(row.strike, row.type == "call", VOL, row.days, RATE, dividends)
        for row in quotes.itertuples()
    ]
    levels = [spot_less_dividends(days, RATE, dividends) for days in quotes["days"]]
    errors = quotes["forward"] * np.exp(-RATE * quotes["maturity"]) / levels - 1
    return ((quotes["bid"] <= true) & (true <= quotes["ask"])).mean(), errors.abs().max()


@quiet
@pytest.mark.parametrize("dividends", [((45, 0.8),), ((73, 0.4),), ((30, 0.8),), ((12, 3.0),)])
def test_inferred_dividends_give_the_european_truth(dividends):
    sheets = [dividend_sheet(MONTHS, dividends, half_spread=0.015, seed=seed) for seed in range(5)]
    chains = [load_chain(sheet) for sheet in sheets]
    held, errors = np.array([outcome(chain, dividends) for chain in chains]).T
    assert all(chain.early_exercise_removed for chain in chains)
    assert held.min() > 0.9
    # Noise can suggest a dividend just before the last expiry, which moves that forward.
    assert np.median(errors) < 1e-3


@quiet
@pytest.mark.parametrize(
    ("expiries", "dividends"),
    [
        ((38, 100, 283), ((37, 0.8), (128, 0.8), (219, 0.8))),
        ((10, 38, 100, 192), ((10, 0.4), (100, 0.4), (192, 0.4))),
    ],
    ids=["two between far expiries", "each on an expiry"],
)
def test_a_run_of_dividends_is_found_without_a_spot(expiries, dividends):
    chain = load_chain(dividend_sheet(expiries, dividends).drop(columns="spot"))
    held, error = outcome(chain, dividends)
    assert held > 0.9
    assert error < 1.5e-3


@quiet
@pytest.mark.parametrize("rate", [0.02, 0.05])
def test_large_dividends_do_not_bend_the_rate_curve(rate):
    dividends = tuple((37 + 91 * quarter, 0.8) for quarter in range(7))
    chain = load_chain(dividend_sheet((10, 38, 66, 101, 192, 311, 600), dividends, rate=rate))
    rates = [-np.log(smile.discount) / smile.maturity for smile in chain.smiles]
    np.testing.assert_allclose(rates, rate, atol=0.005)


@quiet
def test_a_rate_that_has_not_settled_widens_the_quotes_and_says_so(monkeypatch):
    sheet = dividend_sheet((38, 100, 283), ((37, 0.8), (128, 0.8), (219, 0.8)))
    assert not any("the rate (`rate=`)" in note for note in load_chain(sheet).inferred)
    monkeypatch.setattr("rmot_lib.market.cleaning.early_exercise.style._MOST_CASH_ROUNDS", 1)
    assert any("the rate (`rate=`)" in note for note in load_chain(sheet).inferred)


def test_a_yield_in_place_of_a_late_dividend_misses_the_truth():
    sheet = dividend_sheet(MONTHS, ((45, 0.8),), half_spread=0.015)
    held, error = outcome(load_chain(sheet, dividend_yield=0.03, exercise="american"), ((45, 0.8),))
    assert held < 0.9
    assert error > 2e-3


@quiet
def test_an_unpinned_date_widens_the_quotes_and_a_listed_one_does_not(tmp_path):
    dividends = ((45, 0.8),)
    sheet = dividend_sheet((46, 109), dividends, half_spread=0.08)
    path = tmp_path / "paid.csv"
    path.write_text("Ticker,Ex-Dividend Date,Cash Amount\nABC,04/17/2025,$0.80\nXYZ,04/01/2025,9")
    unknown, listed = (load_chain(sheet, rate=RATE, dividends=d) for d in (None, path))
    assert any("widened" in sentence for sentence in unknown.inferred)
    assert any("as listed: 0.8 about 2025-04-17" in sentence for sentence in listed.inferred)
    assert outcome(unknown, dividends)[0] == outcome(listed, dividends)[0] == 1
    widths = [(c.smiles[0].asks - c.smiles[0].bids).sum() for c in (unknown, listed)]
    assert widths[0] > 1.1 * widths[1]


@pytest.mark.parametrize("wrong", [{45: 80.0}, {45: 4.0}, {100: 0.8}])
def test_a_list_that_the_chain_contradicts_is_not_believed(wrong):
    listed = {TODAY + dt.timedelta(days): amount for days, amount in wrong.items()}
    with pytest.warns(RmotWarning, match="listed dividends do not fit"):
        chain = load_chain(dividend_sheet(MONTHS, ((45, 0.8),)), dividends=listed)
    assert outcome(chain, ((45, 0.8),))[1] < 8e-4


def test_calls_alone_take_their_forwards_from_the_list():
    calls = dividend_sheet(MONTHS, ((45, 0.8),)).query("type == 'call'")
    held, error = outcome(load_chain(calls, rate=RATE, dividends={"2025-04-17": 0.8}), ((45, 0.8),))
    assert held > 0.8
    assert error < 1e-5


def test_bad_dividends_are_refused():
    sheet = dividend_sheet(MONTHS, ((45, 0.8),))
    with pytest.raises(InputError, match="cash for each share"):
        load_chain(sheet, dividends={"2025-04-17": -1})
    with pytest.raises(InputError, match="not both"):
        load_chain(sheet, dividends={}, dividend_yield=0.01)


def test_spy_goes_ex_on_its_september_expiry(shared):
    chain = load_chain(shared / "market/2026-07-10/SPY.json")
    before, on = (chain.smile(day) for day in ("2026-08-31", "2026-09-18"))
    assert before.forward * before.discount - on.forward * on.discount == pytest.approx(
        1.9, abs=0.3
    )
