import subprocess
import sys

import pandas as pd
import pytest

from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.market.many_chains import chain_readers, clean_each
from tests.market.dividend_sheets import dividend_sheet

NAMES = ["AAA", "BBB", "CCC", "DDD", "EEE", "FFF", "GGG", "HHH"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("chains")
    for seed, name in enumerate(NAMES):
        sheet = dividend_sheet((46, 109), ((45, 0.8),), seed=seed).assign(underlying=name)
        if name == "BBB":
            sheet = sheet.assign(bid=0.0)
        if name == "CCC":
            sheet = sheet.assign(open_interest=0)
        sheet.to_csv(path / f"{name}.csv", index=False)
    return path


def test_workers_give_the_same_chains_refusals_and_warnings(folder):
    readers = chain_readers(DataFolder(folder))
    alone, shared = (
        clean_each(readers, jobs, {"rate": 0.045, "filters": "relaxed"}) for jobs in (1, 2)
    )
    assert sorted(shared) == NAMES
    assert isinstance(refusal := shared.pop("BBB"), str)
    assert refusal == alone["BBB"]
    assert any("open interest" in warning for warning in shared["CCC"].warnings)
    for name, cleaned in shared.items():
        assert cleaned.warnings == alone[name].warnings
        assert cleaned.chain.rate_source == "given"
        frames = cleaned.chain.to_frame(), alone[name].chain.to_frame()
        pd.testing.assert_frame_equal(*frames, rtol=1e-4)


def test_the_workers_do_not_wait_for_pytorch():
    program = "import sys, rmot_lib.market.many_chains; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_loose_files_are_read_with_the_folders_own_options(tmp_path):
    quotes = SampleMarket().quotes("SYNIDX").to_frame()
    quotes.rename(columns={"strike": "level of exercise"}).to_csv(tmp_path / "a.csv", index=False)
    folder = DataFolder(tmp_path, filters="paper", columns={"strike": "level of exercise"})
    (read,) = chain_readers(folder).values()
    assert read().filters == "paper" and len(read().rows) == len(quotes)
