"""Revaluing a book under stress, a whole charge, and the backtest."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rmot_lib.errors import RmotWarning
from rmot_lib.frtb import Book, backtest, capital, example_book, read_book
from rmot_lib.frtb.capital.example import EXAMPLE_FILE
from rmot_lib.frtb.capital.scenarios import Law, Scenarios
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.paper.benchmarks import Benchmark, best_time
from rmot_lib.paper.experiments.complexity import timed


def run(quick: bool) -> Iterator[Benchmark]:
    yield _revaluation(
        read_book(EXAMPLE_FILE), 100 if quick else 1_000, 10_000 if quick else 30_000
    )
    if quick:
        return
    market = DataFolder(SampleMarket(assets=30))
    book = example_book(market)
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        charge = best_time(lambda: capital(book, market, device="cpu"), 1)
        days = best_time(lambda: backtest(market, days=20), 1)
    yield Benchmark(
        name="Capital for 15 basket options on 30 assets",
        seconds=charge,
        method="From synthetic quotes to four charges: two expiries of 30,000 paths, one process",
    )
    yield Benchmark(
        name="Backtest 20 days",
        seconds=days,
        method="Each synthetic chain made, calibrated afresh, bounded and forecast; one process",
    )


def _revaluation(book: Book, count: int, paths: int) -> Benchmark:
    random, assets = np.random.default_rng(0), len(book.tickers)

    def lognormal(rows: int, deviation: float) -> np.ndarray:
        shocks = random.standard_normal((rows, assets)) + random.standard_normal((rows, 1))
        values = np.exp(deviation * shocks / np.sqrt(2))
        return values / values.mean(0)

    law = Law(book.tickers, lognormal(paths, 0.12), np.full(paths, 1 / paths), 1.0)
    shocks = Scenarios(lognormal(count, 0.08), lognormal(count, 0.2), 1.0, np.ones(count))

    def reprice_every_path() -> list[float]:
        return [
            replace(law, moneyness=forwards * (1 + vols * (law.moneyness - 1))).value(book)
            for forwards, vols in zip(shocks.forwards, shocks.vols, strict=True)
        ]

    full, peer_seconds = timed(reprice_every_path)
    error = np.abs(law.values(book, shocks) - full).max() / np.ptp(full)
    return Benchmark(
        name=f"Revalue 15 basket options in {count:,} scenarios",
        seconds=best_time(lambda: law.values(book, shocks)),
        method=f"Each basket's law on {paths:,} lognormal paths, shifted and stretched",
        peer="Repricing every path",
        peer_seconds=peer_seconds,
        accuracy=f"The largest difference is {error:.2%} of the range of the book's values",
    )
