"""The cost of the joint measure, and how far its Hessian is from an arrowhead."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from rmot_lib.arrays import Array
from rmot_lib.basket import Correlation, JointMeasure, Universe, joint_measure
from rmot_lib.basket.constraints import JointConstraints
from rmot_lib.calibration import calibrate
from rmot_lib.errors import RmotWarning
from rmot_lib.paper.algorithms.many_assets import dual_objective
from rmot_lib.paper.algorithms.newton import algorithm_3, full_newton
from rmot_lib.paper.experiments.correlation import random_model, synthetic_marginal
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.arrowhead import Arrowhead, conjugate_gradients
from rmot_lib.transport import GridPrior, RmotMeasure, tilt

Result = TypeVar("Result")
_PATIENCE = 200  # steps


def timed(task: Callable[..., Result], /, *args: Any, **kwargs: Any) -> tuple[Result, float]:
    """The result and its CPU seconds, on one thread."""
    with one_thread():
        start = time.process_time()
        return task(*args, **kwargs), time.process_time() - start


def synthetic_assets(count: int, strikes: int, seed: int = 0) -> dict[str, RmotMeasure]:
    random = np.random.default_rng(seed)
    return {f"A{i}": synthetic_marginal(random_model(random), 0.25, strikes) for i in range(count)}


def even_measure(marginals: Mapping[str, RmotMeasure], rho: float, **options: Any) -> JointMeasure:
    """With every correlation within 0.05 of `rho`."""
    return joint_measure(marginals, Correlation.of(rho, list(marginals)).widened(0.05), **options)


def scaling(counts: Sequence[int], strikes: int, **options: Any) -> pd.DataFrame:
    """The time to build the joint measure of the first N synthetic assets."""
    assets, rows = list(synthetic_assets(max(counts), strikes).items()), []
    for count in counts:
        measure, seconds = timed(even_measure, dict(assets[:count]), 0.4, **options)
        rows.append((count, strikes, len(measure.constraints.lower), measure.steps, seconds))
    return pd.DataFrame(rows, columns=["assets", "strikes", "constraints", "steps", "seconds"])


def printed_scaling(
    counts: Sequence[int], strikes: int, rho: float, **options: Any
) -> pd.DataFrame:
    """Algorithm 3, repeated for the first N synthetic assets, beside Newton's own method.

    The time includes forming the objective.
    """
    assets, rows = list(synthetic_assets(max(counts), strikes).values()), []
    models = [asset.prior.model for asset in assets if isinstance(asset.prior, GridPrior)]
    for count in counts:
        history = rho + (1 - rho) * np.eye(count)
        (dual, _), forming = timed(
            dual_objective, models[:count], assets[:count], history, **options
        )
        search, solving = timed(algorithm_3, dual, _PATIENCE)
        rows.append(
            {
                "correlation": rho,
                "assets": count,
                "strikes": strikes,
                "steps": search.steps,
                "converged": search.converged,
                "largest miss": search.misses[-1],
                "seconds": forming + solving,
                "steps, whole Hessian": full_newton(dual).steps,
            }
        )
    return pd.DataFrame(rows)


def stage_times(
    universe: Universe, correlation: Correlation, counts: Sequence[int], **options: Any
) -> pd.DataFrame:
    """CPU seconds to calibrate and tilt the first N assets, and to join them."""
    names, rows = universe.tickers[: max(counts)], []
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        own = np.cumsum([timed(_refit, universe, name)[1] for name in names])
        for count in counts:
            marginals = {name: universe.marginals[name] for name in names[:count]}
            joined = timed(joint_measure, marginals, correlation, **options)[1]
            rows.append((count, own[count - 1], joined, own[count - 1] + joined))
    return pd.DataFrame(rows, columns=["assets", "marginals", "copula", "total"])


def _refit(universe: Universe, name: str) -> RmotMeasure:
    return tilt(calibrate(universe.calibrations[name].smiles).model, universe.marginals[name].smile)


def arrowhead_quality(measure: JointMeasure) -> dict[str, float]:
    """Compare steps on the true Hessian at equal weights, with every quote binding.

    `coupling` is the largest canonical correlation between two assets' options, which an
    arrowhead takes to be zero. `paper_error` is in the Hessian's norm, so 1 is no better than
    standing still.
    """
    limits, paths = measure.constraints, len(measure.weights)
    instruments = limits.dense().payoffs
    hessian = instruments.T @ instruments / paths
    ridge = np.append(0, 1e-4 * hessian.diagonal()[1:])
    hessian += np.diag(ridge)
    exact = np.random.default_rng(0).normal(size=len(ridge)) / np.sqrt(hessian.diagonal())
    exact[0] = -instruments[:, 1:].mean(axis=0) @ exact[1:]  # a step that keeps the total mass
    side, precondition = hessian @ exact, limits.arrowhead(ridge).head_first_solver()
    solved, steps = conjugate_gradients(hessian.dot, precondition, side, 1e-6)

    def error(step: Array) -> float:
        return float(np.sqrt((step - exact) @ hessian @ (step - exact) / (exact @ side)))

    first, second = (instruments[:, own] for own in _own_rows(limits)[:2])
    angles = linalg.subspace_angles(first - first.mean(axis=0), second - second.mean(axis=0))
    return {
        "coupling": float(np.cos(angles.min())),
        "paper_error": error(_published_step(limits, hessian, side)),
        "head_first_error": error(precondition(side)),
        "iterations": steps,
        "final_error": error(solved),
    }


def _own_rows(limits: JointConstraints) -> list[np.ndarray]:
    """Each asset's forward and options."""
    ends = np.cumsum([len(asset.lower) - 2 for asset in limits.assets])
    options = np.split(np.arange(len(limits.lower))[limits.option_rows], ends[:-1])
    return [np.append(1 + asset, own) for asset, own in enumerate(options)]


def _published_step(limits: JointConstraints, hessian: Array, side: Array) -> Array:
    """Algorithm 3 at its best: on centred instruments, where independence makes it exact."""
    means, blocks = hessian[0], _own_rows(limits)
    centred, head = hessian - np.outer(means, means), np.arange(len(side))[limits.pair_rows]
    arrow = Arrowhead(
        centred[np.ix_(head, head)],
        [centred[np.ix_(own, head)] for own in blocks],
        [centred[np.ix_(own, own)] for own in blocks],
    )
    step, rows = np.zeros(len(side)), np.concatenate([head, *blocks])
    step[rows] = arrow.schur_solver()(side[rows])
    step[0] = -means @ step
    return step
