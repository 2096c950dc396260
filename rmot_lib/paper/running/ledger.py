"""claims.json, figures and tables, read out of executed notebooks."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from rmot_lib.errors import warn
from rmot_lib.paper.claims.catalogue import Claim, claims
from rmot_lib.paper.claims.exhibits import Exhibit, numbered
from rmot_lib.paper.latex import tabular
from rmot_lib.paper.running.execute import records

LEDGER = "claims.json"
EXTENSIONS = {"figure": "png", "table": "csv"}
FORMATS = {"figure": ("png", "pdf", "svg"), "table": ("csv", "tex")}  # of the paper's own
_SHARED_BY_A_RUN = ("commit", "versions", "hardware", "profile", "device", "seed")
_UNTESTED: dict[str, Any] = dict.fromkeys(("measured", "rule", "verdict", "instead", "reason"))
_UNTESTED |= dict.fromkeys(("replacement", "control", "basis", "positive_control", "margins"))
_UNTESTED |= {"values": {}, "data": "none", "notebook": None, "volatile": False}


def build_ledger(notebooks: Mapping[str, NotebookNode]) -> dict[str, Any]:
    """The content of claims.json. A claim that no notebook tested has no verdict."""
    findings, exhibits = {}, []
    for name, record, output in _labelled(notebooks, warn_twice=True):
        source = {"notebook": name, "volatile": record.get("volatile", False)}
        if record["kind"] == "claim":
            findings[record["finding"]["id"]] = record["finding"] | source
        else:
            fields = ("kind", "label", "caption", "data", "function", "chains")
            exhibit = {field: record.get(field) for field in fields} | source
            if record["kind"] == "table":
                exhibit["shown"] = output.data["text/markdown"]
            exhibits.append(exhibit)
    return {
        "provenance": _provenance(notebooks),
        "claims": [_row(claim, findings.get(claim.id, {})) for claim in claims()],
        "exhibits": exhibits,
    }


def every_claim(ledger: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each claim of today's catalogue. One that a saved run lacks has no verdict."""
    saved = {row["id"]: row for row in ledger["claims"]}
    return [_row(claim, saved.get(claim.id, {})) for claim in claims()]


def exhibit_files(notebooks: Mapping[str, NotebookNode]) -> dict[str, bytes]:
    """Each labelled figure and table by file name, and the paper's own by their numbers too."""
    files = {}
    for _, record, output in _labelled(notebooks):
        if record["kind"] == "figure":
            files[file_name(record)] = base64.b64decode(output.data["image/png"])
        elif record["kind"] == "table":
            files[file_name(record)] = record["csv"].encode()
        if exhibit := numbered(record):
            files[f"{exhibit.stem}.{EXTENSIONS[exhibit.kind]}"] = files[file_name(record)]
            for extension, content in record.get("vectors", {}).items():
                files[f"{exhibit.stem}.{extension}"] = base64.b64decode(content)
            if exhibit.kind == "table":
                latex = tabular(output.data["text/markdown"], record["caption"].replace("**", ""))
                files[f"{exhibit.stem}.tex"] = latex.encode()
    return files


def file_name(exhibit: Mapping[str, Any]) -> str:
    return f"{exhibit['label']}.{EXTENSIONS[exhibit['kind']]}"


def numbered_files(exhibit: Exhibit, folder: Path) -> list[str]:
    """The names of an exhibit's files by number, of those that a folder of figures holds."""
    names = [f"{exhibit.stem}.{extension}" for extension in FORMATS[exhibit.kind]]
    return [name for name in names if (folder / name).exists()]


def anchor(record: Mapping[str, Any]) -> str | None:
    """The name that is a result's own in the whole book, if it has one."""
    label = record["finding"]["id"] if record["kind"] == "claim" else record.get("label")
    return label and f"{record['kind']}-{label}".replace("_", "-")


def _labelled(
    notebooks: Mapping[str, NotebookNode], warn_twice: bool = False
) -> Iterator[tuple[str, dict[str, Any], NotebookNode]]:
    owners: dict[str, str] = {}
    for name, notebook in notebooks.items():
        for record, output in records(notebook):
            key = anchor(record)
            if key and key not in owners:
                owners[key] = name
                yield name, record, output
            elif key and warn_twice:
                warn(f"{key} is in both {owners[key]} and {name}; the first stands")


def _row(claim: Claim, finding: Mapping[str, Any]) -> dict[str, Any]:
    stated = {"id": claim.id, "statement": claim.statement, "paper": claim.paper}
    stated |= {"where": claim.where, "lines": claim.lines}
    return stated | _UNTESTED | dict(finding)


def _provenance(notebooks: Mapping[str, NotebookNode]) -> dict[str, Any]:
    """What the notebooks share, then what is each one's own. A partial rerun can make "mixed"."""
    runs = {name: dict(notebook.metadata["rmot"]) for name, notebook in notebooks.items()}
    first = next(iter(runs.values()))
    same = [key for key in _SHARED_BY_A_RUN if all(run[key] == first[key] for run in runs.values())]
    own = {
        name: {key: run[key] for key in run if key not in (*same, "data", "format_version")}
        for name, run in runs.items()
    }
    shared = {key: first[key] if key in same else "mixed" for key in _SHARED_BY_A_RUN}
    return shared | {"data": first["data"], "notebooks": own}
