"""Invented files with the columns of the archive of the paper's years."""

import numpy as np
import pandas as pd

from rmot_lib.market import black

RATE = 0.003  # So low that early exercise is worth next to nothing.
_UNREAD = ["last", "mark", "bid_size", "ask_size", "implied_volatility"]
_UNREAD += ["delta", "gamma", "theta", "vega", "rho"]


def closes(days):
    steps = np.random.default_rng(0).normal(0, 0.008, len(days))
    close = (470 * np.exp(steps.cumsum())).round(2)
    columns = dict.fromkeys(["open", "high", "low", "close"], close)
    return pd.DataFrame({"date": days, **columns, "volume": 7e7})


def options(ticker, prices, fridays=3, strikes=30):
    """Each day's calls and puts, on four monthly expiries and the next few `fridays`."""
    days = zip(prices["date"], prices["close"], strict=True)
    return pd.concat([_day(ticker, *day, fridays, strikes) for day in days], ignore_index=True)


def _day(ticker, day, spot, fridays, count):
    start = pd.Timestamp(day) + pd.Timedelta(days=1)
    monthly = pd.date_range(start, periods=4, freq="WOM-3FRI")
    expiries = monthly.union(pd.date_range(start, periods=fridays, freq="W-FRI"))
    step = round(300 / count)
    ladder = step * (round(0.65 * spot / step) + np.arange(count, dtype=float))
    levels = {"expiration": expiries, "strike": ladder, "type": ["call", "put"]}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    years = (rows["expiration"] - pd.Timestamp(day)).dt.days.to_numpy() / 365
    forward = spot * np.exp(RATE * years)
    moneyness, variance = rows["strike"].to_numpy() / forward, 0.2**2 * years
    # Gatheral and Jacquier's SSVI smile, which is free of arbitrage.
    x, rho = np.log(moneyness) / np.sqrt(variance), -0.6
    total = variance / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))
    intrinsic = np.maximum(np.where(rows["type"] == "call", 1, -1) * (1 - moneyness), 0)
    price = spot * (black.otm_price(moneyness, np.sqrt(total)) + intrinsic)
    dates = pd.Series(expiries.strftime("%Y-%m-%d"), expiries)[rows["expiration"]].to_numpy()
    rows["expiration"] = dates
    short = rows["expiration"].str.replace("-", "").str[2:]
    coded = (1000 * rows["strike"]).astype(int).astype(str).str.zfill(8)
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (len(_UNREAD), len(rows)))
    return rows.assign(
        contract_id=ticker + short + rows["type"].str[0].str.upper() + coded,
        symbol=ticker,
        date=day,
        bid=np.floor(99.7 * price) / 100,
        ask=np.ceil(100.3 * price + 1e-9) / 100,
        volume=200,
        open_interest=2_000,
        **dict(zip(_UNREAD, (noise * price).round(2), strict=True)),
    )


def write(folder, ticker, days, **sizes):
    """A fund's folder, with a file of options for each year that has one of the `days`."""
    fund, prices = folder / ticker.lower(), closes(days)
    fund.mkdir(parents=True)
    prices.to_parquet(fund / "underlying_prices.parquet")
    for year, own in prices.groupby(prices["date"].str[:4]):
        options(ticker, own, **sizes).to_parquet(fund / f"options_{year}.parquet")
    return prices.set_index("date")["close"]
