"""A folder in which the program replaces and removes only the files that it made."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from rmot_lib.errors import InputError
from rmot_lib.output.files import read_json, write_atomic, write_json

MANIFEST = ".rmot-files.json"


class OutputFolder:
    """A folder with a manifest of its generated files, named by their relative POSIX paths."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, not a folder")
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


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts
