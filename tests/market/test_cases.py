"""Invented chains in the shapes of real ones, each with its right values.

Prices are Black-Scholes, or QuantLib's for American options, with a spread around them.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from rmot_lib import price_bounds
from rmot_lib.cli import main
from rmot_lib.frtb import backtest
from rmot_lib.market import load_chain

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")

CASES = Path(__file__).with_name("cases")
DAY = {"date": "2025-03-03"}
COIN = (60247.1, 60525.0, 61155.1)
INDEX = (5024.72, 5060.08)
# File: options, the first forwards, the vol, and whether early exercise is removed.
RIGHT = {
    "near_money_sides_swapped.csv": ({"rate": 0.04}, (4990.07, 5023.78), 0.16, False),
    "coin_premiums.csv": ({}, COIN, 0.55, False),
    "crypto_symbols.csv": (DAY, COIN, 0.55, False),
    "strikes_x1000_wide_ladder.csv": ({"rate": 0.04}, (17.0, 18.2, 19.5), 0.9, False),
    "two_strike_columns.csv": (DAY, (100.505, 101.202), 0.25, False),
    "weekend_download.csv": ({}, (), 0.3, False),
    "morning_snapshot.csv": ({}, (), 0.2, False),
    "dividend_before_expiry.csv": ({}, (604.89, 605.41, 607.27), 0.15, True),
    "american_cash_dividend.csv": ({"rate": 0.04}, (47.751, 48.082, 48.564), 0.25, True),
    "after_hours_spot.csv": ({}, (), 0.48, True),
    "calls_only_with_dividends.csv": ({"rate": 0.01}, (4124.71, 4120.44, 4114.28), 0.22, False),
    "SPX_2025-03-03.csv": ({}, INDEX, 0.2, False),
    "option-chain-IDX-27-Mar-2025.csv": (DAY, (22094.23,), 0.16, False),
    "calls_without_type.csv": ({"option_type": "call", "rate": 0.065}, (22094.23,), 0.16, True),
    "nested_legs.json": ({}, (22094.23,), 0.16, False),
    "strike_with_side_letter.csv": ({}, (22094.23,), 0.16, False),
    "settlement_only.csv": ({}, (22094.23,), 0.16, False),
    "two_days_to_expiry.csv": ({"min_days": 1}, (22003.6,), 0.16, False),
    "two_row_header.csv": (DAY | {"expiry": "2025-03-26"}, (3.0038,), 0.2, None),
    "symbols_with_bars.csv": (DAY, (100.0,), 0.25, None),
    "implied_vols_only.csv": (DAY, INDEX, 0.2, False),
    "four_days_in_one_file.csv": (DAY, INDEX, 0.2, False),
    "one_list_per_strike.json": ({}, (100.505,), 0.3, False),
}


def case(name, **options):
    return load_chain(CASES / name, **RIGHT[name][0] | options)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize("name", RIGHT)
def test_forwards_vols_and_exercise(name):
    _, forwards, vol, american = RIGHT[name]
    chain = case(name)
    found = [smile.forward for smile in chain.smiles[: len(forwards)]]
    assert found == pytest.approx(forwards, rel=2e-4)
    for smile in chain.smiles:
        assert np.interp(1, smile.moneyness, smile.implied_vols) == pytest.approx(vol, rel=0.012)
    assert american in (None, chain.early_exercise_removed)


@pytest.mark.parametrize(
    ("name", "expiry", "payoff", "price"),
    [
        ("near_money_sides_swapped.csv", "2025-06-20", "call:4925", 204.89),
        ("coin_premiums.csv", "2025-04-25", "put:54000", 2204),
        ("two_strike_columns.csv", "2025-06-20", "put:90", 1.393),
        ("dividend_before_expiry.csv", "2025-06-20", "call:610", 17.50),
        ("american_cash_dividend.csv", "2025-04-18", "put:52", 4.622),
        ("calls_only_with_dividends.csv", "2025-09-19", "call:2600", 1506.4),
    ],
)
def test_quotes_hold_the_european_price(name, expiry, payoff, price):
    smile = case(name).smile(expiry)
    side, strike = payoff.split(":")[0], float(payoff.split(":")[1])
    otm = [np.interp(strike, smile.strikes, ends, left=0) for ends in (smile.bids, smile.asks)]
    intrinsic = max((smile.forward - strike) * (1 if side == "call" else -1), 0)
    low, high = smile.discount * (np.array(otm) * smile.forward + intrinsic)
    slack = 0.5 if price > 1000 else 0.005  # The right values are rounded.
    assert low - slack <= price <= high + slack
    assert high - low < 0.05 * price


def test_what_was_inferred():
    assert str(case("weekend_download.csv").quote_date) == "2025-02-28"
    assert case("morning_snapshot.csv").smiles[0].maturity == pytest.approx(8.25 / 365)
    assert case("SPX_2025-03-03.csv").underlying == "SPX"
    assert case("symbols_with_bars.csv").underlying == "ABC"
    assert "no spread" in " ".join(case("settlement_only.csv").inferred)
    assert "about 2025-06-19" in " ".join(case("dividend_before_expiry.csv").inferred)
    stale = case("after_hours_spot.csv")
    assert stale.spot == pytest.approx(150, abs=0.02)
    assert -np.log(stale.smiles[-1].discount) / stale.smiles[-1].maturity == pytest.approx(
        0.043, abs=0.003
    )
    vix = case("strikes_x1000_wide_ladder.csv").smiles
    assert all(smile.monthly for smile in vix)
    assert vix[0].maturity * 365 == pytest.approx(15 - 6.5 / 24)


def test_one_file_of_four_days_judges_three():
    assert backtest(CASES / "four_days_in_one_file.csv").days["date"].nunique() == 3


def test_the_expiry_of_a_bound_serves_a_file_without_one():
    result = price_bounds(CASES / "two_row_header.csv", "2025-03-26", "put:2.9", **DAY)
    assert len(result.to_frame()) == 1


ANSWERS = {
    "--date": "2025-03-03",
    "--expiry": "2025-03-26",
    "--type": "call",
    "--rate": "0.065",
    "--min-days": "0",
}


@pytest.mark.parametrize("name", RIGHT)
def test_following_each_refusals_first_advice_ends_in_a_chain(name):
    options = []
    while (result := run("quotes", CASES / name, "--json", *options)).exit_code:
        assert result.exit_code == 2
        flag = re.search(r"--[a-z-]+", result.stderr.partition("Error:")[2])[0]
        assert flag not in options
        options += [flag, ANSWERS[flag]]
    assert json.loads(result.stdout)["quotes"] > 5


OPTIONS = st.sampled_from(
    [
        *ANSWERS.items(),
        *[("--rate", "0"), ("--rate", "0.9"), ("--spot", "1"), ("--spot", "100")],
        *[("--forward", "1e9"), ("--forward", "100"), ("--dividend-yield", "0.3")],
        *[("--exercise", style) for style in ("american", "european", "futures")],
        *[("--type", "put"), ("--strikes", "100:100"), ("--strikes", "50:5000")],
        *[("--filters", "paper"), ("--date", "2025-03-26"), ("--underlying", "VIX")],
        *[("--column", "iv=bid"), ("--column", "price=ask"), ("--column", "years=strike")],
        ("--dividends", CASES / "two_row_header.csv"),
    ]
)


COMMANDS = st.sampled_from(["quotes"] * 6 + ["calibrate", "fit", "bounds", "backtest"])


def check_no_traceback(command, path, options):
    own = {
        "bounds": ["--expiry", "30d", "--payoff", "put:100"],
        "backtest": ["--no-resume", "--jobs", "1", "--days", "2"],
    }.get(command, [])
    result = run(command, path, *own, *(word for pair in options for word in pair))
    assert result.exception is None or isinstance(result.exception, SystemExit), result.exception


@settings(max_examples=30)
@given(name=st.sampled_from(list(RIGHT)), command=COMMANDS, options=st.lists(OPTIONS, max_size=3))
def test_no_command_ends_in_a_traceback(name, command, options):
    check_no_traceback(command, CASES / name, options)


@settings(max_examples=8)
@given(data=st.data(), command=COMMANDS, options=st.lists(OPTIONS, max_size=2))
def test_no_command_ends_in_a_traceback_on_real_chains(shared, data, command, options):
    paths = sorted((shared / "more-markets").glob("*/*.csv"))
    check_no_traceback(command, data.draw(st.sampled_from(paths)), options)


@pytest.mark.parametrize(
    ("name", "days", "american"),
    [
        ("2023-02-15/SPX.csv", 1, False),
        ("2024-05-24/SPX.csv", 4, False),
        ("2024-06-18/SPY.csv", 2.11, True),
        ("2026-04-16/JPM.csv", 1, True),
    ],
)
def test_real_chains_from_one_day(shared, name, days, american):
    chain = load_chain(shared / "more-markets" / name, min_days=1)
    assert chain.smiles[0].maturity * 365 == pytest.approx(days, abs=0.01)
    assert (str(chain.quote_date), chain.early_exercise_removed) == (name[:10], american)
