import re
import threading

import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.paper.running.outputs import OutputFolder, locked
from rmot_lib.paper.running.sources import copy_notebooks


def test_only_our_own_files_are_replaced_or_removed(tmp_path):
    OutputFolder(tmp_path).replace({"a/old.png": b"1", "kept.csv": b"1"})
    (tmp_path / "a/mine.txt").write_text("mine")
    OutputFolder(tmp_path).replace({"kept.csv": b"2"})
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["mine.txt"]
    assert (tmp_path / "kept.csv").read_text() == "2"


@pytest.mark.parametrize("name", ["mine", "mine/inside.png"])
def test_a_clash_is_refused_before_anything_is_written(tmp_path, name):
    (tmp_path / "mine").write_text("mine")
    with pytest.raises(InputError, match="did not make"):
        OutputFolder(tmp_path).replace({"first.png": b"1", name: b"2"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_second_run_waits_its_turn_and_then_sees_the_first_one_s_files(tmp_path, capsys):
    def second():
        with locked(tmp_path) as folder:
            folder.replace({"second.csv": b"2"}, stale=())

    waiting = threading.Thread(target=second)
    with locked(tmp_path) as folder:
        waiting.start()
        while waiting.is_alive() and "Waiting" not in capsys.readouterr().err:
            waiting.join(0.01)
        folder.replace({"first.csv": b"1"})
    waiting.join()
    assert OutputFolder(tmp_path).made == {"first.csv", "second.csv"}


def test_every_link_in_an_editable_copy_leads_to_another_copy(tmp_path):
    text = "".join(path.read_text("utf-8") for path in copy_notebooks(tmp_path))
    linked = set(re.findall(r"\]\(([\w./-]+\.(?:md|ipynb))", text))
    assert linked and all((tmp_path / name).exists() for name in linked)


def test_editable_copies_keep_their_edits(tmp_path):
    edited = copy_notebooks(tmp_path)[0]
    edited.write_text("edited")
    with pytest.warns(RmotWarning, match="kept"):
        assert copy_notebooks(tmp_path) == []
    assert edited.read_text() == "edited"
