import numpy as np
import pytest

from rmot_lib.market import DataFolder, MissingDataError, SampleMarket
from rmot_lib.paper.experiments import baskets, complexity, correlation


@pytest.fixture(scope="module")
def three():
    return complexity.synthetic_assets(3, strikes=5)


def test_the_published_step_is_right_only_for_independent_assets(three):
    apart, linked = (
        complexity.arrowhead_quality(complexity.even_measure(three, rho, paths=8_000))
        for rho in (0, 0.8)
    )
    assert apart["paper_error"] < 0.1
    assert linked["paper_error"] > 0.4
    assert linked["coupling"] == pytest.approx(0.8, abs=0.1)
    assert linked["final_error"] < 1e-5


def test_basket_quotes_recover_what_the_prior_misses():
    runs = correlation.recovery(2, 0.4, 0.02, paths=8_000, seed=1, device="cpu")
    assert runs["alone"].to_numpy() == pytest.approx(runs["prior"].to_numpy(), abs=0.02)
    assert np.abs(runs["prior"] - runs["truth"]).max() > 0.1
    assert runs["with_quotes"].to_numpy() == pytest.approx([-0.8, 0.8], abs=0.06)


def test_each_inner_quote_is_hidden_once():
    chain = DataFolder().chain("SYNGLD")
    smile = chain.smile("2025-09-19")
    prices = baskets.held_out_prices(chain, smile.expiry, folds=2)
    assert prices["held_out"].sum() == len(smile) - 2
    assert prices[~prices["held_out"]]["inside"].all()


def test_one_asset_is_not_a_pair():
    with pytest.raises(MissingDataError, match="two assets"):
        baskets.usual_expiry(DataFolder(SampleMarket(assets=1)))
