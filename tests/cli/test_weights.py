"""The file of `rmot basket --weights`, as people save it."""

import pytest

from rmot_lib import InputError
from rmot_lib.basket.payoffs import read_weights


def saved(tmp_path, text):
    (tmp_path / "weights.csv").write_text(text)
    return tmp_path / "weights.csv"


@pytest.mark.parametrize("row", ["V,", "BRK-B", ",0.25"])
def test_a_row_with_a_blank_cell_is_refused(tmp_path, row):
    with pytest.raises(InputError, match=r"line 3: the cell beside .* is blank"):
        read_weights(saved(tmp_path, f"ticker,weight\nAAA,0.75\n{row}\n"))


def test_titles_among_the_rows_are_skipped(tmp_path):
    text = "ticker,weight\nEnergy,\nAAA,0.75\n-----\nBBB,0.25\nAS OF 2026-07-10,\n"
    assert read_weights(saved(tmp_path, text)) == {"AAA": 0.75, "BBB": 0.25}


@pytest.mark.parametrize(
    "text", ["ticker,weight\nAAA,62.5%\nBBB,37.5%\n", "ticker;weight\nAAA;62,5 %\nBBB;37,5 %\n"]
)
def test_weights_may_be_percentages(tmp_path, text):
    assert read_weights(saved(tmp_path, text)) == {"AAA": 0.625, "BBB": 0.375}
