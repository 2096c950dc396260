"""The set-up script's choices, seen in the commands that it prints. No index is contacted."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

SCRIPT = Path(__file__).parents[1] / "scripts" / "install.py"


@pytest.fixture
def install(monkeypatch, tmp_path):
    """The script, on Linux with no NVIDIA card and a pip with no settings."""
    spec = importlib.util.spec_from_file_location("install", SCRIPT)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    for name in [name for name in os.environ if name.startswith(("PIP_", "TORCH_INDEX"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(module, "NVIDIA_DRIVER_FILES", ())
    monkeypatch.setattr(module.platform, "system", lambda: "Linux")
    monkeypatch.setattr(sys, "argv", ["install.py", str(tmp_path / "venv"), "--dry-run"])
    return module


def commands(install, capsys):
    install.main()
    return capsys.readouterr().out.splitlines()


def test_linux_without_a_card_takes_torch_alone_from_the_cpu_index(install, capsys):
    torch, rest = commands(install, capsys)
    assert torch.endswith("--no-deps --index-url https://download.pytorch.org/whl/cpu torch")
    assert "constraints.txt" in torch
    assert "index-url" not in rest


@pytest.mark.parametrize("case", ["mac", "card", "environment", "file", "by choice"])
def test_otherwise_pip_is_left_to_itself(install, capsys, monkeypatch, tmp_path, case):
    if case == "mac":
        monkeypatch.setattr(install.platform, "system", lambda: "Darwin")
    elif case == "card":
        (tmp_path / "nvidia-smi").touch(mode=0o755)
    elif case == "environment":
        monkeypatch.setenv("PIP_INDEX_URL", tmp_path.as_uri())
    elif case == "file":
        (tmp_path / "pip.conf").write_text(f"[global]\nextra-index-url = {tmp_path.as_uri()}\n")
        monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    else:
        monkeypatch.setenv("TORCH_INDEX", "default")
    (command,) = commands(install, capsys)
    assert "index-url" not in command


@pytest.mark.parametrize(
    ("python", "machine", "macos", "cause"),
    [
        ((3, 9, 6), "arm64", "15.1", "make PYTHON="),
        ((3, 12, 0), "x86_64", "15.1", "Intel"),
        ((3, 12, 0), "arm64", "13.6", "macOS 14"),
        ((3, 11, 2), "arm64", "26.0", ""),
    ],
)
def test_an_unfit_mac_is_told_why(install, monkeypatch, python, machine, macos, cause):
    monkeypatch.setattr(install, "sys", SimpleNamespace(version_info=python))
    monkeypatch.setattr(install.platform, "system", lambda: "Darwin")
    monkeypatch.setattr(install.platform, "machine", lambda: machine)
    monkeypatch.setattr(install.platform, "mac_ver", lambda: (macos, (), machine))
    assert cause in install.unsupported()
    assert bool(cause) == bool(install.unsupported())


def test_a_ready_environment_finds_the_clone_when_its_pth_file_is_skipped(install, tmp_path):
    packages = tmp_path / "venv/lib/python3.12/site-packages"
    packages.mkdir(parents=True)
    (packages / "_rmot.pth").write_text(str(install.ROOT))
    (tmp_path / "venv/bin").mkdir()
    (tmp_path / "venv/bin/pip").touch()
    shutil.copyfile(install.PINS, tmp_path / "venv/.ready")

    def imported():
        # With -S, Python reads no .pth file, just as it reads no hidden one.
        program = "import rmot_lib.errors, rmot_lib.files; print(rmot_lib.__file__)"
        options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(packages)}, "text": True}
        return subprocess.run([sys.executable, "-S", "-c", program], capture_output=True, **options)

    assert "No module named 'rmot_lib'" in imported().stderr
    sys.argv.remove("--dry-run")
    install.main()
    assert imported().stdout.strip() == str(install.ROOT.resolve() / "rmot_lib/__init__.py")
    (packages / "_rmot.pth").write_text(str(tmp_path / "elsewhere"))
    assert "clone has moved" in imported().stderr
