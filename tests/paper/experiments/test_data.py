import numpy as np
import pytest

from rmot_lib.market import DataFolder, read_quotes
from rmot_lib.paper.experiments import data
from rmot_lib.paper.experiments.data import kept_by
from tests.market.dividend_sheets import dividend_sheet
from tests.market.quote_sheets import RATE, TODAY, plain_sheet, quantlib_price


def test_statistics_count_what_was_listed(tmp_path):
    sheet = plain_sheet().query("90 <= strike <= 110")
    sheet = sheet.assign(ask=sheet["bid"] * 1.01 / 0.99)
    (tmp_path / str(TODAY)).mkdir()
    sheet.to_csv(tmp_path / str(TODAY) / "XSP.csv")
    sheet.assign(volume=1).to_csv(tmp_path / str(TODAY) / "THIN.csv")
    liquid, thin = data.sample_statistics(DataFolder(tmp_path), ["XSP", "THIN"]).to_dict("records")
    # Nine strikes, in the two monthly expiries between 30 and 180 days.
    assert (liquid["strikes"], liquid["an expiry"], thin["strikes"]) == (18, 9, 0)
    assert liquid["median spread"] == pytest.approx(0.02)


def test_both_readings_of_american_quotes_use_the_same_strikes():
    removed, ignored = data.exercise_pairs(read_quotes(plain_sheet(quantlib_price, "ABC")))[-1]
    assert removed.strikes.tolist() == ignored.strikes.tolist()
    np.testing.assert_allclose(
        data.vol_gap(removed, ignored), ignored.implied_vols - 0.25, atol=5e-4
    )
    assert -np.log(ignored.discount) / ignored.maturity < RATE - 0.01


def test_the_sample_s_spreads_are_those_quoted_and_not_the_widened_ones():
    sheet = dividend_sheet((46, 109), ((45, 0.8),), half_spread=0.08)
    mids = (sheet["bid"] + sheet["ask"]) / 2
    quotes = read_quotes(sheet.assign(bid=0.98 * mids, ask=1.02 * mids))
    kept = kept_by(quotes, "relaxed")
    assert kept["strikes"] == quotes.clean().quotes
    assert kept["median spread"] == pytest.approx(0.04)
