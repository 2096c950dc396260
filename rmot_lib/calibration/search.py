"""Bounded least squares over a model's parameters, from one start or from many at once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from scipy import optimize

from rmot_lib.arrays import Array
from rmot_lib.calibration.marquardt import marquardt
from rmot_lib.calibration.objective import Descent, Objective, Problem, evaluate
from rmot_lib.runtime.threads import one_thread

Method = Literal["gauss-newton", "l-bfgs-b"]
_BUDGET, _QUASI_NEWTON_BUDGET = 200, 2000  # evaluations
# Evaluations from each start, and the most that the best of them then gets in draft.
_SCOUTING, _DRAFTING = 3, 40
# With n quotes, giving up this share of the cost is a move of about √(n·share) standard errors.
_LEAST_GAIN = 1e-5
_FINISHING_CAUTION = 1e-7  # almost no damping, which would hide a gain along a flat ridge


class _Walk:
    """A Gauss-Newton search under way. `trial` is the point that it wants next, until it ends."""

    def __init__(self, problem: Problem, start: Any, **settings: float) -> None:
        self.objective = Objective(problem, start)
        space = self.objective.space
        self._search = marquardt(
            self.objective.start, space.lower, space.upper, _BUDGET, **settings
        )
        self.trial = next(self._search)
        self.ended = self._converged = False

    def step(self, evaluated: tuple[Array, Array]) -> None:
        try:
            self.trial = self._search.send(evaluated)
        except StopIteration as stop:
            self.ended, self._converged = True, stop.value

    def descent(self) -> Descent:
        return self.objective.descent(self._converged)


@one_thread()
def _advance(walks: Sequence[_Walk], rounds: int, *, draft: bool = False) -> None:
    """The walks keep in step, so that each round is priced as one batch."""
    for _ in range(rounds):
        if not (walks := [walk for walk in walks if not walk.ended]):
            return
        objectives, trials = [walk.objective for walk in walks], [walk.trial for walk in walks]
        for walk, evaluated in zip(walks, evaluate(objectives, trials, draft=draft), strict=True):
            walk.step(evaluated)


def descend_together(
    problems: Sequence[Problem], starts: Sequence[Any], **settings: float
) -> list[Descent]:
    """A Gauss-Newton search of each problem from its start. `settings` go to `marquardt`."""
    walks = [
        _Walk(problem, start, **settings) for problem, start in zip(problems, starts, strict=True)
    ]
    _advance(walks, _BUDGET)
    return [walk.descent() for walk in walks]


def descend_from_the_best(
    problems: Sequence[Problem], starts: Sequence[Sequence[Any]]
) -> list[Descent]:
    """Take a few steps from each of each problem's starts, and follow the best to its minimum.

    Draft prices lead the way. The last steps, and the test of convergence, are at full accuracy.
    """
    if all(len(own) == 1 for own in starts):
        return descend_together(problems, [own[0] for own in starts])
    scouts = [
        [_Walk(problem, start, least_gain=_LEAST_GAIN) for start in own]
        for problem, own in zip(problems, starts, strict=True)
    ]
    _advance([scout for own in scouts for scout in own], _SCOUTING, draft=True)
    leaders = [min(own, key=lambda scout: scout.objective.cost) for own in scouts]
    _advance(leaders, _DRAFTING, draft=True)
    drafts = [leader.descent() for leader in leaders]
    near = [draft.model for draft in drafts]
    finals = descend_together(problems, near, least_gain=_LEAST_GAIN, caution=_FINISHING_CAUTION)
    return list(map(_joined, drafts, finals))


def _joined(draft: Descent, final: Descent) -> Descent:
    """One path of falling costs. The draft's last point is the final descent's first."""
    if not final.path:
        return final
    _, handover_cost = final.path[0]
    approach = tuple((model, cost) for model, cost in draft.path[:-1] if cost > handover_cost)
    return replace(final, path=approach + final.path)


@one_thread()
def descend_by_quasi_newton(problem: Problem, start: Any) -> Descent:
    """L-BFGS-B, which is the paper's method."""
    objective = Objective(problem, start)

    def cost_and_gradient(point: Array) -> tuple[float, Array]:
        """In squared vol points, so that L-BFGS-B's tolerance is relative to the cost."""
        residuals, jacobian = evaluate([objective], [point])[0]
        return 1e4 * float(residuals @ residuals) / 2, 1e4 * residuals @ jacobian

    result = optimize.minimize(
        cost_and_gradient,
        objective.start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(objective.space.lower, objective.space.upper),
        tol=1e-8,
        options={"maxfun": _QUASI_NEWTON_BUDGET, "maxiter": _QUASI_NEWTON_BUDGET},
    )
    return objective.descent(bool(result.success))
