"""Bounded least squares over a model's parameters, from one start or from many at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from scipy import optimize

from rmot_lib.arrays import Array
from rmot_lib.calibration.marquardt import marquardt
from rmot_lib.calibration.objective import Descent, LeastSquares, Objective, evaluate
from rmot_lib.threads import one_thread

Method = Literal["gauss-newton", "l-bfgs-b"]
_SCOUTING = 7


@dataclass(frozen=True)
class Problem(LeastSquares):
    """A least-squares problem that can solve itself."""

    def descend(self, start: Any, method: Method, budget: int) -> Descent:
        """Search for at most `budget` evaluations."""
        if method == "gauss-newton":
            return descend_together([self], [start], budget)[0]
        return _quasi_newton(Objective(self, start), budget)


@one_thread()
def descend_together(
    problems: Sequence[LeastSquares], starts: Sequence[Any], budget: int
) -> list[Descent]:
    """Gauss-Newton searches that keep in step, so that each round is priced as one batch."""
    objectives = [Objective(*pair) for pair in zip(problems, starts, strict=True)]
    searches = [marquardt(o.start, o.space.lower, o.space.upper, budget) for o in objectives]
    trials = {number: next(search) for number, search in enumerate(searches)}
    converged = {}
    while trials:
        evaluated = evaluate([objectives[number] for number in trials], list(trials.values()))
        for number, found in zip(list(trials), evaluated, strict=True):
            try:
                trials[number] = searches[number].send(found)
            except StopIteration as stop:
                converged[number] = stop.value
                del trials[number]
    return [objective.descent(converged[number]) for number, objective in enumerate(objectives)]


def descend_from_the_best(
    problems: Sequence[LeastSquares], starts: Sequence[Sequence[Any]], budget: int
) -> list[Descent]:
    """Take a few steps from each of each problem's starts, and finish from its best."""
    if all(len(own) == 1 for own in starts):
        return descend_together(problems, [own[0] for own in starts], budget)
    repeated = [problem for problem, own in zip(problems, starts, strict=True) for _ in own]
    scouts = iter(descend_together(repeated, [start for own in starts for start in own], _SCOUTING))
    best = [min((next(scouts) for _ in own), key=lambda scout: scout.cost) for own in starts]
    finals = descend_together(problems, [scout.model for scout in best], budget)
    return [
        replace(final, path=scout.path + final.path[1:])
        for scout, final in zip(best, finals, strict=True)
    ]


@one_thread()
def _quasi_newton(objective: Objective, budget: int) -> Descent:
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
        options={"maxfun": budget, "maxiter": budget},
    )
    return objective.descent(bool(result.success))
