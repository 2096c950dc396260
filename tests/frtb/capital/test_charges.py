import datetime as dt
import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rmot_lib import InputError, RmotWarning
from rmot_lib.frtb import Book, capital, daily_report, example_book, read_book, save_scenarios
from rmot_lib.frtb.capital.charges import assess
from rmot_lib.frtb.capital.example import EXAMPLE_FILE
from rmot_lib.frtb.capital.report import describe
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.paper.experiments.capital import with_copies

MARKET = DataFolder(SampleMarket(assets=2))
NEAR, FAR = dt.date(2025, 8, 15), dt.date(2025, 9, 19)
pytestmark = pytest.mark.filterwarnings("ignore:.*paths are too few")


@pytest.fixture(scope="module")
def result():
    return capital(example_book(MARKET), MARKET, paths=5_000, radius=0.05, horizon=20, device="cpu")


def again(result, inputs=None, radius=0.05, **options):
    measures = {expiry: factor.measure for expiry, factor in result.factors.items()}
    return assess(inputs or result.inputs, measures, radius, **{"horizon": 20} | options)


def aggregated(losses):
    """MAR33.17 as a correlation of 0.36 between every two losses."""
    losses = np.maximum(losses, 0)
    return math.sqrt(losses @ (0.36 + 0.64 * np.eye(len(losses))) @ losses)


def row(**changes):
    terms = {"underlying": "SYNIDX", "payoff": "put", "strike": 1, "expiry": NEAR, "notional": -1}
    return pd.DataFrame([terms, terms | changes])


def test_the_example_is_a_billion_long_and_short_on_any_market(result):
    shipped, book = read_book(EXAMPLE_FILE), result.inputs.book
    assert shipped.gross_notional == book.gross_notional == 1e9
    assert {p.notional > 0 for p in shipped} == {True, False}
    assert (len(shipped.tickers), book.tickers, book.expiries) == (30, MARKET.tickers, (NEAR, FAR))


def test_the_charges_are_ordered_and_add_up(result):
    result = result.netted
    charges = result.charges
    assert 0 < charges["black_scholes"] < charges["rmot"] < result.classical_attained
    assert charges["rmot"] <= result.rmot_ceiling < 1.05 * charges["rmot"]
    assert result.classical_attained <= charges["classical"] < 1e9
    near, far = result.by_expiry().query("method == 'rmot'")["stress_loss"]
    own = result.to_frame().set_index("method").loc["rmot"]
    assert own["charge"] == pytest.approx(math.sqrt(near**2 + far**2 + 0.72 * near * far))
    assert own["paper_formula"] == pytest.approx(own["valuation_uncertainty"] + own["market_move"])


def test_basels_charge_does_not_net_across_baskets(result):
    factors, table = result.by_risk_factor(), result.to_frame().set_index("method")
    assert len(factors) > len(result.factors)
    for method in ("rmot", "historical"):
        assert result.charges[method] == pytest.approx(aggregated(factors[method].to_numpy()))
        assert table.loc[method, "netted_charge"] == pytest.approx(again(result).charges[method])
    positions = result.by_position()
    assert positions["name"].tolist() == [p.name for p in result.inputs.book]
    assert positions["stress_loss"].sum() == pytest.approx(factors["rmot"].sum())
    assert positions["value"].sum() == pytest.approx(
        result.by_expiry().query("method == 'rmot'")["value"].sum()
    )


def charged(result, *rows, **options):
    rows = [{"underlying": "SYNIDX", "expiry": NEAR, "strike": None} | each for each in rows]
    inputs = replace(result.inputs, book=read_book(pd.DataFrame(rows)))
    measures = {NEAR: result.factors[NEAR].measure}
    return assess(inputs, measures, 0.05, 20, by_risk_factor=True, **options)


def test_a_hedge_in_another_asset_lowers_only_the_netted_charge(result):
    bought = {"payoff": "forward", "strike": 1, "notional": 100}
    alone = charged(result, bought)
    hedged = charged(result, bought, bought | {"underlying": "SYNTEC", "notional": -60})
    assert hedged.netted.charges["rmot"] < 0.8 * alone.charges["rmot"] < hedged.charges["rmot"]


@pytest.mark.parametrize(
    ("exotic", "vanillas"),
    [
        (("digital:0.95", -1), [("call:0.949", -500), ("call:0.951", 500)]),
        (("digital-put:0.95", 1), [("put:0.949", -500), ("put:0.951", 500)]),
        (("worst-of-put:0.97", -1), [("put:0.97", -1)]),
        (("power:1", 1), [("forward:1", 1)]),
    ],
)
def test_other_payoffs_are_charged_as_the_vanillas_that_they_equal(result, exotic, vanillas):
    own, twin = (
        charged(result, *({"payoff": payoff, "notional": size} for payoff, size in rows))
        for rows in ([exotic], vanillas)
    )
    for method in ("historical", "black_scholes", "rmot"):
        assert own.charges[method] == pytest.approx(twin.charges[method], rel=0.05)
    assert own.charges["classical"] >= 0.97 * twin.charges["classical"]
    assert own.classical_attained == pytest.approx(twin.classical_attained, rel=0.05)


def test_a_sold_log_contract_has_no_classical_bound(result):
    sold, bought = (charged(result, {"payoff": "log", "notional": size}) for size in (-1, 1))
    assert sold.charges["classical"] == math.inf > bought.charges["classical"]
    assert 0 < sold.charges["rmot"] < 1


def test_the_report_says_when_stressed_rmot_is_above_the_classical_charge(result):
    sold = {"payoff": "put", "strike": 0.95, "notional": -1}
    calm, stressed = (charged(result, sold, stressed=flag) for flag in (False, True))
    assert calm.charges["rmot"] < calm.charges["classical"] < stressed.charges["rmot"]
    assert "gives no relief" in describe(stressed) and "no relief" not in describe(calm)


def test_the_radius_raises_the_loss_and_the_horizon_only_the_move(result):
    def parts(found):
        return found.to_frame().set_index("method").loc["rmot"]

    base, wide, long = map(
        parts, (result.netted, again(result, radius=0.5), again(result, horizon=60))
    )
    none = parts(again(result, radius=0))
    assert wide["valuation_uncertainty"] > 1.2 * base["valuation_uncertainty"] > 0
    # The market move alone may fall, since it is measured from a lower value.
    assert wide["paper_formula"] > base["paper_formula"] > none["paper_formula"]
    assert long["valuation_uncertainty"] == base["valuation_uncertainty"]
    assert long["market_move"] > 1.2 * base["market_move"]


def test_a_book_with_its_mirror_image_needs_no_capital(result):
    book = result.inputs.book
    flat = Book([*book, *(replace(p, notional=-p.notional) for p in book)])
    found = again(result, replace(result.inputs, book=flat))
    assert found.charges == pytest.approx(dict.fromkeys(found.charges, 0), abs=1e-3)
    assert found.to_frame()["paper_formula"].tolist() == 4 * [2e7]


def test_a_modellable_expiry_is_not_charged(result):
    weekly = [MARKET.snapshot_date - dt.timedelta(weeks=n) for n in range(52)]
    found = again(result, real_prices={NEAR: weekly, FAR: weekly[:23]})
    assert found.charges["rmot"] == pytest.approx(result.factors[FAR].losses["rmot"].stress_loss)


def test_the_exported_scenarios_give_the_stress_loss(result, tmp_path):
    for _ in range(2):  # its own file may be overwritten
        save_scenarios(result, tmp_path / "scenarios.csv")
    table = pd.read_csv(tmp_path / "scenarios.csv")
    for expiry, factor in result.factors.items():
        own = table[table["expiry"] == str(expiry)]
        assert own["probability"].sum() == pytest.approx(1)
        assert own["probability"] @ own["loss"] == pytest.approx(factor.losses["rmot"].stress_loss)
        crashes = own[own["SYNIDX forward"] < 0.9]
        assert crashes["SYNIDX vol"].median() > 1.2


def test_the_checklist_follows_the_results(result, tmp_path):
    report, exact = daily_report(result), daily_report(again(result, radius=0))
    checks = report.checklist.set_index("test")
    assert checks["met"]["Expiries whose bounds are finite and converged"]
    assert not checks["met"]["Expiries whose stress loss is at least the stress year's (MAR33.16)"]
    assert exact.errors["covered"].sum() < report.errors["covered"].sum()
    assert (report.bounds["lower"] < report.bounds["value"]).all()
    assert (report.bounds["value"] < report.bounds["upper"]).all()
    replace(report, summary="<script>", data=report.data.assign(ticker="<b>")).save(tmp_path / "r")
    page = (tmp_path / "r").read_text("utf-8")
    assert "&lt;script&gt;" in page and "<b>" not in page and "5. Extrapolation" in page


def test_the_report_shows_the_correlation_that_the_references_gave(tmp_path):
    linked = SampleMarket().write_linked(tmp_path / "linked")
    book = row(underlying="SYNA SYNB").iloc[1:]
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        result = capital(book, linked, paths=4_000, horizon=20, device="cpu")
        (shown,) = daily_report(result).correlation["correlation"]
    on_paths = np.corrcoef(np.log(result.factors[NEAR].measure.moneyness.T))[0, 1]
    assert shown == pytest.approx(on_paths, abs=0.04)
    assert abs(shown - result.inputs.correlation.matrix[0, 1]) > 0.04


def test_without_a_stress_year_the_other_charges_stand():
    with pytest.warns(RmotWarning, match="no historical charge"):
        charges = capital(row(underlying="synidx"), MARKET, stress_year=2001, paths=2_000).charges
    assert math.isnan(charges["historical"])
    assert 0 < charges["rmot"] < charges["classical"] < 2


def test_a_strike_that_no_path_reaches_is_not_a_confident_zero(result):
    book = read_book(row(strike=0.1))
    with pytest.warns(RmotWarning, match="row 2: only 0 paths pass the strike 0.1"):
        assess(replace(result.inputs, book=book), {NEAR: result.factors[NEAR].measure})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"underlying": "SYNIDX SPY"}, {}, "row 2: There is no chain of SPY"),
        ({"expiry": "2035-08-16"}, {}, "row 2: SYNIDX lists no expiry 2035-08-16"),
        ({"payoff": "asian-put", "name": "mean"}, {}, r"path or .*: mean \(asian-put\)"),
        ({"payoff": "american-put"}, {}, r"early exercise: .*row 2 \(american-put\)"),
        ({"expiry": "2025-07-11"}, {}, "row 2: Expiry 2025-07-11 is not after"),
        ({}, {"horizon": 10}, "from 20 to 120"),
        ({}, {"stress_year": 2025}, "whole year before"),
        ({}, {"radius": math.nan}, "radius"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        capital(row(**changes), MARKET, **options)


def test_synthetic_copies_follow_their_originals_loosely(result):
    grown = with_copies(result.inputs, 5, seed=0)
    assert grown.correlation.tickers == (*MARKET.tickers, "COPY1", "COPY2", "COPY3")
    assert grown.correlation.matrix[:2, :2] == pytest.approx(result.inputs.correlation.matrix)
    in_stress = grown.stress.returns.corr().loc["SYNTEC", "COPY1"]
    assert grown.correlation.matrix[1, 2] == pytest.approx(in_stress, abs=0.1) and in_stress < 0.9
