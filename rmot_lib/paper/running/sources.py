"""Where the notebooks and the book's own pages are, in a checkout or an installed package."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import rmot_lib
from rmot_lib.errors import InputError, warn
from rmot_lib.output.files import write_atomic
from rmot_lib.paper.claims.catalogue import parts
from rmot_lib.paper.running.ledger import LEDGER
from rmot_lib.paper.running.start_page import START_PAGE

_LINK_TO_A_PAGE = re.compile(rb"\[([^\[\]\n]*)\]\(\.\./(book/[\w/-]+\.md)(?:#[\w-]*)?\)")


def root() -> Path:
    """The folder that holds notebooks/ and book/. A wheel carries them inside the package."""
    package = Path(rmot_lib.__file__).resolve().parent
    return package / "_sources" if (package / "_sources").is_dir() else package.parent


def published_folder() -> Path:
    """./figures if `rmot publish` wrote it, or else the published run that the package carries."""
    here = Path("figures")
    return here if (here / LEDGER).exists() else root() / "figures"


def notebook_paths(folder: Path | None = None) -> dict[str, Path]:
    """The notebooks of a folder, by default the book's own, in the book's order."""
    folder = folder or root() / "notebooks"
    found = {path.stem: path for path in folder.glob("[!.]*.ipynb") if path.name != START_PAGE}
    if not found:
        raise InputError(f"no notebooks in {folder}")
    return {name: found[name] for part in parts(list(found)).values() for name in part}


def select(only: Sequence[str], available: Collection[str]) -> list[str]:
    """The notebooks that `only` names, with or without folder and suffix; all if it is empty."""
    names = [Path(name).name.removesuffix(".ipynb") for name in only]
    if unknown := [name for name in names if name not in available]:
        raise InputError(f"no notebook {unknown[0]!r}: choose from {', '.join(available)}")
    return [name for name in available if name in names or not names]


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the book's notebooks to a folder, leaving alone any that it holds already.

    The book's other pages do not come with them, so a link to one becomes its file's name.
    """
    copies = []
    for source in [root() / "notebooks" / START_PAGE, *notebook_paths().values()]:
        target = folder / source.name
        content = _LINK_TO_A_PAGE.sub(rb"\1 (`\2`)", source.read_bytes())
        if not target.exists():
            write_atomic(target, content)
            copies.append(target)
        elif target.read_bytes() not in (content, source.read_bytes()):
            warn(f"kept {target}, which differs from the book's")
    return copies
