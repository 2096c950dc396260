"""Sort the files of a data folder into snapshots, daily series and loose chains, by name alone."""

import datetime as dt
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rmot_lib.errors import InputError
from rmot_lib.market.dividends import DIVIDENDS_FOLDER
from rmot_lib.market.linked import LINKED_FOLDER
from rmot_lib.market.reading import cells
from rmot_lib.market.reading.names import read_name, stem
from rmot_lib.output.files import visible_files

CLOSES_FOLDER = "closes"
THIN_FOLDER = "thin"  # illiquid chains, which have no closes
PAPER_YEARS_FOLDER = "paper-years"

DailyFiles = dict[dt.date, Path]


class MissingDataError(InputError):
    """The data at hand lacks what was asked for."""


@dataclass
class Contents:
    snapshots: dict[dt.date, dict[str, Path]] = field(default_factory=dict)
    series: dict[str, DailyFiles] = field(default_factory=dict)
    loose: list[Path] = field(default_factory=list)


def table_files(folder: Path) -> list[Path]:
    """Files under a folder that may hold a table; Excel's lock files start with ~$."""
    return [p for p in visible_files(folder) if stem(p) != p.name and not p.name.startswith("~$")]


def closes_near(root: Path) -> Path | None:
    """The folder or file `closes` in `root` or, where that is one snapshot or series, beside it."""
    for folder in filter(Path.is_dir, (root, root.parent)):
        with suppress(PermissionError):
            if found := [path for path in folder.iterdir() if stem(path).lower() == CLOSES_FOLDER]:
                return min(found)
    return None


def _split_date(name: str) -> tuple[str, dt.date | None]:
    """The rest of a name, and its date. Of two dates, the later is an expiry and stays."""
    parts = read_name(name)
    if not parts.dates or any(map(cells.is_ambiguous_date, parts.dates)):
        return name, None
    first, *later = sorted(filter(None, (cells.parse_date(text, None) for text in parts.dates)))
    return "_".join([parts.rest, *map(str, later)]), first


def scan(root: Path) -> Contents:
    """What a folder holds, or a single file as if it were alone in one."""
    if not root.exists():
        raise InputError(f"There is no folder {root}.")
    if root.is_file():
        return Contents(loose=[root])
    contents = Contents()
    groups: dict[tuple[Path, str], DailyFiles] = defaultdict(dict)
    paths = table_files(root)
    # These two are data folders of their own, unless there is nothing else.
    own = [p for p in paths if p.relative_to(root).parts[0] not in (LINKED_FOLDER, THIN_FOLDER)]
    for path in own or paths:
        names = (*path.relative_to(root).parts[:-1], stem(path))
        if {CLOSES_FOLDER, DIVIDENDS_FOLDER, PAPER_YEARS_FOLDER} & set(map(str.lower, names)):
            continue
        rest, folder_day = _split_date(path.parent.name)
        ticker, file_day = _split_date(stem(path))
        if folder_day and not rest:
            contents.snapshots.setdefault(folder_day, {})[ticker] = path
            groups[path.parent.parent, ticker][folder_day] = path
        elif file_day:
            groups[path.parent, ticker][file_day] = path
        else:
            contents.loose.append(path)
    _name_series(contents, groups)
    return contents


def _name_series(contents: Contents, groups: dict[tuple[Path, str], DailyFiles]) -> None:
    """A folder that holds one series names it; otherwise its ticker does."""
    dated = {path for files in contents.snapshots.values() for path in files.values()}
    for (folder, ticker), files in groups.items():
        paths = set(files.values())
        if len(files) == 1:
            contents.loose += paths - dated
            continue
        alone = not paths & dated and sum(other == folder for other, _ in groups) == 1
        name = folder.name if alone or not ticker else ticker
        name = f"{folder.name}/{name}" if name in contents.series else name
        contents.series[name] = dict(sorted(files.items()))
