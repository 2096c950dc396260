import datetime as dt
import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from rmot_lib import InputError, RmotWarning
from rmot_lib.frtb import backtest
from rmot_lib.frtb.backtest import daily
from rmot_lib.market import DataFolder, SampleMarket

SAMPLE = SampleMarket(assets=1, days=4)
DATES = SAMPLE.dates


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("backtest")
    SAMPLE.write(root / "market")
    return root, backtest(root / "market", checkpoints=root / "saved")


@pytest.fixture
def plain(first_run):
    return first_run[1]


@pytest.fixture
def folder(first_run, tmp_path):
    return shutil.copytree(first_run[0] / "market" / "SYNIDX", tmp_path / "SYNIDX")


@pytest.fixture
def saved(first_run, tmp_path):
    return shutil.copytree(first_run[0] / "saved", tmp_path / "saved")


def file_of(folder, day):
    return folder / f"SYNIDX_{day:%Y%m%d}.csv"


def assert_same(one, other):
    for table in ("contracts", "days", "fits"):
        assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


def test_three_tests_count_one_observation_a_day(plain):
    assert plain.tests["name"].tolist() == ["paper", "option", "underlying"]
    assert plain.tests["observations"].tolist() == [3, 3, 3]
    assert plain.tests["zone"].tolist() == ["red", "green", "green"]
    assert plain.synthetic


def test_the_realised_prices_are_the_next_days_truth(plain):
    for row in plain.days.query("name != 'option'").itertuples():
        maturity = (dt.date.fromisoformat(row.smile.split()[1]) - row.next_date).days / 365
        forward = SAMPLE.true_forward("SYNIDX", maturity, row.next_date)
        if row.name == "underlying":
            assert row.realised == pytest.approx(forward, rel=3e-4)
        elif row.contract != "at-the-money":
            price = SAMPLE.true_prices("SYNIDX", [row.strike / forward], maturity, row.next_date)
            assert row.realised == pytest.approx(forward * price[0], rel=0.05)


def test_a_split_is_no_exception(plain, folder):
    for day in DATES[2:]:
        quotes = pd.read_csv(file_of(folder, day))
        quotes[["spot", "strike", "bid", "ask"]] /= 4
        quotes.to_csv(file_of(folder, day), index=False)
    with pytest.warns(RmotWarning, match=f"{DATES[1]} is not judged.* 4-for-1 split"):
        split = backtest(folder)
    others = plain.days[plain.days["date"] != DATES[1]]
    assert split.days["exception"].tolist() == others["exception"].tolist()


def test_changing_later_days_changes_no_earlier_interval(plain, folder):
    for day in DATES[2:]:
        quotes = pd.read_csv(file_of(folder, day))
        quotes[["spot", "strike", "bid", "ask"]] *= 0.92
        quotes.to_csv(file_of(folder, day), index=False)
    crashed = backtest(folder).days
    made_earlier = ["name", "contract", "strike", "price", "lower", "upper"]
    before, after = (d.loc[d["date"] < DATES[2], made_earlier] for d in (plain.days, crashed))
    assert len(after) == 14
    assert_frame_equal(before, after, check_exact=True)
    on_the_day = crashed[crashed["date"] == DATES[1]]
    assert on_the_day["exception"].all()
    assert not on_the_day["quoted"].all()


def test_an_interrupted_run_resumes_to_the_same_result(plain, folder, tmp_path, monkeypatch):
    study, studied = daily.study, []

    def interrupted_once(day):
        studied.append(day.date)
        if len(studied) == 3:
            raise KeyboardInterrupt
        return study(day)

    monkeypatch.setattr(daily, "study", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        backtest(folder, checkpoints=tmp_path / "new")
    resumed = backtest(folder, checkpoints=tmp_path / "new")
    assert studied == [*DATES[:3], *DATES[2:]]
    assert resumed.resumed == 2
    assert_same(plain, resumed)


def test_checkpoints_follow_content_and_settings(plain, folder, saved):
    next(saved.glob(f"{DATES[0]}*")).write_text('{"format_version": 1, "da')
    with file_of(folder, DATES[1]).open("a") as file:
        file.write("\n")
    again = backtest(folder, checkpoints=saved)
    assert again.resumed == 2
    assert_same(plain, again)
    assert backtest(folder, days=2, radius=2 * plain.radius, checkpoints=saved).resumed == 0


@pytest.mark.parametrize("code", ["", "-0123456789abcdef"], ids=["version 0.1", "other code"])
def test_checkpoints_of_other_code_are_named_and_kept_but_not_used(plain, folder, saved, code):
    ours = next(saved.glob(f"{DATES[0]}*"))
    theirs = ours.rename(saved / f"{ours.stem.rpartition('-')[0]}{code}.json")
    content = '{"format_version": 1, "day": {"date": "1999-01-01", "notes": []}}'
    theirs.write_text(content)
    with pytest.warns(RmotWarning, match="1 of these days from another version"):
        again = backtest(folder, checkpoints=saved)
    assert again.resumed == len(DATES) - 1
    assert_same(plain, again)
    assert theirs.read_text() == content


def test_a_change_of_code_changes_a_checkpoints_name(monkeypatch, tmp_path):
    day = daily.days_of(DataFolder(None), "SYNIDX", 2, 0.02, {})[0]
    before = day.checkpoint(tmp_path)
    monkeypatch.setattr(daily, "code_hash", lambda: "edited")
    assert day.checkpoint(tmp_path) != before


def test_a_day_before_a_gap_is_not_judged(folder, saved):
    file_of(folder, DATES[1]).unlink()
    result = backtest(folder, checkpoints=saved)
    assert result.days["date"].unique().tolist() == [DATES[2]]
    assert result.skipped["date"].tolist() == [DATES[0]]
    assert "next trading day is missing" in result.skipped["reason"][0]


def test_a_holiday_is_not_a_gap(tmp_path):
    for day in (dt.date(2025, 7, 3), dt.date(2025, 7, 7)):
        SAMPLE.quotes("SYNIDX", day).to_frame().to_csv(file_of(tmp_path, day), index=False)
    assert backtest(tmp_path).tests["observations"].tolist() == [1, 1, 1]


def test_a_damaged_day_costs_only_itself_and_the_day_before(folder, saved):
    file_of(folder, DATES[1]).write_text("<html>Service unavailable</html>")
    with pytest.warns(RmotWarning, match=f"{DATES[1]} has no forecast"):
        result = backtest(folder, checkpoints=saved)
    assert result.skipped["date"].tolist() == list(DATES[:2])
    assert result.tests["observations"].tolist() == [1, 1, 1]


def test_every_series_of_a_folder_is_judged_apart(folder, saved):
    shutil.copytree(folder, folder.parent / "OTHER")
    for day in DATES[:2]:
        file_of(folder.parent / "OTHER", day).unlink()
    shutil.move(saved, folder.parent / ".saved")
    tests = backtest(folder.parent, checkpoints=folder.parent / ".saved").tests
    assert tests.groupby("series")["observations"].max().to_dict() == {"SYNIDX": 3, "OTHER": 1}


def test_processes_give_the_same_result(plain, folder):
    assert_same(plain, backtest(folder, jobs=2))


def test_a_dask_cluster_gives_the_same_result(plain, folder, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.delattr(daily, "forecast")  # so that only another process can do the work
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster:
        with monkeypatch.context() as patch, pytest.raises(InputError, match="has no workers"):
            patch.setattr(daily, "_CONNECT_SECONDS", 2)
            backtest(folder, scheduler=cluster.scheduler_address)
        cluster.scale(1)
        cluster.wait_for_workers(1)
        result = backtest(folder, scheduler=cluster.scheduler_address)
    assert_same(plain, result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 1}, "at least two days"),
        ({"radius": -1}, "radius"),
        ({"jobs": 0}, "jobs must be"),
        ({"spot": 100}, "One spot cannot serve"),
        ({"series": "SPX"}, "no series of daily chains SPX"),
        ({"days": 2, "rate": 4}, "write 4% as 0.04"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        backtest(DataFolder(SAMPLE), **options)


def test_real_days_around_a_gap(shared, tmp_path):
    for day in ("0508", "0509", "0513"):
        shutil.copy(shared / "market" / "spx-2019" / f"SPX_2019{day}.csv", tmp_path)
    result = backtest(tmp_path)
    assert result.tests["exceptions"].tolist() == [1, 0, 0]
    assert result.skipped["date"].tolist() == [dt.date(2019, 5, 9)]
    assert not result.synthetic
