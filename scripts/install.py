"""Make a virtual environment and install the pinned project into it. `make` runs this first.

It uses the standard library alone, and syntax old enough for any python3 to say what is wrong.
"""

import argparse
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PINS = ROOT / "constraints.txt"
# The Pythons for which every pin has a wheel.
OLDEST, NEWEST = (3, 11), (3, 14)
OLDEST_MACOS = 14
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
NVIDIA_DRIVER_FILES = ("/proc/driver/nvidia/version", "/dev/nvidiactl")


def unsupported() -> str:
    """Why the pins cannot be installed with this interpreter, or nothing if they can."""
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        names = [f"python3.{minor}" for minor in range(NEWEST[1], OLDEST[1] - 1, -1)]
        present = [name for name in names if shutil.which(name)]
        remedy = "run" if present else "install one, and run"
        return (
            f"The pinned packages need Python 3.{OLDEST[1]} to 3.{NEWEST[1]}, and this is "
            f"{platform.python_version()}: {remedy} make PYTHON={(present or names)[0]}"
        )
    if sys.version_info[:3] == (3, 14, 1):
        return "networkx, which PyTorch needs, refuses Python 3.14.1: use any other 3.14."
    if platform.system() == "Darwin":
        if platform.machine() != "arm64":
            return "PyTorch has no build for Intel Macs. On Apple silicon, use an arm64 Python."
        if int(platform.mac_ver()[0].split(".")[0]) < OLDEST_MACOS:
            return f"PyTorch needs macOS {OLDEST_MACOS} or later."
    return ""


def has_nvidia_card() -> bool:
    return bool(shutil.which("nvidia-smi")) or any(Path(f).exists() for f in NVIDIA_DRIVER_FILES)


def pip_has_an_index(python: str) -> bool:
    """Whether pip's files or environment say where packages come from."""
    command = [python, "-m", "pip", "config", "list"]
    settings = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    setting = r"^(global|install|:env:)\.(index-url|extra-index-url|no-index)='[^']"
    return bool(re.search(setting, settings, flags=re.MULTILINE))


def torch_index(python: str) -> str:
    """The index to take PyTorch from, or nothing for pip's own."""
    chosen = os.environ.get("TORCH_INDEX")
    if chosen:
        return "" if chosen == "default" else chosen
    if platform.system() != "Linux" or has_nvidia_card() or pip_has_an_index(python):
        return ""
    return CPU_INDEX


def steps(python: Path, index: str) -> "list[tuple[str, list[str], str]]":
    """What each step installs, its command, and what to try if it fails."""
    pip = [str(python), "-m", "pip", "install", "--disable-pip-version-check", "-c", str(PINS)]
    # Only torch comes from its own index, which lacks the pinned versions of other packages.
    torch = (
        f"PyTorch from {index}",
        [*pip, "--no-deps", "--index-url", index, "torch"],
        "To take PyTorch from PyPI, with 2.8 GB of CUDA, run make again with TORCH_INDEX=default.",
    )
    project = (
        "rmot, its tools and JupyterLab: about 200 packages, which takes a few minutes",
        [*pip, "-e", f"{ROOT}[dev,lab]"],
        "Run make again to carry on from here.",
    )
    return [torch, project] if index else [project]


def create(venv: Path) -> None:
    reason = unsupported()
    if reason:
        sys.exit(reason)
    print(f"Creating {venv} with Python {platform.python_version()}", flush=True)
    if subprocess.run([sys.executable, "-m", "venv", str(venv)], check=False).returncode:
        sys.exit(f"Could not create {venv}. On Debian and Ubuntu: apt install python3-venv")


def add_clone_finder(venv: Path) -> None:
    """pip installs this file too, but an environment that is ready is not installed again."""
    for packages in venv.glob("lib/python*/site-packages"):
        target = packages / "rmot_lib.py"
        if not target.exists():
            shutil.copyfile(ROOT / "scripts" / "find_clone.py", target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("venv", nargs="?", type=Path, default=Path(".venv"))
    parser.add_argument("--dry-run", action="store_true", help="only print pip's commands")
    options = parser.parse_args()
    python = options.venv / "bin" / "python"
    if options.dry_run:
        index = torch_index(str(python) if python.exists() else sys.executable)
        for _, command, _ in steps(python, index):
            print(shlex.join(command))
        return
    if not (options.venv / "bin" / "pip").exists():
        create(options.venv)
    # A copy of the pins last installed, so that only a change in them installs again.
    ready = options.venv / ".ready"
    if ready.exists() and ready.read_bytes() == PINS.read_bytes():
        add_clone_finder(options.venv)
        return
    for what, command, remedy in steps(python, torch_index(str(python))):
        print(f"Installing {what}\n  {shlex.join(command)}", flush=True)
        if subprocess.run(command, check=False).returncode:
            sys.exit(f"pip failed, for the reason above. {remedy}")
    shutil.copyfile(PINS, ready)


if __name__ == "__main__":
    main()
