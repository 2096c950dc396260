import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from rmot_lib.basket import Correlation, JointQuote, copula, joint_bounds, joint_measure
from rmot_lib.basket.copula import FarQuotesWarning
from rmot_lib.basket.quantiles import marginal_values
from rmot_lib.basket.sampling import Assets, RoughRanks
from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.model import black
from rmot_lib.paper.experiments.correlation import final_spots
from rmot_lib.transport import tilt
from tests.mps_checks import mps_rules, needs_mps


def test_quantile_cells_keep_the_fourier_prices(marginals, models):
    values = marginal_values(marginals["A"], 20_000)
    strikes = np.array([0.7, 0.93, 1.0, 1.08, 1.2])
    calls = np.maximum(values[:, None] - strikes, 0).mean(0)
    assert calls == pytest.approx(models["A"].call(strikes, 0.25).numpy(), abs=1e-6)
    assert (np.diff(values) > 0).all()


def test_every_quote_forward_and_correlation_is_met(measure):
    weights = measure.weights
    assert weights @ measure.spots == pytest.approx(100, abs=1e-6)
    for spots, marginal in zip(measure.moneyness.T, measure.marginals, strict=True):
        smile = marginal.smile
        sign = np.where(smile.is_call, 1, -1)
        prices = weights @ np.maximum(sign * (spots[:, None] - smile.moneyness), 0)
        assert ((smile.bids - 1e-9 <= prices) & (prices <= smile.asks + 1e-9)).all()
    assert measure.realised_correlation == pytest.approx(measure.correlation.matrix, abs=0.005)
    assert measure.effective_paths > 3_950
    assert measure.residuals()["largest_miss"].max() < 1e-9


def test_lognormal_assets_give_margrabes_price(lognormal_pair):
    exchange = joint_bounds(joint_measure(lognormal_pair, 0.4, paths=20_000), "spread:0")
    exact = float(black.call(1.0, 0.5 * np.sqrt(0.04 + 0.09 - 2 * 0.4 * 0.2 * 0.3)))
    assert exchange.price == pytest.approx(exact, abs=5 * exchange.price_error)
    assert exchange.price_error < 0.005 * exact


def test_quotes_from_the_model_give_back_the_joint_model(pair, models):
    truth = final_spots([models["A"], models["B"]], 0.25, 0.6, paths=300_000, seed=5)
    found = joint_measure(pair, np.corrcoef(np.log(truth).T), paths=20_000)
    assert found.price("put:0.9") == pytest.approx(np.maximum(0.9 - truth.mean(1), 0).mean(), 0.025)


def test_a_joint_quote_is_met_and_narrows_its_neighbours(pair, measure):
    loose = joint_measure(pair, measure.correlation.widened(0.3), paths=3_000)
    level = 1.02 * loose.price("call:1")
    quote = JointQuote("call:1", 999 * level, 1_000 * level, {"A": 500, "B": 500})
    tight = joint_measure(pair, loose.correlation, quotes=[quote], paths=3_000)
    assert 0.999 * level - 1e-9 <= tight.price("call:1") <= level
    assert joint_bounds(tight, "call:1.02").width < joint_bounds(loose, "call:1.02").width / 2


def test_an_impossible_joint_quote_is_an_error(pair):
    quote = JointQuote("call:1", 0.2, 0.21, {"A": 0.5, "B": 0.5})
    with pytest.raises(InputError, match="joint quotes"):
        joint_measure(pair, 0.5, quotes=[quote], paths=1_000)


def test_an_impossible_correlation_is_reported(pair):
    with pytest.warns(RmotWarning, match="cannot have these correlations") as caught:
        found = joint_measure(pair, -1, paths=2_000)
    assert f"{1 + found.realised_correlation[0, 1]:.3f}" in str(caught[0].message)


def test_an_impossible_covariance_is_stretched_and_counted(pair):
    beyond = replace(
        Correlation.of(-0.99, "AB"), lower=np.full((2, 2), -9), upper=np.eye(2) * 9 - 8
    )
    with pytest.warns(RmotWarning, match="cannot have these correlations"):
        found = joint_measure(pair, beyond, paths=2_000)
    row = found.residuals().set_index("constraint").loc["covariance intervals"]
    assert row["stretched"] == 1
    assert row["largest_miss"] == pytest.approx(8 + found.realised_correlation[0, 1], abs=0.01)


def test_a_quote_beyond_the_last_path_is_counted_not_dropped(marginals, models):
    strikes = np.array([0.42, 0.9, 1.1])
    prices = models["A"].otm_price(strikes, 0.25).numpy()
    smile = replace(marginals["A"].smile, strikes=100 * strikes, bids=prices, asks=1.1 * prices)
    with pytest.warns(FarQuotesWarning, match="too few for some far quotes"):
        found = joint_measure({"A": tilt(models["A"], smile)}, 1, paths=1_000)
    row = found.residuals().set_index("constraint").loc["option quotes"]
    assert (row["count"], row["stretched"]) == (3, 1)
    assert row["largest_miss"] == pytest.approx(prices[0])


def test_an_asset_may_have_no_quotes(pair, models):
    bare = tilt(models["B"], pair["B"].smile.select(slice(0)))
    widths = [
        joint_bounds(joint_measure(assets, 0.5, paths=2_000), "call:1").width
        for assets in (pair, pair | {"B": bare})
    ]
    assert widths[1] > widths[0]


def test_too_many_pairs_keep_the_strongest(marginals, measure, monkeypatch):
    monkeypatch.setattr(copula, "_MOST_PAIRS", 1)
    with pytest.warns(RmotWarning, match="1 strongest of 3"):
        found = joint_measure(marginals, measure.correlation, paths=1_000)
    assert np.ravel(found.constraints.pairs).tolist() == [0, 1]


def test_a_seed_fixes_the_paths(pair):
    first, again, other = (joint_measure(pair, 0.5, paths=1_000, seed=s) for s in (3, 3, 4))
    assert first.price("call:1") == again.price("call:1") != other.price("call:1")


def test_the_nudging_of_ranks_obeys_the_rules_of_mps(pair):
    target = np.array([[1, 0.9], [0.9, 1]])
    ranks = RoughRanks.simulate(Assets.of(pair, 2_000), np.eye(2), 0, "cpu")
    with mps_rules():
        spots = ranks.spots(target)
    assert np.corrcoef(np.log(spots).T) == pytest.approx(target, abs=0.002)


@needs_mps
def test_mps_agrees_with_the_cpu(pair):
    cpu, mps = (joint_bounds(joint_measure(pair, 0.5, device=d), "call:1") for d in ("cpu", "mps"))
    assert mps.upper == pytest.approx(cpu.upper, abs=6 * cpu.high.std_error)


def test_bad_marginals_and_sizes_are_refused(pair, models):
    later = tilt(models["B"], replace(pair["B"].smile, expiry=dt.date(2040, 1, 1)))
    for assets, options, cause in [
        (pair | {"B": later}, {}, "must share one"),
        (pair | {"B": models["B"]}, {}, "tilt"),
        ({}, {}, "1 to 200"),
        (pair, {"paths": 10}, "at least 1000"),
        (pair, {"paths": 10**11}, "fewer paths"),
    ]:
        with pytest.raises(InputError, match=cause):
            joint_measure(assets, 0.5, **options)
