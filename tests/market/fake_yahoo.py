"""An HTTP session that answers as Yahoo Finance does, for the real yfinance to talk to."""

import json
from urllib.parse import parse_qs, unquote, urlsplit

import pandas as pd
import pytest
import requests
import yfinance
from yfinance.data import YfData

from rmot_lib.market.remote import yahoo
from tests.market.quote_sheets import TODAY, plain_sheet

ZONE = "America/New_York"


def seconds(text, zone="UTC"):
    return int(pd.Timestamp(text, tz=zone).timestamp())


class FakeYahoo(requests.Session):
    """`trouble(symbol, expiry)` may return a status code, an exception or a response body."""

    def __init__(self):
        super().__init__()
        self.sheet = plain_sheet()
        self.symbols = {"SPY", "QQQ", "BRK-B", "^SPX"}
        self.last_trade = f"{TODAY} 15:45"
        self.history_days = 300
        self.dividends = {}
        self.trouble = lambda symbol, expiry: None
        self.crumb_is_limited = lambda: False
        self.asked = []
        self.waits = []

    def request(self, method, url, params=None, **_):
        parts = urlsplit(url)
        symbol = unquote(parts.path.rsplit("/", 1)[-1])
        if "/v7/finance/options/" in url:
            stamp = parse_qs(parts.query).get("date", [None])[0]
            expiry = stamp and str(pd.Timestamp(int(stamp), unit="s").date())
            self.asked.append((symbol, expiry))
            if (params or {}).get("crumb") != "crumb":
                return _response(url, 401)
            return _response(url, self.trouble(symbol, expiry) or self._options(symbol, expiry))
        if "/v8/finance/chart/" in url:
            return _response(url, self.trouble(symbol, "chart") or self._chart(symbol))
        return _response(url, 429 if "getcrumb" in url and self.crumb_is_limited() else "crumb")

    def _options(self, symbol, expiry):
        if symbol not in self.symbols:
            return {"optionChain": {"result": []}}
        rows = self.sheet[self.sheet["expiry"] == (expiry or self.sheet["expiry"].min())]
        sides = {
            f"{side}s": [_contract(symbol, row) for row in rows.itertuples() if row.type == side]
            for side in ("call", "put")
        }
        result = {
            "expirationDates": [seconds(day) for day in self.sheet["expiry"].unique()],
            "quote": {
                "regularMarketPrice": 100.0,
                "regularMarketTime": seconds(self.last_trade, ZONE),
                "exchangeTimezoneName": ZONE,
            },
            "options": [sides],
        }
        return {"optionChain": {"result": [result]}}

    def _chart(self, symbol):
        if symbol not in self.symbols:
            return {"chart": {"result": None, "error": {"code": "Not Found", "description": "No"}}}
        days = pd.bdate_range(end=str(TODAY), periods=self.history_days)
        prices = [100.0 + i / 10 for i in range(len(days))]
        quote = dict.fromkeys(("open", "high", "low", "close"), prices)
        result = {
            "meta": {
                "currency": "USD",
                "symbol": symbol,
                "instrumentType": "ETF",
                "exchangeTimezoneName": ZONE,
                "priceHint": 2,
                "validRanges": ["1d", "5d", "max"],
            },
            "timestamp": [seconds(f"{day.date()} 09:30", ZONE) for day in days],
            "events": {
                "dividends": {
                    day: {"date": seconds(f"{day} 09:30", ZONE), "amount": amount}
                    for day, amount in self.dividends.items()
                }
            },
            "indicators": {
                "quote": [quote | {"volume": [1000] * len(days)}],
                "adjclose": [{"adjclose": [price / 2 for price in prices]}],
            },
        }
        return {"chart": {"result": [result], "error": None}}


def _contract(symbol, row):
    root = symbol.replace("-", "").replace("^SPX", "SPXW")
    day = row.expiry[2:].replace("-", "")
    return {
        "contractSymbol": f"{root}{day}{row.type[0].upper()}{round(row.strike * 1000):08}",
        "lastTradeDate": seconds("2025-02-03"),
        "strike": row.strike,
        "bid": row.bid,
        "ask": row.ask,
        "volume": row.volume,
        "openInterest": row.open_interest,
        "impliedVolatility": 5.0,
    }


def _response(url, answer):
    if isinstance(answer, Exception):
        raise answer
    response = requests.Response()
    response.url, response.status_code = url, answer if isinstance(answer, int) else 200
    if answer == 401:
        answer = {"finance": {"result": None, "error": {"code": "Unauthorized"}}}
    elif isinstance(answer, int):
        answer = "<html>Sorry</html>"
    response._content = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
    return response


@pytest.fixture
def fake_yahoo(monkeypatch, tmp_path_factory):
    """Puts the fake behind every yfinance call, with empty caches and no real waiting."""
    session, ticker = FakeYahoo(), yfinance.Ticker
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))
    YfData.cache_get.cache_clear()
    YfData(session=session)._crumb = None
    monkeypatch.setattr(yfinance, "Ticker", lambda symbol, **_: ticker(symbol, session=session))
    monkeypatch.setattr(yahoo.time, "sleep", session.waits.append)
    return session
