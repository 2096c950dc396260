"""A pair's joint measure, checked without its solver, and its spreads by method."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket import BasketBounds, joint_bounds, rough_covariance
from rmot_lib.errors import warn
from rmot_lib.market import DataFolder, MissingDataError
from rmot_lib.paper.algorithms.many_assets import ManyAssets, algorithm_2
from rmot_lib.paper.algorithms.one_asset import LowRankWarning, leverage
from rmot_lib.paper.experiments.baskets import (
    black_scholes_range,
    funds,
    papers_bounds,
    usual_expiry,
)
from rmot_lib.paper.experiments.correlation import final_spots
from rmot_lib.paper.experiments.panel import Key
from rmot_lib.solvers.hinges import hinge_values


def on_each_day(market: DataFolder, payoffs: list[str], **options: Any) -> dict[Key, BasketBounds]:
    """Bounds for the first two funds, on every snapshot that has both, oldest first.

    The earlier days get the first payoff only.
    """
    tickers, found = funds(market, 2), {}
    name = "-".join(tickers)
    for day, snapshot in market.earlier().items():
        if set(tickers) <= set(snapshot.tickers):
            try:
                found[name, day] = papers_bounds(
                    snapshot, usual_expiry(snapshot), payoffs[0], tickers=tickers, **options
                )
            except MissingDataError as error:
                warn(f"{day} is left out. {error}")
    last = papers_bounds(market, usual_expiry(market), payoffs, tickers=tickers, **options)
    return found | {(name, market.snapshot_date): last}


def audit(result: BasketBounds) -> dict[str, Any]:
    """The rows of the paper's table of constraints, from the measure's paths and weights."""
    measure, bounds = result.measure, result.to_frame()
    models = [fit.model for fit in result.universe.calibrations.values()]
    psi = rough_covariance(models, measure.marginals[0].smile.maturity).numpy()
    ends = bounds[["classical_lower", "lower", "price", "upper", "classical_upper"]]
    ordered = all(row.dropna().is_monotonic_increasing for _, row in ends.iterrows())
    return misses(result, measure.moneyness, measure.weights) | {
        "least eigenvalue": np.linalg.eigvalsh(psi).min(),
        "Hurst gap": abs(models[0].hurst - models[1].hurst),
        "bounds in order": bool(ordered and bounds["converged"].all()),
    }


def untilted(result: BasketBounds, **options: Any) -> dict[str, float]:
    """`misses` for the calibrated models' own paths, with equal weights."""
    models = [fit.model for fit in result.universe.calibrations.values()]
    measure = result.measure
    maturity, rho = measure.marginals[0].smile.maturity, measure.correlation.matrix[0, 1]
    spots = final_spots(models, maturity, rho, **options)
    return misses(result, spots, np.full(len(spots), 1 / len(spots)))


def misses(result: BasketBounds, spots: Array, weights: Array) -> dict[str, float]:
    """How far weighted paths of S/F are from the quotes, the marginals and the correlation."""
    quoted, unquoted = [0.0], [0.0]
    for marginal, own in zip(result.measure.marginals, spots.T, strict=True):
        smile = marginal.smile
        prices = weights @ hinge_values(own, smile.moneyness)
        quoted.append(np.max([smile.bids - prices, prices - smile.asks]))
        between = (smile.moneyness[:-1] + smile.moneyness[1:]) / 2
        gaps = weights @ hinge_values(own, between) - marginal.otm_prices(between)
        unquoted.append(np.abs(gaps).max())
    covariance = np.cov(np.log(spots).T, aweights=weights)
    rho = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    wanted = result.measure.correlation
    return {
        "quotes": max(quoted),
        "forwards": np.abs(weights @ spots - 1).max(),
        "unquoted strikes": max(unquoted),
        "correlation": max(wanted.lower[0, 1] - rho, rho - wanted.upper[0, 1], 0),
    }


def spreads(result: BasketBounds) -> pd.Series:
    """The first payoff's range by each method, as a share of its upper end."""
    first = result.rows[0]
    ranges = {
        "classical": (first["classical_lower"], first["classical_upper"]),
        "black_scholes": black_scholes_range(result.measure, first["payoff"]),
        "rmot": (first["lower"], first["upper"]),
    }
    return pd.Series({name: abs(b - a) / max(a, b) for name, (a, b) in ranges.items()})


def spreads_by_radius(result: BasketBounds, radii: Sequence[float]) -> pd.Series:
    """RMOT's spread on the call at the money, as a share of its upper end."""
    found = {radius: joint_bounds(result.measure, "call:1", radius=radius) for radius in radii}
    return pd.Series({radius: call.width / call.upper for radius, call in found.items()})


def correlations_by_length(closes: pd.DataFrame) -> pd.DataFrame:
    """Each pair's correlation on daily, weekly and monthly log-returns."""
    logs, found = np.log(closes), {}
    lengths = {"daily": logs, "weekly": logs.resample("W").last()}
    lengths["monthly"] = logs.resample("ME").last()
    for length, sampled in lengths.items():
        matrix = sampled.diff().corr()
        found[length] = {f"{a}-{b}": matrix.loc[a, b] for a, b in combinations(closes, 2)}
    return pd.DataFrame(found)


def as_printed(result: BasketBounds, payoffs: Sequence[str], **options: Any) -> ManyAssets:
    """Algorithm 2 on the quotes and the history behind a result of the library's own method."""
    universe = result.universe
    smiles = {name: marginal.smile for name, marginal in universe.marginals.items()}
    leverages = {name: leverage(universe.closes[name]) for name in smiles}
    # One maturity never has rank 5, as the chapter shows.
    with warnings.catch_warnings(action="ignore", category=LowRankWarning):
        return algorithm_2(smiles, leverages, result.measure.correlation.matrix, payoffs, **options)
