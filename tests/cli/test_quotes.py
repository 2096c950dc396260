import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from tests.market.quote_sheets import EXPIRIES, TODAY, plain_sheet, true_forward


@pytest.fixture
def run(tmp_path):
    def invoke(*options, sheet=None):
        (plain_sheet() if sheet is None else sheet).to_csv(tmp_path / "chain.csv", index=False)
        return CliRunner().invoke(main, ["quotes", str(tmp_path / "chain.csv"), *options])

    return invoke


def test_json_accounts_for_every_row(run):
    report = json.loads(run("--json", "--strikes", "90:").stdout)
    assert report["quote_date"] == str(TODAY)
    assert report["quotes"] + sum(report["dropped"].values()) == len(plain_sheet())
    assert report["dropped"]["outside the strike range"] == (plain_sheet()["strike"] < 90).sum()
    assert report["expiries"][-1]["forward"] == pytest.approx(true_forward(EXPIRIES[-1]), rel=1e-5)


def test_table_lists_expiries_and_reasons(run):
    text = run("--filters", "paper").stdout
    assert str(EXPIRIES[2]) in text
    assert "dropped: under 30 days to expiry" in text


def test_options_supply_what_the_file_lacks(run):
    sheet = plain_sheet().drop(columns=["quote_date", "open_interest"])
    sheet = sheet.rename(columns={"strike": "Basispreis"})
    assert "--column strike=NAME" in run(sheet=sheet).stderr
    assert "--date" in run("--column", "strike=Basispreis", sheet=sheet).stderr
    result = run("--column", "strike=Basispreis", "--date", str(TODAY), "--json", sheet=sheet)
    assert json.loads(result.stdout)["quotes"] > 50
    assert not result.stderr


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--strikes", "90", "LO:HI"),
        ("--strikes", "110:90", "lower strike first"),
        ("--strikes", "500:600", "outside the strike range"),
        ("--column", "strike", "strike=NAME"),
        ("--column", "colour=red", "no field 'colour'"),
        ("--rate", "4.5", "0.04"),
        ("--spot", "-1", "positive"),
        ("--date", "tomorrow", "YYYY-MM-DD"),
    ],
)
def test_bad_option_exits_2_with_its_cause(run, option, value, cause):
    result = run(option, value)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_everything_inferred_is_listed(run):
    sheet = plain_sheet().drop(columns="spot").assign(strike=lambda rows: rows["strike"] * 1000)
    text = run(sheet=sheet).stdout
    inferred = json.loads(run("--json", sheet=sheet).stdout)["inferred"]
    assert all(sentence in text for sentence in inferred)
    assert all(word in " ".join(inferred) for word in ("thousandths", "European", "No spot"))


def test_reading_data_does_not_import_torch(tmp_path):
    plain_sheet(underlying="ABC").to_csv(tmp_path / "chain.csv")
    program = """
import sys
from rmot_lib.cli import main
import rmot_lib.market.remote.pinned, rmot_lib.market.remote.today
main(["quotes", sys.argv[1]], standalone_mode=False)
main(["data", "fetch", "--help"], standalone_mode=False)
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program, tmp_path / "chain.csv"], check=True)
