"""Requests to Yahoo Finance through yfinance, with retries and failures put into words."""

import datetime as dt
import json
import re
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, TypeVar

import pandas as pd

from rmot_lib.errors import InputError, RmotError, warn
from rmot_lib.market import calendar
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.reading.reader import read_quotes

# Seconds to wait before each new attempt.
_RATE_LIMIT_WAITS = (5, 15, 45, 120)
_OUTAGE_WAITS = (2, 6)
_Answer = TypeVar("_Answer")


class YahooError(RmotError):
    """Yahoo did not supply something; the message says why."""


class _RefusedError(Exception):
    """Yahoo turned down a request for options without calling it a rate limit."""


class _WatchedRequests:
    """yfinance's requests, with an error for each refusal that it would pass off as no options.

    When the crumb is rate-limited, yfinance goes on without one and is answered with a 401. It
    reports that just as it does an unknown ticker, so only the response tells the two apart.
    """

    def __init__(self, requests: Any) -> None:
        self._requests = requests

    def __getattr__(self, name: str) -> Any:
        return getattr(self._requests, name)

    def get(self, url: str, *args: Any, **kwargs: Any) -> Any:
        response = self._requests.get(url, *args, **kwargs)
        if "/finance/options/" not in url or response.status_code == HTTPStatus.NOT_FOUND:
            return response
        if response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise _RefusedError
        if (response.json().get("optionChain") or {}).get("result") is None:
            raise _RefusedError
        return response


def yahoo_symbol(ticker: str) -> str:
    """Yahoo's spelling: BRK-B for BRK.B and ^SPX for SPX. Suffixes such as .L stay."""
    symbol = re.sub(r"[./]([ABC])$", r"-\1", ticker.strip().upper())
    if not re.fullmatch(r"\^?[A-Z0-9][A-Z0-9.=&-]{0,19}", symbol):
        raise InputError(f"{ticker!r} is not a ticker.")
    return f"^{symbol}" if symbol in {"SPX", "XSP", "NDX", "RUT", "DJX", "VIX"} else symbol


class Yahoo:
    """A client that backs off, and stops asking once Yahoo has refused for minutes on end."""

    def __init__(self, session: Any = None) -> None:
        self._session = session
        self._gave_up = ""
        self._last_was_refused = False

    def chain(self, symbol: str) -> tuple[QuoteTable, list[str]]:
        """Today's quotes, and a line for each expiry that is listed but could not be had."""
        ticker = self._ticker(symbol)
        expiries = self._ask(lambda: ticker.options)
        if not expiries:
            raise YahooError("Yahoo lists no options: an unknown ticker, or one that has none")
        frames: list[pd.DataFrame] = []
        lost: dict[str, list[str]] = {}
        underlying: dict[str, Any] = {}
        for expiry in expiries:
            try:
                found = self._expiry(ticker, expiry)
            except YahooError as error:
                lost.setdefault(str(error), []).append(expiry)
                continue
            underlying = found.underlying or underlying
            sides = {"call": found.calls, "put": found.puts}
            frames += [f.assign(type=side, expiry=expiry) for side, f in sides.items() if len(f)]
        gaps = [f"expiry {', '.join(days)}: {reason}" for reason, days in lost.items()]
        if not frames:
            raise YahooError("; ".join(gaps))
        quotes = read_quotes(
            pd.concat(frames, ignore_index=True).assign(underlying=symbol),
            date=_last_trade(underlying),
            spot=underlying.get("regularMarketPrice") or None,
        )
        return quotes, gaps

    def history(self, symbol: str) -> tuple[pd.Series, pd.Series]:
        """Daily closes, adjusted for splits and dividends, and the cash dividends by ex-date."""
        ticker = self._ticker(symbol)
        history = self._ask(lambda: ticker.history(period="max", auto_adjust=True, actions=True))
        closes = history["Close"].dropna() if len(history) else history
        if closes.empty:
            raise YahooError("Yahoo has no closes")
        paid = history.get("Dividends", closes * 0)
        paid = paid[pd.to_numeric(paid, errors="coerce") > 0]
        return (
            closes.set_axis(pd.Index(closes.index.date, name="date")).rename("close"),
            paid.set_axis(pd.Index(paid.index.date, name="ex_date")).rename("amount"),
        )

    def _expiry(self, ticker: Any, expiry: str) -> Any:
        found = self._ask(lambda: ticker.option_chain(expiry))
        if found.calls is None or not len(found.calls) + len(found.puts):
            raise YahooError("Yahoo sent no contracts")
        return found

    def _ticker(self, symbol: str) -> Any:
        import yfinance

        ticker = yfinance.Ticker(symbol, session=self._session)
        if hasattr(ticker, "_data"):  # Private to yfinance, which offers no other view of a status.
            ticker._data = _WatchedRequests(ticker._data)
        return ticker

    def _ask(self, request: Callable[[], _Answer]) -> _Answer:
        from yfinance.exceptions import YFDataException, YFException, YFRateLimitError

        if self._gave_up:
            raise YahooError(f"not tried, as {self._gave_up}")
        limit_waits, outage_waits = iter(_RATE_LIMIT_WAITS), iter(_OUTAGE_WAITS)
        # One refusal may concern one ticker alone. Two in a row concern us.
        follows_refusal = self._last_was_refused
        while True:
            self._last_was_refused = False
            try:
                return _with_exceptions(request)
            except YFRateLimitError:
                problem, wait, general = "Yahoo is limiting requests", next(limit_waits, 0), True
            except _RefusedError:
                self._last_was_refused = True
                problem = "Yahoo refused the request, as it does when limiting requests"
                wait, general = next(limit_waits, 0), follows_refusal
            except (json.JSONDecodeError, YFDataException):
                problem, wait, general = "Yahoo sent an error page", next(outage_waits, 0), False
            except OSError:
                problem, wait, general = "Yahoo cannot be reached", next(outage_waits, 0), True
            except (YFException, ValueError, LookupError, TypeError, AttributeError) as error:
                raise YahooError(f"yfinance reports: {str(error)[:120]}") from error
            if not wait:
                self._gave_up = problem if general else ""
                raise YahooError(problem)
            warn(f"{problem}; trying again in {wait} s.")
            time.sleep(wait)


def _with_exceptions(request: Callable[[], _Answer]) -> _Answer:
    """By default yfinance reports a failure as an empty table, which hides its cause."""
    import yfinance

    debug = yfinance.config.debug
    hidden, debug.hide_exceptions = debug.hide_exceptions, False
    try:
        return request()
    finally:
        debug.hide_exceptions = hidden


def _last_trade(underlying: dict[str, Any]) -> dt.date:
    """When the underlying last traded, so that a weekend's run is filed under Friday's close."""
    zone = underlying.get("exchangeTimezoneName") or "America/New_York"
    seconds = underlying.get("regularMarketTime") or time.time()
    moment = pd.Timestamp(seconds, unit="s", tz=zone)
    day = calendar.as_date(pd.offsets.BDay().rollback(moment.tz_localize(None).normalize()))
    return moment if day == moment.date() else day
