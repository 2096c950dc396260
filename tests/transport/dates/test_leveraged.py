import numpy as np
import pytest

from rmot_lib import path_bounds
from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder, black
from rmot_lib.model import RoughHeston
from rmot_lib.paper.experiments.correlation import synthetic_marginal
from rmot_lib.transport.dates import path_interval, tilt_paths
from rmot_lib.transport.dates.payoffs import PathPayoff, Schedule


def test_the_fund_compounds_daily_returns_net_of_carry_and_cannot_go_below_nothing():
    schedule = Schedule(np.arange(3) / 252, np.array([100, 101, 102.0]), np.array([2]))
    spots = np.array([[1, 1.1, 0.99], [1, 0.6, 0.9]]) * schedule.forwards
    # Up a tenth and down a tenth leaves 1.3 × 0.7; a fall of two fifths leaves nothing.
    assert PathPayoff.of("leveraged-put:3:1").function(spots, schedule) == pytest.approx([0.09, 1])
    inverse = PathPayoff.of("leveraged-call:-1:0.9").function(spots, schedule)
    assert inverse == pytest.approx([0.09, 0])


def test_with_a_flat_smile_the_funds_vol_is_the_leverage_times_the_bases():
    model = RoughHeston(0.3, 1e-3, 0.0, 0.04, 1.0, 0.04)
    smile = synthetic_marginal(model, 0.1, 7).smile
    measure = tilt_paths(model, [smile], smile.forward, paths=6_000)
    found = path_interval(measure, "leveraged-put:-3:0.9", fresh=False)
    expected = smile.discount * float(black.otm_price(0.9, 0.6 * np.sqrt(0.1)))
    assert found.price == pytest.approx(expected, rel=0.05)
    assert found.lower < found.price < found.upper


def test_classical_bounds_hold_the_interval():
    chain = DataFolder(None).chain("SYNIDX", expiries=["2025-08-15"])
    payoffs = ["leveraged-put:3:0.9", "leveraged-call:2:0.9"]
    put, call = path_bounds(chain, "2025-08-15", payoffs, paths=3_000).classical
    discount = chain.smiles[0].discount
    assert (put.lower, put.upper) == pytest.approx((0, 0.9 * discount))
    assert (call.lower, call.upper) == pytest.approx((0.1 * discount, np.inf))


@pytest.mark.parametrize("numbers", ["3", "0:1", "3:80", "3:-1", "x:1", "nan:1"])
def test_bad_numbers_are_refused(numbers):
    with pytest.raises(InputError, match="leveraged-put:L:k"):
        PathPayoff.of(f"leveraged-put:{numbers}")
