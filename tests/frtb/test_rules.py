import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rmot_lib import InputError
from rmot_lib.frtb import basel_charge, eligibility, paper_charge
from rmot_lib.frtb.rules import tail_weights

TODAY = dt.date(2026, 7, 10)


def days_ago(offsets):
    return [TODAY - dt.timedelta(days=offset) for offset in offsets]


def test_basel_charge_by_hand():
    # (0.6 × 70)² + 0.64 × (900 + 1600) = 1764 + 1600 = 58².
    assert basel_charge([30, 40]) == pytest.approx(58)
    everything = basel_charge([30, 40], idiosyncratic_equity=[3, 4], idiosyncratic_credit=[5, 12])
    assert everything == pytest.approx(58 + 5 + 13)
    assert basel_charge([]) == 0


def test_paper_charge_by_hand():
    assert paper_charge([30, 40], notional=1000) == 70
    assert paper_charge([3, 4], notional=1000) == 10


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=8))
def test_basel_charge_lies_between_the_largest_loss_and_the_sum(losses):
    assert max(losses) * (1 - 1e-12) - 1e-9 <= basel_charge(losses) <= sum(losses) * (1 + 1e-12)


@pytest.mark.parametrize("loss", [-1, float("nan")])
def test_a_gain_is_not_a_stress_loss(loss):
    with pytest.raises(InputError, match="not negative"):
        basel_charge([1, loss])


@pytest.mark.parametrize(
    ("offsets", "modellable"),
    [
        (range(0, 360, 15), True),
        (range(0, 345, 15), False),  # 23 prices
        (range(99), False),  # many, but none in the other nine months
        (range(100), True),
        ([*range(0, 360, 16)] * 5, False),  # one counts a day
        (range(266, 500), False),  # only 99 are within the year
        (range(-100, 0), False),  # the future does not count
        ([], False),
    ],
)
def test_eligibility(offsets, modellable):
    assert eligibility(days_ago(offsets), TODAY).modellable is modellable


def test_eligibility_turns_on_the_thinnest_90_days():
    regular = [day for day in range(0, 365, 5) if not 100 < day < 191]
    for inside, modellable in (([120, 140, 160], False), ([120, 140, 160, 180], True)):
        found = eligibility(days_ago(regular + inside), TODAY)
        assert (found.thinnest_quarter, found.modellable) == (len(inside), modellable)


def test_expected_shortfall_of_a_normal_law_and_of_a_split_atom():
    grid = np.linspace(-8, 8, 40_001)
    assert tail_weights(grid, stats.norm.pdf(grid)) @ grid == pytest.approx(2.337803, abs=1e-5)
    losses = np.array([0.0, 100, 10])
    assert tail_weights(losses, np.array([0.89, 0.01, 0.1])) @ losses == pytest.approx(46)


@pytest.mark.parametrize(("gap", "thinnest"), [(89, 1), (90, 0)])
def test_a_quarter_is_90_days(gap, thinnest):
    seen = [day for day in range(365) if not 100 <= day < 100 + gap]
    assert eligibility(days_ago(seen), TODAY).thinnest_quarter == thinnest
