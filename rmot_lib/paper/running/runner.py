"""Running the book's notebooks side by side, and saving what they found."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from tqdm import tqdm

from rmot_lib.errors import InputError
from rmot_lib.output.files import FORMAT_VERSION, json_text
from rmot_lib.paper.claims.catalogue import parts
from rmot_lib.paper.claims.exhibits import exhibits
from rmot_lib.paper.running.execute import NotebookError, execute, read_notebook
from rmot_lib.paper.running.kernel import stop_kernels
from rmot_lib.paper.running.ledger import EXTENSIONS, FORMATS, LEDGER, build_ledger, exhibit_files
from rmot_lib.paper.running.outputs import OutputFolder, locked
from rmot_lib.paper.running.parameters import assign, declared
from rmot_lib.paper.running.provenance import data_hashes, describe_data, describe_software
from rmot_lib.paper.running.sources import notebook_paths, select
from rmot_lib.paper.running.targets import chapters_of
from rmot_lib.runtime.capacity import KERNEL
from rmot_lib.runtime.devices import resolve_device
from rmot_lib.runtime.workers import processes

BENCHMARKS = "performance"
_MOST_JOBS = 8  # with more, a run still waits for its longest chapter


@dataclass(frozen=True)
class Run:
    """What to run, and on what. `parameters` are as typed on the command line."""

    data: Path | None = None
    profile: str = "quick"
    only: Sequence[str] = ()
    parameters: Mapping[str, str] = field(default_factory=dict)
    device: str = "auto"
    jobs: int | None = None
    notebooks: Path | None = None
    keep_going: bool = False
    cache: Path | None = None  # instead of the user's own


def run_notebooks(run: Run, out: Path) -> list[NotebookError]:
    """Run notebooks and save their results under `out`; one that fails leaves `out` as it was.

    With `keep_going`, the others' results are saved all the same and the failures are returned.
    """
    jobs = processes(run.jobs, _MOST_JOBS, KERNEL)
    available = notebook_paths(run.notebooks)
    names = select(chapters_of(run.only, run.notebooks), available)
    sources = {name: read_notebook(available[name]) for name in names}
    changed = assign(run.parameters, sources)
    data = run.data and run.data.resolve()
    settings = {"profile": run.profile, "device": str(resolve_device(run.device))}
    described = describe_data(data, out.resolve())
    shared = describe_software() | settings | {"data": described}
    with locked(out) as folder:  # what saving would refuse is refused before the work
        folder.check_free(_planned_files(sources))
        _still_valid(folder, available, sources, described)

    def run_one(name: str) -> NotebookNode:
        defaults, start = declared(sources[name]), time.perf_counter()
        given = settings | {"data": data and str(data)} | changed[name]
        given = {key: value for key, value in given.items() if key in defaults}
        notebook = execute(name, sources[name], given, run.cache, settings["device"])
        notebook.metadata["rmot"] = shared | {
            "format_version": FORMAT_VERSION,
            "seed": (defaults | given).get("seed", 0),
            "parameters": {key: value for key, value in changed[name].items() if key != "seed"},
            "seconds": round(time.perf_counter() - start, 1),
        }
        return notebook

    executed, failures = _side_by_side(run_one, list(sources), run, jobs)
    if executed:
        with locked(out) as folder:  # another run may have saved its chapters meanwhile
            _save(folder, _still_valid(folder, available, sources, described) | executed)
    return failures


def saved_notebooks(folder: OutputFolder) -> dict[str, NotebookNode]:
    """The executed notebooks of earlier runs, in the book's order."""
    paths = [folder.path / name for name in folder.made if name.startswith("notebooks/")]
    notebooks = {path.stem: read_notebook(path) for path in paths if path.exists()}
    for name, notebook in notebooks.items():
        if notebook.metadata.get("rmot", {}).get("format_version") != FORMAT_VERSION:
            raise InputError(f"{name} in {folder.path} is in another format: run all notebooks")
    return _in_order(notebooks)


def _side_by_side(
    run_one: Callable[[str], NotebookNode], names: list[str], run: Run, jobs: int
) -> tuple[dict[str, NotebookNode], list[NotebookError]]:
    executed, failures = {}, []
    pool = ThreadPoolExecutor(jobs)
    futures: dict[Future[NotebookNode], str] = {}

    def run_alone(name: str, others: list[Future[NotebookNode]]) -> NotebookNode:
        wait(others)
        return run_one(name)

    # A full benchmark waits for the rest: a busy neighbouring core slows peers unequally.
    last = [name for name in names if name == BENCHMARKS and run.profile == "paper"]
    # The later chapters are the longer ones; starting with them keeps every core busy to the end.
    futures |= {pool.submit(run_one, name): name for name in reversed(names) if name not in last}
    futures |= {pool.submit(run_alone, name, list(futures)): name for name in last}
    try:
        with tqdm(total=len(names), desc="Notebooks", unit="notebook", disable=None) as bar:
            for future in as_completed(futures):
                name = futures[future]
                try:
                    executed[name] = future.result()
                except NotebookError as failure:
                    if not run.keep_going:
                        raise
                    failures.append(failure)
                bar.update()
                _report(bar, name, executed.get(name))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while not all(future.done() for future in futures):
            stop_kernels()
            time.sleep(0.2)
    return executed, failures


def _report(bar: tqdm, name: str, notebook: NotebookNode | None) -> None:
    """A line a notebook, which is also the progress that a log file gets."""
    outcome = f"{notebook.metadata['rmot']['seconds']:.0f} s" if notebook else "failed"
    bar.write(f"{name}: {outcome}", file=sys.stderr)


def _planned_files(sources: Mapping[str, NotebookNode]) -> list[str]:
    """Most of what a run will write, so that a clash is found before the work and not after."""
    names = [LEDGER, "book/index.html", *(f"notebooks/{name}.ipynb" for name in sources)]
    for exhibit in exhibits():
        names.append(f"figures/{exhibit.label}.{EXTENSIONS[exhibit.kind]}")
        names += [f"figures/{exhibit.stem}.{extension}" for extension in FORMATS[exhibit.kind]]
    return names


def _still_valid(
    folder: OutputFolder,
    available: Mapping[str, Path],
    rerun: Mapping[str, NotebookNode],
    data: Mapping[str, Any],
) -> dict[str, NotebookNode]:
    """Earlier results that a partial run keeps, all of which must rest on its data."""
    if len(rerun) == len(available):
        return {}
    earlier = saved_notebooks(folder)
    kept = {name: earlier[name] for name in earlier if name in available and name not in rerun}
    for notebook in kept.values():
        theirs = notebook.metadata["rmot"]["data"]
        if data_hashes(theirs) != data["sha256"]:
            raise InputError(
                f"{folder.path} holds chapters run on other data ({theirs['label']}): "
                "use the same data, another --out, or run every notebook"
            )
    return kept


def _save(folder: OutputFolder, notebooks: Mapping[str, NotebookNode]) -> None:
    notebooks = _in_order(notebooks)
    files = {f"figures/{name}": content for name, content in exhibit_files(notebooks).items()}
    for name, notebook in notebooks.items():
        files[f"notebooks/{name}.ipynb"] = nbformat.writes(notebook).encode()
    files[LEDGER] = json_text(build_ledger(notebooks)).encode()
    # The earlier book goes too, so that it never shows other results than claims.json holds.
    folder.replace(files)


def _in_order(notebooks: Mapping[str, NotebookNode]) -> dict[str, NotebookNode]:
    return {name: notebooks[name] for part in parts(list(notebooks)).values() for name in part}
