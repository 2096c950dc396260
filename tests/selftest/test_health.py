"""What "auto", a named device and `rmot doctor` do when a GPU is sound, and when it is not."""

import json
import sys
import warnings
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner

from rmot_lib import InputError, RmotWarning
from rmot_lib.cli import main
from rmot_lib.runtime import device_health, devices, user_cache
from rmot_lib.runtime.devices import resolve_device
from rmot_lib.selftest.kernels import KERNELS

STAND_IN = str(Path(__file__).with_name("stand_in.py"))
PASSES = f"print('{device_health.REPORT_PREFIX}{json.dumps({'finished': True})}')"


@pytest.fixture
def child(monkeypatch, tmp_path):
    """A machine with MPS. The function sets the child's arguments, as a new process would find."""
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(devices, "_warned_of", set())
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path))
    monkeypatch.delenv("RMOT_DEVICE")

    def use(*arguments):
        monkeypatch.setattr(device_health, "_COMMAND", [sys.executable, *arguments])
        device_health._remembered_fault.cache_clear()

    yield use
    device_health._remembered_fault.cache_clear()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("crash", "paths crashed .*Abort.*tensor is empty"), ("wrong", "paths differs from the CPU")],
)
def test_auto_leaves_a_faulty_gpu_and_a_named_one_is_refused(child, monkeypatch, fault, cause):
    child(STAND_IN, fault)
    with pytest.warns(RmotWarning, match=cause):
        assert resolve_device().type == "cpu"
    with warnings.catch_warnings(action="error"):
        assert resolve_device().type == "cpu"
    with pytest.raises(InputError, match=cause):
        resolve_device("mps")
    monkeypatch.setenv("RMOT_DEVICE", "mps")
    with pytest.raises(InputError, match=cause):
        resolve_device()


@pytest.mark.parametrize(
    "change",
    [(user_cache, "code_hash", lambda: "edited"), (device_health.platform, "platform", lambda: "")],
)
def test_a_result_is_remembered_until_the_code_or_system_changes(child, monkeypatch, change):
    child("-c", PASSES)
    assert resolve_device().type == "mps"
    child("-c", "raise SystemExit(3)")
    assert resolve_device().type == "mps"
    monkeypatch.setattr(*change)
    child("-c", "raise SystemExit(3)")
    with pytest.raises(InputError, match="status 3"):
        resolve_device("mps")


@pytest.mark.parametrize(
    ("script", "cause"), [("pass", "status 0"), ("import time; time.sleep(60)", "no answer")]
)
def test_silence_is_not_a_pass(child, monkeypatch, script, cause):
    monkeypatch.setattr(device_health, "_MOST_SECONDS", 0.3 if "sleep" in script else 60)
    child("-c", script)
    assert cause in device_health.known_fault("mps")


def test_a_damaged_record_is_tested_again(child, tmp_path):
    child("-c", "pass")
    assert device_health.known_fault("mps")
    next(tmp_path.rglob("device-*.json")).write_text("{")
    child("-c", PASSES)
    assert not device_health.known_fault("mps")


def test_the_doctor_reports_a_failure_and_then_a_cure(child):
    child("-c", "raise SystemExit('no driver')")
    result = CliRunner().invoke(main, ["doctor", "--json"])
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"], report["device"]) == (1, False, "cpu")
    assert "no driver" in report["fault"]
    child("-c", PASSES)
    assert "mps agrees with the CPU" in CliRunner().invoke(main, ["doctor"]).stdout
    assert resolve_device().type == "mps"


def test_the_doctor_runs_every_kernel():
    report = json.loads(CliRunner().invoke(main, ["doctor", "--json"]).stdout)
    assert (report["ok"], report["device"]) == (True, "cpu")
    assert [kernel["kernel"] for kernel in report["kernels"]] == list(KERNELS)
