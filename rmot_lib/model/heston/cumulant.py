"""log E[S_T^p] of rough Heston, for a batch of complex moments p and maturities T.

With h the solution of D^α h = F(h) = (p² − p)/2 + (ρσp − κ)h + σ²h²/2, the cumulant is
∫₀ᵀ (κθh + V₀F(h)) dt (El Euch and Rosenbaum, 2019). It is kept as (p² − p)/2 times a complex
total variance, which is smooth through p = 0 and 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from rmot_lib.arrays import Array, ComplexArray
from rmot_lib.devices import PRECISE, Placement
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.heston.collocation import TimeGrid, prolongation
from rmot_lib.model.heston.explosion import approximate_strips, critical_moments, growth
from rmot_lib.model.heston.parameters import Parameters
from rmot_lib.model.heston.riccati import RiccatiSolution, euler_start, solve_riccati

_SIZES = (8, 12, 16, 22, 30, 42, 58, 80, 112)


@dataclass(frozen=True)
class TotalVariance:
    """2·log E[S_T^p]/(p² − p) on one time grid; `moments` has a row for each of `maturities`."""

    model: Parameters
    moments: ComplexArray
    maturities: Array  # a column
    grid: TimeGrid
    solution: RiccatiSolution
    placement: Placement

    @cached_property
    def values(self) -> ComplexArray:
        by_v0, by_drift = self._integrals(self.solution.values, self._readout())
        return self.model.v0 * by_v0 + self._drift * by_drift

    def gradient(self) -> ComplexArray:
        """Exact derivatives of `values` in the six parameters, along a new first axis."""
        model, grid, g, p = self.model, self.grid, self.solution.values, self.moments
        derivative, mean = grid.operators(model.alpha)
        derivative_slope, mean_slope = grid.operator_slopes(model.alpha)
        readout_slope = [mean_slope[-1] @ derivative + mean[-1] @ derivative_slope, mean_slope[-1]]
        by_v0, by_drift = self._integrals(g, self._readout())
        v0_slope, drift_slope = self._integrals(g, np.array(readout_slope))

        forcing = torch.stack([g, g * g, g @ self.placement.tensor(0j - derivative_slope.T)], dim=2)
        of_v0, of_drift = self._integrals(self.solution.response(forcing).mT, self._readout())
        by_linear, by_quadratic, by_operator = model.v0 * of_v0 + self._drift * of_drift

        scale, sigma = self.maturities**model.alpha, model.vol_of_vol
        linear, quadratic = _coefficients(model, p, scale)
        by_log_scale = linear * by_linear + 2 * quadratic * by_quadratic + self._drift * by_drift
        by_alpha = by_operator + model.v0 * v0_slope + self._drift * drift_slope
        return np.stack(
            [
                by_alpha + np.log(self.maturities) * by_log_scale,
                p * scale * (model.rho * by_linear + (p - 1) * (sigma * scale / 2) * by_quadratic),
                p * (sigma * scale) * by_linear,
                by_v0,
                scale * (model.theta * by_drift - by_linear),
                scale * model.kappa * by_drift,
            ]
        )

    @property
    def _drift(self) -> Array:
        return self.model.kappa * self.model.theta * self.maturities**self.model.alpha

    def _readout(self) -> Array:
        """The rows that give the means over time of D^α g and of g."""
        derivative, mean = self.grid.operators(self.model.alpha)
        return np.array([mean[-1] @ derivative, mean[-1]])

    def _integrals(self, functions: torch.Tensor, readout: Array) -> ComplexArray:
        """Apply two rows to (equation, ..., node); returns (2, ..., maturity, moment)."""
        means: ComplexArray = (functions @ self.placement.tensor(readout.T + 0j)).cpu().numpy().T
        return np.multiply(means.reshape(*means.shape[:-1], *self.moments.shape), self.maturities)


def solve_total_variance(
    model: Parameters,
    moments: ComplexArray,
    maturities: Array,
    clearance: float,
    placement: Placement,
) -> Iterator[tuple[TotalVariance, ComplexArray]]:
    """Solutions on ever finer time grids, each with its change from the one before.

    `clearance` is the least relative distance of a moment from its critical value. The caller
    stops when the change is small enough; if it never does, this raises `ConvergenceError`.
    """
    maturities = maturities[:, None]
    scale = maturities**model.alpha
    linear, quadratic = (placement.tensor(c.ravel()) for c in _coefficients(model, moments, scale))
    stiffness = float(((model.vol_of_vol * np.abs(moments) + model.kappa) * scale).max())
    coarse = None
    for grid in _grids(stiffness, clearance):
        if coarse is None:
            rise = growth(model, maturities, moments.real).ravel()
            start = euler_start(grid, model.alpha, linear, quadratic, placement, rise)
        else:
            carry = placement.tensor(prolongation(coarse.grid, grid).T + 0j)
            start = coarse.solution.values @ carry
        # What Newton leaves undone is a fraction of the change between grids, which is checked.
        tolerance = 0.02 if coarse is None else 0.1
        solution = solve_riccati(grid, model.alpha, linear, quadratic, placement, start, tolerance)
        if not solution.converged:
            coarse = None
            continue
        fine = TotalVariance(model, moments, maturities, grid, solution, placement)
        if coarse is not None:
            yield fine, fine.values - coarse.values
        coarse = fine
    raise ConvergenceError(f"{_SIZES[-1]} nodes do not resolve the Riccati equation of {model}")


def cumulants(model: Parameters, moments: ComplexArray, maturity: float) -> ComplexArray:
    """log E[S_T^p] at a flat array of moments, to about eight digits; +inf where it is."""

    def clearances(lowest: float, highest: float) -> Array:
        return 1 - (moments.real - 0.5) / (np.where(moments.real > 0.5, highest, lowest) - 0.5)

    clearance = clearances(*approximate_strips(model, np.array([maturity]))[:, 0])
    if (np.abs(clearance) < 0.01).any():
        clearance = clearances(*critical_moments(model, maturity))
    values = np.full(len(moments), math.inf + 0j)
    # Moments near an explosion need another time grid than stiff ones do.
    for chosen in (clearance > 0.25, (clearance > 0) & (clearance <= 0.25)):
        if chosen.any():
            values[chosen] = _refine(model, moments[chosen], maturity, clearance[chosen])
    return values


def _refine(
    model: Parameters, moments: ComplexArray, maturity: float, clearance: Array
) -> ComplexArray:
    halves, maturities = moments * (moments - 1) / 2, np.array([maturity])
    refinements = solve_total_variance(model, moments[None], maturities, clearance.min(), PRECISE)
    for variance, change in refinements:
        values = halves * variance.values[0]
        if (np.abs(halves * change[0]) < 1e-8 * (1 + np.abs(values)) ** 2 / clearance).all():
            break
    return values


def _coefficients(
    model: Parameters, moments: ComplexArray, scale: Array
) -> tuple[ComplexArray, ComplexArray]:
    """The equation for 2h/((p² − p)·T^α) on unit time, where `scale` is T^α."""
    linear = (model.rho * model.vol_of_vol * moments - model.kappa) * scale
    return linear, moments * (moments - 1) * (model.vol_of_vol / 2 * scale) ** 2


def _grids(stiffness: float, clearance: float) -> Iterator[TimeGrid]:
    """Layers come in a few widths only, so that their matrices are built once."""
    left = 0.5 / 4 ** max(0, math.ceil(math.log(max(stiffness, 1) / 150, 6)))
    right = 10.0 if clearance > 0.25 else 0.25 / 5 ** int(math.log(0.25 / clearance, 5))
    least = min(3.5 * math.log(1 / (left * min(right, 1))), _SIZES[-3])
    return (TimeGrid(size, left, right) for size in _SIZES if size >= least)
