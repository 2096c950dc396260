"""The published run on real quotes, which every book shows beside its own results."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rmot_lib.output.files import read_json
from rmot_lib.paper.claims.catalogue import catalogue
from rmot_lib.paper.claims.verdicts import callout, finding_in
from rmot_lib.paper.markdown import frame_table
from rmot_lib.paper.running.ledger import EXTENSIONS, LEDGER, file_name
from rmot_lib.paper.running.sources import root
from rmot_lib.paper.site.blocks import figure, run_line, styled

FOLDER = "published"  # in the book's source


@dataclass(frozen=True)
class PublishedRun:
    """A folder that `rmot publish` wrote."""

    folder: Path
    ledger: Mapping[str, Any]

    @classmethod
    def beside(cls, ledger: Mapping[str, Any]) -> "PublishedRun | None":
        """The project's published run, unless there is none or it is the run of `ledger`."""
        folder = root() / "figures"
        if not (folder / LEDGER).exists():
            return None
        published = read_json(folder / LEDGER)
        return None if published["provenance"] == ledger["provenance"] else cls(folder, published)

    def row(self, claim: str) -> Mapping[str, Any] | None:
        return next((row for row in self.ledger["claims"] if row["id"] == claim), None)

    def images(self) -> dict[str, bytes]:
        """The figures that rest on real quotes, by file name."""
        names = [file_name(item) for item in self._on_real_quotes() if item["kind"] == "figure"]
        return {name: (self.folder / name).read_bytes() for name in names}

    def section(self, notebook: str) -> str:
        """A chapter's figures, tables and verdicts on real quotes; empty if it has none."""
        exhibits = [item for item in self._on_real_quotes() if item["notebook"] == notebook]
        rows = [row for row in self.ledger["claims"] if row["notebook"] == notebook]
        rows = [row for row in rows if row["data"] == "real" and row["id"] in catalogue()["claims"]]
        if not exhibits and not rows:
            return ""
        return "\n\n".join(
            [
                f"({anchor(notebook)})=\n## The published run, on real quotes",
                "These results were not computed when this book was built. They are what the same "
                "chapter gave in the project's published run.",
                styled("run-line", run_line(self.ledger["provenance"])),
                *map(self._exhibit, exhibits),
                *(callout(finding_in(row)) for row in rows),
            ]
        )

    def _on_real_quotes(self) -> list[Mapping[str, Any]]:
        exhibits = self.ledger["exhibits"]
        return [item for item in exhibits if item["kind"] in EXTENSIONS and item["data"] == "real"]

    def _exhibit(self, item: Mapping[str, Any]) -> str:
        caption = f"*Published run.* {item['caption']}"
        if item["kind"] == "figure":
            return figure(f"../{FOLDER}/{file_name(item)}", caption)
        # Version 0.1 kept a table's numbers, but not how it showed them.
        shown = item.get("shown") or frame_table(
            pd.read_csv(self.folder / file_name(item)), None, 3
        )
        return f"{shown}\n\n{styled('table-caption', caption)}"


def anchor(notebook: str) -> str:
    return f"published-{notebook}".replace("_", "-")
