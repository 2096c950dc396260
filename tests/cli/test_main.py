import json
import math
import os
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import rmot_lib
from rmot_lib.cli import main, notebooks
from rmot_lib.cli.output import print_json, print_table
from rmot_lib.errors import ConvergenceError, InputError, warn

MANUAL = Path(rmot_lib.__file__).parents[1] / "book/manual/commands.md"


def invoke(monkeypatch, body):
    monkeypatch.setattr(notebooks, "command", click.command("notebooks")(body))
    return CliRunner().invoke(main, ["notebooks"])


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (InputError("no strikes"), 2, "no strikes"),
        (ConvergenceError("stalled"), 1, "stalled"),
        (PermissionError(13, "Permission denied", "out"), 2, "out: Permission denied"),
    ],
)
def test_an_error_is_one_line(monkeypatch, error, code, message):
    def body():
        raise error

    result = invoke(monkeypatch, body)
    assert (result.exit_code, result.stdout, result.stderr) == (code, "", f"Error: {message}\n")


def test_warnings_stay_out_of_json(monkeypatch):
    def body():
        warn("thin\nchain")
        warn("thin\nchain")
        print_json({"upper": math.inf})

    result = invoke(monkeypatch, body)
    assert json.loads(result.stdout) == {"format_version": 1, "upper": None}
    assert result.stderr == "Warning: thin chain\n"


def test_tables_align(capsys):
    rows = [{"payoff": "put", "upper": 12.5}, {"payoff": "power:2", "upper": math.inf}]
    print_table(rows, {"upper": ".2f"})
    assert capsys.readouterr().out.splitlines() == [
        "payoff       upper",
        "put          12.50",
        "power:2  unbounded",
    ]


def test_help_loads_no_plotting_notebooks_or_network():
    script = (
        "import sys; from rmot_lib.cli import main; main(['--help'], standalone_mode=False); "
        "sys.exit(str({'matplotlib', 'papermill', 'yfinance'} & set(sys.modules) or '') or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def reference(group, parent):
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        context = click.Context(command, parent, name)
        if isinstance(command, click.Group):
            yield from reference(command, context)
        else:
            yield f"## {context.command_path}\n\n```text\n{command.get_help(context)}\n```\n"


def test_the_manual_shows_every_command_as_it_is():
    root = click.Context(main, info_name="rmot", terminal_width=88, help_option_names=[])
    introduction = MANUAL.read_text().split("## rmot ")[0]
    expected = introduction + "\n".join(reference(main, root))
    if os.environ.get("UPDATE_MANUAL"):
        MANUAL.write_text(expected)
    assert MANUAL.read_text() == expected, "run make manual"


@pytest.mark.parametrize(
    ("modules", "unused"),
    [
        ("calibration", "scipy.stats rmot_lib.transport joblib"),
        ("pricing.single_expiry pricing.paths", "scipy.stats rmot_lib.basket joblib"),
        ("frtb", "scipy.stats rmot_lib.paper"),
    ],
)
def test_a_command_s_work_imports_only_what_it_uses(modules, unused):
    imports = "; ".join(f"import rmot_lib.{module}" for module in modules.split())
    unwanted = {*unused.split(), "matplotlib", "IPython", "yfinance", "requests", "openpyxl"}
    script = f"import sys; {imports}; sys.exit(str({unwanted} & set(sys.modules) or '') or 0)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
