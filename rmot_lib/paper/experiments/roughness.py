"""Rough variance against classical Heston, each with the same clock and jumps.

The two have as many free parameters: H for the one, and the mean reversion κ for the other.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.calibration import Calibration, fitting_smiles
from rmot_lib.calibration.quotes import FlatQuotes, without_far_wings
from rmot_lib.calibration.starts import typical_jumps
from rmot_lib.errors import InputError
from rmot_lib.market import Chain, QuoteTable, Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.model import RoughJumps
from rmot_lib.paper.experiments import priors
from rmot_lib.paper.experiments.hurst import quiet_fit

_DAY = 1 / 365
_SHORT, _LONG = 8 * _DAY, 28 * _DAY
# Starts for classical Heston, slow and fast: κ, and the vol-of-vol in units of √V₀.
_CLASSICAL_STARTS = ((3.0, 4.0), (20.0, 10.0))


def rough(smiles: Sequence[Smile]) -> Calibration:
    return quiet_fit(smiles, prior="jumps")


def classical(smiles: Sequence[Smile]) -> Calibration:
    """The better of two starts, each of which is also what that fit shrinks toward."""
    typical, fits = typical_jumps(FlatQuotes.of(smiles)), []
    for kappa, vol_of_vol in _CLASSICAL_STARTS:
        start = replace(typical, hurst=0.5, kappa=kappa, vol_of_vol=vol_of_vol * typical.v0**0.5)
        fits.append(quiet_fit(smiles, prior=start, fixed={"hurst": 0.5}))
    return min(fits, key=lambda fit: fit.iv_rmse)


MODELS = {"rough": rough, "classical": classical}


def surface(chain: Chain, most: int = 12) -> list[Smile]:
    """Up to `most` expiries from a day to a year, spread evenly in the logarithm of maturity."""
    usable = [_core(smile) for smile in chain.smiles if smile.maturity < 1.05 and len(smile) >= 8]
    usable = [smile for smile in usable if len(smile) >= 8]
    if not usable:
        raise InputError("No expiry within a year has eight quotes.")
    logs = np.log([smile.maturity for smile in usable])
    nearest = np.abs(logs - np.linspace(logs.min(), logs.max(), most)[:, None]).argmin(axis=1)
    return [usable[place] for place in np.unique(nearest)]


def contest(table: QuoteTable, each_wing: int) -> dict[str, float]:
    """Each model's error in four tests, as `rough_monthly` and so on; NaN where none is had."""
    chain, found = table.clean(min_days=1), {}
    monthly, whole = fitting_smiles(table.clean()), surface(chain)
    short = [smile for smile in whole if smile.maturity < _SHORT]
    long = [smile for smile in whole if smile.maturity > _LONG]
    for name, fit in MODELS.items():
        found[f"{name}_monthly"] = 100 * fit(monthly).iv_rmse
        found[f"{name}_whole"] = 100 * fit(whole).iv_rmse if short and long else math.nan
        wings = priors.hidden_wings(table, partial(_on_usual_quotes, fit), each_wing)
        found[f"{name}_wings"] = 100 * priors.errors(wings).median() if len(wings) else math.nan
        found[f"{name}_short"] = math.nan
        if short and len(long) >= 3:
            found[f"{name}_short"] = 100 * short_error(fit(long).model, short[0])
    return found


def _on_usual_quotes(fit: Callable[[Sequence[Smile]], Calibration], chain: Chain) -> Calibration:
    return fit(fitting_smiles(chain))


def short_error(model: RoughJumps, smile: Smile) -> float:
    """The error in vol of a hidden smile, of which only the level at the money is given away."""
    nearest = smile.select(np.argsort(np.abs(np.log(smile.moneyness)))[:2])
    start = replace(model, knots=(smile.maturity,), speed=(1.0,))
    held = {name: value for name, value in vars(model).items() if name not in ("knots", "speed")}
    levelled = quiet_fit([nearest], prior=start, fixed=held, shrink=False).model
    misses = levelled.implied_vol(smile.moneyness, smile.maturity).numpy() - smile.implied_vols
    return float(np.sqrt(np.nanmean(misses**2)))


def scoreboard(contests: pd.DataFrame) -> pd.DataFrame:
    """For each test, the median errors and who wins. Each underlying has one vote, by its median
    difference, since one underlying's days are not independent."""
    tests = {
        "monthly": "Fit, monthly expiries (vol points)",
        "whole": "Fit, a day to a year (vol points)",
        "wings": "Hidden wings (% of the mid)",
        "short": "A hidden short expiry (vol points)",
    }
    rows = []
    for test, title in tests.items():
        pair = contests[[f"rough_{test}", f"classical_{test}"]].dropna()
        if len(pair):
            ours, theirs = pair.iloc[:, 0], pair.iloc[:, 1]
            votes = (theirs - ours).groupby("ticker").median()
            wins, losses = int((votes > 0).sum()), int((votes < 0).sum())
            rows.append(
                {"test": title, "chains": len(pair), "rough": ours.median()}
                | {"classical": theirs.median(), "rough wins": wins, "classical wins": losses}
                | {"verdict": winner(wins, losses)}
            )
    return pd.DataFrame(rows)


def winner(wins: int, losses: int) -> str:
    """By a two-sided sign test at 5%."""
    total = wins + losses
    chance = 2 * sum(math.comb(total, k) for k in range(min(wins, losses) + 1)) / 2**total
    return "undecided" if chance > 0.05 else "rough" if wins > losses else "classical"


def skews(table: QuoteTable) -> pd.DataFrame:
    """The at-the-money skew of each expiry, as quoted and under each model of the whole surface."""
    smiles = surface(table.clean(min_days=1), most=16)
    models = {name: fit(smiles).model for name, fit in MODELS.items()}
    rows = []
    for smile in smiles:
        near = smile.select(np.abs(_deviations(smile)) < 1)
        if len(near) >= 5:
            row = {"days": smile.maturity / _DAY, "market": _skew(near, near.implied_vols)}
            for name, model in models.items():
                row[name] = _skew(near, model.implied_vol(near.moneyness, near.maturity).numpy())
            rows.append(row)
    return pd.DataFrame(rows, columns=["days", "market", *MODELS])


def _skew(smile: Smile, vols: Array) -> float:
    """Minus the slope at the forward of a parabola in log-moneyness."""
    return -float(np.polyfit(np.log(smile.moneyness), vols, 2)[1])


def _deviations(smile: Smile) -> Array:
    return np.log(smile.moneyness) / (at_the_money_vol(smile) * math.sqrt(smile.maturity))


def _core(smile: Smile) -> Smile:
    """Within five standard deviations: beyond, a day's options are quoted at the smallest tick."""
    priced = without_far_wings(smile.select(np.isfinite(smile.implied_vols)))
    return priced.select(np.abs(_deviations(priced)) < 5)
