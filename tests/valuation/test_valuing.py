import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import rmot_lib
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.basket.references import KNOWN_FUNDS
from rmot_lib.cli import main
from rmot_lib.frtb import capital, daily_report
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.pricing.results import VALUES
from rmot_lib.valuation import Position, read_book
from rmot_lib.valuation.measures import by_measure

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
MARKET, NEAR, FAR = DataFolder(SampleMarket(assets=2)), "2025-08-15", "2025-09-19"
BOOK = f"""\
name,underlying,payoff,strike,expiry,quantity,notional,barrier
spread,SYNIDX,put,3610,{FAR},100,,
spread,SYNIDX,put,3210,{FAR},-100,,
=1+1,SYNIDX,put,3620,{FAR},-100,,
007,synidx,put,0.9,2025-09-02,,400000,
calendar,SYNIDX,call,4100,{NEAR},-1,,
calendar,SYNIDX,call,4100,{FAR},1,,
forward,SYNIDX,forward,3900,{NEAR},10,,
knock-in,SYNIDX,put,3900,{NEAR},2,,
knock-in,SYNIDX,down-out-put,3900,{NEAR},-2,,3750
basket,SYNIDX SYNTEC,put,0.97,{NEAR},,-1000,
half,SYNIDX,put,3000,{FAR},1,,
half,SYNIDX,put,3000,2035-01-19,1,,
unread,SYNIDX,swap,1,{FAR},1,,
absent,XYZ SYNIDX,put,1,{NEAR},,1,
"""


@pytest.fixture(scope="module")
def valued(tmp_path_factory):
    path = tmp_path_factory.mktemp("value") / "book.csv"
    path.write_text(BOOK)
    return rmot_lib.value(path, MARKET, radius=0.02, prior="paper", paths=4000)


@pytest.fixture(scope="module")
def surface():
    return rmot_lib.fit(MARKET.chain("SYNIDX"), "paper")


def row(valued, name):
    return valued.to_frame().set_index("name").loc[name, list(VALUES)].to_numpy(float)


def bounds(surface, date, payoff):
    return surface.bounds(date, payoff, radius=0.02).to_frame()[list(VALUES)].to_numpy()[0]


def test_a_position_has_the_surfaces_own_answer(valued, surface):
    spread = bounds(surface, FAR, {"put:3610": 1, "put:3210": -1})
    assert row(valued, "spread") == pytest.approx(100 * spread, rel=1e-5)
    sold = bounds(surface, FAR, {"put:3620": -100})
    assert row(valued, "=1+1") == pytest.approx(sold, rel=1e-5)
    forward = surface.smile("2025-09-02").forward
    put = bounds(surface, "2025-09-02", f"put:{0.9 * forward}")
    assert row(valued, "007") == pytest.approx(400_000 / forward * put, rel=1e-5)
    smile = surface.smile(NEAR)
    assert row(valued, "forward") == pytest.approx(10 * smile.discount * (smile.forward - 3900))


def test_a_basket_has_the_answer_of_basket_bounds(valued):
    payoffs = ["put:0.97", {"put:0.97": -1000}]
    table = rmot_lib.basket_bounds(MARKET, NEAR, payoffs, tickers=MARKET.tickers, paths=4000)
    unit, sold = table.to_frame()[list(VALUES)].to_numpy()
    assert row(valued, "basket")[:3] == pytest.approx(sold[:3], rel=1e-4)
    assert row(valued, "basket") == pytest.approx(-1000 * unit[[0, 2, 1, 4, 3]], rel=0.02)


def test_no_other_row_changes_a_basket_and_only_its_own_law_nets_it():
    market = DataFolder(SampleMarket(assets=6))
    a, b, c = sorted(set(market.tickers) - set(KNOWN_FUNDS))[:3]
    rows = [
        ("put", f"{b}:0.2 {a}:0.8", "put", 0.97, 1000),
        ("sold", f"{a}:4 {b}:1", "put", 0.96, -1000),
        ("spread", f"{b} {a}", "spread", 0.01, 1000),
        ("other", f"{b} {c}", "call", 1.0, 1),
    ]
    book = pd.DataFrame(rows, columns=["name", "underlying", "payoff", "strike", "notional"])
    options = {"paths": 4000, "prior": "paper"}
    found = rmot_lib.value(book.assign(expiry=NEAR), market, **options)
    spread = BasketPayoff.of("spread:0.01", [a, b], [-1, 1])
    for name, payoff, weights in (("put", "put:0.97", [0.8, 0.2]), ("spread", spread, [0.5, 0.5])):
        alone = rmot_lib.basket_bounds(
            market, NEAR, [payoff], tickers=[a, b], weights=weights, **options
        )
        assert alone.references
        expected = 1000 * alone.to_frame()[list(VALUES[:3])].to_numpy()[0]
        assert row(found, name)[:3] == pytest.approx(expected, rel=1e-3)
    totals, table = found.totals(), found.to_frame()
    assert list(totals["bounded"][:-1]) == ["2 positions netted", "1 position", "1 position"]
    assert totals["price"].iloc[-1] == pytest.approx(table["price"].sum())
    assert table["lower"].sum() < totals["lower"].iloc[-1]


def test_a_positions_legs_share_a_law_only_if_assets_link_them():
    baskets = ["AB", "CD", "BC", "EF", "D", "G"]
    terms = {"payoff": "put", "strike": 1, "expiry": NEAR, "notional": 1}
    legs = [Position(basket=dict.fromkeys(tickers, 1), **terms) for tickers in baskets]
    groups = [["".join(leg.basket) for leg in own] for own in by_measure(legs).values()]
    assert groups == [["AB", "CD", "BC", "D"], ["EF"], ["G"]]


def test_an_unrelated_row_leaves_a_real_baskets_value_and_warning(shared):
    terms = {"payoff": "put", "strike": 0.95, "expiry": "2026-08-21"}
    book = pd.DataFrame({"underlying": ["JNJ KO", "XOM CVX"], "notional": [1e6, 1], **terms})
    found = []
    for rows in (book[:1], book):
        with pytest.warns(rmot_lib.RmotWarning, match="basket JNJ KO at .* explain only"):
            found.append(rmot_lib.value(rows, shared / "linked", paths=4000, prior="paper"))
    assert row(found[1], "(row 1)") == pytest.approx(row(found[0], "(row 1)"))


def test_a_put_less_its_knock_out_is_bounded_around_the_knock_in(valued, surface):
    twin = surface.path_bounds(NEAR, "down-in-put:3900:3750", paths=4000).to_frame()
    price, lower, upper, least, most = row(valued, "knock-in")
    assert price == pytest.approx(2 * twin["price"][0], rel=1e-3)
    assert least <= 2 * twin["classical_lower"][0] < lower < price < upper < most


def test_the_total_nets_what_one_measure_covers_and_says_so(valued):
    table, totals = valued.to_frame().set_index("name"), valued.totals().set_index("name")
    total = totals.loc["total"]
    assert total["price"] == pytest.approx(table["price"].sum(), rel=1e-5)
    assert table["lower"].sum() < total["lower"] < total["upper"] < table["upper"].sum()
    assert total["upper"] == pytest.approx(totals["upper"][:-1].sum())
    assert totals["bounded"][f"SYNIDX at {FAR}"] == "3 positions netted"
    assert table["bounded"]["calendar"].startswith("added over")
    assert table["bounded"]["knock-in"] == f"netted on paths of SYNIDX at {NEAR}"


def test_a_position_that_fails_has_its_reason_and_no_value(valued):
    assert list(valued.problems) == ["half", "unread", "absent"]
    for name, cause in zip(
        valued.problems, ["last expiry", "line 14", "chain of XYZ"], strict=True
    ):
        assert cause in valued.problems[name] and np.isnan(row(valued, name)).all()
    assert "leaves out 3" in valued.totals()["bounded"].iloc[-1]


def test_a_sold_options_explanation_is_at_its_size_and_side(valued, surface):
    own = valued.explain().set_index("name").loc["=1+1"]
    twin = surface.bounds(FAR, {"put:3620": -100}, radius=0.02).explain().iloc[0]
    assert own["lower_held_by"] == twin["lower_held_by"] != ""
    for name in ("width", "spreads", "model", "width_after"):
        assert own[name] == pytest.approx(twin[name], rel=1e-3)


def test_users_text_stays_text_and_their_files_stay_theirs(valued, tmp_path):
    for name in 2 * ["v.xlsx", "v.csv"]:
        valued.save(tmp_path / name)
    sheet = openpyxl.load_workbook(tmp_path / "v.xlsx")["positions"]
    assert [(c.value, c.data_type) for c in sheet["A"][2:4]] == [("=1+1", "s"), ("007", "s")]
    assert sheet["E2"].value == pytest.approx(row(valued, "spread")[0])
    table = pd.read_csv(tmp_path / "v.csv")
    assert table["name"][1] == "'=1+1" and "synthetic" in table["notes"].iloc[-1]
    openpyxl.Workbook().save(tmp_path / "theirs.xlsx")
    (tmp_path / "theirs.csv").write_text(BOOK)
    for name in ("theirs.xlsx", "theirs.csv"):
        with pytest.raises(rmot_lib.InputError, match="name another file"):
            valued.save(tmp_path / name)


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """Monday has Friday's quotes, with the spread of one put wider."""
    root, friday = tmp_path_factory.mktemp("days"), MARKET.quotes("SYNIDX")
    rows = friday.rows[friday.rows["expiry"].isin(pd.to_datetime([NEAR, FAR]))]
    replace(friday, rows=rows).to_frame().to_csv(root / "SYNIDX_20250711.csv", index=False)
    monday = replace(friday, rows=rows).to_frame().assign(quote_date="2025-07-14")
    is_wide = (monday["strike"] == 3800) & (monday["type"] == "put")
    monday.loc[is_wide, ["bid", "ask"]] += [-0.3, 0.3]
    monday.to_csv(root / "SYNIDX_20250714.csv", index=False)
    return root


def test_a_change_in_width_names_its_quote_and_the_command_reports_a_failure(two_days, tmp_path):
    rows = [
        f"put,SYNIDX,put,3800,{NEAR},1",
        f"call,SYNIDX,call,4200,{NEAR},1",
        f"x,X,put,1,{FAR},1",
    ]
    (tmp_path / "b.csv").write_text("name,underlying,payoff,strike,expiry,qty\n" + "\n".join(rows))
    arguments = ["value", tmp_path / "b.csv", "--data", two_days, "--prior", "paper", "--explain"]
    arguments += ["--since", "2025-07-11", "--out", tmp_path / "v.csv", "--json"]
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 1 and "x is not valued" in result.stderr
    put, call = json.loads(result.stdout)["changes"]
    assert put["width_quotes"].startswith(f"put:3800 of {NEAR} went from a spread")
    assert put["width"] > put["earlier_width"] and call["width_quotes"] == ""
    # The same prices a day later: the vols have risen by what time took.
    assert call["time"] < 0 == pytest.approx(call["spot"], abs=1e-6)
    assert call["surface"] == pytest.approx(-call["time"], rel=0.1)
    assert len(pd.read_csv(tmp_path / "v.csv")) == 4


def test_time_and_spot_agree_with_the_greeks():
    book = pd.DataFrame([{"underlying": "SYNIDX", "payoff": "put", "strike": 3900, "expiry": FAR}])
    found = rmot_lib.value(book.assign(quantity=-3), MARKET, since="2025-07-10", prior="paper")
    before = rmot_lib.fit(MARKET.on("2025-07-10").chain("SYNIDX"), "paper")
    greeks, change = -3 * before.greeks(FAR, "put:3900").iloc[0], found.changes.iloc[0]
    move = MARKET.chain("SYNIDX").spot - before.chain.spot
    assert change["earlier_price"] == pytest.approx(greeks["price"], rel=1e-3)
    expected = greeks["delta"] * move + greeks["gamma"] * move**2 / 2
    assert change["spot"] == pytest.approx(expected, rel=0.03)
    assert 1 < change["time"] / greeks["theta"] < 2  # A business day is 1.4 calendar days.
    parts = change[["earlier_price", "time", "spot", "surface"]].sum()
    assert parts == pytest.approx(found.to_frame()["price"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": "2025-07-14"}, "a day before"),
        ({"date": "2025-07-12"}, "nearest day is 2025-07-11"),
    ],
)
def test_a_wrong_day_is_refused(two_days, options, message):
    book = pd.DataFrame([{"underlying": "SYNIDX", "payoff": "put", "strike": 1, "expiry": FAR}])
    with pytest.raises(rmot_lib.InputError, match=message):
        rmot_lib.value(book.assign(notional=1), two_days, **options)


def test_the_tutorials_book_on_real_chains(shared, tmp_path):
    page = (Path(__file__).parents[2] / "book/manual/tutorial.md").read_text("utf-8")
    (tmp_path / "book.csv").write_text(re.search(r'"""\\\n(.*?)"""', page, re.S)[1])
    data, rows = DataFolder(shared / "market"), read_book(tmp_path / "book.csv").to_frame()
    for sample, real in (("SYNIDX", "DIA"), ("SYNTEC", "GLD")):
        scale = data.quotes(real).spot / MARKET.quotes(sample).spot
        rows.loc[rows["underlying"] == sample, "strike"] *= scale
        rows["underlying"] = rows["underlying"].str.replace(sample, real)
    rows["expiry"] = ["2026-09-18" if str(day) == FAR else "2026-10-01" for day in rows["expiry"]]
    valuation = rmot_lib.value(rows, data, paths=4000)
    table = valuation.to_frame()
    assert len(rows) == 10 and not valuation.problems and not valuation.synthetic
    ordered = table[["classical_lower", "lower", "price", "upper", "classical_upper"]]
    assert (np.diff(ordered) > -1e-6).all()
    valuation.save(tmp_path / "book.xlsx", explain=True)
    explained = pd.read_excel(tmp_path / "book.xlsx", "explanation").dropna(subset="spreads")
    assert len(explained) == 6
    assert list(explained["spreads"] + explained["model"]) == pytest.approx(
        list(explained["width"])
    )
    charged = daily_report(capital(rows, data, paths=4000)).positions
    assert charged["name"].equals(table["name"])
    assert (abs(charged["value"] - table["price"]) < 2e-3 * charged["notional"] + 500).all()


def test_spreads_in_opposite_orders_do_not_cancel():
    terms = {"name": "both", "payoff": "spread", "strike": 0.05, "expiry": NEAR}
    first, second = MARKET.tickers
    legs = [
        terms | {"underlying": f"{first} {second}", "notional": 100},
        terms | {"underlying": f"{second} {first}", "notional": -100},
    ]
    both = rmot_lib.value(pd.DataFrame(legs), MARKET, paths=4_000).to_frame()
    assert both["lower"].iloc[0] < both["upper"].iloc[0]


def test_a_knock_in_and_its_knock_out_are_the_plain_option_and_a_past_start_is_named():
    terms = {"name": "none", "underlying": "SYNIDX", "strike": 3800, "expiry": NEAR}
    legs = [
        terms | {"payoff": "down-in-put", "barrier": 3400, "quantity": 100},
        terms | {"payoff": "down-out-put", "barrier": 3400, "quantity": 100},
        terms | {"payoff": "put", "quantity": -100},
        terms | {"name": "old", "payoff": "forward-put", "strike": 1, "quantity": 1},
    ]
    found = rmot_lib.value(pd.DataFrame(legs).assign(start="2025-06-02"), MARKET, prior="paper")
    assert not row(found, "none").any()
    assert "strike is already set" in found.problems["old"]


def test_a_position_that_no_path_reaches_mirrors_its_opposite(surface):
    held = {"down-in-put:3800:3400": 1, "down-out-put:3800:3400": 1, "put:3800": -1}
    sold = {name: -quantity for name, quantity in held.items()}
    with pytest.warns(rmot_lib.RmotWarning, match="Unless its legs cancel"):
        one, other = surface.path_bounds(NEAR, [held, sold], paths=4000).rmot
    assert (one.lower, one.upper) == pytest.approx((-other.upper, -other.lower))


def test_netting_an_american_leg_widens_no_bound():
    terms = {"underlying": "SYNTEC", "expiry": FAR}
    legs = [
        terms | {"payoff": "american-put", "strike": 470, "quantity": 2},
        terms | {"payoff": "digital", "strike": 440, "quantity": -1},
    ]
    book = pd.DataFrame(2 * legs).assign(name=["both", "both", "put", "digital"])
    found = rmot_lib.value(book, MARKET, prior="paper", radius=0.02)
    price, lower, upper, least, most = row(found, "both")
    apart = row(found, "put") + row(found, "digital")
    assert price == pytest.approx(apart[0])
    assert (np.diff([apart[3], least, lower, price, upper, most, apart[4]]) > -1e-6).all()


def test_a_split_between_two_days_draws_a_warning(two_days, tmp_path):
    shutil.copytree(two_days, tmp_path, dirs_exist_ok=True)
    friday = pd.read_csv(path := tmp_path / "SYNIDX_20250711.csv")
    friday[["spot", "strike", "bid", "ask"]] *= 2
    friday.to_csv(path, index=False)
    book = pd.DataFrame([{"underlying": "SYNIDX", "payoff": "put", "strike": 3900, "expiry": FAR}])
    with pytest.warns(rmot_lib.RmotWarning, match="SYNIDX: .* If that is a 2-for-1 split"):
        rmot_lib.value(book.assign(quantity=1), tmp_path, since="2025-07-11", prior="paper")
