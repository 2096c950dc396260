"""The slow reference pricer: fractional Adams steps and adaptive Gauss-Kronrod (Appendix F).

It shares no code with the fast pricer, which is checked against it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate

from rmot_lib.arrays import Array, ComplexArray
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.heston.parameters import Parameters


def adams_call(
    model: Parameters,
    strikes: ArrayLike,
    maturity: float,
    steps: int = 200,
    tolerance: float = 1e-9,
) -> Array:
    """Calls by the formula of Lewis (2001), extrapolated from `steps` and twice as many."""
    strikes = np.atleast_1d(np.asarray(strikes, dtype=float))
    schemes = [AdamsScheme(model, maturity, count) for count in (steps, 2 * steps)]
    unit = 1 / math.sqrt(model.v0 * maturity)

    def integrand(points: Array) -> Array:
        u = unit * points
        coarse, fine = (scheme.cumulant(0.5 + 1j * u[:, 0]) for scheme in schemes)
        cumulant = (4 * fine - coarse)[:, None] / 3
        return unit * np.exp(cumulant - 1j * u * np.log(strikes)).real / (u * u + 0.25)

    result = integrate.cubature(integrand, [0], [np.inf], rule="gk21", rtol=0, atol=tolerance)
    if result.status != "converged":
        raise ConvergenceError(f"Gauss-Kronrod stopped with an error of {result.error.max():.1e}")
    return 1 - np.sqrt(strikes) / math.pi * result.estimate


class AdamsScheme:
    """The Adams-Moulton corrector of Diethelm, Ford and Freed (2002), on a graded mesh.

    Each step is a quadratic and is solved exactly, as an explicit predictor blows up at high
    frequencies. Grading the mesh toward t = 0 restores second order.
    """

    def __init__(self, model: Parameters, maturity: float, steps: int) -> None:
        self.model = model
        times = maturity * np.linspace(0, 1, steps + 1) ** 4
        self.memory = _product_trapezoid(times, model.alpha)
        self.trapezoid = _product_trapezoid(times, 1.0)[-1]

    def cumulant(self, moments: ComplexArray) -> ComplexArray:
        """log E[S_T^p]."""
        model = self.model
        constant, quadratic = moments * (moments - 1) / 2, model.vol_of_vol**2 / 2
        linear = model.rho * model.vol_of_vol * moments - model.kappa
        values = np.zeros((len(self.memory), len(moments)), dtype=complex)
        rates = values + constant
        for n in range(1, len(values)):
            weight = self.memory[n, n]
            known = (self.memory[n, :n] @ rates[:n].view(float)).view(complex) + weight * constant
            damping = 1 - weight * linear
            values[n] = 2 * known / (damping + np.sqrt(damping**2 - 4 * weight * quadratic * known))
            rates[n] = constant + values[n] * (linear + quadratic * values[n])
        return self.trapezoid @ (model.kappa * model.theta * values + model.v0 * rates)


def _product_trapezoid(times: Array, order: float) -> Array:
    """The matrix of I^order for functions that are linear between `times`."""
    weights = np.zeros((len(times), len(times)))
    for n in range(1, len(times)):
        lag, width = times[n] - times[:n], np.diff(times[: n + 1])
        shrink = np.append(np.log1p(-width[:-1] / lag[:-1]), -np.inf)
        area = -(lag**order) * np.expm1(order * shrink) / order
        moment = -(lag ** (order + 1)) * np.expm1((order + 1) * shrink) / (order + 1)
        right = (lag * area - moment) / width
        weights[n, :n] = area - right
        weights[n, 1 : n + 1] += right
    return weights / math.gamma(order)
