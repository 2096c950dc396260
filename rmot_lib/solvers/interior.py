"""Mehrotra's interior-point method, for programmes with few rows and very many columns.

    minimise  costs·x  subject to  matrix·x = sides,  x ≥ 0,  and x ≤ 1 for the last `boxed`

With under a thousand rows and a hundred thousand columns, a dense Cholesky factor of the normal
equations is five times faster than HiGHS, on two expiries of 216 and 306 real quotes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from rmot_lib.arrays import Array

_MAX_STEPS = 120
_RESIDUAL, _GAP = 1e-8, 1e-6
_STEP_FRACTION = 0.9  # of the way to the boundary


@dataclass(frozen=True)
class _Point:
    """`primal` is x and then the slack under each upper limit; `reduced` their multipliers."""

    primal: Array
    reduced: Array
    dual: Array

    def max_lengths(self, step: "_Point") -> tuple[float, float]:
        """How far the primal and the dual can follow a step, up to all of it, and stay positive."""
        primal, dual = np.min(step.primal / self.primal), np.min(step.reduced / self.reduced)
        return 1 / max(-primal, 1), 1 / max(-dual, 1)

    def moved(self, step: "_Point", primal: float, dual: float) -> "_Point":
        return _Point(
            self.primal + primal * step.primal,
            self.reduced + dual * step.reduced,
            self.dual + dual * step.dual,
        )


class _Newton:
    """The optimality conditions at a point, linearised and factored."""

    def __init__(self, matrix: sparse.csr_array, sides: Array, costs: Array, point: _Point) -> None:
        self.matrix = matrix
        self.point = point
        count = len(costs)
        self.box = slice(2 * count - len(point.primal), count)
        self.rows = sides - matrix @ point.primal[:count]
        self.box_residual = 1 - point.primal[self.box] - point.primal[count:]
        self.columns = costs - point.dual @ matrix - point.reduced[:count]
        self.columns[self.box] += point.reduced[count:]
        scaling = point.reduced / point.primal
        scaling[self.box] += scaling[count:]
        self.weights = 1 / scaling[:count]
        weighted = matrix.copy()
        weighted.data *= self.weights[matrix.indices]
        normal = (weighted @ matrix.T).toarray()
        normal.flat[:: len(normal) + 1] *= 1 + 1e-13  # near the end it is almost singular
        self.factor = linalg.cho_factor(normal.T, lower=True, overwrite_a=True, check_finite=False)

    def step(self, products: Array) -> _Point:
        """The step that adds `products` to primal·reduced and removes the residuals."""
        point, count = self.point, len(self.weights)
        centred = products / point.primal
        centred[self.box] -= (
            centred[count:] - point.reduced[count:] * self.box_residual / point.primal[count:]
        )
        change = self.weights * (centred[:count] - self.columns)
        dual = np.zeros(len(self.rows))
        for _ in range(2):  # the second pass recovers what rounding and the ridge lost
            more = linalg.cho_solve(
                self.factor, self.rows - self.matrix @ change, check_finite=False
            )
            change += self.weights * (more @ self.matrix)
            dual += more
        primal = np.append(change, self.box_residual - change[self.box])
        return _Point(primal, (products - point.reduced * primal) / point.primal, dual)


def minimise(
    matrix: sparse.csr_array, sides: Array, costs: Array, boxed: int, start: Array
) -> tuple[Array, Array] | None:
    """The solution and the rows' multipliers, or None if they were not found.

    The rows must be independent, and `start` is a positive guess at x.
    Costs should be of order one.
    """
    primal = np.append(start, 1 - start[len(start) - boxed :])
    point = _Point(primal, 10 / len(primal) / primal, np.zeros(len(sides)))
    for _ in range(_MAX_STEPS):
        try:
            newton = _Newton(matrix, sides, costs, point)
        except linalg.LinAlgError:
            return None
        products = point.primal * point.reduced
        solution = point.primal[: len(costs)]
        residual = max(
            np.abs(newton.rows).max(), np.abs(newton.columns / (1 + np.abs(costs))).max()
        )
        if residual < _RESIDUAL and products.sum() < _GAP * (1e-2 + abs(costs @ solution)):
            return solution, point.dual
        predictor = newton.step(-products)
        trial = point.moved(predictor, *point.max_lengths(predictor))
        centring = (trial.primal @ trial.reduced / products.sum()) ** 2
        step = newton.step(
            centring * products.mean() - products - predictor.primal * predictor.reduced
        )
        point = point.moved(step, *(_STEP_FRACTION * length for length in point.max_lengths(step)))
    return None
