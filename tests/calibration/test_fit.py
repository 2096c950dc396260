from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmot_lib import InputError, RmotWarning, RoughHeston, calibrate, load_chain
from rmot_lib.calibration import fisher_information
from rmot_lib.market import SampleMarket
from tests.smiles import TRUTH, smile_of, surface_of

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
FOUR = ("hurst", "vol_of_vol", "rho", "v0")
HELD = {"kappa": TRUTH.kappa, "theta": TRUTH.theta}


@pytest.mark.parametrize("truth", [TRUTH, RoughHeston(0.35, 0.9, 0.2, 0.15, 2.5, 0.09)])
@pytest.mark.parametrize("weights", ["vol", "spread"])
def test_recovers_the_model_behind_exact_quotes(truth, weights):
    found = calibrate(surface_of(truth), weights=weights)
    assert found.converged
    assert found.d_eff == 6
    assert_allclose(astuple(found.model), astuple(truth), rtol=2e-3)


def test_the_papers_optimiser_finds_the_same_four_parameters():
    found = calibrate(surface_of(), weights="spread", method="l-bfgs-b", fixed=HELD)
    assert found.converged
    assert_allclose(astuple(found.model), astuple(TRUTH), rtol=5e-3)
    assert found.std_errors["kappa"] == 0


def test_cramer_rao_errors_match_the_scatter_of_repeated_fits():
    from rmot_lib.paper.experiments.identifiability import Design, repeated_fits

    design = Design(strikes=60, expiries=3)
    scatter = repeated_fits(TRUTH, design, repeats=80, seed=1).std()
    bound = fisher_information(TRUTH, *design.points, design.noise, FOUR).std_errors
    for name in FOUR:  # a standard deviation from 80 draws is good to 8%
        assert scatter[name] == pytest.approx(bound[name], rel=0.25)


def test_thin_quotes_are_shrunk_with_a_warning():
    with pytest.warns(RmotWarning) as caught:
        found = calibrate(smile_of(count=4, spread=0.02))
    messages = " ".join(str(warning.message) for warning in caught)
    assert "shrunk" in messages
    assert "not identified: hurst" in messages
    assert found.converged
    assert found.d_eff <= 4
    assert found.iv_rmse < 0.005


def test_a_parameter_on_its_bound_is_named():
    with pytest.warns(RmotWarning, match="On a bound.*hurst"):
        found = calibrate(surface_of(replace(TRUTH, hurst=0.005)), fixed=HELD)
    assert found.at_bound == ("hurst",)


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr("rmot_lib.calibration.search._BUDGET", 2)
    with pytest.warns(RmotWarning, match="stopped before it converged"):
        found = calibrate(surface_of(), start=replace(TRUTH, rho=0.3))
    assert not found.converged


def test_a_dataframe_and_its_chain_give_the_same_fit(tmp_path):
    import pandas as pd

    folder = SampleMarket(assets=1, days=1).write(tmp_path / "market")
    path = next(folder.glob("20*/*.csv"))
    from_frame = calibrate(pd.read_csv(path))
    assert from_frame.params == pytest.approx(calibrate(load_chain(path)).params)
    assert from_frame.iv_rmse < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "equal"}, "Unknown weights"),
        ({"fixed": {"nu": 1}}, "Unknown parameter 'nu'"),
        ({"fixed": {"hurst": 0.9}}, "hurst must be in"),
        ({"weights": "spread"}, "ask above its bid"),
        ({"strikes": (1, 2)}, "need a path"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        calibrate(smile_of(), **options)


def test_a_parameter_that_moves_no_quote_has_an_infinite_error():
    fisher = fisher_information(
        replace(TRUTH, kappa=0), np.linspace(0.8, 1.1, 9), [[0.1], [1]], 0.002
    )
    assert fisher.std_errors["theta"] == np.inf
    assert np.isfinite(fisher.std_errors["hurst"])


def test_real_index_quotes_fit_to_a_fraction_of_a_vol_point(shared):
    found = calibrate(shared / "market/spx-2019/SPX_20190612.csv")
    assert found.converged
    assert found.iv_rmse < 0.008


@pytest.mark.parametrize("ticker", ["NVDA", "JNJ", "TLT"])
def test_awkward_real_chains_need_no_help(shared, ticker):
    found = calibrate(shared / f"market/2026-07-10/{ticker}.json")
    assert found.converged
    assert found.iv_rmse < 0.02


def test_spread_weights_refuse_a_quote_whose_spread_is_only_rounding():
    smile = smile_of()
    asks = np.r_[smile.bids[0] * (1 + 1e-14), smile.asks[1:]]
    with pytest.raises(InputError, match="every ask above its bid"):
        calibrate([replace(smile, asks=asks)], weights="spread")
