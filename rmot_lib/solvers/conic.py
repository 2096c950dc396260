"""Mehrotra's predictor and corrector for a χ² ball, which is a second-order cone.

Write the weights as q = w + √(radius·w)·u, and each price as middle + half_width·t. The problem is
then linear in u and t, subject to

    ‖u‖ ≤ 1,    u ≥ −√(w/radius),    −1 ≤ t ≤ 1.

The cone is scaled as by Nesterov and Todd, which adds one row and column to the Newton system.
That takes about a third of the barrier method's steps, and needs no line search.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.cone import Scaling, cone_reach
from rmot_lib.solvers.problem import FEASIBLE, Problem, Solution

_MOST_STEPS = 50
_MARGIN = 100  # steps go on until the gap is this far below the tolerance
_TO_THE_EDGE = 0.99
# How the central path divides the gap. These took the fewest steps on real chains.
_CONE_SHARE = 0.1
_NODE_TO_BAND = 0.25
_ACCURACY = 1e-10  # asked of an iterative Newton solve
_WARMTH = 0.9  # a start must be drawn back from the edges that a solution lies on
_RIDGE = 1e-7  # for instruments that have no band and repeat each other


@dataclass(frozen=True)
class _Point:
    """`room` is what the linear inequalities leave: for each node, then above and below each
    price. `cone` is (1, u). Each has its multipliers, and the prices have `positions`."""

    room: Array
    room_prices: Array
    cone: Array
    cone_prices: Array
    positions: Array

    @cached_property
    def gap(self) -> float:
        return float(self.room @ self.room_prices + self.cone @ self.cone_prices)

    def reach(self, step: "_Point") -> float:
        """How far a step can be followed before it leaves a cone."""
        fall = -min((step.room / self.room).min(), (step.room_prices / self.room_prices).min())
        return min(
            1 / max(fall, 1e-9),
            cone_reach(self.cone, step.cone),
            cone_reach(self.cone_prices, step.cone_prices),
        )

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(
            self.room + length * step.room,
            self.room_prices + length * step.room_prices,
            self.cone + length * step.cone,
            self.cone_prices + length * step.cone_prices,
            self.positions + length * step.positions,
        )


class _Programme:
    """A problem in the variables u and t."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.limits = problem.constraints
        self.unit = np.sqrt(problem.radius * problem.divergence.reference)
        nodes = len(self.unit)
        bands = len(self.limits.lower)
        self.nodes = slice(0, nodes)
        self.above = slice(nodes, nodes + bands)
        self.below = slice(nodes + bands, None)
        self.shares = np.ones(nodes + 2 * bands)
        self.shares[self.nodes] = _NODE_TO_BAND
        self.shares *= (1 - _CONE_SHARE) / self.shares.sum()

    def first_point(self) -> _Point:
        """Well inside the cones, and feasible but for the bands."""
        radius, start = self.problem.radius, self.problem.start
        floor = self.unit / radius
        room = np.ones(len(self.shares))
        room[self.nodes] = floor + 0.3 / math.sqrt(len(floor))
        if start is not None:
            room += _WARMTH * (self._room_at(start) - room)
        room_prices = 3 * math.sqrt(radius) * self.shares / room
        # With no positions, the two sides of each band must have equal multipliers.
        level = np.minimum(room_prices[self.above], room_prices[self.below])
        room_prices[self.above] = room_prices[self.below] = level
        pull = self.unit * self.problem.payoff + room_prices[self.nodes]
        return _Point(
            room=room,
            room_prices=room_prices,
            cone=np.append(1, room[self.nodes] - floor),
            cone_prices=np.append(1.5 * np.linalg.norm(pull), -pull),
            positions=np.zeros(len(level)),
        )

    def _room_at(self, weights: Array) -> Array:
        """For these weights, drawn into the ball if they lie outside it."""
        problem, limits = self.problem, self.limits
        reference = problem.divergence.reference
        excess = max(problem.divergence.distance(weights) / problem.radius, 1)
        weights = reference + (weights - reference) / math.sqrt(excess)
        places = (limits.prices(weights) - limits.middles) / np.maximum(
            limits.half_widths, FEASIBLE
        )
        places = np.clip(places, -1, 1)
        nodes = np.divide(weights, self.unit, out=np.zeros(len(weights)), where=self.unit > 0)
        return np.concatenate([nodes, 1 - places, 1 + places])

    def weights(self, point: _Point) -> Array:
        return self.unit * point.room[self.nodes]

    def misses(self, point: _Point) -> Array:
        """The measure's prices, less those that t stands for."""
        wanted = self.limits.upper - self.limits.half_widths * point.room[self.above]
        return self.limits.prices(self.weights(point)) - wanted

    def certify(self, point: _Point, steps: int, allowed_gap: float) -> Solution:
        price = float(point.cone_prices[0]) / (2 * self.problem.radius)
        weights = self.weights(point)
        centre = self.problem.divergence.reference
        is_worse = (weights - centre) @ self.problem.payoff < 0  # as it may be, within the gap
        if is_worse and self.limits.violation(centre) < FEASIBLE:
            weights = centre
        return self.problem.certify(
            weights, point.positions, price, steps=steps, allowed_gap=allowed_gap
        )


class _Newton:
    """The optimality conditions at a point, linearised and factored."""

    def __init__(self, programme: _Programme, point: _Point, misses: Array) -> None:
        self.programme = programme
        self.misses = misses
        self.scaling = scaling = Scaling(point.cone, point.cone_prices)
        limits = programme.limits
        self.stiffness = stiffness = point.room_prices / point.room
        self.node_give = 1 / (stiffness[programme.nodes] + scaling.stiffness)
        self.band_give = 1 / (stiffness[programme.above] + stiffness[programme.below])
        self.weight_give = programme.unit * self.node_give
        self.price_give = limits.half_widths * self.band_give
        border = np.empty(len(misses) + 1)
        border[:-1] = limits.prices(self.weight_give * scaling.axis)
        self.axis_give = self.node_give * scaling.axis
        border[-1] = self.axis_give @ scaling.axis + 0.5 / scaling.stiffness
        diagonal = limits.half_widths * self.price_give + _RIDGE * point.gap / len(point.room)
        self.solve = limits.newton_solver(programme.unit * self.weight_give, diagonal, border)

    def step(self, room_pull: Array, cone_pull: Array) -> _Point:
        """The step that removes the misses, and in which each multiplier changes by its pull less
        what the change in its own variable explains."""
        programme, limits = self.programme, self.programme.limits
        node_pull = room_pull[programme.nodes] + cone_pull[1:]
        band_pull = room_pull[programme.below] - room_pull[programme.above]
        side = np.empty(len(self.misses) + 1)
        side[:-1] = self.misses + limits.prices(self.weight_give * node_pull)
        side[:-1] -= self.price_give * band_pull
        side[-1] = self.axis_give @ node_pull
        solved = self.solve(side, _ACCURACY)
        positions = solved[:-1]

        hedged = programme.unit * limits.portfolio(positions)
        move = self.node_give * (node_pull - hedged) - self.axis_give * solved[-1]
        places = self.band_give * band_pull + self.price_give * positions
        room = np.concatenate([move, -places, places])
        room_prices = room_pull - self.stiffness * room
        cone = np.zeros(len(cone_pull))
        cone[1:] = move
        cone_prices = np.empty(len(cone_pull))
        cone_prices[0] = cone_pull[0] + self.scaling.height * solved[-1]
        cone_prices[1:] = hedged - room_prices[programme.nodes]
        return _Point(room, room_prices, cone, cone_prices, positions)


@dataclass(frozen=True)
class Conic:
    """For a χ² divergence with a radius. `tolerance` is the largest gap accepted.

    The rare problem on which rounding stalls these steps is passed to `Barrier`, unless
    `persistent` is off.
    """

    tolerance: float = 1e-5
    persistent: bool = True

    def __call__(self, problem: Problem) -> Solution:
        programme = _Programme(problem)
        point = programme.first_point()
        aim = self.tolerance / _MARGIN
        for steps in range(_MOST_STEPS):
            misses = programme.misses(point)
            if point.gap < aim and np.abs(misses).max() < FEASIBLE:
                found = programme.certify(point, steps, self.tolerance)
                if found.converged:
                    return found
            step = _corrected_step(programme, point, misses)
            length = min(_TO_THE_EDGE * point.reach(step), 1)
            if not length > 1e-6 or point.gap < 1e-6 * aim:
                break
            point = point.moved(step, length)
        found = programme.certify(point, steps, self.tolerance)
        return found if found.converged or not self.persistent else Barrier(self.tolerance)(problem)


def _corrected_step(programme: _Programme, point: _Point, misses: Array) -> _Point:
    """A bold step toward no gap shows how far to aim, and what the linearisation leaves out."""
    newton = _Newton(programme, point, misses)
    bold = newton.step(-point.room_prices, -point.cone_prices)
    aim = point.gap * (1 - min(point.reach(bold), 1)) ** 3
    room_pull = (aim * programme.shares - bold.room * bold.room_prices) / point.room
    cone_pull = newton.scaling.pull(aim * _CONE_SHARE, bold.cone, bold.cone_prices)
    return newton.step(room_pull - point.room_prices, cone_pull - point.cone_prices)
