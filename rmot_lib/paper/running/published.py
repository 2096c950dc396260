"""The published results: replacing them with a run, and comparing a run with them."""

import dataclasses
import itertools
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rmot_lib.errors import InputError, warn
from rmot_lib.output.files import read_json
from rmot_lib.paper.authoring.captions import captions
from rmot_lib.paper.claims.catalogue import find_claim
from rmot_lib.paper.claims.exhibits import exhibits, full_caption
from rmot_lib.paper.markdown import plain
from rmot_lib.paper.running.ledger import EXTENSIONS, LEDGER, file_name, numbered_files
from rmot_lib.paper.running.outputs import OutputFolder
from rmot_lib.paper.running.provenance import data_hashes, describe_data
from rmot_lib.paper.running.runner import BENCHMARKS, Run, run_notebooks
from rmot_lib.paper.running.sources import notebook_paths, select
from rmot_lib.paper.running.targets import chapters_of

_ABSENT = ("absent", 0.0)
_STANDARD_ERRORS = 4 * math.sqrt(2)  # four, of the difference between two independent runs


@dataclass(frozen=True)
class Tolerance:
    """Two numbers agree if they are within either of these of each other."""

    relative: float
    absolute: float


@dataclass(frozen=True)
class Comparison:
    """One verdict, number or cell of text, as published and as rerun.

    `error` is the number's own numerical or Monte Carlo error, where its chapter states one.
    """

    notebook: str
    item: str
    published: Any
    rerun: Any
    error: float = 0.0

    def agrees(self, tolerance: Tolerance) -> bool:
        if isinstance(self.published, int | float) and isinstance(self.rerun, int | float):
            absolute = max(tolerance.absolute, self.error)
            return math.isclose(
                self.published, self.rerun, rel_tol=tolerance.relative, abs_tol=absolute
            )
        return self.published == self.rerun


def publish(out: Path, target: Path) -> int:
    """Replace the published results with a whole run on real data; return the number of files."""
    ledger = read_json(out / LEDGER)
    provenance = ledger["provenance"]
    if provenance["data"]["kind"] != "real":
        raise InputError(f"{out} holds a run on synthetic data; only real data is published")
    if missing := [name for name in notebook_paths() if name not in provenance["notebooks"]]:
        raise InputError(f"the run in {out} lacks {', '.join(missing)}: run every notebook")
    if provenance["profile"] != "paper":
        warn(f"publishing a run whose profile is {provenance['profile']}, not paper")
    saved = [file_name(item) for item in ledger["exhibits"] if item["kind"] in EXTENSIONS]
    saved += [name for each in exhibits() for name in numbered_files(each, out / "figures")]
    files = {name: (out / "figures" / name).read_bytes() for name in saved}
    files |= {LEDGER: (out / LEDGER).read_bytes(), "README.md": _index(ledger).encode()}
    OutputFolder(target).replace(files)
    return len(files)


def _index(ledger: Mapping[str, Any]) -> str:
    """Each published figure and table under its caption, by chapter."""
    blocks = [
        "# The published run",
        f"`rmot publish` writes this folder. Data: {plain(ledger['provenance']['data']['label'])}. "
        f"[`{LEDGER}`]({LEDGER}) holds the verdicts, and says how the run was made. "
        "[`paper/`](paper) holds the paper's own figures and tables by their numbers.",
    ]
    saved = [item for item in ledger["exhibits"] if item["kind"] in EXTENSIONS]
    for chapter, items in itertools.groupby(saved, lambda item: item["notebook"]):
        blocks.append(f"## [{plain(chapter)}](../notebooks/{chapter}.ipynb)")
        for item in items:
            name = file_name(item)
            link = f"![{name}]({name})\n\n" if item["kind"] == "figure" else f"[`{name}`]({name}): "
            blocks.append(link + full_caption(item, ledger))
    return "\n\n".join(blocks) + "\n"


def rerun_and_compare(published: Path, run: Run, seed: int | None = None) -> list[Comparison]:
    """Rerun notebooks as published, with no cache. With another seed, only verdicts count."""
    ledger = read_json(published / LEDGER)
    provenance = ledger["provenance"]
    with tempfile.TemporaryDirectory(prefix="rmot-") as scratch:
        if run.data or not run.only or _needs_data(ledger, chapters_of(run.only, run.notebooks)):
            _check_data(provenance["data"], run.data, Path(scratch))
        for (profile, *parameters), names in _batches(provenance, run, seed).items():
            batch = dataclasses.replace(
                run,
                profile=profile,
                parameters=dict(parameters),
                only=names,
                cache=Path(scratch, ".cache"),
            )
            run_notebooks(batch, Path(scratch))
        if not (Path(scratch) / LEDGER).exists():
            raise InputError(f"{BENCHMARKS} holds only timings, which are not compared")
        return compare(published, Path(scratch), verdicts_only=seed is not None)


def compare(
    published: Path, out: Path, verdicts_only: bool = False, timings: bool = False
) -> list[Comparison]:
    """Every published result of the notebooks run in `out`, beside its rerun."""
    before, after = read_json(published / LEDGER), read_json(out / LEDGER)
    # A run's own folder, which keeps its tables in figures/, can stand as the published one.
    tables = published / "figures" if (published / "figures").is_dir() else published
    old = dict(_results(before, tables, verdicts_only, timings))
    new = dict(_results(after, out / "figures", verdicts_only, timings))
    compared = []
    for key in old | new:
        if key[0] in after["provenance"]["notebooks"]:
            was, error = old.get(key, _ABSENT)
            compared.append(Comparison(*key, was, new.get(key, _ABSENT)[0], error))
    return compared


def _needs_data(ledger: Mapping[str, Any], chapters: Sequence[str]) -> bool:
    """Only a run on real quotes tells the results that rest on its data from the others."""
    results = [*ledger["claims"], *ledger["exhibits"]]
    on_quotes = any(row["data"] == "real" for row in results if row["notebook"] in chapters)
    return on_quotes or ledger["provenance"]["data"]["kind"] != "real"


def _check_data(published: Mapping[str, Any], folder: Path | None, scratch: Path) -> None:
    old = data_hashes(published)
    if old and folder is None:
        raise InputError(f"the published run used {published['label']}: give that with --data")
    new = describe_data(folder and folder.resolve(), scratch)["sha256"]
    if changed := sorted(name for name in {*old, *new} if old.get(name) != new.get(name)):
        warn(f"data files not as in the published run: {len(changed)}, such as {changed[0]}")


def _batches(provenance: Mapping[str, Any], run: Run, seed: int | None) -> dict[tuple, list[str]]:
    """The notebooks to rerun, grouped by the profile and parameters they were published with."""
    batches: dict[tuple, list[str]] = {}
    for name in select(chapters_of(run.only, run.notebooks), provenance["notebooks"]):
        if name == BENCHMARKS:  # it holds nothing but timings
            continue
        own = provenance | provenance["notebooks"][name]
        parameters = own["parameters"] | {"seed": own["seed"] if seed is None else seed}
        key = own["profile"], *((key, str(value)) for key, value in parameters.items())
        batches.setdefault(key, []).append(name)
    return batches


def _results(
    ledger: Mapping[str, Any], tables: Path, verdicts_only: bool, timings: bool
) -> Iterator[tuple[tuple[str, str], tuple[Any, float]]]:
    """Each result under its notebook and name, with its own error."""
    for row in ledger["claims"]:
        if row["notebook"] and (timings or not row["volatile"]):
            values = {"verdict": row["verdict"]} | ({} if verdicts_only else {"": row["values"]})
            for item, value in _leaves(row["id"], values):
                yield (row["notebook"], item), (value, find_claim(row["id"]).error)
    for table in [] if verdicts_only else ledger["exhibits"]:
        if table["kind"] == "table" and (timings or not table["volatile"]):
            rows = pd.read_csv(tables / file_name(table), dtype=str, keep_default_na=False)
            for number, cells in enumerate(rows.map(_number_or_text).to_dict("records"), 1):
                for column, value in cells.items():
                    item = f"{file_name(table)} [{number}] {column}".strip()
                    yield (table["notebook"], item), (value, _error(table["label"], column, cells))


def _error(table: str, column: str, cells: Mapping[str, Any]) -> float:
    stated = captions()[table].errors if table in captions() else {}
    error = stated.get(column, stated.get("*", 0.0))
    if not isinstance(error, str):
        return error
    std_error = cells.get(error)
    return _STANDARD_ERRORS * std_error if isinstance(std_error, float) else 0.0


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        value = {f"[{index + 1}]": item for index, item in enumerate(value)}
    if not isinstance(value, Mapping):
        yield name, value
        return
    for key, item in value.items():
        yield from _leaves(f"{name} {key}".strip(), item)


def _number_or_text(cell: str) -> float | str:
    try:
        return cell if math.isnan(float(cell)) else float(cell)
    except ValueError:
        return cell
