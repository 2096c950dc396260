"""Calibration of a model to option quotes: the paper's Algorithm 1, steps 3 to 8."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from rmot_lib.calibration.fisher import Fisher
from rmot_lib.calibration.quotes import FlatQuotes, Weights, as_chain, fitting_smiles
from rmot_lib.calibration.search import Descent, Method, Problem
from rmot_lib.calibration.spaces import parameter_indices
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Chain, Smile
from rmot_lib.market.reading.tables import Source
from rmot_lib.model import CharacteristicModel, RoughHeston
from rmot_lib.model.fields import parameter_values, with_parameters
from rmot_lib.model.fourier.transform import transform_of
from rmot_lib.threads import one_thread

PriorChoice = str | CharacteristicModel
PRIORS = ("paper",)

_BUDGET = {"gauss-newton": 200, "l-bfgs-b": 2000}
_SCOUTING = 7
_POOR_FIT = 0.05
_THIN_QUOTES, _THIN_EXPIRIES = 40, 3


@dataclass(frozen=True)
class Calibration:
    """A fitted model and what the quotes say about it. In `iv_rmse`, 0.01 is one vol point.

    `std_errors` are Cramér-Rao bounds for independent errors the size of the residuals; they are
    zero for fixed parameters and mean nothing for those in `at_bound`. `shrunk` says that the fit
    was pulled toward typical values, and `path` is each improvement on the way to it.
    """

    model: Any
    std_errors: Mapping[str, float]
    iv_rmse: float
    quotes: int
    d_eff: int
    converged: bool
    at_bound: tuple[str, ...]
    shrunk: bool
    fisher: Fisher = field(repr=False)
    smiles: tuple[Smile, ...] = field(repr=False)
    problem: Problem = field(repr=False)
    path: pd.DataFrame = field(repr=False)

    @property
    def params(self) -> dict[str, float]:
        return parameter_values(self.model)

    def to_frame(self) -> pd.DataFrame:
        """One row a parameter."""
        notes = dict.fromkeys(self.fisher.unidentified, "not identified")
        notes |= dict.fromkeys(self.at_bound, "on a bound")
        notes |= {name: "fixed" for name in self.params if name not in self.fisher.free}
        rows = [(n, v, self.std_errors[n], notes.get(n, "")) for n, v in self.params.items()]
        return pd.DataFrame(rows, columns=["parameter", "estimate", "std_error", "note"])

    def __str__(self) -> str:
        return (
            f"{self.quotes} quotes in {len(self.smiles)} expiries, fitted to "
            f"{100 * self.iv_rmse:.2f} vol points; effective dimension {self.d_eff} of "
            f"{len(self.fisher.free)}{'' if self.converged else '; NOT CONVERGED'}"
        )

    def _repr_html_(self) -> str:
        return f"<p>{self}</p>" + self.to_frame().to_html(index=False, float_format="{:.4g}".format)


@one_thread()
def calibrate(
    quotes: Chain | Smile | Sequence[Smile] | Source,
    *,
    prior: PriorChoice = "paper",
    weights: Weights = "vol",
    method: Method = "gauss-newton",
    fixed: Mapping[str, float] | None = None,
    start: CharacteristicModel | None = None,
    shrink: bool | None = None,
    **reading: Any,
) -> Calibration:
    """Minimise the squared errors of mid quotes, which is the paper's Gaussian likelihood.

    `quotes` is a path or DataFrame (read by `load_chain` with `reading`), a chain, of which
    `fitting_smiles` are used, or exactly the smiles to fit. The paper's choices are
    `weights="spread"`, `method="l-bfgs-b"`, and `fixed` holding `theta`, or `theta` and `kappa`.
    `prior` is "paper" for rough Heston, or a model of your own to start from. With no `start` the
    best of three is taken. `shrink` defaults to true for rough Heston on thin quotes.
    """
    _check_choice("weights", weights, get_args(Weights))
    _check_choice("method", method, get_args(Method))
    check_prior(prior)
    if start is None and not isinstance(prior, str):
        start = prior
    smiles = _smiles_of(quotes, reading)
    flat, fixed = FlatQuotes.of(smiles), dict(fixed or {})
    if weights == "spread" and not (flat.spreads > 0).all():
        raise InputError("Spread weights need every ask above its bid: use weights='vol'.")
    starts = _starts(flat)
    typical: Any = starts[0]
    if start is not None and type(start) is not RoughHeston:
        check_prior(start)
        typical = start
    elif shrink is None:
        shrink = len(flat) < _THIN_QUOTES or len(set(flat.maturities)) < _THIN_EXPIRIES
    names = tuple(parameter_values(typical))
    if len(parameter_indices(list(fixed), names)) == len(names):
        raise InputError("All the parameters are fixed, so there is nothing to calibrate.")
    anchor = with_parameters(typical, fixed) if shrink else None
    problem = Problem(flat, weights, fixed, anchor, names)
    fit = _summarise(problem, _search(problem, [start] if start else starts, method), smiles)
    for caveat in _caveats(fit):
        warn(caveat)
    return fit


def check_prior(prior: PriorChoice) -> None:
    if isinstance(prior, str):
        _check_choice("prior", prior, PRIORS)
    elif isinstance(prior, type):
        raise InputError(
            f"Give a model to start from, such as {prior.__name__}(...), not its class."
        )
    else:
        transform_of(prior)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}: use {' or '.join(choices)}.")


def _smiles_of(quotes: Any, reading: Mapping[str, Any]) -> tuple[Smile, ...]:
    if reading or not isinstance(quotes, Smile | list | tuple):
        return fitting_smiles(as_chain(quotes, reading))
    return (quotes,) if isinstance(quotes, Smile) else tuple(quotes)


def _starts(quotes: FlatQuotes) -> list[RoughHeston]:
    """Levels from the at-the-money vols, with three kinds of smile."""
    v0 = quotes.at_the_money_variance(quotes.maturities.min())
    theta = 1.3 * quotes.at_the_money_variance(quotes.maturities.max())
    size = (v0 / 0.03) ** 0.5
    shapes = [(0.1, 0.35, -0.6, 1.0), (0.4, 0.9, -0.6, 3.0), (0.1, 0.3, 0.0, 0.5)]
    return [RoughHeston(h, sigma * size, rho, v0, kappa, theta) for h, sigma, rho, kappa in shapes]


def _search(problem: Problem, starts: Sequence[Any], method: Method) -> Descent:
    """Take a few steps from each start, and finish from the best."""
    if len(starts) == 1 or method != "gauss-newton":
        return problem.descend(starts[0], method, _BUDGET[method])
    scout = min((problem.descend(s, method, _SCOUTING) for s in starts), key=lambda d: d.cost)
    if scout.converged:
        return scout
    final = problem.descend(scout.model, method, _BUDGET[method])
    return replace(final, path=scout.path + final.path[1:])


def _summarise(problem: Problem, descent: Descent, smiles: tuple[Smile, ...]) -> Calibration:
    quotes, model = problem.quotes, descent.model
    residuals, jacobian = quotes.residuals(model, problem.weights)
    misfit = float(np.sqrt(residuals @ residuals / max(len(quotes) - len(problem.free), 1)))
    # A fit closer than the spreads allow is luck; the last term keeps exact quotes finite.
    noise = max(misfit, quotes.quote_noise(problem.weights), 1e-12)
    fisher = Fisher.of(model, jacobian / noise, problem.free)
    vol_errors = residuals if problem.weights == "vol" else quotes.residuals(model, "vol")[0]
    return Calibration(
        model=model,
        std_errors=dict.fromkeys(problem.names, 0.0) | fisher.std_errors,
        iv_rmse=float(np.sqrt(np.mean(vol_errors**2))),
        quotes=len(quotes),
        d_eff=fisher.d_eff,
        converged=descent.converged,
        at_bound=descent.at_bound,
        shrunk=problem.anchor is not None,
        fisher=fisher,
        smiles=smiles,
        problem=problem,
        path=pd.DataFrame([parameter_values(step) | {"cost": cost} for step, cost in descent.path]),
    )


def _caveats(fit: Calibration) -> list[str]:
    caveats = []
    if not fit.converged:
        caveats.append("The calibration stopped before it converged.")
    if fit.iv_rmse > _POOR_FIT:
        caveats.append(f"The fit is poor, {100 * fit.iv_rmse:.1f} vol points: check the quotes.")
    if fit.shrunk:
        caveats.append(
            f"The fit to {fit.quotes} quotes in {len(fit.smiles)} expiries is shrunk toward "
            "typical parameters."
        )
    if fit.d_eff < len(fit.fisher.free):
        names = ", ".join(fit.fisher.unidentified) or "a combination of them"
        caveats.append(
            f"The quotes determine only {fit.d_eff} of {len(fit.fisher.free)} parameters; not "
            f"identified: {names}. More expiries help more than more strikes."
        )
    if fit.at_bound:
        caveats.append(
            f"On a bound of the search, where a Cramér-Rao error means nothing: "
            f"{', '.join(fit.at_bound)}."
        )
    return caveats
