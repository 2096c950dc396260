import pandas as pd
import pytest

from rmot_lib.errors import InputError
from rmot_lib.output.files import atomic_path, csv_text, read_json, write_atomic, write_json


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "result.txt"
    write_atomic(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_json_carries_its_format_version(tmp_path):
    path = tmp_path / "saved.json"
    write_json(path, {"rho": "ρ"})
    assert read_json(path) == {"format_version": 1, "rho": "ρ"}
    path.write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="format version 2"):
        read_json(path)


def test_text_in_a_csv_is_never_a_formula():
    frame = pd.DataFrame({"=a": ["=1+1", "@x", "-0.5", "-10%", "SPY"], "b": [-1.5] * 5})
    cells = [line.split(",") for line in csv_text(frame).splitlines()]
    assert [row[0] for row in cells] == ["'=a", "'=1+1", "'@x", "-0.5", "-10%", "SPY"]
    assert cells[1][1] == "-1.5"
