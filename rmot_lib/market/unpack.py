"""Turn the files of a data folder that hold many days into series of daily files."""

from pathlib import Path
from typing import Any

from rmot_lib.errors import InputError
from rmot_lib.market.reading.archive import Series, split_by_day
from rmot_lib.market.scan import Contents


def unpack(contents: Contents, scratch: Path, problems: list[str], **reading: Any) -> Contents:
    """The daily files go under `scratch`. Why a file could not be split is added to `problems`."""
    unpacked: Series = {}
    tried = 0

    def split(path: Path) -> bool:
        nonlocal tried
        tried += 1
        try:
            found = split_by_day(path, scratch / str(tried), **reading)
        except InputError as error:
            problems.append(str(error))
            return False
        for name, days in found.items():
            unpacked.setdefault(name, {}).update(days)
        return bool(found)

    loose = [path for path in contents.loose if not split(path)]
    in_snapshots = {path for files in contents.snapshots.values() for path in files.values()}
    series = {}
    for name, files in contents.series.items():
        first, *others = files.values()
        # What looks like a series may be a file a month; its first file tells.
        if first not in in_snapshots and split(first):
            loose += [path for path in others if not split(path)]
        else:
            series[name] = files
    for name, days in unpacked.items():
        series[name] = dict(sorted((days | series.get(name, {})).items()))
    return Contents(contents.snapshots, series, loose)
