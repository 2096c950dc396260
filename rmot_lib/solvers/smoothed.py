"""A problem's dual, made smooth enough for Newton's method.

The cost of a position has a kink at zero, where it passes from one end of its band to the other.
A barrier rounds it, so that every price stays strictly inside its band while a solver drives the
barrier to nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.constraints import NewtonSolver
from rmot_lib.solvers.divergences import Response
from rmot_lib.solvers.problem import Problem, Solution

# A penalty is reached from above, as the price of a radius so large that η settles on its floor.
_NO_LIMIT = 1e3
# Where bands leave almost no room, the barrier alone would drive positions into the millions and
# lose the answer in rounding. This ridge vanishes with the barrier.
_RIDGE = 1e-7


@dataclass(frozen=True)
class Point:
    """The smoothed dual at `at`: the positions, then the excess of η over its floor."""

    at: Array
    price: float
    barrier: float
    gain: Array  # the payoff less what the positions pay, at each node
    response: Response
    value: float
    quotes: Array  # the prices inside the bands at which these positions trade
    quote_slopes: Array

    @property
    def positions(self) -> Array:
        return self.at[:-1]

    @property
    def slack(self) -> float:
        return self.at[-1]


@dataclass(frozen=True)
class NewtonSystem:
    """The Hessian's solver, and the side for Newton's step."""

    solve: NewtonSolver
    descent: Array


@dataclass(frozen=True)
class SmoothedDual:
    """η is a variable if `price_is_free`; otherwise it stays where it starts."""

    problem: Problem
    price_is_free: bool

    @classmethod
    def of(cls, problem: Problem) -> "SmoothedDual":
        return cls(problem, price_is_free=not problem.is_projection)

    @property
    def radius(self) -> float:
        return _NO_LIMIT if self.problem.penalty else self.problem.radius

    @property
    def floor(self) -> float:
        return 0.0 if self.problem.is_projection else self.problem.penalty

    def first_point(self, projection_barrier: float) -> Point:
        """No positions, and the η at which an unhedged payoff would about fill the ball."""
        problem = self.problem
        count = len(problem.constraints.lower)
        if not self.price_is_free:
            at = np.append(np.zeros(count), 1.0)
            return self.point(at, projection_barrier / count, problem.payoff)
        slack = max(0.5 / math.sqrt(self.radius), problem.divergence.first_price(problem.payoff))
        barrier = slack * min(self.radius, 1) / count
        return self.point(np.append(np.zeros(count), slack), barrier, problem.payoff)

    def point(self, at: Array, barrier: float, gain: Array | None = None) -> Point:
        """A caller that knows the `gain` of these positions saves a pass over the nodes."""
        limits = self.problem.constraints
        positions = at[:-1]
        slack = at[-1]
        price = self.floor + slack
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow fails the line search
            if gain is None:
                gain = self.problem.payoff - limits.portfolio(positions)
            response = self.problem.divergence.respond(gain, price, barrier)
        root = np.hypot(barrier, limits.half_widths * positions)
        reach = limits.half_widths**2 / (barrier + root)
        value = float(response.value + limits.middles @ positions)
        value += (root - barrier * (1 + np.log((1 + root / barrier) / 2))).sum()
        value += barrier * _RIDGE * (positions @ positions) / 2
        if self.price_is_free:
            value += slack * self.radius - barrier * math.log(slack)
        quotes = limits.middles + reach * positions
        return Point(at, price, barrier, gain, response, value, quotes, reach * barrier / root)

    def newton_system(self, point: Point) -> NewtonSystem:
        limits = self.problem.constraints
        response = point.response
        barrier = point.barrier
        descent, border = np.zeros((2, len(point.at)))
        descent[:-1] = limits.prices(response.weights) - point.quotes
        descent[:-1] -= barrier * _RIDGE * point.positions
        border[-1] = 1
        if self.price_is_free:
            weighted = response.curvature * response.marginal
            border[:-1] = limits.prices(weighted)
            border[-1] = weighted @ response.marginal + barrier / point.slack**2
            descent[-1] = response.divergence - self.radius + barrier / point.slack
        diagonal = point.quote_slopes + barrier * _RIDGE
        solve = limits.newton_solver(response.curvature, diagonal, border)
        return NewtonSystem(solve, descent)

    def drift(self, point: Point) -> Array:
        """The side for the central path's tangent: how `descent` changes with the barrier."""
        response = point.response
        drift = np.zeros(len(point.at))
        drift[:-1] = self.problem.constraints.prices(response.drift)
        drift[:-1] += point.positions * (point.quote_slopes / point.barrier - _RIDGE)
        if self.price_is_free:
            drift[-1] = response.drift @ response.marginal + 1 / point.slack
        return drift

    def line_search(self, point: Point, step: Array, decrement: float) -> Point | None:
        """Armijo's rule, or None if no length of this step helps."""
        hedged = self.problem.constraints.portfolio(step[:-1])
        change = _gain_change(point, step, hedged)
        length = self.problem.divergence.safe_step(point.response, change, point.price)
        if step[-1] < 0:
            length = min(length, 0.9 * point.slack / -step[-1])
        rounding = 1e-14 * (1 + np.abs(point.positions) @ np.abs(point.quotes))
        for _ in range(50):
            gain = point.gain - length * hedged
            trial = self.point(point.at + length * step, point.barrier, gain)
            if trial.value <= point.value - 0.1 * length * decrement + rounding:
                return trial
            length *= 0.4
        return None

    def finish(self, point: Point, step: Array, *, steps: int, allowed_gap: float) -> Solution:
        """The last step, linearised, meets the constraints to rounding.

        Nodes of negligible weight may overshoot zero. They are held back, and the result checked.
        """
        weights = point.response.weights
        hedged = self.problem.constraints.portfolio(step[:-1])
        change = point.response.curvature * _gain_change(point, step, hedged)
        stepped = weights + np.maximum(change, -weights / 2)
        return self.problem.certify(
            stepped, point.positions, point.price, steps=steps, allowed_gap=allowed_gap
        )

    def give_up(self, point: Point, steps: int) -> Solution:
        return self.problem.certify(
            point.response.weights, point.positions, point.price, steps=steps, allowed_gap=0
        )


def _gain_change(point: Point, step: Array, hedged: Array) -> Array:
    """Along a step whose positions pay `hedged`, net of the change in η."""
    return -hedged - point.response.marginal * step[-1]
