"""Newton's method for a batch of fractional Riccati equations on the unit time interval."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.model.heston.collocation import TimeGrid
from rmot_lib.runtime.devices import Placement

_MAX_STEPS = 20


@dataclass(frozen=True)
class RiccatiSolution:
    """The solution at the nodes of a grid, one row an equation."""

    values: torch.Tensor
    derivative: torch.Tensor  # the matrix of D^α, so that D^α g = values @ derivative.T
    linear: torch.Tensor
    quadratic: torch.Tensor
    converged: bool

    def response(self, forcing: torch.Tensor) -> torch.Tensor:
        """The change in `values` when columns (batch, node, k) are added to the right-hand side.

        This is the implicit function theorem at the solution, so it is exact.
        """
        gain = self.linear + 2 * self.quadratic * self.values
        return _solve_linearised(self.derivative, gain, forcing)


def solve_riccati(
    grid: TimeGrid,
    alpha: float,
    linear: torch.Tensor,
    quadratic: torch.Tensor,
    placement: Placement,
    start: torch.Tensor | None = None,
    tolerance: float = 1e-7,
) -> RiccatiSolution:
    """Solve D^α g = 1 + linear·g + quadratic·g², g(0) = 0, for complex vectors of coefficients.

    The equation D^α h = a + b·h + c·h² is this one with h = a·g, linear = b and quadratic = a·c.
    Newton stops after a step of relative size `tolerance`, which leaves about its square.
    """
    derivative = placement.tensor(grid.operators(alpha)[0] + 0j)
    values = euler_start(grid, alpha, linear, quadratic, placement) if start is None else start
    linear, quadratic = linear[:, None], quadratic[:, None]
    scale = values[:, -1:].reciprocal()
    size = math.inf
    for _ in range(_MAX_STEPS):
        curvature = quadratic * values
        slope = linear + curvature
        residual = torch.addmm(slope * values + 1, values, derivative.T, alpha=-1)
        change = _solve_linearised(derivative, slope + curvature, residual[..., None])[..., 0]
        values = values + change
        size = float(torch.view_as_real(change * scale).abs().max())
        if not tolerance <= size < math.inf:
            break
    return RiccatiSolution(values, derivative, linear, quadratic, converged=size < tolerance)


def euler_start(
    grid: TimeGrid,
    alpha: float,
    linear: torch.Tensor,
    quadratic: torch.Tensor,
    placement: Placement,
    growth: Array | float = 0.0,
) -> torch.Tensor:
    """One implicit Euler step to each node: a quadratic's root, right in the stiff limit too.

    The step has no real root once `growth`, the real moment's linear + 2√quadratic, reaches
    Γ(1 + α), which is before the true solution explodes. It is then shortened.
    """
    rate = np.maximum(math.gamma(1 + alpha), 1.05 * np.asarray(growth))
    inverse_step = placement.tensor(rate[..., None] / grid.nodes)
    damping = inverse_step - linear[:, None]
    return (damping + torch.sqrt(damping * damping - 4 * quadratic[:, None])).reciprocal() * 2


def _solve_linearised(
    derivative: torch.Tensor, gain: torch.Tensor, columns: torch.Tensor
) -> torch.Tensor:
    """Solve (D^α − diag(gain)) x = columns."""
    matrix = derivative.expand(len(gain), -1, -1).clone()
    matrix.diagonal(dim1=1, dim2=2).sub_(gain)
    if matrix.dtype == torch.complex128:
        return torch.linalg.solve_ex(matrix, columns).result
    # MPS has no complex solve, so single precision takes the real system of twice the size.
    real, imag = matrix.real, matrix.imag
    embedded = torch.cat([torch.cat([real, -imag], 2), torch.cat([imag, real], 2)], 1)
    stacked = torch.linalg.solve_ex(embedded, torch.cat([columns.real, columns.imag], 1)).result
    return torch.complex(*stacked.chunk(2, dim=1))
