from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rmot_lib
from rmot_lib.market import SampleMarket, read_quotes
from rmot_lib.market.cleaning.early_exercise.payouts import Cash

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
QUOTES = SampleMarket().quotes("SYNTEC")


@pytest.fixture(scope="module")
def surface():
    return rmot_lib.fit(QUOTES.clean(expiries=QUOTES.clean().expiries[-1:]), "paper")


def quantlib_price(surface, kind, strike, cash=None):
    """Finite differences at the surface's vol, with a yield or with {day: present value}."""
    ql = pytest.importorskip("QuantLib")
    smile, spot = surface.smile(surface.expiries[-1]), surface.chain.spot
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    rate = -np.log(smile.discount) / smile.maturity
    paid = 0 if cash else rate - np.log(smile.forward / spot) / smile.maturity
    curves = (ql.FlatForward(today, float(r), ql.Actual365Fixed()) for r in (paid, rate))
    vol = float(surface.implied_vol(smile.expiry, strike))
    vols = ql.BlackConstantVol(today, ql.NullCalendar(), vol, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(vols),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(
        payoff, ql.AmericanExercise(today, today + round(365 * smile.maturity))
    )
    dividends = ql.DividendVector(
        [today + day for day in cash or {}],
        [float(value * np.exp(rate * day / 365)) for day, value in (cash or {}).items()],
    )
    model = ql.FdBlackScholesVanillaEngine.Escrowed
    scheme = ql.FdmSchemeDesc.Douglas()
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, dividends, 800, 400, 0, scheme, False, -1.0, model)
    )
    return option.NPV()


@pytest.mark.parametrize("strike", [400, 470, 540])
def test_a_put_agrees_with_quantlib(surface, strike):
    european, american = surface.price(
        surface.expiries[-1], [f"put:{strike}", f"american-put:{strike}"]
    )
    premium = quantlib_price(surface, "put", strike) - european
    assert american - european == pytest.approx(premium, rel=0.02)


def test_cash_dividends_agree_with_quantlib_and_are_saved(surface, tmp_path):
    smile, cash = surface.smile(surface.expiries[-1]), {100: 9.0, 300: 9.0}
    spot = smile.forward * smile.discount + sum(cash.values())
    payouts = Cash(spot, np.array(list(cash)) / 365, np.array(list(cash.values())))
    chain = replace(surface.chain, spot=spot, payouts=payouts.as_data())
    replace(surface, chain=chain).save(tmp_path / "surface.json")
    paying = rmot_lib.load(tmp_path / "surface.json")
    # These strikes are not listed, so no ask from the market without dividends caps them.
    for kind, strike in (("call", 381), ("call", 481), ("put", 541)):
        names = [f"{kind}:{strike}", f"american-{kind}:{strike}"]
        european, american = paying.price(smile.expiry, names)
        premium = quantlib_price(paying, kind, strike, cash) - european
        assert american - european == pytest.approx(premium, rel=0.05)


def test_an_american_interval_is_above_what_exercise_pays_and_a_european_one_is_labelled(surface):
    expiry, strike = surface.expiries[-1], 640
    exercised = strike - surface.chain.spot
    european, american = (surface.bounds(expiry, f"{s}put:{strike}") for s in ("", "american-"))
    assert european.rmot[0].upper < exercised and "here is European" in european.caption
    assert "a model's, not a bound" in american.caption
    ends = american.to_frame().iloc[0][
        ["classical_lower", "lower", "price", "upper", "classical_upper"]
    ]
    assert (np.diff([exercised, *ends]) > -1e-9).all()


def test_a_european_ask_does_not_limit_an_american_option():
    quotes = SampleMarket().quotes("SYNIDX")
    index = rmot_lib.fit(quotes.clean(expiries=quotes.clean().expiries[-1:]), "paper")
    smile = index.smile(index.expiries[-1])
    strike = smile.strikes[smile.strikes > 1.03 * smile.forward][0]
    listed, beside = (
        index.bounds(smile.expiry, f"american-put:{k:g}") for k in (strike, strike + 0.01)
    )
    assert listed.rmot[0].price == pytest.approx(beside.rmot[0].price, abs=0.02)
    assert listed.classical[0].upper == pytest.approx(beside.classical[0].upper, abs=0.1)
    assert "stale" not in " ".join(listed.notes)


def test_american_legs_are_netted_with_their_premiums(surface):
    expiry, legs = surface.expiries[-1], {"american-put:500": 2, "american-put:450": -3}
    apart = surface.price(expiry, list(legs)) @ [2, -3]
    assert surface.bounds(expiry, legs).rmot[0].price == pytest.approx(apart)


def test_nothing_else_takes_an_american_option_for_a_european_one(surface):
    for ask in (surface.greeks, surface.path_bounds):
        with pytest.raises(rmot_lib.InputError, match="is American"):
            ask(surface.expiries[-1], "american-put:450")


def test_listed_puts_in_the_money_meet_the_american_interval_and_not_the_european(shared):
    quotes = read_quotes(shared / "more-markets/2026-04-16/JPM.csv")
    surface = rmot_lib.fit(quotes.clean(), "paper")
    expiry, rows = surface.expiries[-1], quotes.to_frame()
    puts = rows[
        (rows["expiry"] == pd.Timestamp(expiry)) & (rows["type"] == "put") & (rows["bid"] > 0)
    ]
    puts = puts[puts["strike"] > 1.05 * quotes.spot]
    met = {}
    for style in ("", "american-"):
        found = surface.bounds(expiry, [f"{style}put:{k}" for k in puts["strike"]]).to_frame()
        met[style] = np.mean(
            (found["lower"] <= puts["ask"].array) & (puts["bid"].array <= found["upper"])
        )
    assert met["american-"] > 0.9 > met[""]
