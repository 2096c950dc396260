"""From each numbered statement of the paper to its function, its test and its chapter."""

import ast
import inspect
import pkgutil
import re
import textwrap
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.resources import files

from nbformat import NotebookNode

from rmot_lib.paper.markdown import pipe_table, plain
from rmot_lib.paper.running.execute import read_notebook
from rmot_lib.paper.running.sources import notebook_paths, root
from rmot_lib.paper.site.blocks import styled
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

    def chapter_link(self, run: Mapping[str, NotebookNode]) -> str:
        """To the section, unless the `run` is of a reader's own copy, which lacks it."""
        if (path := notebook_paths().get(self.chapter)) is None:
            raise self._dead(f"the chapter {self.chapter}")
        if self.section and not self._has_section(read_notebook(path)):
            raise self._dead(f"the section {self.section}")
        target = f"/notebooks/{self.chapter}.ipynb"
        if self.section and self.chapter in run and self._has_section(run[self.chapter]):
            target += "#" + re.sub(r"[^\w-]", "", self.section.lower().replace(" ", "-"))
        return f"[{plain(self.chapter)}]({target})"

    def _has_section(self, notebook: NotebookNode) -> bool:
        lines = [line for cell in notebook.cells for line in cell.source.splitlines()]
        return any(line.endswith(f"## {self.section}") for line in lines)

    def _dead(self, target: str) -> BookError:
        return BookError(f"trace.toml leads {self.name} to {target}, which does not exist")


def entries() -> list[Entry]:
    text = (files("rmot_lib.paper.claims") / "trace.toml").read_text(encoding="utf-8")
    return [Entry(name, **fields) for name, fields in tomllib.loads(text).items()]


def page(traced: Iterable[Entry], run: Mapping[str, NotebookNode]) -> str:
    """The index, and below it the code to which it links."""
    rows, listings = [], []
    for entry in traced:
        anchor, short_name = f"trace-{entry.line}", entry.function.rpartition(".")[2]
        links = [f"[`{short_name}`](#{anchor}-function)", f"[test](#{anchor}-test)"]
        rows.append([entry.name, str(entry.line), entry.subject, *links, entry.chapter_link(run)])
        listings += [
            f"**{entry.name}: {entry.subject}**",
            _listing(f"{anchor}-function", f"rmot_lib.{entry.function}", entry.function_source()),
            _listing(f"{anchor}-test", f"tests/{entry.test}", entry.test_source()),
        ]
    table = pipe_table(["In the paper", "Line", "Subject", "Function", "Test", "Chapter"], rows)
    return "\n\n".join([styled("stacked", table), "## The code", *listings])


def _listing(anchor: str, place: str, source: str) -> str:
    return f"({anchor})=\n`{place}`\n\n````python\n{textwrap.dedent(source).strip()}\n````"
