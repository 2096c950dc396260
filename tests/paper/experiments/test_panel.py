import pandas as pd
import pytest

from rmot_lib.errors import ConvergenceError, RmotWarning
from rmot_lib.market import DataFolder, MissingDataError, SampleMarket
from rmot_lib.paper.experiments import panel

SAMPLE = SampleMarket(assets=2, days=3)
FIRST, SECOND = SAMPLE.tickers


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("snapshots")
    for day in SAMPLE.dates:
        (folder / str(day)).mkdir()
        SAMPLE.quotes(FIRST, day).to_frame().to_csv(folder / str(day) / f"{FIRST}.csv")
    (folder / str(SAMPLE.dates[0]) / f"{SECOND}.csv").write_text("not,a\nchain,at all\n")
    return DataFolder(folder)


def test_an_unreadable_earlier_chain_is_named_and_the_rest_are_used(market):
    with pytest.warns(RmotWarning, match=f"{SECOND} of {SAMPLE.dates[0]} is left out"):
        tables = panel.earlier(market, [FIRST, SECOND, "ABSENT"])
    assert list(tables) == [(FIRST, day) for day in SAMPLE.dates[:2]]


def test_a_chain_on_which_an_experiment_fails_is_named(market):
    def fails_on_the_first_day(table):
        if table.quote_date == SAMPLE.dates[0]:
            raise ConvergenceError("No tilt.")
        return len(table)

    tables = panel.earlier(market, [FIRST])
    with pytest.warns(RmotWarning, match="is left out. No tilt"):
        assert list(panel.each(fails_on_the_first_day, tables)) == [(FIRST, SAMPLE.dates[1])]
    with pytest.raises(MissingDataError, match="No tilt"):
        panel.each(fails_on_the_first_day, dict(list(tables.items())[:1]))


def test_stacking_keeps_each_row_s_chain_and_the_columns_of_empty_frames():
    one, other = (FIRST, SAMPLE.dates[0]), (SECOND, SAMPLE.dates[1])
    full, empty = pd.DataFrame({"x": [1, 2]}), pd.DataFrame(columns=["x"])
    assert list(panel.stacked({one: empty, other: full}).index) == [other, other]
    assert panel.stacked({one: empty})["x"].empty
