"""Entropic martingale transport between two marginals, on the device in single precision.

    maximise  E[payoff] − ε·KL(plan‖prior)  over martingale plans with the given marginals

The optimum is  prior·exp((payoff − u(x) − v(y) − Δ(x)·(y − x))/ε).  Sinkhorn's sweeps fit u, v and
Δ in turn, and need of the order of 1/ε rounds or more. Here a Newton step on all three follows each
sweep, and ε is halved from a large value. Only the plan's logarithm is kept, never the potentials:
they grow as 1/ε, and their sum would be lost in rounding.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError, InputError, warn
from rmot_lib.runtime.devices import Device, batch_placement
from rmot_lib.transport.dates.marginals import (
    Marginal,
    PairFunction,
    as_array,
    pair_values,
    require_convex_order,
)

MAX_POINTS = 4000
_STAGE_ERROR, _STAGE_ROUNDS = 1e-5, 40  # halving ε doubles whatever error is left
_LAST_ERROR, _LAST_ROUNDS = 3e-7, 200
_CONVERGED = 1e-5
_NEGLIGIBLE = 1e-13  # Points with less mass are left out, as single precision cannot carry them.
_FAILED = 1.0  # a miss as large as the whole mass
_NOTHING = -60.0  # the logarithm of a mass that is taken as none; subnormal numbers are slow


@dataclass(frozen=True, eq=False)
class EntropicCoupling:
    """The `plan`, a row for each first point; `value` is E[payoff] and `kl` is from the prior.

    The residuals are the largest miss of a marginal's weight, and of Σ mass·(y − x) in a row.
    """

    value: float
    kl: float
    marginal_residual: float
    martingale_residual: float
    rounds: int
    converged: bool
    plan: Array = field(repr=False)


def entropic_coupling(
    first: Marginal,
    second: Marginal,
    payoff: PairFunction | None = None,
    epsilon: float = 0.01,
    *,
    prior: ArrayLike | None = None,
    minimise: bool = False,
    device: Device = "auto",
) -> EntropicCoupling:
    """The martingale coupling that maximises, or minimises, E[payoff(X, Y)] ∓ ε·KL.

    `prior` has a row for each point of `first`; its zeros forbid moves, and the default makes the
    dates independent. With no payoff, the result is the martingale coupling nearest the prior.
    """
    if not 0 < (epsilon := float(as_array(epsilon))) < math.inf:
        raise InputError(f"epsilon must be a positive number, not {epsilon}.")
    if max(len(first), len(second)) > MAX_POINTS:
        raise InputError(f"A marginal may have at most {MAX_POINTS} points.")
    second = require_convex_order(first, second)
    starts, ends = first.points[:, None], second.points
    values = pair_values(payoff or (lambda x, y: 0.0), starts, ends)
    rows, columns = first.weights > _NEGLIGIBLE, second.weights > _NEGLIGIBLE
    held = np.ix_(rows, columns)
    log_prior = _log_prior(first, second, prior, held)
    gains = (-1 if minimise else 1) * (values - values.mean(1, keepdims=True))[held] / epsilon
    halvings = max(math.ceil(math.log2(max(np.ptp(gains), 1) / 8)), 0)
    steps = (ends - starts) / (np.ptp(ends) or 1.0)
    weights = first.weights[rows], second.weights[columns]
    tensors = map(batch_placement(device).tensor, (*weights, steps[held], log_prior))
    problem = _Problem(*tensors)
    start = batch_placement(device).tensor(log_prior + gains / 2**halvings)
    log_plan, rounds = problem.solve(start, halvings)

    plan, found = np.zeros(values.shape), log_plan.cpu().numpy().astype(float)
    plan[held] = np.exp(found)
    misses = np.r_[plan.sum(1) - first.weights, plan.sum(0) - second.weights]
    error = np.abs(misses).sum() + np.abs((plan * steps).sum(1)).sum()
    if not error < _FAILED:
        raise ConvergenceError(
            "The entropic coupling broke down, and has no plan to give. Check that the prior "
            "allows a martingale, or use coupling_bounds."
        )
    if not error < _CONVERGED:
        warn(
            f"The entropic coupling did not converge: its constraints are missed by {error:.1e} in "
            "all. Raise epsilon, or check that the prior allows a martingale."
        )
    used = plan[held] > 0
    return EntropicCoupling(
        float((plan * values).sum()),
        float(plan[held][used] @ (found[used] - log_prior[used])),
        float(np.abs(misses).max()),
        float(np.abs((plan * (ends - starts)).sum(1)).max()),
        rounds,
        bool(error < _CONVERGED),
        plan,
    )


def _log_prior(first: Marginal, second: Marginal, prior: ArrayLike | None, held: tuple) -> Array:
    """On the points that have mass."""
    given = np.outer(first.weights, second.weights) if prior is None else as_array(prior)
    if given.shape != (len(first), len(second)) or not (np.isfinite(given) & (given >= 0)).all():
        raise InputError(
            f"The prior must be a {len(first)} by {len(second)} array of finite weights that are "
            "not negative."
        )
    if not (given[held].any(0).all() and given[held].any(1).all()):
        raise InputError("The prior gives no mass to a point at which a marginal has some.")
    with np.errstate(divide="ignore"):
        return np.log(given[held]) - math.log(given.sum())


def _exp(logs: torch.Tensor) -> torch.Tensor:
    return logs.clamp(min=_NOTHING).exp()


@dataclass(frozen=True)
class _Problem:
    """The two marginals, each move's y − x over the range of y, and the prior."""

    rows: torch.Tensor
    columns: torch.Tensor
    steps: torch.Tensor
    log_prior: torch.Tensor

    def solve(self, log_plan: torch.Tensor, halvings: int) -> tuple[torch.Tensor, int]:
        rounds = 0
        for _ in range(halvings):
            log_plan, taken = self._fit(log_plan, _STAGE_ERROR, _STAGE_ROUNDS)
            doubled = 2 * log_plan - self.log_prior  # the same potentials, at half the ε
            log_plan, rounds = doubled.where(self.log_prior > -math.inf, log_plan), rounds + taken
        log_plan, taken = self._fit(log_plan, _LAST_ERROR, _LAST_ROUNDS)
        return log_plan, rounds + taken

    def _fit(self, log_plan: torch.Tensor, tolerance: float, most: int) -> tuple[torch.Tensor, int]:
        best, least, stalled, damping = log_plan, math.inf, 0, 1e-3
        for rounds in range(1, most + 1):  # noqa: B007
            log_plan = self._sweep(log_plan)
            plan = _exp(log_plan)
            shortfall, drift = self.columns - plan.sum(0), (plan * self.steps).sum(1)
            error = float(shortfall.abs().sum() + drift.abs().sum())
            stalled = 0 if error < 0.9 * least else stalled + 1
            if error < least:
                best, least = log_plan, error
            if error < tolerance or (stalled > 3 and least < _CONVERGED / 4):  # rounding's floor
                break
            change = self._newton(plan, shortfall, drift, damping)
            length = _step_length(log_plan, plan, change)
            damping = max(damping / 10, 1e-6) if length == 1 else min(damping * 10, 1.0)
            if length:
                log_plan = log_plan + length * change
        return best, rounds

    def _sweep(self, log_plan: torch.Tensor) -> torch.Tensor:
        """Fit v, then Δ, then u. Δ takes a Newton step on the log ratio of each row's gains to its
        losses, which is nearly linear in Δ however far off it is."""
        log_plan = log_plan + (self.columns.log() - log_plan.logsumexp(0))
        moments = log_plan + torch.stack([self.steps, -self.steps]).clamp(min=0).log()
        sizes = moments.logsumexp(2)
        lengths = (_exp(moments - sizes[..., None]) * self.steps.abs()).sum((0, 2))
        delta = ((sizes[1] - sizes[0]) / lengths).where(sizes.min(0).values > -math.inf, 0.0)
        log_plan = log_plan + delta[:, None] * self.steps
        return log_plan + (self.rows.log() - log_plan.logsumexp(1))[:, None]

    def _newton(
        self, plan: torch.Tensor, shortfall: torch.Tensor, drift: torch.Tensor, damping: float
    ) -> torch.Tensor:
        """The change in the log plan. Each row's u and Δ are eliminated, which leaves one system
        in v; it is scaled to a diagonal of about 1."""
        centred = self.steps - (drift / self.rows)[:, None]
        moments = plan * centred
        spread = (moments * centred).sum(1) + damping * drift.abs() * 0.1 + 1e-12 * self.rows
        scale = plan.sum(0).maximum(self.columns).rsqrt()
        factors = torch.cat([plan * self.rows.rsqrt()[:, None], moments * spread.rsqrt()[:, None]])
        factors = (factors * scale).where(factors.abs() > 1e-16, 0.0)
        schur = torch.diag(torch.full_like(scale, 1 + damping)) - factors.T @ factors
        side = scale * (shortfall + (drift / spread) @ moments)
        late = scale * torch.linalg.solve_ex(schur, side)[0]
        early, delta = -(plan @ late) / self.rows, -(drift + moments @ late) / spread
        return early[:, None] + late + delta[:, None] * centred


def _step_length(log_plan: torch.Tensor, plan: torch.Tensor, change: torch.Tensor) -> float:
    """Backtrack on the dual. Its fall is worked out from the change, so rounding cannot hide it."""
    slope, length = float((plan * change * change).sum()), 1.0
    for _ in range(12):
        move = length * change
        small = plan * move * move * (0.5 + move / 6)
        curve = small.where(move.abs() < 0.1, _exp(log_plan + move) - plan * (1 + move))
        if float(curve.sum()) <= 0.9 * length * slope:
            return length
        length /= 3
    return 0.0
