import json

import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from rmot_lib.market import SampleMarket, load_chain
from rmot_lib.model.heston.parameters import PARAMETER_NAMES


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = SampleMarket(assets=1, days=1).write(tmp_path_factory.mktemp("sample") / "market")
    return next(folder.glob("20*/*.csv"))


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_calibrate_prints_json_and_a_table(path):
    report = json.loads(run("calibrate", path, "--json", "--fix", "kappa=1").stdout)
    assert tuple(report["params"]) == tuple(report["std_errors"]) == PARAMETER_NAMES
    assert report["params"]["kappa"] == 1
    assert report["converged"]
    assert report["iv_rmse"] < 0.01
    assert "vol points" in run("calibrate", path).stdout


def test_bounds_cover_the_true_price_of_a_hidden_strike(path):
    chain = load_chain(path)
    smile = max(chain.smiles, key=len)
    strike, inner = 0.75 * smile.forward, f"{0.85 * chain.spot}:{1.08 * chain.spot}"
    options = ["--expiry", smile.expiry, "--strikes", inner, "--payoff", f"put:{strike}"]
    put, log = json.loads(run("bounds", path, *options, "--payoff", "log", "--json").stdout)[
        "bounds"
    ]
    market = SampleMarket(assets=1)
    truth = (
        market.true_prices(market.tickers[0], 0.75, smile.maturity) * smile.forward * smile.discount
    )
    assert put["classical_lower"] <= put["lower"] < truth < put["upper"] < put["classical_upper"]
    assert log["classical_upper"] is None
    assert "unbounded" in run("bounds", path, *options, "--payoff", "log").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--expiry", "2001-01-01", "--payoff", "put:1"], "lists no expiry"),
        (["--expiry", "2001-01-01", "--payoff", "pot:1"], "Unknown payoff"),
        (["--expiry", "2001-01-01", "--payoff", "log", "--radius", "nan"], "radius must be"),
    ],
)
def test_bad_input_exits_2_with_its_cause(path, options, message):
    result = run("bounds", path, *options, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_real_bounds_meet_the_quotes_that_were_hidden(shared):
    path = shared / "market/spx-2019/SPX_20190612.csv"
    payoffs = ["--payoff", "put:2200", "--payoff", "call:3200"]
    result = run(
        "bounds", path, "--expiry", "2019-09-20", "--strikes", "2500:3100", *payoffs, "--json"
    )
    quotes = load_chain(path).smile("2019-09-20").to_frame().set_index("strike").loc[[2200, 3200]]
    for row, quote in zip(json.loads(result.stdout)["bounds"], quotes.itertuples(), strict=True):
        assert row["classical_lower"] < row["lower"] < quote.bid
        assert quote.ask < row["upper"] < row["classical_upper"]
