"""SVI (Gatheral, 2004), the usual rival for extrapolating one smile.

Total variance is a + b(ρ(k − m) + √((k − m)² + s²)). With d = k − m, h = √(d² + s²), and wings
of slope p² on the left and q² on the right, the same curve is

    least + (p√(h − d) − q√(h + d))² / 2.

In this form a positive minimum and Lee's limit of 2 on each slope are bounds on single parameters.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError

LEE_SLOPE = 2.0
# In standard deviations. A narrower bend hides between strikes, where no quote can place it.
_NARROWEST = 0.1
# The prior deviation of p − q, in the same units. An index has about 0.4.
_ASYMMETRY = 0.5
_STARTS = 3
_MOST_EVALUATIONS = 5000


@dataclass(frozen=True)
class Svi:
    """Total variance as a function of log-moneyness."""

    least: float
    left: float
    right: float
    centre: float
    width: float

    def __call__(self, k: Array) -> Array:
        below, above = _arms(k, self.centre, self.width)
        return self.least + (self.left * below - self.right * above) ** 2 / 2


def _arms(k: Array, centre: float, width: float) -> tuple[Array, Array]:
    """√(h − d) and √(h + d). Their product is the width, which avoids the cancellation in one."""
    larger = np.sqrt(np.hypot(k - centre, width) + abs(k - centre))
    smaller = width / larger
    return np.where(k < centre, larger, smaller), np.where(k < centre, smaller, larger)


def fit(k: Array, deviations: Array) -> Svi:
    """Least squares in total implied volatility, σ√T, from the best starts of a grid.

    Quotes that stop short of a wing say nothing of its slope, and plain least squares then sends
    it to Lee's limit to follow noise. So the wings' difference has a weak normal prior, weighed
    against the misfit that a first pass leaves. Quotes that SVI fits exactly are not affected.
    """
    size = float(deviations.min())
    # In units of the smallest deviation, all five parameters are of order one.
    points, targets = k / size, deviations / size
    steepest = np.sqrt(LEE_SLOPE / size)
    lower = np.array([1e-6, 0, 0, -2 / size, _NARROWEST])
    upper = np.array([np.inf, steepest, steepest, 2 / size, 5 / size])

    def solve(start: Array, noise: float) -> optimize.OptimizeResult:
        prior = noise / _ASYMMETRY * np.array([[0, 1, -1, 0, 0]])
        return optimize.least_squares(
            lambda x: np.concatenate([np.sqrt(Svi(*x)(points)) - targets, prior @ x]),
            start.clip(lower, upper),
            jac=lambda x: np.vstack([_jacobian(Svi(*x), points), prior]),
            bounds=(lower, upper),
            x_scale="jac",
            ftol=1e-14,
            xtol=1e-12,
            gtol=1e-13,
            max_nfev=_MOST_EVALUATIONS,
        )

    starts = _starts(points, targets)
    first = solve(starts[0], noise=0.0)
    noise = np.sqrt(2 * first.cost / max(len(k) - len(lower), 1))
    fits = [solve(start, noise) for start in starts]
    best = min(fits, key=lambda found: (not found.success, found.cost))
    if not best.success:
        raise ConvergenceError(f"The SVI fit did not converge in {_MOST_EVALUATIONS} steps.")
    return Svi(*best.x * [size**2, size**0.5, size**0.5, size, size])


def _jacobian(svi: Svi, k: Array) -> Array:
    """Derivatives of the root of the total variance in the five parameters."""
    below, above = _arms(k, svi.centre, svi.width)
    gap = svi.left * below - svi.right * above
    twice_h = below**2 + above**2
    columns = [
        np.ones_like(k),
        gap * below,
        -gap * above,
        gap * (svi.left * below + svi.right * above) / twice_h,
        gap * (svi.left * above - svi.right * below) / twice_h,
    ]
    return np.column_stack(columns) / (2 * np.sqrt(svi(k)))[:, None]


def _starts(k: Array, deviations: Array) -> list[Array]:
    """Given the centre and width, total variance is linear in a level and the two slopes."""
    span = np.ptp(k)
    centres = np.linspace(k.min() - span / 2, k.max() + span, 16)
    candidates = []
    for centre, width in product(centres, span * np.geomspace(0.01, 3, 10)):
        below, above = _arms(k, centre, width)
        basis = np.column_stack([np.ones_like(k), below**2 / 2, above**2 / 2])
        # Dividing by the deviation turns an error in variance into one in volatility.
        weighted = basis / deviations[:, None]
        level, *slopes = np.linalg.lstsq(weighted, deviations)[0]
        left, right = np.sqrt(np.clip(slopes, 1e-4, None))
        start = np.array([max(level + width * left * right, 1e-3), left, right, centre, width])
        candidates.append((np.linalg.norm(np.sqrt(Svi(*start)(k)) - deviations), start))
    return [start for _, start in sorted(candidates, key=lambda pair: pair[0])[:_STARTS]]
