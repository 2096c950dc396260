"""From each numbered statement of the paper to its function, its test and its chapter."""

import ast
import inspect
import pkgutil
import re
import textwrap
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files

from rmot_lib.paper.markdown import pipe_table, plain
from rmot_lib.paper.running.execute import read_notebook
from rmot_lib.paper.running.sources import notebook_paths, root
from rmot_lib.paper.site.pdf import BookError


@dataclass(frozen=True)
class Entry:
    """One entry of claims/trace.toml."""

    name: str
    line: int
    subject: str
    function: str
    test: str
    chapter: str
    section: str = ""

    def function_source(self) -> str:
        try:
            return inspect.getsource(pkgutil.resolve_name(f"rmot_lib.{self.function}"))
        except (ImportError, AttributeError):
            raise self._dead(f"rmot_lib.{self.function}") from None

    def test_source(self) -> str:
        file, name = self.test.split("::")
        path = root() / "tests" / file
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        for node in ast.parse(text).body:
            if isinstance(node, ast.FunctionDef) and node.name == name:
                first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
                return "\n".join(text.splitlines()[first - 1 : node.end_lineno])
        raise self._dead(f"tests/{self.test}")

    def chapter_link(self) -> str:
        if (path := notebook_paths().get(self.chapter)) is None:
            raise self._dead(f"the chapter {self.chapter}")
        lines = [line for cell in read_notebook(path).cells for line in cell.source.splitlines()]
        if self.section and not any(line.endswith(f"## {self.section}") for line in lines):
            raise self._dead(f"the section {self.section}")
        slug = re.sub(r"[^\w-]", "", self.section.lower().replace(" ", "-"))
        return f"[{plain(self.chapter)}](/notebooks/{self.chapter}.ipynb{'#' * bool(slug)}{slug})"

    def _dead(self, target: str) -> BookError:
        return BookError(f"trace.toml leads {self.name} to {target}, which does not exist")


def entries() -> list[Entry]:
    text = (files("rmot_lib.paper.claims") / "trace.toml").read_text(encoding="utf-8")
    return [Entry(name, **fields) for name, fields in tomllib.loads(text).items()]


def page(traced: Iterable[Entry]) -> str:
    """The index, and below it the code to which it links."""
    rows, listings = [], []
    for entry in traced:
        anchor, short_name = f"trace-{entry.line}", entry.function.rpartition(".")[2]
        links = [f"[`{short_name}`](#{anchor}-function)", f"[test](#{anchor}-test)"]
        rows.append([entry.name, str(entry.line), entry.subject, *links, entry.chapter_link()])
        listings += [
            f"**{entry.name}: {entry.subject}**",
            _listing(f"{anchor}-function", f"rmot_lib.{entry.function}", entry.function_source()),
            _listing(f"{anchor}-test", f"tests/{entry.test}", entry.test_source()),
        ]
    table = pipe_table(["In the paper", "Line", "Subject", "Function", "Test", "Chapter"], rows)
    return "\n\n".join([table, "## The code", *listings])


def _listing(anchor: str, place: str, source: str) -> str:
    return f"({anchor})=\n`{place}`\n\n````python\n{textwrap.dedent(source).strip()}\n````"
