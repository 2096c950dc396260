"""A saved run's results as parts of pages. Every book shows the published run beside its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rmot_lib.output.files import read_json
from rmot_lib.paper.claims.catalogue import catalogue
from rmot_lib.paper.claims.exhibits import Exhibit, exhibits, full_caption, numbered
from rmot_lib.paper.claims.verdicts import callout, finding_in
from rmot_lib.paper.markdown import frame_table
from rmot_lib.paper.running.ledger import EXTENSIONS, LEDGER, anchor, file_name, numbered_files
from rmot_lib.paper.running.sources import root
from rmot_lib.paper.site.blocks import figure, styled

FOLDER = "published"  # in the book's source


@dataclass(frozen=True)
class SavedRun:
    """A run's claims.json, and the folder that holds its figures and tables."""

    name: str
    folder: Path
    ledger: Mapping[str, Any]

    @classmethod
    def published_beside(cls, ledger: Mapping[str, Any]) -> "SavedRun | None":
        """The project's published run, unless there is none or it is the run of `ledger`."""
        folder = root() / "figures"
        if not (folder / LEDGER).exists():
            return None
        published = read_json(folder / LEDGER)
        same = published["provenance"] == ledger["provenance"]
        return None if same else cls("Published run", folder, published)

    def row(self, claim: str) -> Mapping[str, Any] | None:
        return next((row for row in self.ledger["claims"] if row["id"] == claim), None)

    def files(self) -> dict[str, Path]:
        """Those that pages may show or offer, by name."""
        names = [file_name(item) for item in self.ledger["exhibits"] if item["kind"] == "figure"]
        files = {name: self.folder / name for name in names}
        for exhibit in exhibits():
            files |= self.numbered_files(exhibit)
        return files

    def numbered_files(self, exhibit: Exhibit) -> dict[str, Path]:
        """By their names in paper/. Version 0.1 saved only a PNG or CSV, under its label."""
        found = {name: self.folder / name for name in numbered_files(exhibit, self.folder)}
        if not found and (item := exhibit.made_in(self.ledger)):
            return {f"{exhibit.stem}.{EXTENSIONS[exhibit.kind]}": self.folder / file_name(item)}
        return found

    def exhibit(self, item: Mapping[str, Any], after: str = "") -> str:
        """A figure or table with its caption, which ends in `after`."""
        caption = full_caption(item, self.ledger) + after
        if item["kind"] == "figure":
            return figure(f"/{FOLDER}/{file_name(item)}", caption)
        # Version 0.1 kept a table's numbers, but not how it showed them.
        shown = item.get("shown") or frame_table(
            pd.read_csv(self.folder / file_name(item)), None, 3
        )
        return f"{shown}\n\n{styled('table-caption', caption)}"

    def results(self, notebook: str) -> dict[str, str]:
        """A chapter's results by anchor: its verdicts, the paper's exhibits, and all on quotes."""
        found = {}
        for item in self.ledger["exhibits"]:
            if item["notebook"] != notebook or item["kind"] not in EXTENSIONS:
                continue
            if item["data"] == "real" or (numbered(item) and item["data"] != "none"):
                found[str(anchor(item))] = self.exhibit(item)
        for row in self.ledger["claims"]:
            if row["notebook"] == notebook and row["id"] in catalogue()["claims"]:
                found[f"claim-{row['id']}"] = callout(finding_in(row))
        return found
