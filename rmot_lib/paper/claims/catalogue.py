"""What the paper claims and shows, and the order in which the book takes it."""

import functools
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from rmot_lib.errors import InputError


@dataclass(frozen=True)
class Claim:
    """One claim of the paper; `market` is set where only real quotes can decide it."""

    id: str
    title: str
    where: str
    statement: str
    paper: str
    market: bool = False
    lines: str = ""  # in the paper's LaTeX source
    error: float = 0.0  # absolute and numerical, of the values behind its verdict


@functools.cache
def catalogue() -> dict[str, Any]:
    """The content of catalogue.toml: parts, claims, figures, tables and algorithms."""
    return tomllib.loads(
        (files("rmot_lib.paper.claims") / "catalogue.toml").read_text(encoding="utf-8")
    )


def claims() -> list[Claim]:
    """Every claim, in the paper's order."""
    return [Claim(name, **fields) for name, fields in catalogue()["claims"].items()]


def find_claim(name: str) -> Claim:
    if name not in catalogue()["claims"]:
        raise InputError(f"no claim {name!r}: choose from {', '.join(catalogue()['claims'])}")
    return Claim(name, **catalogue()["claims"][name])


def parts(names: list[str]) -> dict[str, list[str]]:
    """The given notebooks by part of the book, with any that it does not list at the end."""
    planned = catalogue()["parts"]
    listed = {name for part in planned.values() for name in part}
    grouped = {title: [name for name in part if name in names] for title, part in planned.items()}
    grouped["More chapters"] = sorted(set(names) - listed)
    return {title: part for title, part in grouped.items() if part}
