"""One rerun figure, table, claim or chapter beside the published run, for a referee."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rmot_lib.output.files import read_json
from rmot_lib.paper.claims.catalogue import catalogue, find_claim
from rmot_lib.paper.running.ledger import LEDGER, numbered_files
from rmot_lib.paper.running.provenance import data_hashes
from rmot_lib.paper.running.published import compare
from rmot_lib.paper.running.targets import Target


@dataclass(frozen=True)
class Report:
    """A row for each verdict and number, and `notes` on how far the two runs are comparable."""

    heading: str
    rows: list[dict[str, Any]]
    notes: list[str]


def beside_published(target: Target, published: Path, out: Path) -> Report:
    """The target's verdicts and the numbers behind them. A table's own cells are compared too."""
    if not (published / LEDGER).exists():
        return Report(target.title, [], ["There is no published run to compare with."])
    before, after = read_json(published / LEDGER), read_json(out / LEDGER)
    tested = [row for row in after["claims"] if row["notebook"] == target.chapter]
    tested = [row for row in tested if target.claims is None or row["id"] in target.claims]
    wanted = [row["id"] for row in tested]
    if target.exhibit and target.exhibit.kind == "table":
        wanted.append(f"{target.exhibit.label}.csv")
    compared = compare(published, out, timings=True)
    rows = [
        {"result": row_name(each.item), "published": each.published, "this run": each.rerun}
        for name in wanted
        for each in compared
        if each.notebook == target.chapter and each.item.split()[0] == name
    ]
    notes = [f"{row['id']} is not testable. {row['reason']}" for row in tested if row["reason"]]
    if rows:
        notes += _differences(target.chapter, before["provenance"], after["provenance"])
    else:
        notes.append("It has no verdict or number to compare.")
    for claim in target.claims or ():
        if claim not in wanted:
            notes.append(f"Another chapter tests its claim {claim}: run --only {claim}.")
    if target.exhibit:
        names = numbered_files(target.exhibit, out / "figures")
        notes += [f"Saved {out / 'figures' / name}" for name in names]
        notes += [] if names else [f"On this data the chapter does not make {target.exhibit.name}."]
    return Report(target.title, rows, notes)


def row_name(item: str) -> str:
    """In words, a `Comparison`'s item such as "ldp first_gap" or "capital.csv [2] std_error"."""
    source, _, keys = item.partition(" ")
    if source.endswith(".csv"):
        return re.sub(r"^\[(\d+)\] ?", r"Row \1, ", keys).replace("_", " ").removesuffix(", ")
    if keys == "verdict":
        return f"Verdict: {find_claim(source).title}"
    names = catalogue()["values"].get(source, {})
    key = next((key for key in names if f" {key} " in f" {keys} "), "*")
    case = re.sub(r"\[(\d+)\]", r"case \1", f" {keys} ".replace(f" {key} ", " "))
    return ", ".join(filter(None, [names.get(key), case.replace("_", " ").strip()]))


def _differences(
    chapter: str, published: Mapping[str, Any], rerun: Mapping[str, Any]
) -> Iterator[str]:
    if chapter not in published["notebooks"]:
        yield "The published run does not have this chapter."
        return
    theirs, ours = ({**run, **run["notebooks"][chapter]} for run in (published, rerun))
    if ours["profile"] != theirs["profile"]:
        yield (
            f"Not comparable: this run has the sizes of the {ours['profile']} profile, and the "
            f"published run those of the {theirs['profile']} profile. "
            f"Add --profile {theirs['profile']}."
        )
    old, new = data_hashes(theirs["data"]), data_hashes(ours["data"])
    if ours["data"]["label"] != theirs["data"]["label"]:
        yield (
            f"Results that rest on quotes are not comparable: this run used "
            f"{ours['data']['label']}, and the published run {theirs['data']['label']}. "
            "A theorem's result rests on no quotes, and is not affected."
        )
    elif changed := sorted(name for name in old | new if old.get(name) != new.get(name)):
        yield f"Data files not as in the published run: {len(changed)}, such as {changed[0]}."
    was, now = (
        {"seed": run["seed"], "device": run["device"], **run["parameters"]}
        for run in (theirs, ours)
    )
    for name in was | now:
        if was.get(name) != now.get(name):
            values = [settings.get(name, "the default") for settings in (now, was)]
            yield f"Changed: {name} is {values[0]}, where the published run had {values[1]}."
