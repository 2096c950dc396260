import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, poisson

from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.model import RoughHeston
from rmot_lib.model.jumps.lognormal import JumpModel

MARKET = SampleMarket()


@pytest.mark.parametrize("maturity", [0.02, 0.3, 1.5])
def test_jump_prices_tend_to_mertons_series(maturity):
    intensity, mean, sd, variance = 0.8, -0.08, 0.07, 0.04
    model = JumpModel(RoughHeston(0.1, 1e-4, 0.0, variance, 1.0, variance), intensity, mean, sd)
    strikes, jumps = np.array([0.5, 0.8, 0.99, 1.0, 1.1, 1.6]), np.arange(30)[:, None]
    growth = mean + sd**2 / 2
    forwards = np.exp(jumps * growth - intensity * maturity * np.expm1(growth))
    vols = np.sqrt(variance * maturity + jumps * sd**2)
    d1 = np.log(forwards / strikes) / vols + vols / 2
    calls = forwards * norm.cdf(d1) - strikes * norm.cdf(d1 - vols)
    expected = (poisson.pmf(jumps, intensity * maturity) * calls).sum(0) - np.maximum(
        1 - strikes, 0
    )
    np.testing.assert_allclose(model.otm_price(strikes, maturity), expected, atol=2e-8)


@pytest.mark.parametrize("ticker", ["SYNIDX", "SYNTEC", "SYN07"])
def test_cleaned_quotes_enclose_the_truth(ticker):
    chain = MARKET.quotes(ticker).clean()
    assert chain.synthetic
    assert chain.quotes > 200
    for smile in chain.smiles:
        truth = MARKET.true_prices(ticker, smile.moneyness, smile.maturity)
        assert ((smile.bids <= truth) & (truth <= smile.asks)).all()
        assert smile.forward == pytest.approx(MARKET.true_forward(ticker, smile.maturity), rel=5e-4)


def test_the_truth_is_not_rough_heston():
    prior = MARKET.model("SYNIDX").otm_price(0.85, 0.1)
    assert MARKET.true_prices("SYNIDX", 0.85, 0.1) > 1.1 * prior


def test_a_larger_market_extends_a_smaller_one_and_another_seed_differs():
    large, other = SampleMarket(assets=50, days=250), SampleMarket(seed=1)
    assert (len(set(large.tickers)), len(large.dates)) == (50, 250)
    pd.testing.assert_frame_equal(large.correlation.iloc[:8, :8], MARKET.correlation)
    assert np.linalg.eigvalsh(large.correlation).min() > 0
    assert not other.quotes("SYNIDX").rows.equals(MARKET.quotes("SYNIDX").rows)


def test_closes_show_the_stated_correlation_and_a_crisis():
    returns = np.log(DataFolder().closes(MARKET.tickers)).diff()
    np.testing.assert_allclose(returns.corr(), MARKET.correlation, atol=0.08)
    assert (
        returns.loc["2008-07":"2009-06", "SYNIDX"].std() > 2 * returns.loc["2015":, "SYNIDX"].std()
    )


def test_each_return_has_the_variance_that_the_day_before_quoted():
    closes = MARKET.closes("SYNIDX").iloc[-1000:]
    variances = [MARKET.model("SYNIDX", day).v0 / 261 for day in closes.index[:-1]]
    scores = np.diff(np.log(closes)) / np.sqrt(variances)
    assert np.median(np.abs(scores)) == pytest.approx(norm.ppf(0.75), rel=0.1)
    assert np.corrcoef(scores[:-1], np.diff(np.log(variances)))[0, 1] < -0.5


def test_written_market_reads_back_and_stays_synthetic(tmp_path):
    market = SampleMarket(assets=2, days=3)
    written, original = DataFolder(market.write(tmp_path)), DataFolder(market)
    assert written.synthetic and "synthetic" in written.label
    assert written.chain("SYNTEC").synthetic
    assert written.daily_dates() == original.daily_dates()
    pd.testing.assert_frame_equal(
        written.chain("SYNTEC").to_frame(), original.chain("SYNTEC").to_frame()
    )
    np.testing.assert_allclose(written.closes(["SYNTEC"]), original.closes(["SYNTEC"]))
