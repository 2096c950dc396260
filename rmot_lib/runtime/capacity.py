"""How many jobs the machine's memory and its limit on open files leave room for."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_GIB = 2**30
_AMPLE_FILES = 4096  # macOS starts at 256, and refuses an unlimited number
# What the system and the process that starts the jobs keep for themselves.
_KEPT_MEMORY, _KEPT_FILES = 2 * _GIB, 48


@dataclass(frozen=True)
class Needs:
    """One job's bytes of `memory`, and the `files` that its parent holds open for it."""

    memory: float
    files: int


WORKER = Needs(memory=0.5 * _GIB, files=4)
KERNEL = Needs(memory=1.5 * _GIB, files=48)  # each of its sockets takes several files on macOS


def room_for(needs: Needs) -> tuple[int, str]:
    """The most jobs that fit, which is at least one, and the limit that sets that number."""
    memory, files = total_memory(), raise_open_files()
    by_memory = int((memory - _KEPT_MEMORY) / needs.memory)
    by_files = (files - _KEPT_FILES) // needs.files
    if by_memory <= by_files:
        return max(by_memory, 1), f"{memory / _GIB:.0f} GB of memory"
    return max(by_files, 1), f"a limit of {files} open files (ulimit -Hn)"


def total_memory() -> int:
    """The machine's bytes, or its container's if those are fewer."""
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        return min(total, int(CONTAINER_LIMIT.read_text()))
    return total


def raise_open_files() -> int:
    """Raise a low soft limit on open files as far as the hard limit allows, and return it."""
    if sys.platform == "win32":
        return _AMPLE_FILES
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _AMPLE_FILES
    wanted = _AMPLE_FILES if hard == resource.RLIM_INFINITY else min(hard, _AMPLE_FILES)
    if soft < wanted:
        with suppress(OSError, ValueError):  # the system may have a lower ceiling of its own
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
