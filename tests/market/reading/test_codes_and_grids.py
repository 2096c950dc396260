"""Chains whose types, symbols, dates or vols are written in less usual ways."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import load_chain, read_quotes
from tests.market.quote_sheets import black_scholes
from tests.market.test_cases import CASES

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
DAY = dt.date(2026, 3, 4)
CODED = pd.read_csv(CASES / "type_codes.csv")  # 1 is a put, and 2 a call
GRID = {"date": DAY, "spot": 5000, "rate": 0, "dividend_yield": 0, "exercise": "european"}


def at_the_money(smile):
    return np.interp(1, smile.moneyness, smile.implied_vols)


def assert_right(chain):
    assert chain.quote_date == DAY
    assert [smile.forward for smile in chain.smiles] == pytest.approx([4003.95, 4019.33], abs=0.01)
    assert at_the_money(chain.smiles[0]) == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(
    ("put", "call", "encoding"),
    [
        (1, 2, "utf-8"),
        (2, 1, "utf-8"),
        (1, 0, "utf-8"),
        ("认沽", "认购", "gbk"),
        ("プット", "コール", "cp932"),
        ("Пут", "Колл", "cp1251"),
    ],
)
def test_types_in_any_code_or_language(tmp_path, put, call, encoding):
    coded = CODED.assign(type=CODED["type"].map({1: put, 2: call}))
    coded.to_csv(tmp_path / "chain.csv", index=False, encoding=encoding)
    assert_right(load_chain(tmp_path / "chain.csv"))


def test_the_code_of_calls_is_asked_for_where_prices_do_not_show_it():
    few = CODED.head(4)
    with pytest.raises(InputError, match="`call_code=`"):
        read_quotes(few)
    assert read_quotes(few, call_code=2).to_frame().query("bid > 100")["type"].tolist() == 2 * [
        "call"
    ]
    with pytest.raises(InputError, match="which holds 1, 2"):
        read_quotes(few, call_code=3)


def test_symbols_with_a_letter_for_the_month():
    assert_right(load_chain(CASES / "month_letter_symbols.csv", date=DAY))


def test_an_effective_date_is_the_quote_date_and_an_unknown_heading_is_pointed_out(tmp_path):
    assert_right(load_chain(CASES / "effective_date.csv"))
    frame = pd.read_csv(CASES / "effective_date.csv").rename(columns={"Effective Date": "Run Date"})
    with pytest.warns(RmotWarning, match='`columns={"quote_date": "Run Date"}`'):
        read_quotes(frame)
    assert_right(load_chain(frame, columns={"quote_date": "Run Date"}))


def test_a_grid_of_vols_may_have_steep_wings():
    chain = load_chain(CASES / "vol_grid_wide.csv", **GRID)
    assert list(map(at_the_money, chain.smiles)) == pytest.approx(7 * [0.14], abs=1e-4)


@pytest.mark.parametrize("is_call", [True, False])
def test_a_grid_of_prices_is_still_refused(is_call):
    strikes = np.arange(4700, 5400, 100)
    prices = {f"{d}D": black_scholes(strikes, is_call, 0.2, d, 0, 0, 5000) for d in (30, 60, 90)}
    with pytest.raises(InputError, match="not implied vols"):
        load_chain(pd.DataFrame({"Strike": strikes, **prices}), **GRID)
