"""Levenberg and Marquardt's method in a box, as a coroutine, so that many can share a batch."""

from collections.abc import Generator

import numpy as np
from scipy import optimize

from rmot_lib.arrays import Array

# Yields a point, is sent its residuals and their Jacobian, and returns whether it converged.
Search = Generator[Array, tuple[Array, Array], bool]

_LEAST_STEP = 1e-7
_LONGEST_STEP = 4.0  # in coordinates of order one


def marquardt(
    start: Array,
    lower: Array,
    upper: Array,
    budget: int,
    *,
    least_gain: float = 1e-7,
    caution: float = 1e-3,
) -> Search:
    """Minimise ½‖residuals‖² from `start`, in at most `budget` evaluations.

    It has converged when a step promises under `least_gain` of the cost. `caution` is the first
    damping as a share of the mean curvature, and can be less for a start near the minimum.
    """
    point = start
    residuals, jacobian = yield point
    damping, growth = caution * float(np.square(jacobian).sum(axis=0).mean()), 2.0
    for _ in range(budget - 1):
        cost = residuals @ residuals / 2
        while True:
            step = _step(residuals, jacobian, damping, lower - point, upper - point)
            if not (np.abs(step) > np.maximum(_LONGEST_STEP, np.abs(point) / 2)).any():
                break
            damping *= 4
        expected = cost - np.square(residuals + jacobian @ step).sum() / 2
        if np.abs(step).max() < _LEAST_STEP:
            return True
        if expected <= least_gain * cost:
            # A small gain means a minimum only if it is not the damping that keeps it small.
            bolder = _step(residuals, jacobian, damping / 100, lower - point, upper - point)
            promised = cost - np.square(residuals + jacobian @ bolder).sum() / 2
            if promised <= 10 * least_gain * cost or growth > 2:
                return True
            step, expected, damping = bolder, promised, damping / 100
        trial = np.clip(point + step, lower, upper)
        new_residuals, new_jacobian = yield trial
        ratio = (cost - new_residuals @ new_residuals / 2) / expected
        if ratio > 0:  # the updates of the damping are Nielsen's (1999), but fall faster
            point, residuals, jacobian = trial, new_residuals, new_jacobian
            damping, growth = damping * max(0.1, 1 - (2 * ratio - 1) ** 3), 2.0
        else:
            damping, growth = damping * 2 * growth, 2 * growth
    return False


def _step(residuals: Array, jacobian: Array, damping: float, lower: Array, upper: Array) -> Array:
    """The least of ‖residuals + jacobian·step‖² + damping·‖step‖² within the limits."""
    normal, descent = jacobian.T @ jacobian, -residuals @ jacobian
    normal.flat[:: len(normal) + 1] += damping + 1e-14 * normal.trace() + 1e-300
    # Most often the coordinates that lean on a limit stay there, and the others need none.
    free = ~(((lower >= 0) & (descent < 0)) | ((upper <= 0) & (descent > 0)))
    step = np.zeros(len(descent))
    step[free] = np.linalg.solve(normal[np.ix_(free, free)], descent[free])
    if ((lower <= step) & (step <= upper)).all():
        return step
    root = np.linalg.cholesky(normal / normal.trace())
    target = np.linalg.solve(root, descent / normal.trace())
    return optimize.lsq_linear(root.T, target, (lower, upper), method="bvls", tol=1e-14).x
