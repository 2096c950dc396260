"""The cumulant log E[S_T^p] by Newton's method on ever finer time grids, to about eight digits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Array, ComplexArray
from rmot_lib.errors import ConvergenceError
from rmot_lib.model import arguments
from rmot_lib.model.heston import explosion
from rmot_lib.model.heston.collocation import TimeGrid, prolongation
from rmot_lib.model.heston.equation import Equation, Responses
from rmot_lib.model.heston.riccati import RiccatiSolution, euler_start, solve_riccati
from rmot_lib.runtime.devices import PRECISE, Placement

_SIZES = (8, 12, 16, 22, 30, 42, 58, 80, 112)


@dataclass(frozen=True)
class TotalVariance:
    """2·log E[S_T^p]/(p² − p) on one time grid, with a row of moments for each maturity."""

    equation: Equation
    grid: TimeGrid
    solution: RiccatiSolution
    placement: Placement

    @cached_property
    def values(self) -> ComplexArray:
        return self.equation.variance(*self._means(self.solution.values, self._readout()))

    def gradient(self) -> ComplexArray:
        """Exact derivatives in each parameter and then in the maturity, along a new first axis."""
        equation, g, alpha = self.equation, self.solution.values, self.equation.model.alpha
        derivative, mean = self.grid.operators(alpha)
        derivative_slope, mean_slope = self.grid.operator_slopes(alpha)
        readout_slope = [mean_slope[-1] @ derivative + mean[-1] @ derivative_slope, mean_slope[-1]]

        forcing = torch.stack([g, g * g, g @ self.placement.tensor(0j - derivative_slope.T)], dim=2)
        changes = self._means(self.solution.response(forcing).mT, self._readout())
        by_linear, by_quadratic, by_operator = equation.level(*changes)
        by_readout = equation.level(*self._means(g, np.array(readout_slope)))
        responses = Responses(by_linear, by_quadratic, by_operator + by_readout)
        mean_rate, mean_value = self._means(g, self._readout())
        log_time = np.log(equation.maturities)
        return np.stack(equation.gradient(mean_rate, mean_value, responses, log_time))

    def _readout(self) -> Array:
        """The rows that give the means over time of D^α g and of g."""
        derivative, mean = self.grid.operators(self.equation.model.alpha)
        return np.array([mean[-1] @ derivative, mean[-1]])

    def _means(self, functions: torch.Tensor, readout: Array) -> ComplexArray:
        """Apply two rows to (equation, ..., node); returns (2, ..., maturity, moment)."""
        means: ComplexArray = (functions @ self.placement.tensor(readout.T + 0j)).cpu().numpy().T
        return means.reshape(*means.shape[:-1], *self.equation.moments.shape).astype(complex)


class RiccatiTransform:
    """Rough Heston's characteristic function, as `fourier.transform.Transform` describes."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def equation(self, moments: np.ndarray, maturities: Array) -> Equation:
        return Equation(self.model, moments, maturities[:, None])

    def tails(self, maturity: float) -> tuple[float, float]:
        if not self.model.vol_of_vol:
            return -math.inf, math.inf
        lowest, highest = self.strips(np.array([maturity]))[:, 0].tolist()
        return lowest, highest

    def strips(self, maturities: Array) -> Array:
        return explosion.approximate_strips(self.model, maturities)

    def critical_moments(self, maturity: float) -> tuple[float, float]:
        return explosion.critical_moments(self.model, maturity)

    def variances(self, maturities: Array) -> Array:
        """A rational approximation to ∫ E[V] dt."""
        model = self.model
        pull = model.kappa / math.gamma(2 + model.alpha) * maturities**model.alpha
        return maturities * (model.v0 + model.theta * pull) / (1 + pull)

    def cutoffs(self, maturities: Array, depth: float) -> Array:
        """|φ| falls like a Gaussian at first, and then exponentially."""
        model = self.model
        mass = model.v0 / math.gamma(2 - model.alpha) * maturities ** (1 - model.alpha)
        mass += model.kappa * model.theta * maturities
        exponential = depth * model.vol_of_vol / math.sqrt(1 - model.rho**2) / mass
        return np.sqrt(exponential**2 + 2 * depth / self.variances(maturities))

    def reaches(self, maturities: Array, shifts: Array, means: Array, depth: float) -> Array:
        return np.zeros(len(maturities))

    def refinements(
        self, moments: ComplexArray, maturities: Array, clearance: float, placement: Placement
    ) -> Iterator[tuple[Any, ComplexArray]]:
        """Solutions on ever finer time grids, each with its change from the one before.

        `clearance` is the least relative distance of a moment from its critical value. The caller
        stops when the change is small enough; if it never does, this raises `ConvergenceError`.
        """
        model, equation = self.model, self.equation(moments, maturities)
        linear = placement.tensor(equation.linear.ravel())
        quadratic = placement.tensor(equation.quadratic.ravel())
        rates = (model.vol_of_vol * np.abs(moments) + model.kappa) * equation.scale
        coarse = None
        for grid in _grids(stiffness=float(rates.max()), clearance=clearance):
            if coarse is None:
                real = self.equation(moments.real, maturities)
                growth = real.linear + 2 * np.sqrt(np.maximum(real.quadratic, 0))
                start = euler_start(grid, model.alpha, linear, quadratic, placement, growth.ravel())
            else:
                carry = placement.tensor(prolongation(coarse.grid, grid).T + 0j)
                start = coarse.solution.values @ carry
            # What Newton leaves undone is a fraction of the change between grids, which is checked.
            tolerance = 0.02 if coarse is None else 0.1
            solution = solve_riccati(
                grid, model.alpha, linear, quadratic, placement, start, tolerance
            )
            if not solution.converged:
                coarse = None
                continue
            fine = TotalVariance(equation, grid, solution, placement)
            if coarse is not None:
                yield fine, fine.values - coarse.values
            coarse = fine
        raise ConvergenceError(f"{_SIZES[-1]} nodes do not resolve the Riccati equation of {model}")

    def cumulant(self, moments: Any, maturity: float) -> torch.Tensor:
        """log E[S_T^p] at real or complex moments of any shape; +inf where it is."""
        given, maturity = arguments.moments_array(moments), arguments.one_time(maturity)
        flat = given.ravel() + 0j

        def clearances(lowest: float, highest: float) -> Array:
            return 1 - (flat.real - 0.5) / (np.where(flat.real > 0.5, highest, lowest) - 0.5)

        clearance = clearances(*self.strips(np.array([maturity]))[:, 0])
        if (np.abs(clearance) < 0.01).any():
            clearance = clearances(*self.critical_moments(maturity))
        values = np.full(len(flat), math.inf + 0j)
        # Moments near an explosion need another time grid than stiff ones do.
        for chosen in (clearance > 0.25, (clearance > 0) & (clearance <= 0.25)):
            if chosen.any():
                values[chosen] = self._refine(flat[chosen], maturity, clearance[chosen])
        shaped = values.reshape(given.shape)
        return PRECISE.tensor(shaped if np.iscomplexobj(given) else shaped.real)

    def _refine(self, moments: ComplexArray, maturity: float, clearance: Array) -> ComplexArray:
        halves, maturities = moments * (moments - 1) / 2, np.array([maturity])
        for variance, change in self.refinements(
            moments[None], maturities, clearance.min(), PRECISE
        ):
            values = halves * variance.values[0]
            if (np.abs(halves * change[0]) < 1e-8 * (1 + np.abs(values)) ** 2 / clearance).all():
                break
        return values


def _grids(stiffness: float, clearance: float) -> Iterator[TimeGrid]:
    """Layers come in a few widths only, so that their matrices are built once."""
    left = 0.5 / 4 ** max(0, math.ceil(math.log(max(stiffness, 1) / 150, 6)))
    right = 10.0 if clearance > 0.25 else 0.25 / 5 ** int(math.log(0.25 / clearance, 5))
    least = min(3.5 * math.log(1 / (left * min(right, 1))), _SIZES[-3])
    return (TimeGrid(size, left, right) for size in _SIZES if size >= least)
