"""The names of the rows that set a rerun beside the published run."""

import pytest

from rmot_lib.paper.claims.catalogue import catalogue
from rmot_lib.paper.running.comparison import row_name
from rmot_lib.paper.running.published import compare
from rmot_lib.paper.running.sources import root


@pytest.mark.parametrize(
    ("item", "name"),
    [
        ("ldp verdict", "Verdict: Small-time large deviations"),
        ("stretched-tails critical [2]", "Upper critical moment"),
        ("frtb-rules basel [3]", "The standard's charge, case 3"),
        ("sample-statistics SPY other years a day", "Different strikes a day, SPY other years"),
        ("historical-correlations SPY-QQQ", "Correlation of daily returns, SPY-QQQ"),
        ("ldp a_readers_own", "a readers own"),
        ("capital_charges.csv [2] std_error", "Row 2, std error"),
    ],
)
def test_a_row_is_named_in_words(item, name):
    assert row_name(item) == name


def test_every_published_value_has_a_name_of_its_own(tmp_path):
    figures = root() / "figures"
    (tmp_path / "figures").symlink_to(figures)
    (tmp_path / "claims.json").symlink_to(figures / "claims.json")
    items = [each.item for each in compare(figures, tmp_path, timings=True)]
    for claim, names in catalogue()["values"].items():
        shown = [row_name(item) for item in items if item.split()[0] == claim]
        assert len(set(shown)) == len(shown) > 1
        assert all(row.startswith(("Verdict: ", *names.values())) for row in shown)
    assert catalogue()["values"].keys() == catalogue()["claims"].keys()
