"""Faults in closes change no price and no charge. The cases are invented."""

import json

import pandas as pd
import pytest

from rmot_lib import InputError, RmotWarning
from rmot_lib.basket import basket_bounds
from rmot_lib.frtb import capital
from tests.market.test_cases import CASES, run

pytestmark = pytest.mark.filterwarnings("ignore:.*The quotes are few")
PAIR, SHARE_AND_COIN = CASES / "pair", CASES / "share_and_coin"
MARGRABE = 0.05956  # at the closes' correlation of 0.725
BY_HAND = 295_231  # the share's shortfall over the 60-day windows of 2024
BOOK = pd.DataFrame({"underlying": ["AAA", "BTC"], "notional": [1e6, 1]}).assign(
    payoff="forward", strike=1, expiry="2026-09-18"
)


def closes_in(folder):
    files = sorted((folder / "closes").iterdir())
    return pd.DataFrame(
        {p.stem: pd.read_csv(p, index_col=0).iloc[:, 0] for p in files}
    ).sort_index()


def test_a_split_and_a_bad_close_in_one_file_with_its_own_heading(tmp_path):
    closes = closes_in(PAIR).rename_axis("Tag")
    closes.loc[:"2025-05-28", "BBB"] *= 4
    closes.loc["2025-03-20", "AAA"] *= 100
    closes.to_csv(tmp_path / "all.csv")
    command = ["basket", PAIR, "--closes", tmp_path / "all.csv", "--column", "date=Tag"]
    command += ["--expiry", "2026-09-18", "--payoff", "spread:0", "--paths", 8000, "--json"]
    mended, trusted = run(*command), run(*command, "--trust-closes")
    assert all(word in mended.stderr for word in ("2025-05-29", "2025-03-20", "--trust-closes"))
    assert json.loads(mended.stdout)["bounds"][0]["price"] == pytest.approx(MARGRABE, rel=0.02)
    assert json.loads(trusted.stdout)["bounds"][0]["price"] > 0.09


def test_unread_closes_are_blamed_on_the_assets_and_not_on_a_reference():
    closes = closes_in(PAIR).rename_axis("Tag").add_prefix("Kurs ")
    with pytest.raises(InputError, match=r"no closes of AAA: .*`columns=") as basket:
        basket_bounds(PAIR, "2026-09-18", "spread:0", closes=closes)
    assert "SPY" not in str(basket.value)
    with pytest.raises(InputError, match=r"no closes of AAA: .*`columns="):
        capital(BOOK.assign(underlying=["AAA", "BBB"]), PAIR, closes=closes)


def test_a_yfinance_frame_serves_as_closes():
    frame = pd.concat({"Close": closes_in(PAIR)}, axis=1, names=["Price", "Ticker"])
    bounds = basket_bounds(PAIR, "2026-09-18", "spread:0", closes=frame, paths=8000)
    assert bounds.to_frame()["price"].item() == pytest.approx(MARGRABE, rel=0.02)


def test_a_split_in_the_stress_year_changes_no_charge():
    closes = closes_in(SHARE_AND_COIN)
    closes.loc[:"2024-06-30", "AAA"] *= 2
    with pytest.warns(RmotWarning, match="2024-07-01.* 2-for-1"):
        found = capital(BOOK[:1], SHARE_AND_COIN, stress_year=2024, closes=closes, paths=4000)
    assert found.charges["historical"] == pytest.approx(BY_HAND, abs=2)


def test_a_coins_weekends_change_no_charge_on_shares():
    found = capital(BOOK, SHARE_AND_COIN, stress_year=2024, stressed=True, paths=16_000)
    assert found.charges["historical"] == pytest.approx(BY_HAND, abs=2)
    assert found.charges["rmot"] == pytest.approx(291_232, rel=0.06)


@pytest.mark.filterwarnings("error:.*paths")
def test_a_hedged_book_needs_no_more_paths():
    legs = {"payoff": ["call", "put", "forward"], "notional": [5e5, -5e5, -5e5]}
    book = pd.DataFrame(legs).assign(underlying="AAA", strike=1.1, expiry="2026-09-18")
    found = capital(book, SHARE_AND_COIN, stress_year=2024, paths=4000)
    assert found.charges["rmot"] == pytest.approx(0, abs=1e-3)
