"""What a run was made from. Nothing here names a place on the machine."""

import json
import platform
import subprocess
from collections.abc import Mapping
from importlib.metadata import distribution, version
from pathlib import Path
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder
from rmot_lib.market.reading.names import stem
from rmot_lib.output.files import sha256, visible_files
from rmot_lib.paper.benchmarks import processor
from rmot_lib.paper.running.sources import root

_PACKAGES = ("rmot", "torch", "numpy", "scipy", "pandas", "matplotlib", "papermill", "jupyter-book")
_NOTES = ("readme", "manifest", "license", "licence", "sources")


def describe_data(folder: Path | None, leave_out: Path) -> dict[str, Any]:
    """The data's label, whether it is real, and the SHA-256 of each table outside `leave_out`."""
    market = DataFolder(folder)
    hashes = {}
    if folder is not None:
        if not market.tickers:
            raise InputError(f"{folder} holds no option chain that can be read")
        if folder.is_file():
            hashes[folder.name] = sha256(folder)
        for path in filter(_is_data, visible_files(folder)):
            if folder.is_relative_to(leave_out) or not path.is_relative_to(leave_out):
                hashes[path.relative_to(folder).as_posix()] = sha256(path)
    kind = "synthetic" if market.synthetic else "real"
    return {"label": market.label, "kind": kind, "sha256": hashes}


def data_hashes(described: Mapping[str, Any]) -> dict[str, str]:
    """The hashes of a saved run's data. Version 0.1 hashed the notes in the folder too."""
    hashes = described["sha256"]
    return {name: hashes[name] for name in hashes if len(hashes) == 1 or _is_data(Path(name))}


def _is_data(path: Path) -> bool:
    name = stem(path)
    return name != path.name and not name.startswith("~$") and name.lower() not in _NOTES


def describe_software() -> dict[str, Any]:
    """The commit, the versions of the packages that shape results, and the processor."""
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    return {"commit": commit(), "versions": versions, "hardware": processor()}


def commit() -> str | None:
    """The commit of the checkout, with "-modified" if its code differs, or of a git install."""
    if not (root() / ".git").exists():
        origin = json.loads(distribution("rmot").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    try:
        changes = _git("status", "--porcelain", "--", "rmot_lib", "notebooks")
        return _git("rev-parse", "HEAD") + ("-modified" if changes else "")
    except (OSError, subprocess.CalledProcessError):
        return None


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(root()), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
