"""Basket bounds from chains, and the structured Newton solve against a dense one."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from rmot_lib.basket import basket_bounds
from rmot_lib.errors import RmotWarning
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.paper.benchmarks import Benchmark
from rmot_lib.paper.experiments.baskets import usual_expiry
from rmot_lib.paper.experiments.complexity import even_measure, synthetic_assets, timed
from rmot_lib.solvers.dual import maximise
from rmot_lib.solvers.primal_dual import PrimalDual
from rmot_lib.transport import DEFAULT_RADIUS


def run(quick: bool) -> Iterator[Benchmark]:
    paths = 2_000 if quick else 30_000
    for assets in (2,) if quick else (2, 30):
        yield _end_to_end(assets, paths)
    yield _against_dense(3 if quick else 15, paths)


def _end_to_end(assets: int, paths: int) -> Benchmark:
    market = DataFolder(SampleMarket(assets=assets))
    expiry = usual_expiry(market)
    for ticker in market.tickers:  # making up the quotes is no part of the work
        market.quotes(ticker)
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        result, seconds = timed(
            basket_bounds, market, expiry, "call:1.05", paths=paths, jobs=1, device="cpu"
        )
    call = result.rmot[0]
    return Benchmark(
        name=f"Bound a call on {len(result.tickers)} assets, {paths:,} paths",
        seconds=seconds,
        method="Clean, calibrate, tilt, join and bound the synthetic sample market's chains",
        accuracy=f"The price's standard error is {call.price_error / call.price:.1%}.",
    )


def _against_dense(assets: int, paths: int) -> Benchmark:
    measure = even_measure(synthetic_assets(assets, 40), 0.4, paths=paths, device="cpu")
    call, limits = np.maximum(measure.moneyness.mean(axis=1) - 1.05, 0), measure.constraints
    bound = partial(
        maximise, np.log(measure.weights), payoff=call, divergence="chi2", radius=DEFAULT_RADIUS
    )
    ours, seconds = timed(bound, limits, solver=PrimalDual())
    dense, dense_seconds = timed(bound, limits.dense(), solver=PrimalDual())
    return Benchmark(
        name=f"One bound under {len(limits.lower)} constraints on {assets} assets",
        seconds=seconds,
        method=f"Newton's method with conjugate gradients, on {paths:,} synthetic paths",
        peer="The same steps by dense Cholesky",
        peer_seconds=dense_seconds,
        accuracy=f"The two differ by {abs(ours.value / dense.value - 1):.0e} of the bound.",
    )
