"""A folder in which the program replaces and removes only the files that it made."""

import contextlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath

from filelock import FileLock, Timeout

from rmot_lib.errors import InputError
from rmot_lib.output.files import read_json, write_atomic, write_json

MANIFEST = ".rmot-files.json"
_LOCK = ".rmot.lock"


class OutputFolder:
    """A folder with a manifest of its generated files, named by their relative POSIX paths."""

    def __init__(self, path: Path) -> None:
        _refuse_file(path)
        self.path = path
        names = read_json(path / MANIFEST)["files"] if (path / MANIFEST).exists() else []
        self.made = {name for name in names if _stays_inside(name)}

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if writing these would replace a file that the program did not make."""
        for name in names:
            places = [self.path / name, *(self.path / folder for folder in Path(name).parents)]
            taken = [place for place in places[1:] if place.is_file()]
            if name not in self.made and (places[0].exists() or places[0].is_symlink()):
                taken.append(places[0])
            if taken:
                raise InputError(f"rmot did not make {taken[0]}: move it, or use another folder")

    def replace(self, files: Mapping[str, bytes], stale: tuple[str, ...] = ("",)) -> None:
        """Write `files`, and remove our earlier ones whose names start with one of `stale`."""
        self.check_free(files)
        # Listed before they are written, so that an interrupted run leaves nothing unclaimed.
        self._list(self.made | set(files))
        for name, content in files.items():
            write_atomic(self.path / name, content)
        removed = {name for name in self.made - set(files) if name.startswith(stale)}
        for name in removed:
            (self.path / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                (self.path / name).parent.rmdir()
        self._list(self.made - removed)

    def _list(self, names: set[str]) -> None:
        self.made = names
        write_json(self.path / MANIFEST, {"files": sorted(names)})


@contextlib.contextmanager
def locked(path: Path) -> Iterator[OutputFolder]:
    """A run's folder as it now is, which no other run reads or changes until the block ends."""
    _refuse_file(path)
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / _LOCK)
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another run that is using {path}", file=sys.stderr)
        held = lock.acquire()
    with held:
        yield OutputFolder(path)


def _refuse_file(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, not a folder")


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts
