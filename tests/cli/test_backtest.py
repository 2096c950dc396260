import json

from click.testing import CliRunner

from rmot_lib.cli import main


def test_a_second_run_resumes_and_prints_the_same(tmp_path, monkeypatch):
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path))
    older = tmp_path / "v1-older" / "backtest" / "day.json"
    older.parent.mkdir(parents=True)
    older.write_text("{}")
    arguments = ["backtest", "--days", "2"]
    first, second = (CliRunner().invoke(main, [*arguments, "--json"]) for _ in range(2))
    assert first.stdout == second.stdout
    assert "another version" in first.stderr
    assert "another version" not in second.stderr
    assert "2 days were read from checkpoints" in second.stderr
    content = json.loads(first.stdout)
    assert content["synthetic"]
    assert [(t["name"], t["observations"], t["zone"]) for t in content["tests"][1:]] == [
        ("option", 1, "green"),
        ("underlying", 1, "green"),
    ]
    assert "Synthetic quotes from 2025-07-10" in CliRunner().invoke(main, arguments).stdout


def test_a_folder_without_daily_chains_exits_2(tmp_path):
    result = CliRunner().invoke(main, ["backtest", str(tmp_path), "--no-resume"])
    assert result.exit_code == 2
    assert "no series of daily chains" in result.stderr
