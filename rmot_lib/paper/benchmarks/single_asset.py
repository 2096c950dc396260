"""A calibration, and a chi-squared interval against a general convex solver."""

from collections.abc import Iterator

import numpy as np

from rmot_lib.market import DataFolder
from rmot_lib.paper.benchmarks import Benchmark, best_time
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.transport import DEFAULT_RADIUS, RmotMeasure, divergence_bounds, tilt
from rmot_lib.transport.constraints import instruments, price_limits


def run(quick: bool, data: DataFolder | None = None) -> Iterator[Benchmark]:
    chain, repeats = (data or DataFolder()).flagship(), 1 if quick else 5
    source = "synthetic quotes" if chain.synthetic else f"{chain.underlying} quotes"
    fit, with_jumps = quiet_fit(chain), quiet_fit(chain, prior="jumps")
    seconds = best_time(lambda: quiet_fit(chain), repeats)
    jump_seconds = best_time(lambda: quiet_fit(chain, prior="jumps"), repeats)
    yield Benchmark(
        f"Calibrate the paper's prior to {fit.quotes} {source}",
        seconds,
        f"Six parameters and {len(fit.smiles)} expiries, from three starts.",
        accuracy=f"It fits to {100 * fit.iv_rmse:.2f} vol points.",
    )
    yield Benchmark(
        f"Calibrate the prior with jumps to {fit.quotes} {source}",
        jump_seconds,
        "Seven parameters, and one more for each expiry.",
        peer="the paper's prior",
        peer_seconds=seconds,
        accuracy=f"It fits to {100 * with_jumps.iv_rmse:.2f} vol points.",
    )

    smile = max(chain.smiles, key=len)
    smile = smile.select(np.argsort(np.abs(np.log(smile.moneyness)))[:100])
    strike = 0.9 * float(smile.strikes[0])
    measure = tilt(fit.model, smile).with_nodes([strike / smile.forward])
    interval = divergence_bounds(measure, f"put:{strike}")
    seconds = best_time(lambda: divergence_bounds(measure, f"put:{strike}"), repeats)
    method = f"Both ends for a far put, on {len(measure.nodes)} nodes."
    name = f"A χ² interval on {len(smile)} {source}"
    if quick:
        yield Benchmark(name, seconds, method)
        return
    ends = _conic_ends(measure, strike)
    miss = np.abs(ends - [interval.lower, interval.upper]).max() / interval.width
    yield Benchmark(
        name,
        seconds,
        method,
        peer="CVXPY with Clarabel",
        peer_seconds=best_time(lambda: _conic_ends(measure, strike), 1),
        accuracy=f"The two agree to {miss:.0e} of the width.",
    )


def _conic_ends(measure: RmotMeasure, strike: float) -> np.ndarray:
    import cvxpy as cp

    smile, root = measure.smile, np.sqrt(measure.weights)
    move = cp.Variable(len(root))
    weights = measure.weights + cp.multiply(root, move)
    prices, (bids, asks) = weights @ instruments(smile, measure.nodes), price_limits(smile)
    rules = [move >= -root, cp.sum_squares(move) <= DEFAULT_RADIUS, prices >= bids, prices <= asks]
    value = weights @ np.maximum(strike - measure.nodes * smile.forward, 0) * smile.discount
    goals = (cp.Minimize(value), cp.Maximize(value))
    return np.array([cp.Problem(goal, rules).solve(solver="CLARABEL") for goal in goals])
