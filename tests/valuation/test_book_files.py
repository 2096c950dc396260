import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rmot_lib import InputError, RmotWarning
from rmot_lib.basket.payoffs import KINDS as BASKET_KINDS
from rmot_lib.frtb import Position, read_book
from rmot_lib.output.files import csv_text
from rmot_lib.transport.dates.payoffs import KINDS as PATH_KINDS
from rmot_lib.transport.payoffs import AMERICAN, EUROPEAN
from rmot_lib.valuation.positions import by_name
from rmot_lib.valuation.reader import BadRow, read_rows

HEADER = "underlying,weights,payoff,strike,expiry,notional\n"
EXPECTED = Position(
    basket={"SPY": 0.75, "BRK.B": 0.25},
    payoff="put",
    strike=0.95,
    expiry=dt.date(2026, 9, 18),
    notional=-1_500_000,
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "book.csv").write_text(text, encoding)
        return tmp_path / "book.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "SPY BRK.B,0.75 0.25,put,0.95,2026-09-18,-1500000",
        HEADER + 'spy; brk.b,75%; 25%,P,95%,9/18/2026,"($1,500,000)"',
        HEADER + '"SPY,BRK.B","0.75,0.25",Put,0.95,18 Sep 2026,-1.5e6',
        HEADER + '"SPY:3, BRK.B: 1",,put,.95,20260918,−1500000',
        "My book\n\nBasket;Weights;Type;Strike;Maturity;Notional;Side\n"
        "SPY BRK.B;0,75 0,25;put;0,95;18.09.2026;1.500.000,00;Short\n;;;;;;\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_a_position_as_people_write_it(saved, text, encoding):
    assert read_book(saved(text, encoding)).positions == (EXPECTED,)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("SPY,,swap,1,2026-09-18,1", "payoff 'swap' is not one of"),
        ("SPY,,put,550,2026-09-18,1", "not a fraction of the forward"),
        ("SPY,,put,0,2026-09-18,1", "not a fraction of the forward"),
        ("SPY,,put,atm,2026-09-18,1", "'atm' in column 'strike' is not a number"),
        ("SPY,,put,1,2026-13-45,1", "is not a date"),
        ("SPY,,put,1,2026-09-18,", "notional is blank"),
        ("SPY,,put,1,2026-09-18,inf", "is not a number"),
        (",,put,1,2026-09-18,1", "underlying is blank"),
        ("SPY QQQ,1,put,1,2026-09-18,1", "2 tickers but 1 weights"),
        ("SPY QQQ,1 -1,put,1,2026-09-18,1", "positive weights"),
        ("SPY QQQ,1 x,put,1,2026-09-18,1", "weight 'x' is not a number"),
        ("SPY spy,,put,1,2026-09-18,1", "SPY is in the basket twice"),
        ("SPY:1 QQQ:1,1 1,put,1,2026-09-18,1", "both beside the tickers"),
    ],
)
def test_a_bad_row_is_named_by_line_and_cause(saved, row, cause):
    with pytest.raises(InputError, match=f"book.csv, line 4: .*{cause}"):
        read_book(saved(f"{HEADER}QQQ,,call,1,2026-09-18,5\n\n{row}\n"))


def test_a_book_survives_its_own_table(saved):
    book = read_book(saved(HEADER + "A B C,5 3 2,call,1.1,2026-09-18,2\nA B,,put,1,2026-08-21,-3"))
    assert read_book(saved(csv_text(book.to_frame()))) == read_book(book.to_frame()) == book
    assert (book.gross_notional, book.tickers) == (5, ("A", "B", "C"))


@pytest.mark.parametrize(
    ("payoff", "paid"),
    [("call", [0, -3]), ("put", [-2, 0]), ("straddle", [-2, -3]), ("forward", [2, -3])],
)
def test_payoffs(payoff, paid):
    position = Position(basket={"A": 1}, payoff=payoff, strike=1, expiry="2026-09-18", notional=-10)
    assert position.pays(np.array([0.8, 1.3])) == pytest.approx(paid)


PLAIN = "underlying;payoff;strike;expiry;notional"


@pytest.mark.filterwarnings("error::rmot_lib.errors.RmotWarning")
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "97,5%;19.09.2025;-500.000"),
        ("", "0,975;19.09.2025;-500.000 €"),
        (";position", "1;2025-09-19;500000;Short"),
        (";", "1;2025-09-19;500000;short"),
        (";B/S", "1;2025-09-19;500000;S"),
    ],
)
def test_half_a_million_short(saved, heading, row):
    (position,) = read_book(saved(f"{PLAIN}{heading}\nA;put;{row}"))
    assert position.notional == -500_000


def test_a_notional_that_reads_two_ways_is_settled_by_another_or_refused(saved):
    text = f"{PLAIN}\nA;put;95%;19.09.2025;-500.000\n"
    with pytest.raises(InputError, match=r"line 2: .* could be -500 or -500000"):
        read_book(saved(text))
    assert read_book(saved(text + "A;call;1;19.09.2025;1.000.000")).gross_notional == 1_500_000


@pytest.mark.parametrize(
    ("heading", "rows", "doubt"),
    [
        ("", ["500.000"], "could be 500 or 500000"),
        ("", ["$5", "€5"], r"in \$ and € are added"),
        (";position", ["5;-3"], "not read: 'position'"),
        (";side", ["5;short", "-5;short"], "line 3: .* two minus signs"),
        (";side", ["5;long", "5;"], "line 3: the side is blank"),
    ],
)
def test_doubts_are_said(saved, heading, rows, doubt):
    text = "\n".join([PLAIN + heading, *(f"A;put;0.95;2025-09-19;{row}" for row in rows)])
    with pytest.warns(RmotWarning, match=doubt):
        read_book(saved(text))


def test_an_unread_column_is_named_and_the_advice_works(saved):
    path = saved(f"{PLAIN};Richtung\nA;put;1;2025-09-19;5;Verkauf")
    with pytest.warns(RmotWarning, match="not read: 'Richtung'.*\"side\": NAME"):
        read_book(path)
    assert read_book(path, columns={"side": "Richtung"}).positions[0].notional == -5


FULL = "name,underlying,weights,payoff,strike,expiry,quantity,notional,barrier,start\n"


def test_quantities_barriers_and_starts_survive_the_books_own_table(saved):
    rows = [
        "007,SPX,,Put,2200,2019-12-20,-100,,,",
        "ko,SPX,,up-out-call,3000,2019-12-20,5,,3300,",
        "ko,SPX,,Up Out Call:3000:3300,,2019-12-20,5,,,",
        "later,SPX,,forward-call,105%,2019-12-20,,1000,,2019-09-20",
        "shares,A B,2 2,call,150,2019-12-20,10,,,",
        "pair,A B,,spread,0,2019-12-20,,1000,,",
    ]
    book = read_book(saved(FULL + "\n".join(rows)))
    put, by_columns, by_name, later, shares, pair = book
    assert (put.name, put.quantity, put.strike, by_columns) == ("007", -100, 2200, by_name)
    assert (later.payoff, pair.payoff) == ("forward-call:1.05", "spread:0")
    restated = shares.in_forward_units({"A": 25, "B": 50})
    assert (restated.strike, restated.notional) == pytest.approx((1, 1500))
    assert restated.basket == pytest.approx({"A": 1 / 3, "B": 2 / 3})
    assert read_book(saved(csv_text(book.to_frame()))) == book


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,,put,95%,2026-09-18,1,,,", "is in currency"),
        ("A,,up-out-call,95,2026-09-18,1,,,", "barrier is blank"),
        ("A,,put:90,95,2026-09-18,1,,,", "repeats the strike"),
        ("A,,forward-put,1,2026-09-18,1,,,", "needs a start"),
        ("A B,,asian-put,95,2026-09-18,1,,,", "not on a basket"),
        ("A B,,worst-of,1,2026-09-18,1,,,", "needs a notional"),
        ("A,,put,95,2026-09-18,many,,,", "'many' in column 'quantity' is not a number"),
    ],
)
def test_a_row_with_a_quantity_is_checked_too(saved, row, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_book(saved(f"{FULL}x,{row}"))


def test_every_payoff_that_has_a_name_can_be_a_row(saved):
    rows = []
    for kind in (*EUROPEAN, *AMERICAN, *PATH_KINDS, *BASKET_KINDS):
        underlying = "A B" if kind in BASKET_KINDS else "A"
        strike = "" if kind in ("log", "variance", "covariance") else 0.9
        payoff = kind + ":-3" * kind.startswith("leveraged")
        barrier = "1.2" * kind.startswith(("up", "down"))
        rows.append(f",{underlying},,{payoff},{strike},2026-09-18,,1,{barrier},2026-08-21")
    names = {position.named() for position in read_book(saved(FULL + "\n".join(rows)))}
    assert {"leveraged-put:-3:0.9", "up-in-put:0.9:1.2", "worst-of:0.9", "log"} <= names


def test_names_that_look_alike_are_one_position(saved):
    names = ["café spread", "cafe\u0301\u00a0spread", "", ""]
    rows = [f"{name},A,,put,95,2026-09-18,1,,," for name in names]
    assert list(by_name(read_book(saved(FULL + "\n".join(rows))))) == [
        names[0],
        "(row 3)",
        "(row 4)",
    ]


def test_a_german_quantity_is_read_or_refused(saved):
    header = "underlying;payoff;strike;expiry;quantity\n"
    (position,) = read_book(saved(header + "A;put;2.200,5;19.09.2025;-1.000"))
    assert (position.strike, position.quantity) == (2200.5, -1000)
    with pytest.raises(InputError, match="could be -1 or -1000"):
        read_book(saved(header + "A;put;2.200;19.09.2025;-1.000"))


def test_a_ticker_may_be_spelt_like_a_blank(saved):
    text = "underlying,payoff,strike,expiry,notional\n{},put,0.9,2025-09-19,100\n"
    assert read_book(saved(text.format("NAT"))).tickers == ("NAT",)
    with pytest.raises(InputError, match="blank"):
        read_book(saved(text.format("NaT")))


@pytest.mark.parametrize("first", ["a", "Total return"])
def test_a_whole_row_is_a_position_whatever_its_name(saved, first):
    names = [first, "total", "Subtotal", "Grand Total", "Note", "NA", "None", "null", "nan", "N/A"]
    rows = [f"{name},A,,put,95,2026-09-18,1,,," for name in [*names, "# withdrawn"]]
    book = read_book(saved(FULL + "\n".join([*rows, "Total,A,,-,,,7,,,"])))
    assert list(by_name(book)) == names


BARRIER = "underlying;payoff;strike;barrier;expiry;quantity\n"


@pytest.mark.parametrize(
    "numbers", ["3.600;3000;{};10", "3600;3.000;{};10", "3600;3000;{};1.500", "3600;3000;{};1,500"]
)
def test_a_number_that_reads_two_ways_costs_only_its_own_row(saved, numbers):
    rows = [f"A;down-out-put;{n.format('19.09.2025')}" for n in (numbers, "3600;3000;{};10")]
    bad, good = read_rows(saved(BARRIER + "\n".join(rows)))
    assert isinstance(bad, BadRow) and "could be" in bad.reason and good.barrier == 3000


def test_a_german_million_settles_the_strike_and_the_barrier(saved):
    (position,) = read_book(saved(BARRIER + "A;down-out-put;3.600;3.000;19.09.2025;1.000.000"))
    assert (position.strike, position.barrier, position.quantity) == (3600, 3000, 1e6)


def test_numbers_in_a_payoffs_name_follow_the_files_decimal_mark(saved):
    names = ["put:3.600", "put:3600,5", "down-out-put:3.600,5:3.000", "put:452.5", "power:1,5"]
    book = read_book(saved(BARRIER + "\n".join(f"A;{name};;;19.09.2025;2" for name in names)))
    expected = ["put:3600", "put:3600.5", "down-out-put:3600.5:3000", "put:452.5", "power:1.5"]
    assert [position.named() for position in book] == expected
    (settled,) = read_book(saved(BARRIER + "A;put:3.600;;;19.09.2025;2,5"))
    (unsettled,) = read_rows(saved(BARRIER + "A;put:3.600;;;19.09.2025;2"))
    assert settled.strike == 3600 and "could be 3.6 or 3600" in unsettled.reason


@pytest.mark.parametrize(
    ("row", "weights"),
    [
        ("A B;1.000 500;put;0,95;19.09.2025;2", [1000, 500]),
        ("A:1.000 B:2.500,5;;put;0,95;19.09.2025;2", [1000, 2500.5]),
        ("A B;1,250 2;put;0,95;19.09.2025;2", [1.25, 2]),
        ("A B;1.250 0.750;put;1;19.09.2025;2", [1.25, 0.75]),
        ('A B,"1,000 500",put,1,2025-09-19,2', [1000, 500]),
    ],
)
def test_weights_follow_the_files_decimal_mark(saved, row, weights):
    header = HEADER.replace(",", ";") if ";" in row else HEADER
    (position,) = read_book(saved(header + row))
    assert position.basket["A"] / position.basket["B"] == pytest.approx(weights[0] / weights[1])


def test_a_weight_that_reads_two_ways_is_refused(saved):
    (row,) = read_rows(saved(HEADER.replace(",", ";") + "A B;1.000 500;put;1;19.09.2025;2"))
    assert "weight '1.000' could be 1 or 1000" in row.reason


def test_a_point_marks_decimals_between_commas_and_in_a_workbook(saved, tmp_path):
    path = saved(HEADER + "A,,put,1,2026-09-18,125.125")
    pd.read_csv(path).to_excel(tmp_path / "book.xlsx", index=False)
    for source in (path, tmp_path / "book.xlsx"):
        with pytest.warns(RmotWarning, match="could be 125.125 or 125125"):
            assert read_book(source).gross_notional == 125.125


def test_a_fraction_as_the_barrier_of_a_quantity_draws_a_warning(saved):
    (position,) = read_book(saved(BARRIER + "A;up-out-call;4000;1.1;2025-09-19;10"))
    with pytest.warns(RmotWarning, match="barrier 1.1 is far below the forward"):
        position.in_currency(3950)


def test_the_advice_for_a_missing_amount_names_both_kinds(saved):
    with pytest.raises(InputError, match=r'"quantity": NAME.*"notional": NAME'):
        read_book(saved("underlying,payoff,strike,expiry,lots\nA,put,95,2025-09-19,10"))
