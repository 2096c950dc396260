"""Critical moments: the p at which E[S_T^p] becomes infinite.

Rescaled, the Riccati equation of a real moment is D^α g = τ(1 − g)² + growth·g on unit time, with
τ = σ√(p² − p)·T^α/2 and growth = (ρσp − κ)T^α + 2τ. It explodes at t = 1 for one critical growth,
which depends on α and τ alone and varies slowly with both.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import interpolate, optimize

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.model.chebyshev import chebyshev_basis, chebyshev_fit
from rmot_lib.model.heston.collocation import TimeGrid, build_operators
from rmot_lib.model.heston.parameters import Parameters

# Outside this range of τ the critical growth hardly moves the moment, and its end value is used.
_TAU_RANGE = (0.02, 300.0)
_SCAN = np.concatenate([[1e-9], np.geomspace(*_TAU_RANGE, 240), np.geomspace(600, 1e20, 10)])
_SIDES = np.array([[-1.0], [1.0]])
_TABLE_ALPHAS = 7


def approximate_strips(model: Parameters, maturities: Array) -> Array:
    """Rows of lower and upper critical moments, to about 0.02%, quickly enough to plan contours."""
    return _moments(model, maturities, _crossings(model, maturities))


def critical_moments(model: Parameters, maturity: float) -> tuple[float, float]:
    """The critical moments to about six digits."""
    if model.vol_of_vol == 0:
        return -math.inf, math.inf
    maturities = np.array([maturity])
    taus = _crossings(model, maturities)
    critical = _critical_curve(model.alpha, size=80, points=40)

    def excess(tau: float, side: int) -> float:
        along = _growth_along(model, maturities, np.array([tau]))[side]
        return float(along.item() - critical(math.log(tau)))

    for side, tau in enumerate(taus[:, 0]):
        if _TAU_RANGE[0] < tau < _TAU_RANGE[1]:
            taus[side] = optimize.brentq(excess, tau / 2, tau * 2, args=(side,))
    lowest, highest = _moments(model, maturities, taus)[:, 0].tolist()
    return lowest, highest


def critical_growth(alpha: float, taus: Array, precise: bool) -> Array:
    """The growth at which the equation explodes at t = 1, to about six digits or to four."""
    log_taus = np.log(np.clip(taus, *_TAU_RANGE))
    if precise:
        return _critical_curve(alpha, size=80, points=40)(log_taus)
    return np.interp(log_taus, np.log(_SCAN), _scanned_growth(alpha))


def _moments(model: Parameters, maturities: Array, taus: Array) -> Array:
    scale = (model.vol_of_vol or 1e-9) * maturities**model.alpha  # keeps a flat model's finite
    return 0.5 + _SIDES * np.hypot(0.5, 2 * taus / scale)


def _growth_along(model: Parameters, maturities: Array, taus: Array) -> Array:
    """The growth of the moments with the given τ, shaped (side, maturity, τ)."""
    scale = maturities[:, None] ** model.alpha
    half = model.vol_of_vol / 2 * scale
    skew = (model.rho * _SIDES[..., None]) * np.sqrt(half**2 + 4 * taus**2)
    return skew + ((model.rho * half - model.kappa * scale) + 2 * taus)


def _crossings(model: Parameters, maturities: Array) -> Array:
    """The τ at which the growth first reaches its critical value, shaped (side, maturity)."""
    excess = _growth_along(model, maturities, _SCAN) - _scanned_growth(model.alpha)
    excess = excess.reshape(-1, len(_SCAN))
    rows, before = np.arange(len(excess)), np.argmax(excess[:, 1:] > 0, axis=1)
    below, above = excess[rows, before], excess[rows, before + 1]
    fraction = np.minimum(below, 0) / (below - above)
    return (_SCAN[before] + fraction * (_SCAN[before + 1] - _SCAN[before])).reshape(2, -1)


@lru_cache(maxsize=64)
def _scanned_growth(alpha: float) -> Array:
    return chebyshev_basis(np.float64(4 * alpha - 3), _TABLE_ALPHAS) @ _growth_series()


@cache
def _growth_series() -> Array:
    """Chebyshev coefficients in α of the critical growth at each scanned τ."""
    points, to_series = chebyshev_fit(_TABLE_ALPHAS)
    curves = [_critical_curve((x + 3) / 4, size=56, points=20) for x in points]
    return to_series @ np.stack([curve(np.log(np.clip(_SCAN, *_TAU_RANGE))) for curve in curves])


@lru_cache(maxsize=64)
def _critical_curve(alpha: float, size: int, points: int) -> interpolate.BSpline:
    """The critical growth against log τ, by continuation from large τ to small.

    Near an explosion at t*, τg is Γ(2α)/Γ(α)·(t* − t)^(−α). Fixing g(1) so puts t* a known gap
    after 1, and rescaling time then moves it to 1.
    """
    gap = 5e-4 * 1e-3 ** (1 - alpha)
    grid = TimeGrid(size, 0.03, gap)
    derivative, y = build_operators(grid, alpha)[0], grid.nodes
    blow_up = math.gamma(2 * alpha) / math.gamma(alpha) * ((1 - y) / alpha + gap) ** -alpha
    taus, levels = np.geomspace(*_TAU_RANGE, points), np.ones(points)
    correction, level = np.ones(size), 1.0
    for index in reversed(range(points)):
        tau = taus[index]
        guess = y * (1 + 1 / tau) / (y + 1 / tau) + y * blow_up / tau
        values, level = _solve_for_growth(derivative, tau, guess * correction, level)
        levels[index], correction = level, values / guess
    stretch = (1 + gap) ** alpha
    return interpolate.make_interp_spline(np.log(taus * stretch), levels * stretch, k=5)


def _solve_for_growth(
    derivative: Array, tau: float, values: Array, level: float
) -> tuple[Array, float]:
    """Newton's method in log g and the growth together, with g(1) given."""
    for _ in range(60):
        residual = tau * (1 - values) ** 2 + level * values - derivative @ values
        matrix = (derivative - np.diag(level - 2 * tau * (1 - values))) * values
        matrix[:, -1] = -values
        step = np.linalg.solve(matrix, residual)
        size = np.abs(step[:-1]).max()
        step /= max(size, 1)
        values, level = values * np.exp(np.append(step[:-1], 0)), level + step[-1]
        if size < 1e-4:
            return values, level
    raise ConvergenceError("the critical moment did not converge")
