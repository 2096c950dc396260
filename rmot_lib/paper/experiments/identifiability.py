"""How well quotes determine H: the Fisher matrix beside repeated fits (Theorem 3.1)."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.calibration import Calibration, Fisher, fisher_information
from rmot_lib.calibration.objective import Problem
from rmot_lib.calibration.quotes import FlatQuotes
from rmot_lib.calibration.search import descend_together
from rmot_lib.errors import warn
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.parameters import PARAMETER_NAMES

FOUR, FIVE = PARAMETER_NAMES[:4], PARAMETER_NAMES[:5]


@dataclass(frozen=True)
class Design:
    """`strikes` quotes in all, evenly spaced within `reach` in log-moneyness.

    One expiry is at `maturity`. Several are spread over one to six months, as Assumption 3.1
    allows, and take the strikes in turn.
    """

    strikes: int = 50
    expiries: int = 1
    reach: float = 0.2
    noise: float = 0.002
    maturity: float = 0.25

    @property
    def points(self) -> tuple[Array, Array]:
        dates = np.geomspace(1 / 12, 1 / 2, self.expiries) if self.expiries > 1 else [self.maturity]
        strikes = np.exp(np.linspace(-self.reach, self.reach, self.strikes))
        return strikes, np.resize(dates, self.strikes)

    def fisher(self, model: RoughHeston, free: Sequence[str] = FOUR) -> Fisher:
        return fisher_information(model, *self.points, self.noise, free)


def repeated_fits(model: RoughHeston, design: Design, repeats: int, seed: int) -> pd.DataFrame:
    """Four-parameter fits to noisy vols. Each starts at the truth, which favours the paper."""
    strikes, maturities = design.points
    exact, unused = model.implied_vol(strikes, maturities).numpy(), np.ones(design.strikes)
    held = {"kappa": model.kappa, "theta": model.theta}
    problems = []
    for errors in np.random.default_rng(seed).normal(0, design.noise, (repeats, design.strikes)):
        quotes = FlatQuotes(strikes, maturities, unused, unused, exact + errors, unused)
        problems.append(Problem(quotes, "vol", held, None))
    return _refitted(problems, model)


def _refitted(problems: Sequence[Problem], start: RoughHeston) -> pd.DataFrame:
    descents = descend_together(problems, [start] * len(problems))
    if failed := sum(not descent.converged for descent in descents):
        warn(f"{failed} of {len(problems)} repeated fits stopped before they converged.")
    return pd.DataFrame([asdict(descent.model) for descent in descents])


def hurst_errors(
    model: RoughHeston, designs: Sequence[Design], repeats: int, seed: int
) -> pd.DataFrame:
    """For each design: d_eff of five parameters, and the error of H by theory and by experiment."""
    rows = []
    for number, design in enumerate(designs):
        estimates = repeated_fits(model, design, repeats, seed + number)["hurst"]
        theory = {
            "d_eff": design.fisher(model, FIVE).d_eff,
            "cramer_rao": design.fisher(model).std_errors["hurst"],
        }
        rows.append(asdict(design) | theory | _rms(estimates - model.hurst))
    return pd.DataFrame(rows)


def hankel_singular_values(model: RoughHeston, maturity: float, size: int = 12) -> Array:
    """Of the moments of log-moneyness on Assumption 3.1's range, ±0.5, scaled to ±1."""
    x, weights = np.polynomial.legendre.leggauss(200)
    mass = weights * model.density(x / 2, maturity).numpy()
    return hankel_spectrum(x, mass, size)


def hankel_spectrum(points: Array, mass: Array, size: int) -> Array:
    """The singular values of a law's matrix of moments, relative to the largest."""
    powers = np.vander(points, size, increasing=True)
    values = np.linalg.svd(np.sqrt(mass)[:, None] * powers, compute_uv=False) ** 2
    return values / values[0]


def dimension_by_noise(spectrum: Array, noises: Sequence[float]) -> pd.Series:
    """The rank at which the singular values fall to each noise, interpolated in logarithms."""
    ranks = np.arange(len(spectrum))
    found = np.interp(-np.log(noises), -np.log(spectrum), ranks, right=len(spectrum))
    return pd.Series(found, index=noises)


def half_widths(model: RoughHeston, rhos: Sequence[float], noise: float) -> pd.DataFrame:
    """Half the 95% interval for H from 50 quotes, by ρ and reach, for each choice of expiries."""
    plans = {f"month {n}": Design(noise=noise, maturity=n / 12) for n in (1, 3, 6)}
    plans["five expiries"] = Design(noise=noise, expiries=5)
    rows = []
    for rho, reach in itertools.product(rhos, (0.2, 0.5)):
        cases = {name: (plan, FOUR) for name, plan in plans.items()}
        cases["five, κ fitted"] = plans["five expiries"], FIVE
        row = {"ρ": rho, "reach": reach}
        for name, (plan, free) in cases.items():
            fisher = replace(plan, reach=reach).fisher(replace(model, rho=rho), free)
            row[name] = 1.96 * fisher.std_errors["hurst"]
        rows.append(row)
    return pd.DataFrame(rows)


def exponent(
    x: Sequence[float] | Array | pd.Series, y: Sequence[float] | Array | pd.Series
) -> float:
    """The b of a least-squares fit y = a·xᵇ."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def subsampled_fits(
    fit: Calibration, counts: Sequence[int], repeats: int, seed: int
) -> pd.DataFrame:
    """Refit four parameters to random draws of a fit's own quotes; errors are from its H."""
    quotes, model, generator = fit.problem.quotes, fit.model, np.random.default_rng(seed)
    held, rows = {"kappa": model.kappa, "theta": model.theta}, []
    for count in counts:
        draws = [
            quotes.take(rows) for rows in generator.integers(len(quotes), size=(repeats, count))
        ]
        estimates = _refitted([Problem(draw, "vol", held, None) for draw in draws], model)["hurst"]
        seen = [
            fisher_information(model, d.strikes, d.maturities, fit.iv_rmse, FIVE) for d in draws[:9]
        ]
        d_eff = np.median([fisher.d_eff for fisher in seen])
        rows.append({"strikes": count, "d_eff": d_eff} | _rms(estimates - model.hurst))
    return pd.DataFrame(rows)


def _rms(errors: pd.Series) -> dict[str, float]:
    size = float(np.sqrt((errors**2).mean()))
    return {"fitted": size, "fitted_error": (errors**2).sem() / (2 * size)}
