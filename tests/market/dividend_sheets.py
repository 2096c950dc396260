"""American chains on a share that pays cash, priced by QuantLib's finite differences."""

import datetime as dt
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.market.quote_sheets import TODAY, black_scholes


def american_price(strike, is_call, vol, days, rate, dividends, spot=100.0, grid=200, model=None):
    """`dividends` are (days from now, amount). By default the share less them is lognormal."""
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate = ql.Date(3, 3, 2025)
    count = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    due = [(day, amount) for day, amount in dividends if day <= days]
    schedule = ql.DividendVector([today + day for day, _ in due], [amount for _, amount in due])
    engine = ql.FdBlackScholesVanillaEngine
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    settings = (grid, grid, 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble())
    option.setPricingEngine(
        engine(process, schedule, *settings, engine.Escrowed if model is None else model)
    )
    return option.NPV()


def spot_less_dividends(days, rate, dividends, spot=100.0):
    return spot - sum(amount * np.exp(-rate * d / 365) for d, amount in dividends if d <= days)


def european_price(strike, is_call, vol, days, rate, dividends, spot=100.0):
    net = spot_less_dividends(days, rate, dividends, spot)
    return black_scholes(strike, is_call, vol, days, rate, 0.0, net)


@cache
def _prices(expiries, dividends, vol, rate):
    rows = []
    for days in expiries:
        for strike in np.round(100 * np.exp(np.linspace(-2, 2, 15) * vol * np.sqrt(days / 365)), 1):
            for side in ("call", "put"):
                price = american_price(strike, side == "call", vol, days, rate, dividends)
                rows.append((TODAY + dt.timedelta(days), side, strike, price))
    return pd.DataFrame(rows, columns=["expiry", "type", "strike", "price"])


def dividend_sheet(expiries, dividends, vol=0.2, rate=0.045, half_spread=0.005, seed=0):
    """Quotes around the true prices, off centre at random, and wider for dearer options."""
    sheet = _prices(expiries, dividends, vol, rate)
    half = half_spread * np.sqrt(np.minimum(sheet["price"], 25))
    mids = sheet["price"] + half * np.random.default_rng(seed).uniform(-0.4, 0.4, len(sheet))
    quotes = sheet.assign(bid=(mids - half).round(4), ask=(mids + half).round(4), open_interest=99)
    return quotes.drop(columns="price").assign(quote_date=TODAY, underlying="ABC", spot=100.0)
