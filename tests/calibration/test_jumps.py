import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import optimize

from rmot_lib import RmotWarning, calibrate, load_chain
from rmot_lib.calibration import bootstrap, fit, plans, starts
from rmot_lib.calibration.marquardt import marquardt
from rmot_lib.cli import main
from rmot_lib.market import SampleMarket
from rmot_lib.model import RoughJumps
from tests.smiles import TRUTH, smile_of, surface_of

EARNINGS = RoughJumps(
    0.2, 0.4, -0.4, 0.06, 0, 0.25, 4, 0.1, 9, (0.08, 0.25, 0.5, 1), (0.7, 1.8, 0.9, 1.1)
)


def test_exact_quotes_give_back_the_jumps_and_the_curve():
    found = calibrate(surface_of(EARNINGS), prior="jumps", shrink=False)
    assert found.converged
    assert found.iv_rmse < 1e-5
    names = ["hurst", "rho", "crash_share", "crash_rate", "rally_share", "rally_rate"]
    assert_allclose([found.params[n] for n in names], [vars(EARNINGS)[n] for n in names], rtol=0.02)
    times = [0.05, 0.2, 0.4, 0.9]
    assert_allclose(
        found.model.forward_variance(times), EARNINGS.forward_variance(times), rtol=5e-3
    )
    assert bootstrap(found, 3)["crash_rate"].std() < 0.1


def test_three_quotes_end_near_the_typical_jumps_and_say_so():
    with pytest.warns(RmotWarning, match="shrunk"):
        found = calibrate(smile_of(EARNINGS, count=3, span=(-0.05, 0.05)), prior="jumps")
    assert found.iv_rmse < 1e-3
    assert found.params["crash_rate"] == pytest.approx(starts.TYPICAL["crash_rate"], rel=0.2)


def test_the_errors_by_expiry_show_which_one_is_missed():
    smiles = surface_of()
    smiles[2] = smile_of(replace(TRUTH, v0=0.05, theta=0.05), 0.5, (-0.4, 0.2), 15, 1e-4)
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        errors = calibrate(smiles).by_expiry()
    assert errors["iv_rmse"].idxmax() == errors["atm_error"].idxmin() == 2
    assert list(errors["expiry"]) == [smile.expiry for smile in smiles]


def test_fits_in_one_batch_are_the_fits_made_alone():
    surfaces = [surface_of(), surface_of(replace(TRUTH, rho=0.2, v0=0.09), count=40)]
    planned = [plans.plan_for(smiles, "paper") for smiles in surfaces]
    for plan, together in zip(planned, fit.search_together(planned), strict=True):
        alone = fit.search_together([plan])[0]
        assert vars(together.model) == pytest.approx(vars(alone.model), rel=1e-3)


@pytest.mark.parametrize("upper", [5.0, 0.6])
def test_marquardt_agrees_with_scipy_on_rosenbrocks_valley(upper):
    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0], 0.1])

    limits = np.array([-5.0, -5.0]), np.array([upper, 5.0])
    search, seen = marquardt(np.array([-1.2, 1.0]), *limits, budget=100), []
    with pytest.raises(StopIteration, match="True"):
        seen.append(next(search))
        while True:
            slopes = np.array([[-20 * seen[-1][0], 10], [-1, 0], [0, 0]])
            seen.append(search.send((residuals(seen[-1]), slopes)))
    assert_allclose(
        seen[-1], optimize.least_squares(residuals, [-1.2, 1], bounds=limits).x, atol=1e-3
    )


@pytest.mark.parametrize(
    ("chain", "most"),
    [
        ("spx-2019/SPX_20190612.csv", 0.003),
        ("2026-07-10/SPY.json", 0.006),
        ("2026-07-10/NVDA.json", 0.005),
    ],
)
def test_real_chains_fit_closely_and_without_a_warning(shared, chain, most):
    quotes = load_chain(shared / "market" / chain)
    with warnings.catch_warnings(action="error", category=RmotWarning):
        found = calibrate(quotes, prior="jumps")
    assert found.iv_rmse < most
    assert found.by_expiry()["atm_error"].abs().max() < 0.008


def test_the_prior_reaches_every_command(tmp_path, monkeypatch):
    monkeypatch.setattr(plans, "paper_starts", None)  # so that a fit of the paper's prior fails
    folder = SampleMarket(assets=2, days=2).write(tmp_path / "market")
    chain, book = str(folder / "2025-07-11/SYNIDX.csv"), tmp_path / "book.csv"
    book.write_text(
        CliRunner().invoke(main, ["capital", "--example", "--data", str(folder)]).stdout
    )
    expiry, few = ["--expiry", "2025-08-15"], ["--paths", "2000", "--device", "cpu"]
    commands = {
        "params": ["calibrate", chain],
        "bounds": ["bounds", chain, *expiry, "--payoff", "asian-call:4000", *few],
        "assets": ["basket", str(folder), *expiry, "--payoff", "call:1", *few],
        "charges": ["capital", str(book), "--data", str(folder), "--jobs", "1", *few],
        "days": ["backtest", str(folder), "--no-resume", "--jobs", "1"],
    }
    for key, command in commands.items():
        result = CliRunner().invoke(main, [*command, "--json", "--prior", "jumps"])
        assert result.exit_code == 0, result.output
        assert json.loads(result.stdout)[key]
