"""Wrong units are mended or refused, and exercise is never flipped silently."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import black, load_chain, read_quotes
from rmot_lib.model import black as torch_black
from tests.market.quote_sheets import (
    EXPIRIES,
    RATE,
    plain_sheet,
    quantlib_price,
    true_forward,
    years,
)

SHEET = plain_sheet(spot=2000.0)
pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def scaled(factor, *names, sheet=SHEET):
    return sheet.assign(**{name: sheet[name] * factor for name in names})


def assert_flat(chain, tolerance=2e-3):
    for smile in chain.smiles:
        assert np.median(smile.implied_vols) == pytest.approx(0.25, abs=tolerance)


def test_numpy_and_torch_agree_on_blacks_formula():
    strikes, vols = np.meshgrid(np.geomspace(0.2, 5, 21), [0.05, 0.3, 2.0])
    prices = black.otm_price(strikes, vols)
    np.testing.assert_allclose(prices, torch_black.otm_price(strikes, vols), rtol=1e-10)
    prices[0, :3] = [0, -1, 2]
    expected = torch_black.implied_total_vol(strikes, prices)
    np.testing.assert_allclose(black.implied_total_vol(strikes, prices), expected, rtol=1e-9)


@pytest.mark.parametrize("sides", [["call", "put"], ["call"], ["put"]])
@pytest.mark.parametrize(
    ("sheet", "note"),
    [
        (scaled(1000, "strike"), "thousandths"),
        (scaled(1 / 2000, "bid", "ask"), "of the underlying"),
    ],
)
def test_one_explanation_is_applied_and_reported(sheet, note, sides):
    options = {} if len(sides) == 2 else {"rate": RATE, "dividend_yield": 0.015}
    chain = load_chain(sheet[sheet["type"].isin(sides)], **options)
    assert note in " ".join(chain.inferred)
    assert chain.smiles[-1].forward == pytest.approx(true_forward(EXPIRIES[-1], 2000), rel=1e-4)
    assert_flat(chain)


SWAPPED = SHEET.assign(type=SHEET["type"].map({"call": "put", "put": "call"}))


@pytest.mark.parametrize("options", [{}, {"rate": 0.04, "exercise": "european"}, {"forward": 2000}])
@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        (SWAPPED, "swapped"),
        (SWAPPED.query("type == 'call'"), "wrong way round"),
        (scaled(100, "bid", "ask"), "divide the premiums by 100,"),
        (scaled(100, "strike"), "divide the premiums by 0.01,"),
        (scaled(10, "spot"), "pass `spot=200"),
        (SHEET.assign(bid=5.0, ask=5.1), "wrong column"),
    ],
)
def test_nonsense_is_refused_whatever_the_options(sheet, cause, options):
    with pytest.raises(InputError, match=f"no economic sense.*{cause}"):
        load_chain(sheet, **options)


def test_the_advised_spot_works():
    sheet = scaled(10, "spot")
    with pytest.raises(InputError) as refusal:
        load_chain(sheet)
    assert_flat(load_chain(sheet, spot=float(re.search(r"`spot=([\d.]+)`", str(refusal.value))[1])))


def test_two_explanations_are_not_chosen_between():
    sheet = scaled(1000, "strike", sheet=scaled(1 / 2000, "strike", "bid", "ask"))
    with pytest.raises(InputError, match="thousandths or premiums in coin: pass `spot=`"):
        load_chain(sheet.drop(columns="spot"))
    assert_flat(load_chain(sheet, spot=1.0))


def test_an_absurd_vol_is_refused_and_a_wrong_rate_or_forward_is_flagged():
    with pytest.raises(InputError, match="imply a volatility of"):
        load_chain(
            SHEET.query(f"expiry == '{EXPIRIES[-1]}'").assign(
                expiry="2025-03-04", quote_time="15:59", quote_date="2025-03-04"
            ),
            min_days=0,
            rate=0.0,
        )
    with pytest.warns(RmotWarning, match=r"parity implies 4\.50%"):
        load_chain(SHEET, rate=0.2)
    with pytest.warns(RmotWarning, match="Leave out `forward=`"):
        load_chain(SHEET, forward={EXPIRIES[0]: 2100})


def american(rate, dividend, spots=(100,) * 4):
    rows = [
        (
            expiry,
            side,
            strike,
            quantlib_price(strike, side == "call", 0.25, days, rate, dividend, spot),
        )
        for expiry, spot in zip(EXPIRIES, spots, strict=True)
        for days in [round(years(expiry) * 365)]
        for strike in np.round(spot * np.exp(np.linspace(-0.4, 0.4, 13) * years(expiry) ** 0.5), 1)
        for side in ("call", "put")
    ]
    sheet = pd.DataFrame(rows, columns=["expiry", "type", "strike", "value"])
    quotes = {"bid": sheet["value"] - 0.01, "ask": sheet["value"] + 0.01}
    return sheet.assign(**quotes, quote_date="2025-03-03", underlying="ABC")


@pytest.mark.parametrize(
    ("rate", "dividend", "spot"),
    [(0.045, 0, 101), (0.045, 0.03, 99), (0.045, 0.03, None), (0.15, 0, 100), (0.25, 0.02, 100)],
)
def test_a_stale_spot_or_a_high_rate_leaves_a_chain_american(rate, dividend, spot):
    chain = load_chain(american(rate, dividend), spot=spot)
    assert chain.early_exercise_removed
    last = chain.smiles[-1]
    assert last.forward == pytest.approx(100 * np.exp((rate - dividend) * last.maturity), rel=2e-3)
    assert_flat(chain)


@pytest.mark.parametrize("exercise", ["auto", "american", "futures"])
@pytest.mark.parametrize("curve", [(100, 104, 109, 118), (100, 96, 91, 85), (100,) * 4])
def test_options_on_futures_need_no_spot(curve, exercise):
    chain = load_chain(american(RATE, RATE, curve), exercise=exercise)
    assert chain.early_exercise_removed
    assert [smile.forward for smile in chain.smiles] == pytest.approx(curve, rel=3e-4)
    assert chain.smiles[-1].discount == pytest.approx(np.exp(-RATE * years(EXPIRIES[-1])), abs=4e-3)
    assert_flat(chain)


def test_eight_real_quotes_of_a_share_are_not_taken_for_another_kind(shared):
    quotes = read_quotes(shared / "market/2026-07-10/AAPL.json").to_frame()
    near = quotes[quotes["strike"].isin([310, 320])]
    for expiries in combinations(near["expiry"].unique()[3:9], 2):
        chain = load_chain(near[near["expiry"].isin(expiries)])
        assert "taken to be American" in " ".join(chain.inferred)


def test_a_yield_without_an_ex_date_is_not_called_no_dividend(shared):
    files = ("thin/2026-07-10/MTB.json", "market/2026-07-10/AMZN.json")
    payer, other = (load_chain(shared / file) for file in files)
    assert "The forwards imply dividends" in " ".join(payer.inferred)
    assert "No cash dividend shows" in " ".join(other.inferred)


def test_european_by_the_evidence_is_said_aloud():
    with pytest.warns(RmotWarning, match="treated as European"):
        load_chain(plain_sheet(underlying="ABC"))


@pytest.mark.parametrize("ticker", ["CAC", "DAX", "BTC"])
def test_a_us_share_is_not_its_namesake(ticker):
    assert load_chain(plain_sheet(quantlib_price, ticker)).early_exercise_removed
    index = load_chain(plain_sheet(underlying=ticker, spot=8000.0))
    assert f"as for all options on {ticker}" in " ".join(index.inferred)
