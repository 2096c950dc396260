"""The single-asset dual, solved by primal-dual steps, which thousands of bands need.

A rounded bid-ask cost is nearly straight away from its kink, so Newton's method sends a position
that should close straight through zero, and among thousands some position always does. Carrying
each price's place in its band as a variable of its own stops that, as in Chan, Golub and Mulet's
method for total variation.
"""

from dataclasses import replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.dual import Dual, DualSolution, Point

# A tilt beyond this leaves too few paths to trust, and is how an impossible one shows itself.
MOST_KL = 1.5
_MOST_STEPS = 80
_GAP = 1e-4  # in standard deviations of the payoff; 30,000 paths resolve about 1e-3
_TIGHTEN, _MOST_FALL = 0.1, 0.6
_ROUGHLY, _PRECISELY = 0.1, 1e-4


class JointDual(Dual):
    def solve(self, slack: float, tolerance: float) -> DualSolution:
        """`tolerance` is passed over for one that suits Monte Carlo."""
        count = len(self.constraints.lower)
        barrier = (slack * min(self.radius, 1) if self.price_is_free else 0.01) / count
        point, places = self._point(np.append(np.zeros(count), slack), barrier), np.zeros(count)
        if self.price_is_free:
            point = self._first_hedge(point)
        last = min(_GAP / count, point.barrier)
        for steps in range(1, _MOST_STEPS + 1):
            exact, rates = self._places(point, places)
            lagged = replace(point, quote_slopes=self._half_widths * rates)
            solver, descent, _ = self._newton_system(lagged)
            step = solver(descent, _ROUGHLY)
            falling = -step[-1] / point.at[-1]
            if falling > _MOST_FALL:  # or η would collapse before the hedge fits
                held, _ = self._step_with_price_held(lagged)
                step = held + _MOST_FALL / falling * (step - held)
            decrement = float(step @ descent)
            if point.barrier == last and decrement < min(last, 1e-7 * point.price):
                weights = self._stepped_weights(point, solver(descent, _PRECISELY))
                if (found := self._solution(point, weights, steps, _GAP / 20)).converged:
                    return found
            better = self._line_search(point, step, decrement)
            if better is None or (not self.price_is_free and better.value < -MOST_KL):
                break
            aim = exact + rates * step[:-1]
            places = np.clip(aim, -1 + (1 + places) / 100, 1 - (1 - places) / 100)
            point = better
            if abs(falling) < _MOST_FALL and decrement < count * point.barrier:
                point = self._point(point.at, max(_TIGHTEN * point.barrier, last))
        return self._solution(point, point.response.weights, steps, allowed_gap=0)

    def _first_hedge(self, point: Point) -> Point:
        """One step with η held, and then the η at which what is unhedged would fill the ball."""
        hedged = self._line_search(point, *self._step_with_price_held(point)) or point
        scale = np.clip(np.sqrt(hedged.response.divergence / self.radius), 0.02, 1)
        return self._point(np.append(hedged.at[:-1], scale * hedged.at[-1]), scale * point.barrier)

    def _step_with_price_held(self, point: Point) -> tuple[Array, float]:
        solver, descent, _ = replace(self, price_is_free=False)._newton_system(point)
        step = solver(descent, _ROUGHLY)
        return step, float(step @ descent)

    @property
    def _half_widths(self) -> Array:
        return (self.constraints.upper - self.constraints.lower) / 2

    def _places(self, point: Point, places: Array) -> tuple[Array, Array]:
        """Where in (−1, 1) the positions put each price, and the rate at which that moves."""
        size = self._half_widths * point.at[:-1]
        root = np.hypot(point.barrier, size)
        rates = self._half_widths * (1 - places * size / root) / (point.barrier + root)
        return size / (point.barrier + root), rates
