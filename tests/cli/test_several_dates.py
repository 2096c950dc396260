import json

import pytest
from click.testing import CliRunner
from rmot_lib.pricing.paths import path_bounds

from rmot_lib import RmotWarning
from rmot_lib.cli import main
from rmot_lib.market import SampleMarket

EXPIRIES = ["--expiry", "2025-08-15", "--expiry", "2025-09-19"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = SampleMarket(assets=1, days=1).write(tmp_path_factory.mktemp("sample") / "market")
    return next(folder.glob("20*/*.csv"))


def bounds(*arguments):
    return CliRunner().invoke(main, ["bounds", "--paths", "4000", *map(str, arguments)])


def nested(row):
    return (
        row["classical_lower"] < row["lower"] < row["price"] < row["upper"] < row["classical_upper"]
    )


def test_json_for_two_expiries(path):
    result = bounds(
        path, *EXPIRIES, "--payoff", "forward-straddle:1.0", "--payoff", "variance", "--json"
    )
    report = json.loads(result.stdout)
    straddle, variance = report["bounds"]
    assert nested(straddle)
    assert straddle["converged"]
    assert 0 < straddle["upper_error"] <= straddle["std_error"] < 0.01 * straddle["price"]
    assert (straddle["classical_sharp"], variance["classical_sharp"]) == (True, False)
    assert variance["classical_upper"] is None
    assert [smile["expiry"] for smile in report["expiries"]] == EXPIRIES[1::2]
    assert report["expiries"][0]["not_imposed"]
    assert report["martingale_residual"] < 1e-9
    assert report["effective_paths"] > 3000
    swapped = path_bounds(path, EXPIRIES[:0:-2], "forward-straddle:1", paths=4000)
    assert swapped.rmot[0].upper == pytest.approx(straddle["upper"])


def test_a_path_payoff_needs_only_one_expiry(path):
    table = bounds(path, *EXPIRIES[:2], "--payoff", "asian-call:4000").stdout
    assert "synthetic quotes" in table
    assert "may not be the best: asian-call:4000" in table


def test_a_payoff_beyond_the_paths_stays_inside_its_classical_bounds(path):
    with pytest.warns(RmotWarning) as caught:
        found = path_bounds(path, EXPIRIES[1::2], "put:2700", paths=2000)
    assert any("use only those that they do" in str(note.message) for note in caught)
    assert (
        found.classical[0].lower
        <= found.rmot[0].lower
        <= found.rmot[0].upper
        <= found.classical[0].upper
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (EXPIRIES[:2], "needs two expiries"),
        (EXPIRIES[:2] * 2, "must differ"),
        ([*EXPIRIES, "--expiry", "2031-01-01"], "after the last expiry"),
        ([*EXPIRIES, "--divergence", "kl"], "use chi2"),
        ([*EXPIRIES, "--paths", "10"], "At least 2,000 paths"),
        ([*EXPIRIES, "--radius", "-1"], "radius"),
        ([*EXPIRIES, "--payoff", "cliquet:1"], "forward-call:k"),
    ],
)
def test_bad_requests_exit_2(path, arguments, cause):
    result = bounds(path, "--payoff", "forward-call:1", *arguments)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_real_spx_quotes(shared):
    chain = shared / "market/spx-2019/SPX_20190612.csv"
    dates = ["--expiry", "2019-07-19", "--expiry", "2019-10-18"]
    report = json.loads(bounds(chain, *dates, "--payoff", "forward-straddle:1.0", "--json").stdout)
    assert report["quotes"] > 250
    assert nested(report["bounds"][0])
    assert report["bounds"][0]["classical_sharp"]
