import warnings

import numpy as np
import pandas as pd
import pytest

from rmot_lib import RmotWarning
from rmot_lib.basket.correlation import historical_correlation
from rmot_lib.market import load_closes
from rmot_lib.market.splits import mended

pytestmark = pytest.mark.filterwarnings("error::rmot_lib.errors.RmotWarning")

DAYS = pd.bdate_range("2024-01-01", periods=200)
DAY = "2024-05-20"
WIGGLE = np.sin(2.1 * np.arange(200))  # the move to DAY is 0.47 of the largest


def share(move=0.02):
    return pd.DataFrame({"A": 80 * np.exp(move * WIGGLE.cumsum())}, DAYS)


def jumped(closes, factor, until=None):
    closes = closes.copy()
    closes.loc[DAY:until] *= factor
    return closes


@pytest.mark.parametrize(
    ("ratio", "name"), [(2, "2-for-1"), (7, "7-for-1"), (20, "20-for-1"), (0.1, "1-for-10")]
)
def test_a_split_is_named_and_undone(ratio, name):
    with pytest.warns(RmotWarning, match=f"A: .* on {DAY}. That is taken for a {name}"):
        np.testing.assert_allclose(mended(jumped(share(), 1 / ratio)), share() / ratio)


@pytest.mark.parametrize("factor", [100, 0.01, 2, 1.6])
@pytest.mark.parametrize("until", [DAY, "2024-05-22"])
def test_bad_closes_are_named_and_left_out(factor, until):
    with pytest.warns(RmotWarning, match=f"A: the close of {DAY}, .* is left out"):
        found = mended(jumped(share(), factor, until))
    np.testing.assert_array_equal(found, jumped(share(), np.nan, until))


@pytest.mark.parametrize(("move", "factor"), [(0.02, 2 / 3), (0.02, 0.4), (0.08, 0.5)])
def test_a_jump_that_may_be_either_is_named_and_kept(move, factor):
    closes = jumped(share(move), factor)
    with pytest.warns(RmotWarning, match=f"on {DAY}. That is kept as a real move"):
        assert mended(closes).equals(closes)


@pytest.mark.parametrize("factor", [1.2, 1.25, 0.8])
def test_a_spike_is_judged_by_the_shares_own_moves(factor):
    calm, wild = (jumped(share(move), factor, DAY) for move in (0.022, 0.06))
    with pytest.warns(RmotWarning, match=f"A: the close of {DAY}, .* It is kept"):
        assert mended(calm).equals(calm)
    assert mended(wild).equals(wild)


def test_a_jump_in_the_last_close_is_named_and_kept():
    closes = jumped(share(), 0.75, DAY).loc[:DAY]
    with pytest.warns(RmotWarning, match=f"A: the last close used, .* on {DAY}"):
        assert mended(closes).equals(closes)
    assert mended(closes.iloc[:-1]).equals(closes.iloc[:-1])


def test_a_fall_and_rebound_amid_turmoil_is_no_spike():
    closes = jumped(share(), 0.8, DAY)
    closes.loc["2024-05-17":] *= 0.9
    closes.loc["2024-05-22":] *= 1.1
    assert mended(closes).equals(closes)


def test_a_halving_with_aftershocks_is_a_crash():
    closes = jumped(share(), 0.5)
    closes.loc["2024-05-21"] *= 1.15
    with pytest.warns(RmotWarning, match=f"on {DAY}. That is kept as a real move"):
        assert mended(closes).equals(closes)


@pytest.mark.parametrize(("day", "factor"), [(DAY, 0.43), (DAY, 0.61), (str(DAYS[-1].date()), 1.6)])
def test_a_large_move_is_named_however_wild_the_days_around_it(day, factor):
    closes = share(0.06)
    closes.loc[day:] *= factor
    closes.loc["2024-05-21"] *= 1.2
    with pytest.warns(RmotWarning, match=f"on {day}. That is kept"):
        assert mended(closes).equals(closes)


def test_a_move_between_two_ratios_names_both_and_leaves_that_day_no_move():
    with pytest.warns(RmotWarning, match="a [45]-for-1 split or a [45]-for-1 split"):
        moves = np.log(mended(jumped(share(0.05), 0.218))["A"]).diff()
    assert moves[DAY] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(moves.drop(DAY), np.log(share(0.05)["A"]).diff().drop(DAY))


def test_closes_can_be_trusted():
    closes = share().assign(B=jumped(share(), 0.25)["A"])
    with pytest.warns(RmotWarning, match="`trust_closes=True`"):
        assert historical_correlation(closes).matrix[0, 1] > 0.999
    assert historical_correlation(closes, trust_closes=True).matrix[0, 1] < 0.2


def test_real_crashes_pass(shared):
    """Among them are 1987, 2008, and the oil shares that halved on 9 March 2020."""
    changed, named, spiked = set(), set(), set()
    for path in shared.glob("*/closes/[A-Z]*.csv"):
        closes = load_closes(path, [path.stem])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            changed |= set() if mended(closes).equals(closes) else {path.stem}
        named |= {path.stem} if caught else set()
        spiked |= {path.stem for warning in caught if "It is kept" in str(warning.message)}
    assert spiked == {"HON"}  # It falls by 29% on 19 October 1987, and gains 31% the next day.
    assert changed == {"TRV"}  # It halves amid calm days, on 9 June 1986.
    assert {"TRV", "AAPL", "OXY"} <= named and not named & {"SPY", "XOM", "JPM", "TSLA"}
