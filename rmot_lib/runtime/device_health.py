"""Whether a GPU can be trusted: runs `rmot_lib.selftest`, and remembers what it found.

The test runs in a child process, because a fault on MPS can abort the process that meets it.
"""

import dataclasses
import functools
import hashlib
import json
import os
import platform
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from rmot_lib.errors import InputError
from rmot_lib.output.files import read_json, write_json
from rmot_lib.runtime.user_cache import cache_folder

# Starts each line of the child's report, which drivers' own messages may surround.
REPORT_PREFIX = "rmot-selftest "
_COMMAND = [sys.executable, "-P", "-m", "rmot_lib.selftest"]
_MOST_SECONDS = 300
_NVIDIA_DRIVER = Path("/proc/driver/nvidia/version")


@dataclass(frozen=True)
class Health:
    """Each finished kernel's largest difference from the CPU, and the first fault, if any."""

    kernels: list[dict]
    fault: str


def known_fault(device: str) -> str:
    """Why the device cannot be trusted, or nothing. Only the first call on a system tests it."""
    return "" if os.environ.get("RMOT_SELF_TEST") == "off" else _remembered_fault(device)


def examine(device: str) -> Health:
    """Test the device now, and remember the result in place of any earlier one."""
    health = _run_child(device)
    with suppress(OSError):  # A full disk costs only a second test.
        write_json(_record(device), dataclasses.asdict(health))
    _remembered_fault.cache_clear()
    return health


@functools.cache
def _remembered_fault(device: str) -> str:
    record = _record(device)
    record.parent.mkdir(parents=True, exist_ok=True)
    # Processes that start together wait for one test.
    with FileLock(record.with_suffix(".lock")):
        with suppress(InputError, KeyError):
            return str(read_json(record)["fault"])
        if sys.stderr and sys.stderr.isatty():
            print(f"Testing {device} against the CPU, once.", file=sys.stderr)
        return examine(device).fault


def _record(device: str) -> Path:
    """The folder stands for our code and PyTorch's version, and the name for the system."""
    driver = _NVIDIA_DRIVER.read_text() if _NVIDIA_DRIVER.exists() else ""
    system = device, platform.platform(), driver, os.environ.get("CUDA_VISIBLE_DEVICES")
    return cache_folder() / f"device-{hashlib.sha256(repr(system).encode()).hexdigest()[:16]}.json"


def _run_child(device: str) -> Health:
    # The child imports what this process would, and must not start a test of its own.
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    environment = os.environ | {"PYTHONPATH": search_path, "RMOT_SELF_TEST": "off"}
    try:
        child = subprocess.run(
            [*_COMMAND, device],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_MOST_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired as timeout:
        return _read_report(timeout.stdout or b"", f"gave no answer in {_MOST_SECONDS} s")
    except OSError as error:
        return Health([], f"the test could not be started: {error}")
    return _read_report(child.stdout, _ending(child))


def _ending(child: subprocess.CompletedProcess[bytes]) -> str:
    """How a child that did not finish its report ended, with its last words."""
    code = child.returncode
    how = f"crashed ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
    last_lines = child.stderr.decode(errors="replace").strip().splitlines()
    return f"{how}: {last_lines[-1][:300]}" if last_lines else how


def _read_report(output: bytes, ending: str) -> Health:
    kernels, running, finished = [], "the test", False
    for line in output.decode(errors="replace").splitlines():
        with suppress(ValueError):  # not ours, or cut short by the crash
            event = json.loads(line.partition(REPORT_PREFIX)[2])
            running = event.get("starting", running)
            finished = event.get("finished", False)
            if "kernel" in event:
                kernels.append(event)
    faults = [f"{kernel['kernel']} {kernel['fault']}" for kernel in kernels if kernel["fault"]]
    if not finished:
        faults.append(f"{running} {ending}")
    return Health(kernels, faults[0] if faults else "")
