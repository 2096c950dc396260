from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rmot_lib.market import calendar_arbitrage, load_chain, repair_arbitrage
from rmot_lib.market.repair.across import changed_strikes, repair_across
from tests.market.quote_sheets import EXPIRIES, plain_sheet, true_forward
from tests.pricing.surface.chains import black_chain, ragged_chain

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def quoted(days=(28, 35, 42)):
    smiles = black_chain(days).smiles
    return [replace(s, bids=np.maximum(s.bids - 1e-4, 0), asks=s.asks + 1e-4) for s in smiles]


def moved(smile, place, factor):
    factors = np.where(np.arange(len(smile)) == place, factor, 1)
    return replace(smile, bids=smile.bids * factors, asks=smile.asks * factors)


@pytest.mark.parametrize("place", [9, 14, 18])
@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_the_stale_quote_goes_and_its_neighbours_stay(place, factor):
    smiles = quoted()
    smiles[1] = moved(smiles[1], place, factor)
    changes = [
        np.union1d(*changed_strikes(*both))
        for both in zip(smiles, repair_across(smiles), strict=True)
    ]
    assert [list(each) for each in changes] == [[], [smiles[1].strikes[place]], []]


def test_two_stale_bids_side_by_side_do_not_cost_a_sound_ask():
    smile = moved(moved(quoted()[0], 11, 2.2), 12, 2.0)
    dropped, widened = changed_strikes(smile, repair_across([smile])[0])
    assert not len(dropped) and list(widened) == list(smile.strikes[11:13])


def test_one_low_ask_does_not_cap_the_expiries_before_it():
    smiles = quoted((28, 29, 30))
    smiles[2] = moved(smiles[2].select([14]), 0, 0.8)
    first, second, third = repair_across(smiles)
    assert (first.bids == smiles[0].bids).all() and (second.bids == smiles[1].bids).all()
    assert third.asks[0] > second.asks[14]


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_what_is_kept_is_free_of_arbitrage_and_under_its_own_ask(seed):
    chain = ragged_chain(seed)
    smiles = sorted(chain.smiles, key=lambda smile: smile.maturity)
    repaired = repair_across(smiles)
    assert not len(calendar_arbitrage(replace(chain, smiles=repaired)))
    for before, after in zip(smiles, repaired, strict=True):
        assert repair_arbitrage(after).widening.max() < 1e-6
        if after.bids.any():
            assert after.asks == pytest.approx(
                before.asks[np.isin(before.strikes, after.strikes)], abs=2e-6
            )


def test_every_valid_quote_is_kept_unless_a_filter_says_otherwise():
    sheet = plain_sheet()
    put = (sheet["type"] == "put") & (sheet["expiry"] == str(EXPIRIES[2]))
    sheet.loc[put & (sheet["strike"] == 90), "open_interest"] = 0
    sheet.loc[put & (sheet["strike"] == 85), "ask"] *= 3
    sheet.loc[put & (sheet["strike"] == 80), "bid"] = np.nan
    every, liquid = (load_chain(sheet, filters=f).smile(EXPIRIES[2]) for f in ("all", "relaxed"))
    assert {80, 85, 90} <= set(every.strikes) - set(liquid.strikes)
    assert every.bids[every.strikes == 80] == 0
    assert every.forward == liquid.forward


def test_stale_pairs_do_not_move_a_thin_chains_forward():
    sheet = plain_sheet().query("95 <= strike <= 105")
    stale = (
        (sheet["type"] == "call") & (sheet["strike"] < 102) & (sheet["expiry"] == str(EXPIRIES[1]))
    )
    sheet.loc[stale, ["bid", "ask"]] += 12
    forward = load_chain(sheet).smile(EXPIRIES[1]).forward
    assert forward == pytest.approx(true_forward(EXPIRIES[1]), rel=2e-3)


def test_an_expiry_quoted_only_in_the_money_gets_an_assumed_forward_and_true_bands():
    sheet = plain_sheet()
    last = sheet["expiry"] == str(EXPIRIES[-1])
    lone = last & (sheet["type"] == "call") & sheet["strike"].between(85, 95)
    thin, whole = load_chain(sheet[~last | lone]).smiles[-1], load_chain(sheet).smiles[-1]
    assert abs(thin.forward - whole.forward) < thin.forward_doubt
    puts = whole.to_frame().set_index("strike").loc[thin.strikes]
    bands = thin.to_frame().set_index("strike")
    assert ((bands["bid"] < puts["bid"]) & (puts["ask"] < bands["ask"])).all()
