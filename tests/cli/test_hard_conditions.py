"""Commands with few open files, on a full disk, on a Mac's BLAS, and killed part way."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import nbformat
import psutil
import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.paper.running.refresh import from_script
from tests.runtime.test_workers import is_running

resource = pytest.importorskip("resource")

# Whatever machine the tests run on, memory is not what holds back the jobs.
RMOT = """
from rmot_lib.cli import main
from rmot_lib.runtime import capacity
capacity.total_memory = lambda: 2**40
main()
"""
MEETING = """
# %%
import pathlib, time
arrived = pathlib.Path({folder!r})
(arrived / "{number}.here").touch()
deadline = time.monotonic() + 300
while len(list(arrived.glob("*.here"))) < 8:
    assert time.monotonic() < deadline, "the kernels did not all run at once"
    time.sleep(0.1)
"""
BLAS_PROBE = """
import os, sys
from rmot_lib.cli import main

def on_import(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        print(os.environ.get("VECLIB_MAXIMUM_THREADS"), flush=True)
        os._exit(0)

sys.addaudithook(on_import)
main(["doctor"])
"""


def rmot(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@contextmanager
def full_disk():
    """As `ulimit -f 1`. Python would leave a truncated .pyc for any module that it imported."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)
        resource.setrlimit(resource.RLIMIT_FSIZE, (512, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """The arguments of `rmot capital` for the example book on two assets."""
    root = tmp_path_factory.mktemp("capital")
    data = SampleMarket(assets=2, days=1).write(root / "market")
    (root / "book.csv").write_text(rmot("capital", "--example", "--data", data).stdout)
    return root / "book.csv", "--data", data, "--paths", 2000


def test_eight_kernels_run_at_once_from_a_soft_limit_of_160_open_files(tmp_path):
    if 0 <= resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 512:
        pytest.skip("the hard limit on open files leaves no room for eight kernels")
    for number in range(8):
        script = MEETING.format(folder=str(tmp_path), number=number)
        nbformat.write(from_script(script), tmp_path / f"chapter_{number}.ipynb")
    options = ["--notebooks", tmp_path, "--out", tmp_path / "out", "--no-book", "--jobs", "8"]
    limited = ["sh", "-c", 'ulimit -Sn 160 && exec "$@"', "sh", sys.executable, "-c", RMOT]
    done = subprocess.run([*limited, "reproduce", *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(list((tmp_path / "out/notebooks").iterdir())) == 8


@pytest.mark.parametrize(("chosen", "found"), [({}, "1"), ({"VECLIB_MAXIMUM_THREADS": "3"}, "3")])
def test_accelerate_is_limited_before_numpy_loads(chosen, found, monkeypatch):
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    command = [sys.executable, "-c", BLAS_PROBE]
    assert subprocess.check_output(command, env=os.environ | chosen, text=True).strip() == found


@pytest.mark.parametrize(
    ("command", "how"), [("capital", signal.SIGKILL), ("backtest", signal.SIGTERM)]
)
def test_a_killed_command_leaves_no_process(command, how, book):
    options = book if command == "capital" else ["--days", 30, "--no-resume"]
    arguments = [sys.executable, "-c", RMOT, command, *map(str, options), "--jobs", "2"]
    with psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as parent:
        # A worker has a second thread once it has started, which loky's helper processes never do.
        while sum(child.num_threads() > 1 for child in parent.children()) < 2:
            assert parent.poll() is None, "the command ended without two workers"
            time.sleep(0.05)
        children = [child.pid for child in parent.children(recursive=True)]
        parent.send_signal(how)
    deadline = time.monotonic() + 120
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_running, children))


@pytest.mark.parametrize("option", ["--scenarios", "--report", "--checkpoints", "sample"])
def test_a_full_disk_is_one_line_and_a_rerun_succeeds(option, book, tmp_path):
    target = tmp_path / {"--scenarios": "s.csv", "--report": "r.html"}.get(option, "folder")
    command = {
        "--checkpoints": ("backtest", "--days", 2, option, target),
        "sample": ("data", "sample", target, "--assets", 1, "--days", 2),
    }.get(option, ("capital", *book, option, target))
    with full_disk():
        full = rmot(*command)
    (line,) = [line for line in full.stderr.splitlines() if not line.startswith("Warning")]
    assert full.exit_code == 2 and f"Cannot write {target}" in line
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert rmot(*command).exit_code == 0 and target.exists()


def test_a_sample_that_was_killed_is_written_afresh(tmp_path, monkeypatch):
    def die_at_the_last_moment(*_):
        monkeypatch.setattr("shutil.rmtree", lambda *_, **__: None)
        raise KeyboardInterrupt

    monkeypatch.setattr("pathlib.Path.rename", die_at_the_last_moment)
    with pytest.raises(KeyboardInterrupt):
        SampleMarket(assets=2, days=1).write(tmp_path)
    monkeypatch.undo()
    assert list(tmp_path.rglob("*.csv"))
    assert len(DataFolder(SampleMarket(assets=1, days=1).write(tmp_path)).tickers) == 1
