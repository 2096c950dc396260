"""Calibration of a model to option quotes: the paper's Algorithm 1, steps 3 to 8."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
import pandas as pd

from rmot_lib.calibration.fisher import Fisher
from rmot_lib.calibration.objective import Descent, Problem, implied_vols
from rmot_lib.calibration.plans import Plan, PriorChoice, check_prior, plan_for
from rmot_lib.calibration.quotes import Weights, as_chain, fitting_smiles
from rmot_lib.calibration.search import Method, descend_by_quasi_newton, descend_from_the_best
from rmot_lib.errors import ConvergenceError, InputError, warn
from rmot_lib.market import Chain, Smile
from rmot_lib.market.reading.tables import Source
from rmot_lib.model import CharacteristicModel, RoughJumps
from rmot_lib.model.fields import parameter_values
from rmot_lib.output.formats import quotes_in
from rmot_lib.runtime.threads import one_thread

_POOR_FIT = 0.05


@dataclass(frozen=True)
class Calibration:
    """A fitted model and what the quotes say about it. In `iv_rmse`, 0.01 is one vol point.

    `std_errors` are Cramér-Rao bounds for independent errors the size of the residuals; they are
    zero for fixed parameters and mean nothing for those in `at_bound`. `shrunk` says that the fit
    was pulled toward typical values, and `path` is each improvement on the way to it. Its early
    costs may come from draft prices.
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

    @property
    def is_poor(self) -> bool:
        """Whether it misses by five vol points, and by more than a typical half spread."""
        quotes = self.problem.quotes
        return self.iv_rmse > max(_POOR_FIT, float(np.median(quotes.spreads / quotes.vegas)) / 2)

    def to_frame(self) -> pd.DataFrame:
        """One row a parameter."""
        notes = dict.fromkeys(self.fisher.unidentified, "not identified")
        notes |= dict.fromkeys(self.at_bound, "on a bound")
        notes |= {name: "fixed" for name in self.params if name not in self.fisher.free}
        rows = [(n, v, self.std_errors[n], notes.get(n, "")) for n, v in self.params.items()]
        return pd.DataFrame(rows, columns=["parameter", "estimate", "std_error", "note"])

    def by_expiry(self) -> pd.DataFrame:
        """One row an expiry: model less mid vol, in root mean square and at the money."""
        quotes, rows = self.problem.quotes, []
        errors = implied_vols(self.model, quotes)[0] - quotes.vols
        for maturity, expiry in sorted(
            {smile.maturity: smile.expiry for smile in self.smiles}.items()
        ):
            own = np.flatnonzero(quotes.maturities == maturity)
            own = own[np.argsort(quotes.strikes[own])]
            if len(own):
                at_the_money = np.interp(1, quotes.strikes[own], errors[own])
                rows.append((expiry, len(own), np.sqrt(np.mean(errors[own] ** 2)), at_the_money))
        return pd.DataFrame(rows, columns=["expiry", "quotes", "iv_rmse", "atm_error"])

    def __str__(self) -> str:
        return (
            f"{quotes_in(self.quotes, len(self.smiles))}, fitted to "
            f"{100 * self.iv_rmse:.2f} vol points; effective dimension {self.d_eff} of "
            f"{len(self.fisher.free)}{'' if self.converged else '; NOT CONVERGED'}"
        )

    def _repr_html_(self) -> str:
        tables = self.to_frame(), self.by_expiry()
        shown = (table.to_html(index=False, float_format="{:.4g}".format) for table in tables)
        return f"<p>{self}</p>" + "".join(shown)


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
    `weights="noise"` discounts wide quotes, in the fit and in its `iv_rmse`.
    `prior` is "paper" for rough Heston, "jumps" for `RoughJumps`, or any model to start from, as
    `start` is. With no start, Gauss-Newton takes the best of three for rough Heston. `shrink` pulls
    the fit toward typical values: by default `RoughJumps` always, and rough Heston on thin quotes.
    """
    _check_choice("weights", weights, get_args(Weights))
    _check_choice("method", method, get_args(Method))
    chosen = prior if start is None else start
    check_prior(chosen)
    if (
        start is not None
        and prior != "paper"
        and (prior != "jumps" or not isinstance(start, RoughJumps))
    ):
        raise InputError("The start decides which model is fitted: give it or a prior, not both.")
    plan = plan_for(_smiles_of(quotes, reading), chosen, weights, fixed, shrink)
    if method == "gauss-newton":
        descent = search_together([plan])[0]
    else:
        descent = descend_by_quasi_newton(plan.problem, plan.starts[0])
    fit = summarise(plan, descent)
    for caveat in caveats(fit):
        warn(caveat)
    return fit


def search_together(plans: Sequence[Plan]) -> list[Descent]:
    """Many calibrations' searches, priced in shared batches; `summarise` finishes each."""
    return descend_from_the_best([plan.problem for plan in plans], [plan.starts for plan in plans])


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}: use {' or '.join(choices)}.")


def _smiles_of(quotes: Any, reading: Mapping[str, Any]) -> tuple[Smile, ...]:
    if reading or not isinstance(quotes, Smile | list | tuple):
        return fitting_smiles(as_chain(quotes, reading))
    return (quotes,) if isinstance(quotes, Smile) else tuple(quotes)


def summarise(plan: Plan, descent: Descent) -> Calibration:
    problem, quotes, model = plan.problem, plan.problem.quotes, descent.model
    if descent.priced is None:
        raise ConvergenceError(f"The starting point {model} cannot be priced.")
    vols, vol_jacobian = descent.priced
    residuals, jacobian = quotes.weighed(vols, vol_jacobian, problem.weights)
    misfit = float(np.sqrt(residuals @ residuals / max(len(quotes) - len(problem.free), 1)))
    # A fit closer than the spreads allow is luck; the last term keeps exact quotes finite.
    noise = max(misfit, quotes.quote_noise(problem.weights), 1e-12)
    fisher = Fisher.of(model, jacobian / noise, problem.free)
    importance = quotes.trust**2 if problem.weights == "noise" else None
    return Calibration(
        model=model,
        std_errors=dict.fromkeys(problem.names, 0.0) | fisher.std_errors,
        iv_rmse=float(np.sqrt(np.average((vols - quotes.vols) ** 2, weights=importance))),
        quotes=len(quotes),
        d_eff=fisher.d_eff,
        converged=descent.converged,
        at_bound=descent.at_bound,
        shrunk=plan.shrunk,
        fisher=fisher,
        smiles=plan.smiles,
        problem=problem,
        path=pd.DataFrame([parameter_values(step) | {"cost": cost} for step, cost in descent.path]),
    )


def caveats(fit: Calibration) -> list[str]:
    caveats = []
    if not fit.converged:
        caveats.append("The calibration stopped before it converged.")
    if fit.is_poor:
        caveats.append(f"The fit is poor, {100 * fit.iv_rmse:.1f} vol points: check the quotes.")
    if fit.shrunk:
        caveats.append(
            f"The fit to {quotes_in(fit.quotes, len(fit.smiles))} is shrunk toward "
            "typical parameters. More expiries or strikes would let the quotes settle it."
        )
    if isinstance(fit.model, RoughJumps):
        return caveats  # its anchor settles what the quotes leave open, and the table says which
    if fit.d_eff < len(fit.fisher.free):
        names = ", ".join(fit.fisher.unidentified) or "one or more combinations"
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
