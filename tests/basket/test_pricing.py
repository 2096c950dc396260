import pytest

from rmot_lib.basket import basket_bounds, load_universe
from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
EXPIRY = "2025-09-19"


def test_workers_give_the_same_marginals_in_the_same_order(monkeypatch):
    monkeypatch.setattr("rmot_lib.pricing.many._ASSETS_A_BATCH", 1)
    names = ["SYNGLD", "SYN05"]
    alone = load_universe(None, EXPIRY, tickers=names, jobs=1)
    together = load_universe(None, EXPIRY, tickers=names, jobs=2)
    assert together.tickers == tuple(names)
    assert together.notes == alone.notes
    for name in names:
        assert together.marginals[name].kl == pytest.approx(alone.marginals[name].kl, abs=1e-6)


def test_a_misspelt_keyword_is_named_with_the_nearest_one():
    with pytest.raises(InputError, match=r"basket_bounds has no argument 'raduis'.*mean radius"):
        basket_bounds(None, EXPIRY, "call:1", raduis=0.1)
    with pytest.raises(InputError, match=r"load_universe has no argument 'filter'.*mean filters"):
        load_universe(None, EXPIRY, filter="paper")


def test_closes_may_be_a_frame_and_too_few_are_an_error():
    closes = DataFolder().closes(["SYNGLD", "SYN05"]).iloc[-30:]
    with pytest.raises(InputError, match=r"SYNGLD cannot be used\. Too few closes"):
        load_universe(None, EXPIRY, tickers=["SYNGLD", "SYN05"], closes=closes)


def test_real_chains_without_quotes_or_closes_give_their_reasons(shared):
    with pytest.raises(InputError, match=r"HYG.*Too few.*LQD.*no bid.*UNH.*no closes"):
        load_universe(
            shared / "market", "2026-09-18", tickers=["HYG", "LQD", "UNH"], filters="relaxed"
        )


def test_the_real_pair_meets_its_quotes_inside_the_classical_bounds(shared):
    found = basket_bounds(shared / "market", "2026-09-18", "call:1.05", tickers=["SPY", "QQQ"])
    row = found.rows[0]
    assert found.measure.residuals()["largest_miss"].max() < 1e-6
    assert row["converged"]
    assert row["classical_lower"] < row["lower"] < row["price"] < row["upper"]
    assert row["upper"] < row["classical_upper"]


def test_loose_files_take_a_date_and_a_bad_one_is_skipped_by_name(tmp_path):
    quotes = DataFolder().quotes("SYN05").to_frame().drop(columns="quote_date")
    quotes.to_csv(tmp_path / "my chain.csv", index=False)
    (tmp_path / "notes.csv").write_text("nothing,here\n1,2\n")
    found = load_universe(tmp_path, EXPIRY, date="2025-07-11", years=None)
    assert (found.tickers, list(found.skipped)) == (("SYN05",), ["notes"])
    assert found.marginals["SYN05"].smile.maturity == pytest.approx(70 / 365, abs=0.003)
