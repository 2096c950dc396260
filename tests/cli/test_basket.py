import json
import shutil

import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from rmot_lib.market import SampleMarket

PAIR = ("--tickers", "SYNGLD,syn05")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two usable assets, one with no closes and one with a damaged chain."""
    root = SampleMarket(assets=6, days=1).write(tmp_path_factory.mktemp("basket") / "market")
    chains = root / "2025-07-11"
    for name in ("SYNIDX", "SYNTEC"):
        (chains / f"{name}.csv").unlink()
    (chains / "SYNSML.csv").write_text("not,a\nchain,at all\n")
    (root / "closes" / "SYN06.csv").unlink()
    closes = shutil.move(root / "closes", root.parent / "history")

    def invoke(*options, closes=("--closes", str(closes))):
        usual = ["basket", str(chains), *closes, "--expiry", "2025-09-19", "--paths", "2000"]
        return CliRunner().invoke(main, [*usual, "--payoff", "call:1.02", *options])

    return invoke


def test_json_holds_the_bounds_and_says_what_was_skipped(run):
    result = run("--json", "--payoff", "call:3", "--payoff", "best-of:1")
    report = json.loads(result.stdout)
    assert sorted(report["tickers"]) == ["SYN05", "SYNGLD"]
    assert sorted(report["skipped"]) == ["SYN06", "SYNSML"]
    assert "Skipped SYN06: There are no closes" in result.stderr
    call, far, best = report["bounds"]
    ends = [call[k] for k in ("classical_lower", "lower", "price", "upper", "classical_upper")]
    assert ends == sorted(set(ends))
    assert call["black_scholes"] == pytest.approx(call["price"], rel=0.15)
    assert not far["resolved"]
    assert far["upper"] == far["classical_upper"] > 0
    assert best["classical_lower"] < best["lower"] < best["upper"] < best["classical_upper"]
    assert abs(best["bias"]) < 0.3 * (best["upper"] - best["lower"])
    assert report["synthetic"]
    assert report["correlation"]["prior_share"][0][1] == 1


def test_a_given_correlation_needs_no_closes_and_weights_name_the_assets(run):
    text = run("--weights", "SYN06=60,SYN05=40", "--correlation", "0.3", closes=()).stdout
    assert "basket forward of 100" in text
    assert "2 synthetic assets: SYN06, SYN05" in text
    assert "Correlations: given; 0% from options" in text


def test_joint_quotes_move_the_correlation(run, tmp_path):
    before = json.loads(run("--json", *PAIR).stdout)
    price, path = before["bounds"][0]["price"], tmp_path / "joint.csv"
    row = f"call:1.02,{1.1 * price},{1.11 * price},SYNGLD=0.5 SYN05=0.5"
    path.write_text(f"payoff,bid,ask,weights\n{row}\n")
    after = json.loads(run("--json", *PAIR, "--joint-quotes", str(path)).stdout)
    assert after["correlation"]["matrix"][0][1] > before["correlation"]["matrix"][0][1] + 0.1
    assert after["bounds"][0]["price"] == pytest.approx(1.105 * price, rel=0.005)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--tickers", "SYN06,NOPE"), "SYN06 cannot be used. There are no closes"),
        (("--tickers", "NOPE"), "no chain of NOPE"),
        (("--tickers", "SYN05,SYN05"), "only once"),
        (("--weights", "1,2"), "which asset has which weight"),
        ((*PAIR, "--weights", "1,2,3"), "3 weights for 2"),
        ((*PAIR, "--expiry", "2031-09-20"), "Usable expiries"),
        ((*PAIR, "--correlation", "1.5"), "correlation"),
        (("--payoff", "call:450"), "fraction of the forward"),
        (("--closes", "nowhere"), "no folder or file nowhere"),
        (("--paths", "5"), "at least 1000"),
        (("--jobs", "0"), "jobs"),
        (("--years", "-1"), "years"),
        (("--device", "abacus"), "unknown device"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, options, cause):
    result = run(*options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
