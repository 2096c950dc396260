"""What `--only` names: a chapter, one of the paper's figures or tables, or a claim."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rmot_lib.errors import InputError
from rmot_lib.paper.claims.catalogue import catalogue, find_claim
from rmot_lib.paper.claims.exhibits import Exhibit, exhibits
from rmot_lib.paper.running.execute import claims_named, read_notebook
from rmot_lib.paper.running.sources import notebook_paths


@dataclass(frozen=True)
class Target:
    """The chapter to run, and the claims to report: None for all that it tests."""

    title: str
    chapter: str
    claims: Sequence[str] | None = None
    exhibit: Exhibit | None = None


def chapters_of(only: Sequence[str], folder: Path | None) -> list[str]:
    return [find_target(name, folder).chapter for name in only]


def find_target(name: str, folder: Path | None = None) -> Target:
    """`folder` holds the notebooks, if they are not the book's own."""
    paths = notebook_paths(folder)
    if (chapter := Path(name).name.removesuffix(".ipynb")) in paths:
        return Target(f"The chapter {chapter}", chapter)
    if match := re.fullmatch(r"(figure|table)[-_ ]?(\d{1,9})", name.lower()):
        of_its_kind = {each.number: each for each in exhibits() if each.kind == match[1]}
        if (exhibit := of_its_kind.get(int(match[2]))) is None:
            raise InputError(f"no {name!r}: the paper has {match[1]}s 1 to {len(of_its_kind)}")
        title = f"{exhibit.name}, {exhibit.title}".replace("\\", "")
        return Target(title, exhibit.chapter, exhibit.claims, exhibit)
    if name in catalogue()["claims"]:
        for chapter, path in paths.items():
            if name in claims_named(read_notebook(path)):
                return Target(find_claim(name).title, chapter, [name])
        raise InputError(f"none of these notebooks tests the claim {name!r}")
    close = difflib.get_close_matches(name, [*paths, *catalogue()["claims"]], n=1)
    raise InputError(
        f"no notebook, exhibit or claim {name!r}{f' (did you mean {close[0]}?)' if close else ''}: "
        f"give figure-5, table-3, a claim's id from claims.json, or one of {', '.join(paths)}"
    )
