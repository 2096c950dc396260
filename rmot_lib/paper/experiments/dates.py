"""Experiments for the chapters on several dates."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import Chain, MissingDataError, Smile
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.pricing.on_paths import PathBounds
from rmot_lib.transport.dates import Marginal, coupling_bounds, path_interval, tilt_paths
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike, Schedule
from rmot_lib.transport.dates.signals import forward_start_signals
from rmot_lib.transport.sampled import NarrowIntervalWarning

_FIGURES = ("payoff", "price", "lower", "upper", "price_error", "bias")
# For X uniform on [−1, 1] and Y uniform on [−2, 2]: the payoff, which end, and its exact value.
KNOWN_ANSWERS = {
    "max E|Y − X|": (lambda x, y: abs(y - x), "upper", 1.0),
    "min E|Y − X|": (lambda x, y: abs(y - x), "lower", 1.5 - math.pi / math.sqrt(12)),
    "max E[XY²]": (lambda x, y: x * y**2, "upper", 0.5),
    "min E|Y − X|^2.3": (lambda x, y: abs(y - x) ** 2.3, "lower", 1.0),
}


def uniform_pair(count: int) -> tuple[Marginal, Marginal]:
    """The two uniform laws, on `count` points and on twice as many."""
    return Marginal.uniform(-1, 1, count), Marginal.uniform(-2, 2, 2 * count)


def known_answers(counts: Sequence[int]) -> pd.DataFrame:
    """Each known answer, and the programme's on grids of these sizes."""
    return pd.DataFrame(
        {"Problem": name, "Exact": exact}
        | {
            f"{n} × {2 * n}": getattr(coupling_bounds(*uniform_pair(n), payoff), end)
            for n in counts
        }
        for name, (payoff, end, exact) in KNOWN_ANSWERS.items()
    )


def two_expiries(chain: Chain) -> tuple[Smile, Smile]:
    """The expiries nearest five weeks and fourteen, monthly ones if there are enough."""
    monthly = {smile.expiry for smile in chain.smiles if smile.monthly}
    smiles = [chain.smile(day) for day in (sorted(monthly) if len(monthly) > 1 else chain.expiries)]
    if len(smiles) < 2:
        raise MissingDataError("the data folder lacks a chain with two expiries")
    first = min(smiles[:-1], key=lambda smile: abs(smile.maturity - 35 / 365))
    later = [smile for smile in smiles if smile.maturity > first.maturity]
    return first, min(later, key=lambda smile: abs(smile.maturity - 98 / 365))


def one_week_call(ratio: float) -> PathPayoff:
    """A call struck at `ratio` times the first expiry's spot, on the spot five days later."""

    def function(spots: Array, schedule: Schedule) -> Array:
        start = schedule.expiries[0]
        return np.maximum(
            spots[:, min(start + 5, schedule.expiries[-1])] - ratio * spots[:, start], 0
        )

    signals = partial(forward_start_signals, ratio=ratio, days=5)
    return PathPayoff(f"one-week forward call at {ratio:g}", function, signals=signals)


def drift_table(result: PathBounds, payoffs: Sequence[PathPayoffLike]) -> pd.DataFrame:
    """Each interval's width under the measure's fixed strategies alone, and once it has settled."""
    rows = []
    for payoff, settled in zip(payoffs, result.rmot, strict=True):
        fixed = path_interval(
            result.measure, payoff, radius=result.radius, settle=False, fresh=False
        )
        rows.append(
            {
                "Payoff": settled.payoff,
                "Fixed width": fixed.width,
                "Strategies added": len(settled.low.positions) - len(fixed.low.positions),
                "Settled width": settled.width,
                "Removed": 1 - settled.width / fixed.width,
                "Bias": settled.bias / settled.width,
                "Error of bias": settled.bias_error / settled.width,
            }
        )
    return pd.DataFrame(rows)


def hurst_sweep(
    chain: Chain,
    smiles: Sequence[Smile],
    payoffs: Sequence[PathPayoffLike],
    hursts: Sequence[float],
    *,
    paths: int,
    seed: int,
    device: str,
) -> pd.DataFrame:
    """Bounds from the same quotes at each H, with the other parameters refitted or held.

    The bias is measured only at the least H.
    """
    free = quiet_fit(chain)  # The tilt's KL shows each prior's quality.
    priors = [("refitted", quiet_fit(free.smiles, fixed={"hurst": h}).model) for h in hursts]
    priors += [("held", replace(free.model, hurst=hurst)) for hurst in hursts]
    rows = []
    for others, model in priors:
        measure = tilt_paths(model, smiles, chain.spot, paths=paths, seed=seed, device=device)
        facts = {"others": others, **asdict(model), "kl": measure.kl}
        facts["effective_paths"] = measure.effective_paths
        for payoff in payoffs:
            # The bias is a column.
            with warnings.catch_warnings(action="ignore", category=NarrowIntervalWarning):
                found = path_interval(measure, payoff, fresh=model.hurst == min(hursts))
            rows.append(facts | {name: getattr(found, name) for name in _FIGURES})
    return pd.DataFrame(rows)
