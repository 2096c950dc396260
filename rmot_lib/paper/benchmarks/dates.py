"""Entropic martingale transport, against mot-pricing's Sinkhorn."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rmot_lib.paper.benchmarks import Benchmark, best_time
from rmot_lib.paper.experiments.complexity import timed
from rmot_lib.paper.experiments.dates import uniform_pair
from rmot_lib.transport.dates import entropic_coupling


def run(quick: bool) -> Iterator[Benchmark]:
    from mot_pricing.exact import constraint_errors
    from mot_pricing.regularized import sinkhorn_mot

    count, epsilon = (10, 0.3) if quick else (50, 0.01)
    first, second = uniform_pair(count)
    payoffs = np.abs(second.points - first.points[:, None])
    task = partial(entropic_coupling, first, second, lambda x, y: abs(y - x), epsilon, device="cpu")
    laws = first.points, first.weights, second.points, second.weights
    # Once, since the full case takes over a minute.
    peer, peer_seconds = timed(sinkhorn_mot, *laws, payoffs, epsilon, n_iter=5000)
    ours = task()
    residuals = [
        max(constraint_errors(plan, first.weights, second.weights, first.points, second.points))
        for plan in (ours.plan, peer.plan)
    ]
    yield Benchmark(
        name=f"Entropic transport, {count} × {2 * count} at ε = {epsilon}",
        seconds=best_time(task),
        method="A forward-start straddle between uniform laws, in float32 on the CPU",
        peer="mot-pricing",
        peer_seconds=peer_seconds,
        accuracy=f"Largest residual {residuals[0]:.0e}, against the peer's {residuals[1]:.0e}; "
        f"the values differ by {abs(ours.value - peer.expected_payoff):.0e}",
    )
