"""The files that describe the environment agree with each other."""

import shutil
import subprocess
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from rattler import MatchSpec

import rmot_lib

ROOT = Path(rmot_lib.__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_conda_gets_the_same_requirements():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    names = {MatchSpec(spec, strict=True).name.normalized for spec in conda}
    assert {"python", "pip", "pytorch", "jupyterlab"} <= names
    listed = {spec.replace("pytorch", "torch") for spec in conda[2:] + pip["pip"][:-1]}
    assert listed == {*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["lab"]}


def test_every_requirement_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in pairs}
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    for requirement in (Requirement(text) for group in groups for text in group):
        if requirement.name != PROJECT["name"]:
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


def test_the_pins_allow_the_oldest_python_that_we_claim():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = {(canonicalize_name(line.split("==")[0]), line.split("==")[-1]) for line in lines}
    installed = [d for d in distributions() if (canonicalize_name(d.name), d.version) in pins]
    allowed = {d.name: SpecifierSet(d.metadata.get("Requires-Python", "")) for d in installed}
    assert [name for name, pythons in allowed.items() if "3.11.0" not in pythons] == []


def test_no_pandas_is_allowed_that_turns_a_blank_cell_into_the_text_nan():
    (pandas,) = [r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "pandas"]
    assert "2.3.3" not in pandas.specifier


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(("target", "passed"), [("book", "--jobs 3"), ("test", "RMOT_TEST_JOBS=3")])
def test_make_passes_on_the_number_of_jobs(target, passed):
    command = ["make", "--dry-run", target, "JOBS=3"]
    assert passed in subprocess.check_output(command, cwd=ROOT, text=True)
