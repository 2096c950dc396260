"""The rivals and independent checks that market verdicts lean on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rmot_lib import RoughHeston
from rmot_lib.basket import basket_bounds
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.model import black
from rmot_lib.paper.experiments import held_out, next_day, pair, wings
from rmot_lib.paper.experiments.baskets import usual_expiry
from rmot_lib.paper.experiments.tilting import model_smile


def test_straight_lines_are_exact_for_a_straight_smile():
    def prices(k):
        return black.otm_price(np.exp(k), (0.2 - 0.3 * k) * 0.5).numpy()

    known, wanted = np.linspace(-0.2, 0.1, 9), np.array([-0.4, -0.03, 0.2])
    smile = model_smile(RoughHeston(0.1, 0.3, -0.7, 0.04, 1.0, 0.04), 0.25, known)
    smile = replace(smile, bids=0.99 * prices(known), asks=1.01 * prices(known))
    assert held_out.straight_lines(smile, np.exp(wanted)) == pytest.approx(prices(wanted), rel=1e-4)


def test_a_miss_is_measured_to_the_nearer_of_bid_and_ask():
    scores = pd.DataFrame({"bid": 9.0, "ask": 11.0, "rmot": [8.0, 10.5, 14.0]})
    assert wings.outside(scores, "rmot").tolist() == pytest.approx([0.1, 0, 0.3])


def test_exceptions_are_counted_on_both_sides():
    days = pd.DataFrame({"price": 10, "lower": 9, "upper": 12, "realised": [8, 13] + [10] * 48})
    found = next_day.tally({"put": days}).loc["put"]
    assert found.tolist() == [50, 2, "amber", pytest.approx(0.3)]


@pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
def test_the_audit_passes_the_joint_measure_and_catches_each_fault():
    market = DataFolder(SampleMarket(assets=2))
    result = basket_bounds(market, usual_expiry(market), "call:1", paths=4_000, device="cpu")
    spots, weights = result.measure.moneyness, result.measure.weights
    assert max(pair.misses(result, spots, weights).values()) < 1e-3
    wider = pair.misses(result, 1 + 1.1 * (spots - 1), weights)
    assert min(wider["quotes"], wider["unquoted strikes"]) > 1e-3
    assert pair.misses(result, 1.01 * spots, weights)["forwards"] == pytest.approx(0.01, rel=1e-3)
    unrelated = np.column_stack([spots[:, 0], np.roll(spots[:, 1], 1)])
    assert pair.misses(result, unrelated, weights)["correlation"] > 0.3
