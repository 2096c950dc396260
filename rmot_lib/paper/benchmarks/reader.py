"""Reading and cleaning chains, how that scales, and the early-exercise premium."""

import datetime as dt
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rmot_lib.market import load_chain
from rmot_lib.market.cleaning.early_exercise.american import exercise_premium
from rmot_lib.model import black
from rmot_lib.paper.benchmarks import Benchmark, best_time

_EXPIRIES, _USUAL_STRIKES = 35, 200  # About an SPX day.
_RATE, _YIELD = 0.045, 0.015


def run(quick: bool) -> Iterator[Benchmark]:
    with tempfile.TemporaryDirectory() as folder:
        for scale in (1,) if quick else (1, 10, 100):
            yield _reading(Path(folder) / "chain.csv", scale * _USUAL_STRIKES, 1 if quick else 3)
    yield _premiums(100 if quick else 2000)


def flat_chain(strikes: int) -> pd.DataFrame:
    """Black-Scholes quotes in the plain layout."""
    today = dt.date(2025, 3, 3)
    axes = 11 + 14 * np.arange(_EXPIRIES), np.linspace(2400, 5200, strikes).round(2), [1, -1]
    days, strike, sign = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    years = days / 365
    forward = 4000 * np.exp((_RATE - _YIELD) * years)
    time_value = forward * black.otm_price(strike / forward, 0.2 * np.sqrt(years)).numpy()
    price = np.exp(-_RATE * years) * (time_value + np.maximum(sign * (forward - strike), 0))
    return pd.DataFrame(
        {
            "quote_date": today,
            "underlying": "SPX",
            "spot": 4000,
            "expiry": np.datetime64(today) + days,
            "type": np.where(sign > 0, "call", "put"),
            "strike": strike,
            "bid": np.maximum(0.99 * price - 0.05, 0).round(2),
            "ask": (1.01 * price + 0.05).round(2),
            "volume": 100,
            "open_interest": 1000,
        }
    )


def _reading(path: Path, strikes: int, repeats: int) -> Benchmark:
    frame = flat_chain(strikes)
    frame.to_csv(path, index=False)
    return Benchmark(
        f"Read and clean {len(frame):,} contracts",
        best_time(lambda: load_chain(path), repeats),
        "load_chain on a synthetic CSV in the plain layout: parsing, parity and filters.",
        peer="pandas.read_csv, which only parses",
        peer_seconds=best_time(lambda: pd.read_csv(path), repeats),
    )


def _premiums(count: int) -> Benchmark:
    import QuantLib as ql

    random = np.random.default_rng(0)
    days, vols = random.integers(7, 731, count), random.uniform(0.1, 0.6, count)
    years = days / 365
    moneyness = np.exp(vols * np.sqrt(years) * random.uniform(-2, 2, count))
    forwards = np.exp((_RATE - _YIELD) * years)

    def ours() -> np.ndarray:
        totals = vols * np.sqrt(years), _RATE * years, _YIELD * years
        return exercise_premium(moneyness, moneyness >= 1, *totals)

    today, basis, vol = (
        ql.Settings.instance().evaluationDate,
        ql.Actual365Fixed(),
        ql.SimpleQuote(0),
    )
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(1.0)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis)) for r in (_YIELD, _RATE)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(vol), basis)
        ),
    )

    def quantlib(scheme: object) -> np.ndarray:
        engine, prices = ql.QdFpAmericanEngine(process, scheme), []
        for ratio, forward, life, sigma in zip(moneyness, forwards, days, vols, strict=True):
            vol.setValue(sigma)
            side = ql.Option.Call if ratio >= 1 else ql.Option.Put
            payoff = ql.PlainVanillaPayoff(side, ratio * forward)
            option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + int(life)))
            option.setPricingEngine(engine)
            prices.append(option.NPV())
        return np.array(prices) * np.exp(_RATE * years) / forwards

    american = ours() + black.otm_price(moneyness, vols * np.sqrt(years)).numpy()
    error = np.abs(american - quantlib(ql.QdFpAmericanEngine.accurateScheme())).max()
    return Benchmark(
        f"Early-exercise premiums of {count:,} options",
        best_time(ours),
        "Out of the money, one week to two years, volatilities of 10% to 60%.",
        peer=f"QuantLib {ql.__version__}, QdFpAmericanEngine's fast scheme, called from Python",
        peer_seconds=best_time(lambda: quantlib(ql.QdFpAmericanEngine.fastScheme())),
        accuracy=f"within {error:.0e} of the forward of QuantLib's accurate scheme",
    )
