"""Newton's method along the barrier's central path, with an exact solve at each step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.constraints import Bands
from rmot_lib.solvers.problem import Problem, Solution
from rmot_lib.solvers.smoothed import Point, SmoothedDual

_MOST_STEPS = 400
_MARGIN = 100  # the barrier's own share of the gap is taken this far below the tolerance


@dataclass(frozen=True)
class Barrier:
    """`tolerance` is the largest gap accepted, relative to the dual value where that exceeds 1."""

    tolerance: float = 1e-5

    @one_thread()
    def __call__(self, problem: Problem) -> Solution:
        dual = SmoothedDual.of(problem)
        bands = problem.constraints
        count = len(bands.lower)
        point = dual.first_point(projection_barrier=0.1)
        previous = math.inf
        foreseen = point.quotes
        for steps in range(1, _MOST_STEPS + 1):
            slopes = point.quote_slopes
            if problem.is_projection:
                slopes = _primal_dual_slopes(point, bands, foreseen)
            system = dual.newton_system(replace(point, quote_slopes=slopes))
            step = system.solve(system.descent, 0)
            foreseen = np.clip(point.quotes + slopes * step[:-1], bands.lower, bands.upper)
            decrement = float(step @ system.descent)
            allowed = self.tolerance * max(1, abs(point.value))
            aim = allowed / _MARGIN
            # The decrement over η is the mean squared change that the step makes in the weights.
            centred = decrement < min(2 * point.barrier, 1e-3 * point.price)
            # Where bands leave no room, positions are huge and rounding puts a floor under it.
            stalled = previous / 2 < decrement < 1e-6 * point.price
            previous = decrement
            if (centred or stalled) and point.barrier * count <= aim:
                found = dual.finish(point, step, steps=steps, allowed_gap=allowed)
                if found.converged:
                    return found
                is_settled = stalled or decrement < 1e-7 * point.price
                centred = is_settled and point.barrier * count > aim / 1e3
            if centred:
                previous = math.inf
                point = _tighten(dual, point, step, tangent=system.solve(dual.drift(point), 0))
            elif (better := dual.line_search(point, step, decrement)) is not None:
                point = better
            else:
                break
        return dual.give_up(point, steps)


def _primal_dual_slopes(point: Point, bands: Bands, foreseen: Array) -> Array:
    """The quotes' slopes in the positions, given the quotes that the last step foresaw.

    A quote at the end of its band has almost no slope, so Newton's step throws its position far
    across the kink at zero. Treating the quote as an unknown of its own (Chan, Golub and Mulet,
    1999) stiffens such positions, and gives Newton's slopes once the two agree.
    """
    widths, positions = bands.half_widths, point.positions
    root = np.hypot(point.barrier, widths * positions)
    agreement = (foreseen - bands.middles) * positions / root
    return np.maximum(widths**2 * (1 - agreement) / (point.barrier + root), point.quote_slopes)


def _tighten(dual: SmoothedDual, point: Point, step: Array, tangent: Array) -> Point:
    """Lower the barrier and follow the tangent, by less if that leaves the path."""
    for factor in (0.03, 0.15, 0.5):
        barrier = factor * point.barrier
        moved = point.at + step + (barrier - point.barrier) * tangent
        staying = dual.point(point.at, barrier)
        if moved[-1] > 0:
            trial = dual.point(moved, barrier)
            if trial.value <= staying.value:
                return trial
    return staying
