"""Primal-dual steps with inexact solves, which thousands of bands need.

A band's rounded cost is nearly straight away from its kink, so Newton's method sends a position
that should close straight through zero, and among thousands some position always does. Carrying
each price's place in its band as a variable of its own stops that, as in Chan, Golub and Mulet's
method for total variation.
"""

from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.divergences import ChiSquared
from rmot_lib.solvers.problem import Problem, Solution
from rmot_lib.solvers.smoothed import Point, SmoothedDual

# A projection beyond this leaves too few nodes to trust, and is how an impossible one shows itself.
MOST_KL = 1.5
_MOST_STEPS = 80
_MARGIN = 5  # the barrier's own share of the gap is taken this far below the tolerance
_TIGHTEN = 0.1
_MOST_FALL = 0.6  # of η in one step, or it would collapse before the positions fit
_ROUGHLY = 0.1
_PRECISELY = 1e-4


@dataclass(frozen=True)
class PrimalDual:
    """`tolerance` is the largest gap accepted. The default suits a sample: 30,000 nodes resolve
    about 1e-3 of a standard deviation."""

    tolerance: float = 5e-4

    def __call__(self, problem: Problem) -> Solution:
        dual = SmoothedDual.of(problem)
        half_widths = problem.constraints.half_widths
        count = len(half_widths)
        point = dual.first_point(projection_barrier=0.01)
        if dual.price_is_free:
            point = _first_positions(dual, point)
        places = np.zeros(count)
        last_barrier = min(self.tolerance / _MARGIN / count, point.barrier)
        for steps in range(1, _MOST_STEPS + 1):
            exact, rates = _places(point, places, half_widths)
            lagged = replace(point, quote_slopes=half_widths * rates)
            system = dual.newton_system(lagged)
            step = system.solve(system.descent, _ROUGHLY)
            falling = -step[-1] / point.slack
            if falling > _MOST_FALL:
                held, _ = _step_with_price_held(dual, lagged)
                step = held + _MOST_FALL / falling * (step - held)
            decrement = float(step @ system.descent)
            if point.barrier == last_barrier and decrement < min(last_barrier, 1e-7 * point.price):
                precise = system.solve(system.descent, _PRECISELY)
                found = dual.finish(point, precise, steps=steps, allowed_gap=self.tolerance)
                if found.converged:
                    return found
            better = dual.line_search(point, step, decrement)
            if better is None or (not dual.price_is_free and better.value < -MOST_KL):
                break
            aim = exact + rates * step[:-1]
            places = np.clip(aim, -1 + (1 + places) / 100, 1 - (1 - places) / 100)
            point = better
            if abs(falling) < _MOST_FALL and decrement < count * point.barrier:
                point = dual.point(
                    point.at, max(_TIGHTEN * point.barrier, last_barrier), point.gain
                )
        return dual.give_up(point, steps)


def _first_positions(dual: SmoothedDual, point: Point) -> Point:
    """One step with η held, and then the η at which what is left would fill the ball."""
    start = _with_all_nodes_weighted(dual, point)
    step, decrement = _step_with_price_held(dual, start)
    hedged = dual.line_search(start, step, decrement) or start
    filling = hedged.slack * np.sqrt(hedged.response.divergence / dual.radius)
    scale = np.clip(filling / point.slack, 0.02, 1)
    at = np.append(hedged.positions, scale * point.slack)
    return dual.point(at, scale * point.barrier, hedged.gain)


def _with_all_nodes_weighted(dual: SmoothedDual, point: Point) -> Point:
    """In χ² a node that loses over 2η has no weight, and Newton's step would not see it. Those
    are the nodes that most need a hedge, so η is raised until they count."""
    enough = -0.6 * point.gain.min()
    if not isinstance(dual.problem.divergence, ChiSquared) or point.price >= enough:
        return point
    return dual.point(np.append(point.positions, enough), point.barrier, point.gain)


def _step_with_price_held(dual: SmoothedDual, point: Point) -> tuple[Array, float]:
    system = replace(dual, price_is_free=False).newton_system(point)
    step = system.solve(system.descent, _ROUGHLY)
    return step, float(step @ system.descent)


def _places(point: Point, places: Array, half_widths: Array) -> tuple[Array, Array]:
    """Where in (−1, 1) the positions put each price, and the rate at which that moves."""
    size = half_widths * point.positions
    root = np.hypot(point.barrier, size)
    rates = half_widths * (1 - places * size / root) / (point.barrier + root)
    return size / (point.barrier + root), rates
