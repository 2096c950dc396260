import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from rmot_lib.market import SampleMarket


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    chain, saved = folder / "SYNIDX.csv", folder / "saved.json"
    quotes = SampleMarket().quotes("SYNIDX").to_frame()
    quotes[quotes["expiry"].astype(str) < "2025-11"].to_csv(chain, index=False)
    result = run("fit", chain, "--out", saved, "--plot", folder / "fit.png", "--json")
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["prior"] == "jumps" and "Warning" not in result.stderr
    return chain, saved


def test_a_saved_surface_answers_as_its_chain_does_without_a_fit(files, monkeypatch):
    chain, saved = files
    asked = [
        "--expiry",
        "3 Sep 2025",
        "--payoff",
        "put:3000:3400:200",
        "--coverage",
        0.95,
        "--json",
    ]
    fresh = json.loads(run("bounds", chain, "--prior", "jumps", *asked).stdout)
    monkeypatch.setattr("rmot_lib.calibration.fit.plan_for", None)
    answer = json.loads(run("bounds", saved, *asked).stdout)
    assert (answer["listed"], answer["coverage"], len(answer["bounds"])) == (False, 0.95, 3)
    for own, other in zip(answer["bounds"], fresh["bounds"], strict=True):
        assert own["upper_vol"] == pytest.approx(other["upper_vol"], rel=1e-6)
    paths = ["--expiry", "2025-08-15", "--payoff", "asian-call:4000", "--paths", 4000, "--json"]
    assert json.loads(run("bounds", saved, *paths).stdout)["params"] == answer["params"]


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_replaces_its_own_file_and_no_other(files, tmp_path, suffix):
    plot = tmp_path / f"plot.{suffix}"
    command = ["bounds", files[1], "--expiry", "10d", "--payoff", "put:3700", "--plot", plot]
    assert run(*command).exit_code == run(*command).exit_code == 0
    plot.write_text("mine")
    assert run(*command).exit_code == 2 and plot.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--expiry", "5y"], "after the last expiry"),
        (["--expiry", "1m", "--strikes", "1:2"], "--strikes cannot change"),
        (["--expiry", "1m", "--prior", "paper"], "--prior cannot change"),
        (["--expiry", "1m", "--coverage", 0.9, "--radius", 1], "give one of"),
        (["--expiry", "1m", "--plot", "plot.txt"], "must end in .png"),
    ],
)
def test_bad_requests_exit_2_with_the_cause(files, options, message):
    result = run("bounds", files[1], "--payoff", "put:3000", *options)
    assert result.exit_code == 2 and message in result.stderr


def test_a_command_that_draws_nothing_does_not_import_matplotlib(files):
    arguments = ["bounds", str(files[1]), "--expiry", "10d", "--payoff", "put:3700"]
    code = f"import sys, rmot_lib.cli as c; c.main({arguments}, standalone_mode=False)\n"
    subprocess.run(
        [sys.executable, "-c", code + "sys.exit('matplotlib' in sys.modules)"], check=True
    )
