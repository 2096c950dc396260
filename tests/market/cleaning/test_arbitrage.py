from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from rmot_lib.errors import InputError
from rmot_lib.market import Smile, calendar_arbitrage, load_chain, repair_arbitrage
from tests.market.quote_sheets import plain_sheet


def smile_of(strikes, bids, asks):
    return Smile(
        expiry="2025-06-20", maturity=0.3, forward=100, strikes=strikes, bids=bids, asks=asks
    )


def least_widening_over_measures(smile):
    """The same problem posed on probabilities instead of prices, with no margin."""
    points = np.r_[
        0.25 * min(smile.moneyness[0], 1), smile.moneyness, 4 * max(smile.moneyness[-1], 1)
    ]
    payoffs = np.maximum(np.where(smile.is_call, 1, -1) * (points[:, None] - smile.moneyness), 0).T
    slack, zeros = np.eye(len(smile)), np.zeros(len(smile))
    return linprog(
        np.r_[0 * points, zeros + 1],
        np.block([[payoffs, -slack], [-payoffs, -slack]]),
        np.r_[smile.asks, -smile.bids],
        [np.r_[np.ones_like(points), zeros], np.r_[points, zeros]],
        [1, 1],
    ).fun


def test_clean_quotes_are_left_alone():
    assert [repair_arbitrage(s).repaired for s in load_chain(plain_sheet()).smiles] == [0] * 4


def test_negative_butterfly_lowers_the_middle_bid_to_the_chord():
    repair = repair_arbitrage(smile_of([80, 85, 90], [0.010, 0.025, 0.030], [0.011, 0.026, 0.031]))
    np.testing.assert_allclose(repair.widening, [0, 0.004, 0], atol=1e-6)
    assert repair.smile.bids[1] < 0.021


@given(
    st.dictionaries(
        st.integers(50, 160),
        st.tuples(st.floats(1e-6, 0.1), st.floats(0, 0.01)),
        min_size=1,
        max_size=30,
    )
)
def test_any_quotes_get_a_positive_measure_at_least_cost(quotes):
    strikes = sorted(quotes)
    bids, spreads = np.array([quotes[strike] for strike in strikes]).T
    smile = smile_of(strikes, bids, bids + spreads)
    repair = repair_arbitrage(smile)
    assert (repair.smile.bids <= smile.bids).all() and (repair.smile.asks >= smile.asks).all()
    assert (repair.smile.bids <= repair.prices).all() and (repair.prices <= repair.smile.asks).all()
    calls = np.r_[1, repair.prices + np.maximum(1 - smile.moneyness, 0)]
    slopes = np.diff(calls) / np.diff(np.r_[0, smile.moneyness])
    assert (np.diff(np.r_[-1, slopes, 0]) > 0).all() and calls[-1] > 0
    assert repair.widening.sum() == pytest.approx(least_widening_over_measures(smile), abs=1e-4)


def test_calendar_arbitrage_is_found_where_it_was_put():
    chain = load_chain(plain_sheet())
    assert calendar_arbitrage(chain).empty
    near = chain.smiles[1]
    dear = np.where(near.strikes == 95, 0.05, 0)
    near = replace(near, bids=near.bids + dear, asks=near.asks + dear)
    found = calendar_arbitrage(replace(chain, smiles=(near, *chain.smiles[2:])))
    assert found[["expiry", "strike"]].to_numpy().tolist() == [[near.expiry, 95]]


def test_a_smile_built_by_hand_is_checked():
    with pytest.raises(InputError, match="increasing"):
        smile_of([90, 80], [0.1, 0.1], [0.2, 0.2])
    with pytest.raises(InputError, match="no higher than its ask"):
        smile_of([90], [0.2], [0.1])
