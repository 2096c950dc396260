"""Regular files take quicker roads, which must lead where the general ones do."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from rmot_lib.errors import InputError
from rmot_lib.market import read_quotes
from rmot_lib.market.closes import read_closes
from rmot_lib.market.reading.documents import json_frame
from rmot_lib.market.reading.records import first_record_list
from rmot_lib.market.reading.symbols import decode_symbols

RECORDS = [
    {"expiry": "2026-01-16", "strike": 90 + row, "bid": 0.1 * row, "note": None}
    for row in range(20)
]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "oddity",
    [
        {},
        {"strike": 109.5},
        {"strike": 10**20},
        {"bid": None},
        {"bid": "n/a"},
        {"note": "2026-01-02"},
        {"note": "}]"},
        {"volume": 3},
        {"spot": 101.5},
    ],
)
def test_a_list_of_records_is_the_table_that_pandas_makes_of_it(oddity, indent):
    records = [*RECORDS[:-1], RECORDS[-1] | oddity]
    around = {"day": "2026-01-02", "spot": 100.5}
    content = json.dumps(around | {"quotes": records}, indent=indent).encode()
    expected = pd.DataFrame([around | record for record in records])
    assert_frame_equal(json_frame(content, "chain"), expected, check_exact=True)
    assert oddity or first_record_list(content) is not None


def test_a_short_second_list_is_not_lost_beside_a_long_one():
    content = json.dumps({"calls": RECORDS, "puts": RECORDS[:1]}).encode()
    assert json_frame(content, "chain")["_side_key"].tolist() == ["c"] * 20 + ["p"]


@pytest.mark.parametrize(("opening", "closing"), [('{"b":', "}"), ("[", "]")])
def test_a_record_nested_without_end_is_refused(tmp_path, opening, closing):
    nested = opening * 200_000 + "1" + closing * 200_000
    (tmp_path / "deep.json").write_text(f'[{{"a": 1}}, {{"b": {nested}}}]')
    with pytest.raises(InputError):
        read_quotes(tmp_path / "deep.json")


def test_full_occ_symbols_decode_as_they_do_among_shortened_ones():
    full = ["SPXW  260116C05000000", "A1260220P00012500", "SPXW  260116C05002500"]
    alone = decode_symbols(pd.Series(full, dtype="str"))
    mixed = decode_symbols(pd.Series([*full, "SPY260116C500"], dtype="str"))
    assert_frame_equal(alone, mixed[:3], check_exact=True)
    assert alone["strike"].tolist() == [5000, 12.5, 5002.5]


@pytest.mark.parametrize(
    "last", ["2026-01-06,3e1", "2026-01-06,", "2026-01-01,9", "2026-01-05,11", "2026-01-06,$9"]
)
def test_plain_closes_are_read_as_those_under_a_title_are(tmp_path, last):
    text = f"Date,Close\n2026-01-02,10.1\n2026-01-05,11\n{last}\n"
    (tmp_path / "plain.csv").write_text(text)
    (tmp_path / "titled.csv").write_text(f"Prices\n{text}")
    plain = read_closes(tmp_path / "plain.csv")
    assert_series_equal(plain, read_closes(tmp_path / "titled.csv"), check_exact=True)
    assert plain[np.datetime64("2026-01-02")] == 10.1


@pytest.mark.parametrize("last", ["2026-02-30,9", "2926-01-06,9", "2026-01-06,inf"])
def test_a_bad_cell_among_plain_closes_is_named(tmp_path, last):
    (tmp_path / "A.csv").write_text(f"date,close\n2026-01-02,10\n{last}\n")
    with pytest.raises(InputError, match="line 3"):
        read_closes(tmp_path / "A.csv")
