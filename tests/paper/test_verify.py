"""What counts as the same result, and as the same data."""

import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from rmot_lib.errors import InputError
from rmot_lib.market import SampleMarket
from rmot_lib.output.files import write_json
from rmot_lib.paper.running.provenance import data_hashes, describe_data
from rmot_lib.paper.running.published import Tolerance, compare


def run_with(folder, label, table):
    exhibit = {"kind": "table", "label": label, "notebook": "chapter", "volatile": False}
    ledger = {"provenance": {"notebooks": {"chapter": {}}}, "claims": [], "exhibits": [exhibit]}
    (folder / "figures").mkdir(parents=True)
    write_json(folder / "claims.json", ledger)
    (folder / "figures" / f"{label}.csv").write_text(table)
    return folder


@pytest.mark.parametrize(
    ("label", "header", "before", "after", "agrees"),
    [
        ("width_sensitivity", "put", "0.00006", "0.00009", True),
        ("width_sensitivity", "put", "0.00006", "0.0009", False),
        ("hurst_estimates", "H", "0.00006", "0.00009", False),
        ("capital_charges", "charge,std error", "25.0,0.2", "25.7,0.2", True),
        ("capital_charges", "charge,std error", "25.0,0.2", "27.0,0.2", False),
    ],
)
def test_a_result_is_compared_within_its_own_error(tmp_path, label, header, before, after, agrees):
    published = run_with(tmp_path / "published", label, f"{header}\n{before}\n")
    rerun = run_with(tmp_path / "rerun", label, f"{header}\n{after}\n")
    assert compare(published, rerun)[0].agrees(Tolerance(0.01, 1e-8)) == agrees


def test_only_a_chapter_on_quotes_needs_the_data(monkeypatch):
    def stop(batch, folder):
        raise InputError(f"would run {batch.only}")

    monkeypatch.setattr("rmot_lib.paper.running.published.run_notebooks", stop)
    theorem, market = (
        CliRunner().invoke(main, ["verify", "--only", n]) for n in ("ldp", "backtest")
    )
    assert "would run ['large_deviations']" in theorem.stderr
    assert "give that with --data" in market.stderr


def test_outside_a_clone_the_run_that_the_package_carries_is_verified(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    asks_for_its_data = CliRunner().invoke(main, ["verify"])
    assert "the published run used" in asks_for_its_data.stderr
    own = {"provenance": {"data": {"label": "my own quotes", "sha256": {"a.csv": "0"}}}}
    write_json(tmp_path / "figures/claims.json", own)
    assert "used my own quotes" in CliRunner().invoke(main, ["verify"]).stderr


def test_notes_beside_the_data_are_not_data(tmp_path):
    SampleMarket().quotes("SYNIDX").to_frame().to_csv(tmp_path / "SYNIDX.csv", index=False)
    (tmp_path / "README.md").write_text("Where these came from.")
    (tmp_path / "MANIFEST.csv").write_text("file,bytes\nSYNIDX.csv,1\n")
    hashes = describe_data(tmp_path, tmp_path / "out")["sha256"]
    assert list(hashes) == ["SYNIDX.csv"]
    as_released = {"sha256": hashes | {"README.md": "0", "MANIFEST.csv": "1"}}
    assert data_hashes(as_released) == hashes
