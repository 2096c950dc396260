"""Programs written against a release keep working, and what it stored still opens.

Each version_N/ holds a release's names, and files as that release wrote them from synthetic data.
"""

import importlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import rmot_lib.frtb
from rmot_lib.cli import main
from rmot_lib.moved import MOVED
from rmot_lib.output.files import read_json
from rmot_lib.paper.running.published import Tolerance, compare
from tests.released.record import arguments, find, flags

RELEASE = Path(__file__).with_name("version_1")
SECOND_RELEASE = RELEASE.with_name("version_2")
ANSWERS = json.loads((SECOND_RELEASE / "surface_answers.json").read_text())


@pytest.fixture(params=[RELEASE, SECOND_RELEASE], ids=lambda folder: folder.name)
def recorded(request):
    lines = (request.param / "names.txt").read_text().splitlines()
    return {name: words for name, *words in map(str.split, lines)}


@pytest.fixture(scope="module")
def surface():
    return rmot_lib.load(SECOND_RELEASE / "surface.json")


def accepts_every_old_call(old, new):
    def positional(words):
        return [word.rstrip("=") for word in words[: [*words, "*"].index("*")]]

    def names(words):
        return {word.rstrip("=") for word in words} - {"*"}

    def required(words):
        return {word for word in words if not word.endswith(("=", "*"))}

    in_order = positional(new)[: len(positional(old))] == positional(old)
    return in_order and names(old) <= names(new) and required(new) <= required(old)


@pytest.mark.parametrize(
    ("new", "accepted"),
    [("a b= c= * d= e=", True), ("a b * d=", False), ("a * b= d=", False), ("a b=", False)],
)
def test_the_comparison_of_signatures_can_fail(new, accepted):
    assert accepts_every_old_call(["a", "b=", "*", "d="], new.split()) == accepted


def test_every_released_name_takes_the_arguments_that_it_took(recorded):
    names = {name: old for name, old in recorded.items() if ":" in name}
    assert len(names) > 500
    found = {name: arguments(find(name)) for name in names}
    assert not [n for n, old in names.items() if old and not accepts_every_old_call(old, found[n])]


def test_every_released_flag_remains(recorded):
    offered = flags(main)
    for command, old in recorded.items():
        if ":" not in command:
            assert set(old) <= set(offered[command]), command


def test_every_released_module_imports():
    for module in (RELEASE / "modules.txt").read_text().split():
        importlib.import_module(module)
    for old, new in MOVED.items():
        assert importlib.import_module(old) is sys.modules[new]


def test_the_subpackages_do_not_hide_the_functions_of_their_names():
    importlib.import_module("rmot_lib.paper.diagram")
    assert all(
        map(callable, [rmot_lib.frtb.capital, rmot_lib.frtb.backtest, rmot_lib.paper.diagram])
    )


def test_the_functions_do_not_hide_the_subpackages_of_their_names():
    import rmot_lib.frtb.backtest.plots as plots  # which nothing imports until it is needed
    import rmot_lib.frtb.capital.charges as charges

    assert charges.capital is rmot_lib.frtb.capital
    assert plots is sys.modules["rmot_lib.frtb.backtest.plots"]


@pytest.mark.parametrize("date", ANSWERS["dates"])
def test_a_released_surface_gives_the_answers_that_it_gave(surface, date):
    then, payoffs = ANSWERS["dates"][date], ANSWERS["payoffs"]
    assert (date in map(str, surface.expiries)) == then["listed"]
    assert surface.price(date, payoffs) == pytest.approx(then["price"], rel=1e-4, abs=1e-6)
    vols = surface.implied_vol(date, ANSWERS["strikes"])
    assert vols == pytest.approx(then["implied_vol"], abs=1e-5)
    bounds = surface.bounds(date, payoffs, radius=ANSWERS["radius"]).to_frame()
    for end in ("lower", "upper", "classical_lower", "classical_upper"):
        assert list(bounds[end]) == pytest.approx(then[end], rel=1e-3, abs=1e-4), end


def test_an_old_path_works_as_an_attribute_and_as_a_program():
    assert rmot_lib.frtb.__getattr__("coverage").basel_zone
    command = [sys.executable, "-m", "rmot_lib.paper.refresh", "--help"]
    assert "Refresh" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_released_run_still_builds_its_book(tmp_path):
    run = shutil.copytree(RELEASE / "run", tmp_path / "run")
    result = CliRunner().invoke(main, ["book", "--out", str(run)])
    assert result.exit_code == 0, result.output
    assert "Moments are finite up to" in (run / "book/verdicts.html").read_text(encoding="utf-8")
    assert (run / "claims.json").read_bytes() == (RELEASE / "run/claims.json").read_bytes()


def test_a_released_ledger_can_still_be_verified_against():
    compared = compare(RELEASE / "run", RELEASE / "run")
    assert {item.item for item in compared} >= {
        "stretched-tails verdict",
        "stretched-tails highest",
    }
    assert all(item.agrees(Tolerance(0, 0)) for item in compared)


@pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
def test_released_checkpoints_open_and_are_left_whole(tmp_path):
    folder = shutil.copytree(RELEASE / "checkpoints", tmp_path / "checkpoints")
    saved = {path: path.read_bytes() for path in sorted(folder.iterdir())}
    forecast = read_json(next(iter(saved)))["day"]["forecast"]
    days = rmot_lib.frtb.backtest(days=2, checkpoints=folder, jobs=1).days
    put = days[(days["name"] == "paper") & (days["contract"] == "put")].iloc[0]
    assert put["price"] == pytest.approx(forecast["contracts"]["put"]["price"], rel=1e-2)
    assert all(path.read_bytes() == content for path, content in saved.items())
