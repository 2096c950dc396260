"""The dependence from reference funds, on the sample market's fund and on real ones."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from rmot_lib.basket import basket_bounds, joint_bounds, joint_measure
from rmot_lib.basket.correlation import Correlation, with_typical_rows
from rmot_lib.basket.payoffs import read_weights
from rmot_lib.basket.references import HistoryAloneWarning
from rmot_lib.cli import main
from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.market.synthetic.linked import WEIGHTS

EXPIRY = "2025-08-15"  # the first after the members' earnings
PATHS = 6_000

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return SampleMarket().write_linked(tmp_path_factory.mktemp("references") / "linked")


@pytest.fixture(scope="module")
def data(folder):
    return DataFolder(folder)


@pytest.fixture(scope="module")
def found(data):
    return basket_bounds(data, EXPIRY, "call:1", weights=WEIGHTS, paths=PATHS)


def near_quotes(data, fund, expiry):
    smile = data.chain(fund).smile(expiry)
    deviations = np.log(smile.moneyness) / at_the_money_vol(smile) / np.sqrt(smile.maturity)
    return smile.select((deviations > -2) & (deviations < 1.5) & (smile.bids > 0))


def prices_of(result, smile):
    basket = result.measure.moneyness @ result.weights / result.weights.sum()
    paid = np.where(smile.is_call, 1, -1) * (basket[:, None] - smile.moneyness)
    return result.measure.weights @ np.maximum(paid, 0)


def vol_errors(result, smile):
    return smile.vols_of(prices_of(result, smile)) - smile.implied_vols


def test_the_index_gives_the_fund_a_smile_that_history_misses(data, found):
    smile = near_quotes(data, "SYNFUND", EXPIRY)
    with pytest.warns(HistoryAloneWarning):
        alone = basket_bounds(data, EXPIRY, "call:1", weights=WEIGHTS, references=[], paths=PATHS)
    assert (found.references, alone.references) == (("SYNIDX",), ())
    assert f"explain {found.explained:.0%}" in str(found)
    errors, of_history = (np.abs(vol_errors(each, smile)).mean() for each in (found, alone))
    assert errors < 0.012 < 0.02 < of_history


def test_earnings_are_found_and_left_uncorrelated(found):
    factors = found.measure.factors
    jumps = np.array([0.07, 0.06, 0.09, 0.05, 0.08, 0.06])
    # History's residual holds an average share of earnings already, so not all is found again.
    assert 0.3 < factors.parts["earnings"].sum() / (jumps @ jumps) < 1.1
    assert factors.parts["lasting excess"].sum() < 0.1 * factors.parts["earnings"].sum()


def test_dependence_keeps_its_doubt_where_the_ball_has_none(found):
    bare = joint_bounds(found.measure, "call:1", weights=WEIGHTS, radius=0)
    assert bare.lower < 0.92 * bare.price < 1.08 * bare.price < bare.upper
    basket = bare.high.spots / found.measure.forwards @ found.weights
    attained = found.measure.discount * bare.high.weights @ np.maximum(basket - 1, 0)
    assert attained == pytest.approx(bare.upper)


def test_a_sector_that_no_reference_prices_widens_the_doubt_upward_only(found):
    factors, count = found.measure.factors, len(WEIGHTS)
    names, amounts = [*WEIGHTS, "SYNIDX"], np.full(count, 1 / count)

    def doubt(sector, own):
        covariance = np.full((count + 1, count + 1), 0.04)
        covariance[:count, :count] += sector + own * np.eye(count)
        history = replace(factors.history, covariance=pd.DataFrame(covariance, names, names))
        assert history.explained(amounts) == pytest.approx(0.04 / 0.046)
        return replace(factors, history=history).doubt(amounts)

    (down, up), (down_in_sector, up_in_sector) = (
        doubt(0, 0.006 * count),
        doubt(0.004, 0.002 * count),
    )
    assert down_in_sector == pytest.approx(down)
    assert 1.1 * up < up_in_sector < 1.5 * up


@pytest.mark.parametrize("payoff", ["worst-of:0.9", "call:1"])
def test_a_margin_reaches_the_prices_at_other_correlations(marginals, payoff):
    def bounds(correlation, margin=0.0):
        measure = joint_measure(marginals, correlation, margin=margin, paths=PATHS)
        return joint_bounds(measure, payoff)

    wide, low, high = bounds(0.4, margin=0.3), bounds(0.1).price, bounds(0.7).price
    assert (wide.lower, wide.upper) == pytest.approx((low, high), rel=0.02)
    assert bounds(0.4).width < 0.7 * wide.width


def test_a_margin_adds_to_the_doubt_of_references(found):
    marginals, factors = found.universe.marginals, found.measure.factors
    wider = joint_measure(marginals, factors, margin=0.2, paths=PATHS)
    widths = [joint_bounds(each, "worst-of:0.85").width for each in (found.measure, wider)]
    assert widths[1] > 1.5 * widths[0]


def test_the_funds_chain_is_met_and_narrows_another_payoff(data, found):
    told = basket_bounds(data, EXPIRY, "call:1", weights=WEIGHTS, fund="synfund", paths=PATHS)
    smile = near_quotes(data, "SYNFUND", EXPIRY)
    prices = prices_of(told, smile)
    assert (prices > smile.bids - 1e-7).all() and (prices < smile.asks + 1e-7).all()
    before, after = (joint_bounds(each.measure, "worst-of:0.85") for each in (found, told))
    assert after.width < 0.8 * before.width


def test_poor_members_get_stated_fallbacks(folder, found, tmp_path):
    poor = shutil.copytree(folder, tmp_path / "poor")
    (poor / "closes" / "SYNB.csv").unlink()
    (poor / "2025-07-11" / "SYNF.csv").write_text("not,a\nchain,at all\n")
    chain = poor / "2025-07-11" / "SYND.csv"
    chain.write_text("".join(row for row in chain.open() if EXPIRY not in row))
    with pytest.warns(RmotWarning, match="SYNF: .* A flat smile stands in"):
        mended = basket_bounds(poor, EXPIRY, "call:1", weights=WEIGHTS, paths=PATHS)
    fallbacks = mended.universe.fallbacks
    assert sorted(fallbacks) == ["SYNB", "SYND", "SYNF"]
    assert "average member" in fallbacks["SYNB"] and "other expiries" in fallbacks["SYND"]
    assert mended.rmot[0].price == pytest.approx(found.rmot[0].price, rel=0.08)


def test_a_member_without_closes_gets_the_mean_of_the_others_correlations():
    known = Correlation.of([[1, 0.2, 0.4], [0.2, 1, 0.6], [0.4, 0.6, 1]], "ABC")
    whole = with_typical_rows(known, "ABCD")
    assert whole.matrix[3] == pytest.approx([0.3, 0.4, 0.5, 1])
    assert (whole.lower[3, 0], whole.upper[3, 0]) == pytest.approx((0.2, 0.4))


def test_the_command_reads_weights_from_a_file_and_names_its_references(folder):
    arguments = ["basket", str(folder), "--expiry", EXPIRY, "--payoff", "put:0.95", "--json"]
    options = ["--weights", str(folder / "weights.csv"), "--reference", "synidx", "--paths", "2000"]
    report = json.loads(CliRunner().invoke(main, [*arguments, *options]).stdout)
    assert (report["references"], report["tickers"]) == (["SYNIDX"], list(WEIGHTS))
    assert 0.3 < report["explained"] < 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"references": ["NOPE"]}, "NOPE cannot be a reference"),
        ({"references": "SYNBULL"}, "no closes of SYNBULL"),
        ({"references": ["SYNIDX"], "correlation": 0.3}, "each sets the dependence"),
        ({"fund": "SYNA"}, "members of SYNA"),
        ({"fund": "NOPE"}, "options of NOPE cannot be used"),
    ],
)
def test_refusals_name_their_cause(data, options, cause):
    with pytest.raises(InputError, match=cause):
        basket_bounds(data, EXPIRY, "call:1", tickers="SYNA,SYNB", paths=1_000, **options)


def test_the_dows_fund_is_priced_from_its_members_and_two_other_funds(shared):
    data, expiry = DataFolder(shared / "linked"), "2026-08-21"
    weights = read_weights(shared / "linked" / "weights.csv", "DIA")
    options = {"references": ["SPY", "QQQ"], "paths": 8_000, "jobs": 1}
    result = basket_bounds(data, expiry, "call:1", weights=weights, **options)
    assert np.abs(vol_errors(result, near_quotes(data, "DIA", expiry))).mean() < 0.015
    assert list(result.universe.fallbacks) == ["UNH"]
