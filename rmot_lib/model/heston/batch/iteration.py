"""A batch of Riccati equations, solved with no factorisation.

Newton's step for D^α g = 1 + linear·g + quadratic·g² solves with D^α less a gain that varies over
the nodes. Replace that gain by one number c. With D^α = VΛV⁻¹ diagonalised once, the step is then
V(Λ − c)⁻¹V⁻¹ times the residual. The residual is exact, so rounding in V costs only speed.

Tensors are (line, node, frequency). The equations of a line share their α.
"""

import math
from functools import cache

import numpy as np
import torch

from rmot_lib.model.heston.collocation import TimeGrid, prolongation
from rmot_lib.model.heston.equation import Equation, Responses
from rmot_lib.runtime.devices import Placement

_DIAGONALISED = 33  # values of α; a line takes the nearest
_GAIN_TIME = 0.4  # the value of t^α at which the gain is taken


class Collocation:
    """One time grid's matrices for each line's α."""

    def __init__(self, grid: TimeGrid, alpha: torch.Tensor, placement: Placement) -> None:
        self.grid, self.alpha, self.placement = grid, alpha.reshape(-1), placement
        self.tables = _Tables.of(grid, placement)
        orders = torch.arange(len(self.tables.series), dtype=alpha.dtype, device=alpha.device)
        self.basis = torch.cos(torch.acos((4 * self.alpha[:, None] - 3).clamp(-1, 1)) * orders)
        self.derivative, self.readout = self._operators(self.tables.series)
        nearest = ((2 * self.alpha - 1) * (_DIAGONALISED - 1)).round().long()
        self.eigenvalues, self.vectors, self.inverse = (
            torch.view_as_complex(table.index_select(0, nearest)) for table in self.tables.spectra
        )

    def start(self, equation: Equation) -> torch.Tensor:
        """One implicit Euler step to each node, which is right in the stiff limit too."""
        rate = torch.lgamma(1 + self.alpha).exp().view(-1, 1, 1) / self.tables.nodes
        damping = rate - equation.linear
        return 2 * _reciprocal(damping + _root(damping * damping - 4 * equation.quadratic))

    def carried(self, coarse: "Collocation", values: torch.Tensor) -> torch.Tensor:
        """Values on a coarser grid, at this one's nodes."""
        carry = _carry(coarse.grid, self.grid, self.placement)
        return _apply(carry.expand(len(values), -1, -1), values)

    def relax(
        self, equation: Equation, values: torch.Tensor, steps: int
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The values after `steps` steps, and what the last step added to them."""
        inverse_gaps = self._inverse_gaps(equation, values)
        for _ in range(steps):
            residual = torch.addcmul(equation.linear, equation.quadratic, values)
            residual.mul_(values).add_(1)
            _real(residual).baddbmm_(self.derivative, _real(values), alpha=-1)
            step = torch.bmm(self.vectors, torch.bmm(self.inverse, residual).mul_(inverse_gaps))
            values = values + step
        return values, step

    def means(self, values: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Over time, of D^α g and of g."""
        return _apply(self.readout, values).split(1, dim=1)

    def responses(self, equation: Equation, values: torch.Tensor, steps: int) -> Responses:
        """By the implicit function theorem. One transposed solve serves every parameter."""
        target = equation.level(*self.readout[..., None].unbind(1))
        target = torch.complex(target, torch.zeros_like(target))
        gain = torch.addcmul(equation.linear, equation.quadratic, values, value=2)
        inverse_gaps = self._inverse_gaps(equation, values)
        adjoint = torch.zeros_like(values)
        for _ in range(steps):
            residual = torch.addcmul(target, gain, adjoint)
            _real(residual).baddbmm_(self.derivative.mT, _real(adjoint), alpha=-1)
            adjoint.baddbmm_(
                self.inverse.mT, torch.bmm(self.vectors.mT, residual).mul_(inverse_gaps)
            )

        derivative_slope, readout_slope = self._operators(self.tables.slope_series)
        by_operator = (adjoint * _apply(derivative_slope, values)).sum(1, keepdim=True)
        by_readout = equation.level(*_apply(readout_slope, values).split(1, dim=1))
        weighted = adjoint * values
        return Responses(
            by_linear=weighted.sum(1, keepdim=True),
            by_quadratic=(weighted * values).sum(1, keepdim=True),
            by_alpha=by_readout - by_operator,
        )

    def _operators(self, series: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        size = self.grid.size
        stacked = (self.basis @ series).view(-1, size + 2, size)
        return stacked[:, :size].contiguous(), stacked[:, size:].contiguous()

    def _inverse_gaps(self, equation: Equation, values: torch.Tensor) -> torch.Tensor:
        node = int(np.abs(self.grid.nodes - _GAIN_TIME).argmin())
        gain = equation.linear + 2 * equation.quadratic * values[:, node : node + 1]
        return _reciprocal(self.eigenvalues - gain)


class _Tables:
    """What is worked out once for a grid, in double precision on the host."""

    def __init__(self, grid: TimeGrid, placement: Placement) -> None:
        series, slope_series = grid.readout_series()
        self.series, self.slope_series = placement.tensor(series), placement.tensor(slope_series)
        self.nodes = placement.tensor(grid.nodes[:, None])
        matrices = [grid.operators(alpha)[0] for alpha in np.linspace(0.5, 1, _DIAGONALISED)]
        eigenvalues, vectors = np.linalg.eig(np.array(matrices) + 0j)
        parts = eigenvalues[..., None], vectors, np.linalg.inv(vectors)
        self.spectra = [placement.tensor(np.stack([p.real, p.imag], axis=-1)) for p in parts]

    @classmethod
    @cache
    def of(cls, grid: TimeGrid, placement: Placement) -> "_Tables":
        return cls(grid, placement)


@cache
def _carry(coarse: TimeGrid, fine: TimeGrid, placement: Placement) -> torch.Tensor:
    return placement.tensor(prolongation(coarse, fine))


def _real(values: torch.Tensor) -> torch.Tensor:
    """The same memory, with real and imaginary parts side by side along the last axis."""
    return torch.view_as_real(values).flatten(2)


def _apply(matrices: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """Real matrices times complex values, at half the cost of a complex product."""
    return torch.view_as_complex(torch.bmm(matrices, _real(values)).unflatten(2, (-1, 2)))


# Real kernels are vectorised, and complex division and roots are not.
def _reciprocal(values: torch.Tensor) -> torch.Tensor:
    real, imag = values.real.contiguous(), values.imag.contiguous()
    scale = torch.addcmul(real * real, imag, imag).reciprocal_()
    return torch.complex(real * scale, -imag * scale)


def _root(values: torch.Tensor) -> torch.Tensor:
    real, imag = values.real.contiguous(), values.imag.contiguous()
    size = torch.addcmul(real * real, imag, imag).sqrt_()
    parts = (size + real).relu_().sqrt_(), (size - real).relu_().sqrt_() * imag.sign()
    return torch.complex(*parts) / math.sqrt(2)
