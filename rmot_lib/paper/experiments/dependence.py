"""The appendices' claims on dependence: injectivity, existence, conditioning and basket tails."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket import joint_measure
from rmot_lib.basket.quantiles import marginal_values
from rmot_lib.model import RoughHeston, rate_function
from rmot_lib.paper.experiments.correlation import final_spots, synthetic_marginal
from rmot_lib.transport import RmotMeasure, divergence_bounds

_STRIKES = np.array([0.95, 1.0, 1.05])
_QUANTILES = 20_000


def covariance_steps(
    pair: Sequence[RoughHeston], maturity: float, drivers: Sequence[float], **options: Any
) -> pd.DataFrame:
    """The rise, in standard errors, of two covariances at each step through `drivers`.

    They are those of the log-returns and of their squares, on common random numbers.
    """
    returns = np.log([final_spots(pair, maturity, rho, **options) for rho in drivers])
    scores = {}
    for name, values in (("returns", returns), ("squares", returns**2)):
        products = (values - values.mean(axis=1, keepdims=True)).prod(axis=2)
        rises = np.diff(products, axis=0)
        scores[name] = rises.mean(axis=1) / rises.std(axis=1) * np.sqrt(rises.shape[1])
    return pd.DataFrame(scores, index=drivers[1:])


def frechet_bounds(first: RmotMeasure, second: RmotMeasure) -> tuple[float, float]:
    """The correlation of log-returns when two laws are paired in opposite, and in like, order."""
    one, other = (np.log(marginal_values(measure, _QUANTILES)) for measure in (first, second))
    return float(np.corrcoef(one, other[::-1])[0, 1]), float(np.corrcoef(one, other)[0, 1])


def realised_correlations(
    first: RmotMeasure, second: RmotMeasure, targets: Sequence[float], **options: Any
) -> pd.Series:
    """The correlation of log-returns under the joint measure that is asked for each target."""
    measures = (joint_measure({"A": first, "B": second}, rho, **options) for rho in targets)
    return pd.Series([measure.realised_correlation[0, 1] for measure in measures], index=targets)


def condition_numbers(
    model: RoughHeston, gaps: Sequence[float], maturity: float, rho: float, **options: Any
) -> pd.Series:
    """Of the Hessian in ρ and both vol-of-vols, from three calls on each asset and the basket."""

    def basket(pair: Sequence[RoughHeston], correlation: float) -> Array:
        level = final_spots(pair, maturity, correlation, **options).mean(axis=1)
        return np.maximum(level[:, None] - _STRIKES, 0).mean(axis=0)

    found, bump = {}, 0.05
    for gap in gaps:
        pair = [model, replace(model, hurst=model.hurst + gap)]
        base, jacobian = basket(pair, rho), np.zeros((3, len(_STRIKES), 3))
        jacobian[2, :, 2] = (basket(pair, rho + bump) - base) / bump
        for asset, own in enumerate(pair):
            bumped = list(pair)
            bumped[asset] = replace(own, vol_of_vol=own.vol_of_vol + bump)
            jacobian[2, :, asset] = (basket(bumped, rho) - base) / bump
            jacobian[asset, :, asset] = own.jacobian(_STRIKES, maturity).numpy()[:, 1]
        found[gap] = np.linalg.cond(jacobian.reshape(-1, 3)) ** 2
    return pd.Series(found)


def twin_width(model: RoughHeston, maturity: float, log_strike: float) -> dict[str, float]:
    """A call's width for an equal basket of two assets that move as one, with two rates.

    The basket is then the asset, so no simulation is needed. `own` is its rate function, and `sum`
    is Appendix B.3's: the least total rate of two log-returns that take the basket to the strike.
    """
    measure, rate = synthetic_marginal(model, maturity), rate_function(model, maturity)
    strike = np.exp(log_strike)
    lead = (strike - 1) * np.linspace(0, 1.2, 121)
    totals = rate(np.log(strike + lead)) + rate(np.log(strike - lead))
    return {
        "log-strike": log_strike,
        "width": divergence_bounds(measure, f"call:{100 * strike}").width / 100,
        "own": float(rate([log_strike])[0]),
        "sum": float(totals.min()),
    }
