"""Mehrotra's predictor and corrector for a χ² ball, which is a second-order cone.

Write the weights as q = w + √(r·w)·u, where r is the radius times the node's allowance, and each
price as middle + half_width·t. The problem is then linear in u and t, subject to

    ‖u‖ ≤ 1,    u ≥ −√(w/r),    −1 ≤ t ≤ 1.

The cone is scaled as by Nesterov and Todd, which adds one row and column to the Newton system.
That takes about a third of the barrier method's steps, and needs no line search.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.barrier import Barrier
from rmot_lib.solvers.cone import Scaling, max_cone_length
from rmot_lib.solvers.divergences import ChiSquared
from rmot_lib.solvers.problem import FEASIBLE, Problem, Solution

_MOST_STEPS = 50
_MARGIN = 100  # steps go on until the gap is this far below the tolerance
_STEP_FRACTION = 0.99  # of the way to the boundary
_STALLED = 1e-6  # a step length, or a gap as a share of the one sought, that ends the search
_LEAST_DECREASE = 1e-9  # keeps finite the length of a step that nears no boundary
_CENTRING_POWER = 3  # Mehrotra's
# How the central path divides the gap. These took the fewest steps on real chains.
_CONE_SHARE = 0.1
_NODE_TO_BAND = 0.25
# The starting point: ‖u‖, the gap over √radius, and the cone's dual z₀ over ‖z₁‖.
_START_NORM, _START_GAP, _START_DUAL = 0.3, 3, 1.5
_WARM_START = 0.9  # of the way to an earlier solution, which lies on the boundary
_ACCURACY = 1e-10  # asked of an iterative Newton solve
_RIDGE = 1e-7  # for instruments that have no band and repeat each other


@dataclass(frozen=True)
class _Point:
    """The linear inequalities' `slack` is for each node, then above and below each price. `cone`
    is (1, u). Each has its dual variables, and `positions` are those of the prices."""

    slack: Array
    slack_dual: Array
    cone: Array
    cone_dual: Array
    positions: Array

    @cached_property
    def gap(self) -> float:
        return float(self.slack @ self.slack_dual + self.cone @ self.cone_dual)

    def max_length(self, step: "_Point") -> float:
        """How far a step can be followed before it leaves a cone."""
        decrease = -min((step.slack / self.slack).min(), (step.slack_dual / self.slack_dual).min())
        return min(
            1 / max(decrease, _LEAST_DECREASE),
            max_cone_length(self.cone, step.cone),
            max_cone_length(self.cone_dual, step.cone_dual),
        )

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(
            self.slack + length * step.slack,
            self.slack_dual + length * step.slack_dual,
            self.cone + length * step.cone,
            self.cone_dual + length * step.cone_dual,
            self.positions + length * step.positions,
        )


class _Programme:
    """A problem in the variables u and t."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.limits = problem.constraints
        assert isinstance(problem.divergence, ChiSquared)
        self.radii = problem.radius * problem.divergence.allowance
        self.unit = np.sqrt(self.radii * problem.divergence.reference)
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
        floor = self.unit / self.radii
        slack = np.ones(len(self.shares))
        slack[self.nodes] = floor + _START_NORM / math.sqrt(len(floor))
        if start is not None:
            slack += _WARM_START * (self._slack_at(start) - slack)
        slack_dual = _START_GAP * math.sqrt(radius) * self.shares / slack
        # With no positions, the two sides of each band must have equal multipliers.
        level = np.minimum(slack_dual[self.above], slack_dual[self.below])
        slack_dual[self.above] = slack_dual[self.below] = level
        gradient = self.unit * self.problem.payoff + slack_dual[self.nodes]
        return _Point(
            slack=slack,
            slack_dual=slack_dual,
            cone=np.append(1, slack[self.nodes] - floor),
            cone_dual=np.append(_START_DUAL * np.linalg.norm(gradient), -gradient),
            positions=np.zeros(len(level)),
        )

    def _slack_at(self, weights: Array) -> Array:
        """For these weights, drawn into the ball if they lie outside it."""
        problem, limits = self.problem, self.limits
        reference = problem.divergence.reference
        excess = max(problem.divergence.distance(weights) / problem.radius, 1)
        weights = reference + (weights - reference) / math.sqrt(excess)
        t = (limits.prices(weights) - limits.middles) / np.maximum(limits.half_widths, FEASIBLE)
        t = np.clip(t, -1, 1)
        nodes = np.divide(weights, self.unit, out=np.zeros(len(weights)), where=self.unit > 0)
        return np.concatenate([nodes, 1 - t, 1 + t])

    def weights(self, point: _Point) -> Array:
        return self.unit * point.slack[self.nodes]

    def residuals(self, point: _Point) -> Array:
        """The measure's prices, less those that t stands for."""
        wanted = self.limits.upper - self.limits.half_widths * point.slack[self.above]
        return self.limits.prices(self.weights(point)) - wanted

    def certify(self, point: _Point, steps: int, allowed_gap: float) -> Solution:
        price = float(point.cone_dual[0]) / (2 * self.problem.radius)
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

    def __init__(self, programme: _Programme, point: _Point, residuals: Array) -> None:
        self.programme = programme
        self.residuals = residuals
        self.scaling = scaling = Scaling(point.cone, point.cone_dual)
        limits = programme.limits
        # The barrier's Hessian is diagonal but for the cone's axis. Its inverse eliminates u and t.
        self.hessian = hessian = point.slack_dual / point.slack
        self.node_inverse = 1 / (hessian[programme.nodes] + scaling.ratio)
        self.band_inverse = 1 / (hessian[programme.above] + hessian[programme.below])
        self.weight_response = programme.unit * self.node_inverse
        self.price_response = limits.half_widths * self.band_inverse
        border = np.empty(len(residuals) + 1)
        border[:-1] = limits.prices(self.weight_response * scaling.axis)
        self.axis_response = self.node_inverse * scaling.axis
        border[-1] = self.axis_response @ scaling.axis + 0.5 / scaling.ratio
        diagonal = limits.half_widths * self.price_response + _RIDGE * point.gap / len(point.slack)
        self.solve = limits.newton_solver(programme.unit * self.weight_response, diagonal, border)

    def step(self, slack_rhs: Array, cone_rhs: Array) -> _Point:
        """The step that removes the residuals. Each dual variable changes by its right-hand side,
        less the scaled change in its own primal variable."""
        programme, limits = self.programme, self.programme.limits
        node_rhs = slack_rhs[programme.nodes] + cone_rhs[1:]
        band_rhs = slack_rhs[programme.below] - slack_rhs[programme.above]
        side = np.empty(len(self.residuals) + 1)
        side[:-1] = self.residuals + limits.prices(self.weight_response * node_rhs)
        side[:-1] -= self.price_response * band_rhs
        side[-1] = self.axis_response @ node_rhs
        solved = self.solve(side, _ACCURACY)
        positions = solved[:-1]

        hedged = programme.unit * limits.portfolio(positions)
        u = self.node_inverse * (node_rhs - hedged) - self.axis_response * solved[-1]
        t = self.band_inverse * band_rhs + self.price_response * positions
        slack = np.concatenate([u, -t, t])
        slack_dual = slack_rhs - self.hessian * slack
        cone = np.zeros(len(cone_rhs))
        cone[1:] = u
        cone_dual = np.empty(len(cone_rhs))
        cone_dual[0] = cone_rhs[0] + self.scaling.height * solved[-1]
        cone_dual[1:] = hedged - slack_dual[programme.nodes]
        return _Point(slack, slack_dual, cone, cone_dual, positions)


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
        target_gap = self.tolerance / _MARGIN
        for steps in range(_MOST_STEPS):
            residuals = programme.residuals(point)
            if point.gap < target_gap and np.abs(residuals).max() < FEASIBLE:
                found = programme.certify(point, steps, self.tolerance)
                if found.converged:
                    return found
            step = _corrected_step(programme, point, residuals)
            length = min(_STEP_FRACTION * point.max_length(step), 1)
            if not length > _STALLED or point.gap < _STALLED * target_gap:
                break
            point = point.moved(step, length)
        found = programme.certify(point, steps, self.tolerance)
        return found if found.converged or not self.persistent else Barrier(self.tolerance)(problem)


def _corrected_step(programme: _Programme, point: _Point, residuals: Array) -> _Point:
    """The affine predictor step sets the centring, and gives the second-order correction."""
    newton = _Newton(programme, point, residuals)
    predictor = newton.step(-point.slack_dual, -point.cone_dual)
    target_gap = point.gap * (1 - min(point.max_length(predictor), 1)) ** _CENTRING_POWER
    products = target_gap * programme.shares - predictor.slack * predictor.slack_dual
    slack_rhs = products / point.slack
    cone_rhs = newton.scaling.corrector(
        target_gap * _CONE_SHARE, predictor.cone, predictor.cone_dual
    )
    return newton.step(slack_rhs - point.slack_dual, cone_rhs - point.cone_dual)
