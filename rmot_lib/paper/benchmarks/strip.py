"""A strip of bounds against the dense solve, and how a bound's time grows with the quotes."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rmot_lib.calibration import calibrate
from rmot_lib.errors import RmotWarning
from rmot_lib.market import DataFolder, Smile
from rmot_lib.paper.benchmarks import Benchmark, best_time
from rmot_lib.paper.experiments.complexity import timed
from rmot_lib.paper.experiments.tilting import model_smile
from rmot_lib.paper.experiments.worlds import PAPER_MODEL
from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.constraints import Bands
from rmot_lib.transport import DEFAULT_RADIUS, Interval, Payoff, RmotMeasure, strip_bounds, tilt
from rmot_lib.transport.ball import Ball
from rmot_lib.transport.classical import classical_strip
from rmot_lib.transport.constraints import SmileConstraints

_PEER_TAKES_EVERY = 5


def run(quick: bool, data: DataFolder) -> Iterator[Benchmark]:
    yield _against_dense(data, strikes=5 if quick else 40)
    yield _more_quotes(60 if quick else 300)


def strip_across(smile: Smile, strikes: int) -> list[str]:
    """Options out of the money, from below the first quoted strike to above the last."""
    levels = np.linspace(0.85 * smile.strikes[0], 1.05 * smile.strikes[-1], strikes)
    return [f"{'put' if k < smile.forward else 'call'}:{k}" for k in levels]


class _DenseSolve(SmileConstraints):
    """The same sums over nodes, but the Hessian is formed and factored whole."""

    newton_solver = Bands.newton_solver


def _against_dense(market: DataFolder, strikes: int) -> Benchmark:
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        chain = market.flagship()
        smile = max(chain.smiles, key=len)
        measure = tilt(calibrate(chain).model, smile)
    payoffs = [Payoff.of(name) for name in strip_across(smile, strikes)]
    measure = measure.with_nodes([payoff.breaks[-1] / smile.forward for payoff in payoffs])
    compared = _both_bounds(measure, payoffs)[::_PEER_TAKES_EVERY]
    ends, dense_seconds = timed(_dense, measure, payoffs[::_PEER_TAKES_EVERY])
    miss = np.abs(np.array(ends) - [(found.lower, found.upper) for found in compared]).max()
    source = "synthetic quotes" if chain.synthetic else f"{chain.underlying} quotes"
    return Benchmark(
        name=f"Bound {strikes} strikes on {len(smile)} {source}",
        seconds=best_time(partial(_both_bounds, measure, payoffs), 1),
        method=f"RMOT and classical intervals for {smile.expiry}, on {len(measure.nodes):,} nodes. "
        f"The peer finds only the RMOT ones, and is timed on one strike in {_PEER_TAKES_EVERY}",
        peer="A barrier method with dense Cholesky",
        peer_seconds=_PEER_TAKES_EVERY * dense_seconds,
        accuracy=f"The two differ by at most {miss / smile.forward:.0e} of the forward.",
    )


def _more_quotes(count: int) -> Benchmark:
    market = replace(PAPER_MODEL, vol_of_vol=0.35)
    payoffs = [Payoff.of(name) for name in ("put:0.55", "put:0.9", "call:1.05", "call:1.3")]
    seconds = []
    for quotes in (count, 10 * count):
        smile = model_smile(market, 0.25, np.log(np.linspace(0.65, 1.2, quotes)), spread=0.01)
        measure = tilt(PAPER_MODEL, smile).with_nodes([payoff.breaks[0] for payoff in payoffs])
        seconds.append(best_time(partial(_both_bounds, measure, payoffs), 2))
    return Benchmark(
        name=f"Bound {len(payoffs)} strikes on {10 * count:,} synthetic quotes",
        seconds=seconds[1],
        method=f"RMOT and classical intervals. Ten times the quotes took "
        f"{seconds[1] / seconds[0]:.1f} times as long as {count} did",
    )


def _both_bounds(measure: RmotMeasure, payoffs: list[Payoff]) -> tuple[Interval, ...]:
    classical_strip(measure.smile, payoffs)
    return strip_bounds(measure, payoffs)


def _dense(measure: RmotMeasure, payoffs: list[Payoff]) -> list[list[float]]:
    smile = measure.smile
    limits = _DenseSolve.of(smile, measure.nodes)
    ball = Ball(
        measure.log_weights, limits, DEFAULT_RADIUS, discount=smile.discount, solver=Barrier()
    )
    paid = (payoff.at_nodes(measure.nodes, smile.forward) for payoff in payoffs)
    return [[ball.bound(values, side).value for side in (-1, 1)] for values in paid]
