"""The user's own cache folder, and the hash of the code that what is kept there came from."""

import functools
import hashlib
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import platformdirs

from rmot_lib.errors import warn
from rmot_lib.output.files import FORMAT_VERSION, sha256

_NUMERICAL_PACKAGES = ("torch", "numpy", "scipy", "pandas")


@functools.cache
def code_hash() -> str:
    """Changes with any source file of the library, and with the numerical packages under it."""
    sources = [sha256(path) for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    versions = [version(name) for name in _NUMERICAL_PACKAGES]
    return hashlib.sha256(repr((sources, versions)).encode()).hexdigest()[:16]


def cache_root() -> Path:
    """$RMOT_CACHE or the user's cache; a temporary folder if that is not the user's to write."""
    root = Path(os.environ.get("RMOT_CACHE") or platformdirs.user_cache_dir("rmot"))
    root = root.expanduser().absolute()
    return root if _is_ours(root) else Path(_stand_in(root).name)


def cache_folder() -> Path:
    """This version of the code's folder in the cache."""
    return cache_root() / f"v{FORMAT_VERSION}-{code_hash()}"


def _is_ours(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    owned = os.name != "posix" or folder.stat().st_uid == os.getuid()
    return owned and os.access(folder, os.W_OK)


@functools.cache
def _stand_in(root: Path) -> tempfile.TemporaryDirectory[str]:
    warn(
        f"The cache {root} is not a folder that you own and can write to, so nothing is kept "
        "after this run. Set RMOT_CACHE to one that is."
    )
    return tempfile.TemporaryDirectory(prefix="rmot-")
