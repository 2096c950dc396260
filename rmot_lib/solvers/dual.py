"""One Newton solver for tilts and bounds, on any discrete measure.

    maximise  E_Q[payoff]  subject to  lower ≤ E_Q[instruments] ≤ upper,  D(Q‖reference) ≤ radius

Its dual is a hedge: choose positions and a price η of divergence to minimise

    cost(positions) + η·radius + max_Q {E_Q[payoff − hedge] − η·D(Q‖reference)}.

Bid-ask costs have a kink at zero. A barrier rounds it and is then driven to nothing, so that every
price stays strictly inside its band on the way.
"""

import math
from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.solvers.constraints import Constraints, NewtonSolver
from rmot_lib.solvers.divergences import (
    DIVERGENCES,
    Divergence,
    DivergenceName,
    Response,
)
from rmot_lib.threads import one_thread

_MAX_STEPS = 400
_NO_LIMIT = 1e3  # a radius that never binds, so that η settles on its floor
_FEASIBLE = 5e-10
# Where quotes leave almost no room, the barrier alone would drive positions into the millions and
# lose the answer in rounding. This ridge vanishes with the barrier.
_RIDGE = 1e-7


@dataclass(frozen=True)
class DualSolution:
    """The optimal measure, the hedge that certifies it, and how close the two are.

    `gap` is the hedge's dual value less the measure's objective, and `residual` the largest miss
    of a constraint. A bound that did not converge takes its `value` from the hedge, which is safe.
    """

    value: float
    weights: Array
    positions: Array
    divergence: float
    divergence_price: float
    gap: float
    residual: float
    steps: int
    converged: bool


def project(
    log_prior: Array,
    constraints: Constraints,
    solver: "type[Dual] | None" = None,
    divergence: DivergenceName = "kl",
) -> DualSolution:
    """The measure nearest the prior that meets the constraints; in KL, prior·exp(−hedge)."""
    distance, nothing = DIVERGENCES[divergence](log_prior), np.zeros(len(log_prior))
    dual = (solver or Dual)(distance, constraints, nothing, 0.0, 0.0, False)
    return dual.solve(slack=1.0, tolerance=1e-9)


def maximise(
    log_reference: Array,
    constraints: Constraints,
    payoff: Array,
    divergence: DivergenceName,
    radius: float,
    penalty: float | None = None,
    solver: "type[Dual] | None" = None,
) -> DualSolution:
    """The largest E_Q[payoff] within `radius` of a reference that meets the constraints.

    With `penalty`, maximise E_Q[payoff] − penalty·D instead; `value` is still E_Q[payoff].
    """
    reference = np.exp(log_reference)
    mean = float(reference @ payoff)
    scale = math.sqrt((reference * (payoff - mean)) @ (payoff - mean))
    positions = np.zeros(len(constraints.lower))
    if scale <= 1e-14 * abs(mean) or (radius == 0 and penalty is None):
        positions[0], residual = mean, constraints.violation(reference)
        return DualSolution(mean, reference, positions, 0, math.inf, 0, residual, 0, True)
    measure = DIVERGENCES[divergence](log_reference)
    # In KL a far payoff can move by many orders of magnitude more than its standard deviation.
    scale = max(scale, 1e-3 * measure.first_price(payoff - mean))
    standard = (payoff - mean) / scale
    floor, limit = (0.0, radius) if penalty is None else (penalty / scale, _NO_LIMIT)
    slack = max(0.5 / math.sqrt(limit), measure.first_price(standard))
    found = (solver or Dual)(measure, constraints, standard, limit, floor, True).solve(slack, 1e-7)
    positions = scale * found.positions
    positions[0] += mean
    return DualSolution(
        float(found.weights @ payoff) + (0 if found.converged else scale * found.gap),
        found.weights,
        positions,
        found.divergence,
        scale * found.divergence_price,
        scale * found.gap,
        found.residual,
        found.steps,
        found.converged,
    )


@dataclass(frozen=True)
class Point:
    """The smoothed dual at `at`: the positions, then the excess of η over its floor."""

    at: Array
    price: float
    barrier: float
    response: Response
    value: float
    quotes: Array  # the prices inside the bands at which these positions trade
    quote_slopes: Array


@dataclass(frozen=True)
class Dual:
    """A subclass may follow the barrier's path in its own way, by overriding `solve`."""

    divergence: Divergence
    constraints: Constraints
    payoff: Array
    radius: float
    floor: float  # η stays above this
    price_is_free: bool

    @one_thread()
    def solve(self, slack: float, tolerance: float) -> DualSolution:
        count = len(self.constraints.lower)
        barrier = (slack * min(self.radius, 1) if self.price_is_free else 0.1) / count
        point = self._point(np.append(np.zeros(count), slack), barrier)
        for steps in range(1, _MAX_STEPS + 1):
            solver, descent, drift = self._newton_system(point)
            step = solver(descent, 0)
            decrement = float(step @ descent)
            allowed = tolerance * max(1, abs(point.value))
            # The decrement over η is the mean squared change that the step makes in the weights.
            centred = decrement < min(2 * point.barrier, 1e-3 * point.price)
            if centred and point.barrier * count <= allowed:
                found = self._solution(point, self._stepped_weights(point, step), steps, allowed)
                if found.converged:
                    return found
                centred = decrement < 1e-7 * point.price and point.barrier * count > allowed / 1e3
            if centred:
                point = self._tighten(point, step, solver(drift, 0))
            elif (better := self._line_search(point, step, decrement)) is not None:
                point = better
            else:
                break
        return self._solution(point, point.response.weights, steps, allowed_gap=0)

    def _point(self, at: Array, barrier: float) -> Point:
        positions, slack, limits = at[:-1], at[-1], self.constraints
        price = self.floor + slack
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow fails the line search
            response = self.divergence.respond(
                self.payoff - limits.portfolio(positions), price, barrier
            )
        middle, half = (limits.upper + limits.lower) / 2, (limits.upper - limits.lower) / 2
        root = np.hypot(barrier, half * positions)
        reach = half**2 / (barrier + root)
        value = float(response.value + middle @ positions)
        value += (root - barrier * (1 + np.log((1 + root / barrier) / 2))).sum()
        value += barrier * _RIDGE * (positions @ positions) / 2
        if self.price_is_free:
            value += slack * self.radius - barrier * math.log(slack)
        return Point(
            at, price, barrier, response, value, middle + reach * positions, reach * barrier / root
        )

    def _newton_system(self, point: Point) -> tuple[NewtonSolver, Array, Array]:
        """The Hessian's solver, and the sides for Newton's step and the central path's tangent."""
        response, limits, barrier = point.response, self.constraints, point.barrier
        positions, slack = point.at[:-1], point.at[-1]
        descent, drift, border = np.zeros((3, len(point.at)))
        descent[:-1] = limits.prices(response.weights) - point.quotes - barrier * _RIDGE * positions
        drift[:-1] = limits.prices(response.drift)
        drift[:-1] += positions * (point.quote_slopes / barrier - _RIDGE)
        border[-1] = 1
        if self.price_is_free:
            weighted = response.curvature * response.marginal
            border[:-1] = limits.prices(weighted)
            border[-1] = weighted @ response.marginal + barrier / slack**2
            descent[-1] = response.divergence - self.radius + barrier / slack
            drift[-1] = response.drift @ response.marginal + 1 / slack
        diagonal = point.quote_slopes + barrier * _RIDGE
        return limits.newton_solver(response.curvature, diagonal, border), descent, drift

    def _tighten(self, point: Point, step: Array, tangent: Array) -> Point:
        """Lower the barrier and follow the tangent, by less if that leaves the path."""
        for factor in (0.03, 0.15, 0.5):
            barrier = factor * point.barrier
            moved = point.at + step + (barrier - point.barrier) * tangent
            staying = self._point(point.at, barrier)
            if moved[-1] > 0:
                trial = self._point(moved, barrier)
                if trial.value <= staying.value:
                    return trial
        return staying

    def _line_search(self, point: Point, step: Array, decrement: float) -> Point | None:
        length = self.divergence.safe_step(
            point.response, self._gain_change(point, step), point.price
        )
        if step[-1] < 0:
            length = min(length, 0.9 * point.at[-1] / -step[-1])
        rounding = 1e-14 * (1 + np.abs(point.at[:-1]) @ np.abs(point.quotes))
        for _ in range(50):
            trial = self._point(point.at + length * step, point.barrier)
            if trial.value <= point.value - 0.1 * length * decrement + rounding:
                return trial
            length *= 0.4
        return None

    def _gain_change(self, point: Point, step: Array) -> Array:
        return -self.constraints.portfolio(step[:-1]) - point.response.marginal * step[-1]

    def _stepped_weights(self, point: Point, step: Array) -> Array:
        """The last step, linearised, meets the constraints to rounding.

        Nodes of negligible weight may overshoot zero. They are held back, and the caller checks.
        """
        weights = point.response.weights
        change = point.response.curvature * self._gain_change(point, step)
        return weights + np.maximum(change, -weights / 2)

    def _solution(
        self, point: Point, weights: Array, steps: int, allowed_gap: float
    ) -> DualSolution:
        positions, price = point.at[:-1], point.price
        divergence = self.divergence.distance(weights)
        gain = self.payoff - self.constraints.portfolio(positions)
        dual = self.constraints.cost(positions) + self.divergence.conjugate(gain, price)
        ball = self.price_is_free and self.floor == 0
        value = float(weights @ self.payoff)
        gap = float(dual + price * (self.radius if ball else divergence) - value)
        residual = self.constraints.violation(weights)
        inside = not ball or divergence <= self.radius * (1 + 1e-6)
        converged = bool(residual < _FEASIBLE and abs(gap) < 100 * allowed_gap and inside)
        return DualSolution(
            value, weights, positions, divergence, price, gap, residual, steps, converged
        )
