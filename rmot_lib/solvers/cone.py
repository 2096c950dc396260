"""The second-order cone {x: x₀ ≥ ‖x₁‖}, as an interior-point method needs it.

The formulas are those of Vandenberghe, "The CVXOPT linear and quadratic cone program solvers".
"""

import math

import numpy as np

from rmot_lib.arrays import Array

_ROUNDING = 1e-16  # the least xᵀJx, as a share of x₀², for a point that rounds to the surface


def max_cone_length(point: Array, step: Array) -> float:
    """The length of `step` that takes an inner point to the cone's surface; infinite if none."""
    constant = _lorentz(point, point)
    linear = _lorentz(point, step)
    quadratic = _lorentz(step, step)
    denominator = math.sqrt(max(linear**2 - quadratic * constant, 0)) - linear
    return constant / denominator if denominator > 0 else math.inf


class Scaling:
    """Nesterov and Todd's matrix W, for which W⁻¹·primal = W·dual.

    W⁻² = ratio·(2·v·vᵀ − J), where J = diag(1, −1, …, −1) and v = (height, −axis).
    """

    def __init__(self, primal: Array, dual: Array) -> None:
        primal_size = math.sqrt(max(_lorentz(primal, primal), _ROUNDING * primal[0] ** 2))
        dual_size = math.sqrt(max(_lorentz(dual, dual), _ROUNDING * dual[0] ** 2))
        self._size_squared = primal_size * dual_size
        norm = math.sqrt(2 + 2 * float(primal @ dual) / self._size_squared)
        self.ratio = dual_size / primal_size
        self.height = float(primal[0] / primal_size + dual[0] / dual_size) / norm
        self.axis = primal[1:] / (primal_size * norm) - dual[1:] / (dual_size * norm)
        self._scaled = self._rotate(dual, 1) / math.sqrt(self.ratio)

    def corrector(self, target_gap: float, primal_step: Array, dual_step: Array) -> Array:
        """The cone's form of (target_gap − primal_step·dual_step) / primal."""
        first = self._rotate(primal_step, -1)
        second = self._rotate(dual_step, 1)
        wanted = -first[0] * second - second[0] * first
        wanted[0] = target_gap - first @ second
        scaled = self._scaled
        head = _lorentz(scaled, wanted) / self._size_squared
        quotient = (wanted - head * scaled) / scaled[0]
        quotient[0] = head
        return self._rotate(quotient, -1) * math.sqrt(self.ratio)

    def _rotate(self, vector: Array, direction: int) -> Array:
        """W (`direction` 1) or its inverse (−1), without the factor that `ratio` gives."""
        along = direction * float(self.axis @ vector[1:])
        rotated = np.empty(len(vector))
        rotated[0] = self.height * vector[0] + along
        rotated[1:] = vector[1:] + direction * (vector[0] + along / (1 + self.height)) * self.axis
        return rotated


def _lorentz(first: Array, second: Array) -> float:
    return float(first[0] * second[0] - first[1:] @ second[1:])
