"""What option quotes say about correlation: information, recovery, and the paper's objective."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket import JointQuote, estimate_correlation, match_correlation
from rmot_lib.basket.constraints import JointConstraints
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.basket.sampling import STEPS, Assets
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile
from rmot_lib.model import RoughHeston, SimulatingModel, black
from rmot_lib.model.simulation import simulate
from rmot_lib.paper.algorithms.many_assets import correlation_at, dual_objective
from rmot_lib.paper.algorithms.newton import full_newton
from rmot_lib.solvers.dual import project
from rmot_lib.solvers.primal_dual import PrimalDual
from rmot_lib.transport import RmotMeasure, tilt

QUOTED = ("put:0.95", "call:1", "call:1.05")
_PAIR = ("A", "B")


def synthetic_marginal(
    model: RoughHeston, maturity: float, strikes: int = 15, vol_spread: float = 0.005
) -> RmotMeasure:
    """Tilted to the model's own prices within two deviations of a forward of 100."""
    root = np.sqrt(maturity)
    moneyness = np.exp(np.sqrt(model.v0) * root * np.linspace(-2, 1.5, strikes))
    vols = model.implied_vol(moneyness, maturity).numpy()
    bids, asks = (
        black.otm_price(moneyness, (vols + side * vol_spread / 2) * root).numpy()
        for side in (-1, 1)
    )
    expiry = dt.date(2030, 1, 1) + dt.timedelta(days=round(365 * maturity))
    smile = Smile(
        expiry=expiry, maturity=maturity, forward=100, strikes=100 * moneyness, bids=bids, asks=asks
    )
    return tilt(model, smile)


def random_model(random: np.random.Generator) -> RoughHeston:
    """About as rough, skewed and volatile as the paper's funds."""
    hurst, vol, size, rho = random.uniform([0.05, 0.15, 0.8, -0.7], [0.2, 0.3, 1.4, -0.3])
    return RoughHeston(hurst, vol * size, rho, vol**2, 1.0, vol**2)


def final_spots(
    models: Sequence[SimulatingModel], maturity: float, rho: float, **options: Any
) -> Array:
    """S/F as (paths, assets), straight from the model with drivers at `rho`."""
    paths = simulate(list(models), maturity, steps=STEPS, correlation=rho, **options)
    return paths.spots[:, 0].cpu().double().numpy()


def price_slopes(
    model: RoughHeston, gaps: Sequence[float], maturity: float, rho: float, **options: Any
) -> pd.DataFrame:
    """d(price)/dρ with its error, on common random numbers, as the second asset's H moves away."""
    rows, bump = [], 0.1
    for gap in gaps:
        pair = [model, replace(model, hurst=model.hurst + gap)]
        low, high = (final_spots(pair, maturity, rho + s * bump, **options) for s in (-1, 1))
        for name, weights in {"first": [1.0, 0], "second": [0, 1.0], "basket": [0.5, 0.5]}.items():
            for payoff in QUOTED:
                paid = BasketPayoff.of(payoff, _PAIR, weights)
                slopes = (paid(high, np.ones(2)) - paid(low, np.ones(2))) / (2 * bump)
                rows.append((gap, name, payoff, slopes.mean(), slopes.std() / len(slopes) ** 0.5))
    return pd.DataFrame(rows, columns=["gap", "on", "payoff", "slope", "error"])


def recovery(
    pairs: int,
    prior_error: float,
    spread: float,
    *,
    paths: int,
    seed: int,
    device: str,
    other_errors: Sequence[float] = (),
) -> pd.DataFrame:
    """Estimates for random pairs with drivers evenly on [−0.8, 0.8], from a prior that is off.

    Three basket quotes come from a separate, larger simulation. Each is `spread` of its price
    wide, and placed at random about the truth. The `blind` columns start from a prior of zero,
    which knows nothing of the truth. The `alone` columns solve Equation 8 on single-name quotes,
    and there is one more, with its prior, for each of `other_errors`.
    """
    random, rows, maturity = np.random.default_rng(seed), [], 0.25
    for rho in np.linspace(-0.8, 0.8, pairs):
        ours, theirs = random.integers(2**31, size=2).tolist()
        options: dict[str, Any] = {"paths": paths, "seed": ours, "device": device}
        models = [random_model(random) for _ in _PAIR]
        marginals = {n: synthetic_marginal(m, maturity) for n, m in zip(_PAIR, models, strict=True)}
        truth = final_spots(models, maturity, rho, paths=10 * paths, seed=theirs, device=device)
        quotes = [_quote(payoff, truth, spread, random) for payoff in QUOTED]
        noise = random.normal()
        priors = {
            size: float(np.clip(rho + size * noise, -0.95, 0.95))
            for size in (prior_error, *other_errors)
        }
        prior, solve = priors[prior_error], partial(equation_8, models, marginals, **options)
        others = {f"prior {size:g}": priors[size] for size in other_errors}
        others |= {f"alone {size:g}": solve(priors[size]) for size in other_errors}
        found = estimate_correlation(marginals, prior, quotes, **options)
        match = match_correlation(models, maturity, found.matrix, steps=STEPS, **options)
        blind = estimate_correlation(marginals, 0.0, quotes, **options)
        blind_match = match_correlation(models, maturity, blind.matrix, steps=STEPS, **options)
        rows.append(
            {
                "truth": rho,
                "prior": prior,
                "alone": solve(prior),
                "with_quotes": float(match.drivers[0, 1]),
                "blind_alone": solve(0.0),
                "blind_with_quotes": float(blind_match.drivers[0, 1]),
                "true_returns": np.corrcoef(np.log(truth).T)[0, 1],
                **found.to_frame().iloc[0, 2:],
                **others,
            }
        )
    return pd.DataFrame(rows)


def equation_8(
    models: Sequence[RoughHeston],
    marginals: Mapping[str, RmotMeasure],
    prior: float,
    /,
    **options: Any,
) -> float:
    """The correlation of a pair that minimises the paper's Equation 8, by exact Newton steps."""
    history = np.array([[1, prior], [prior, 1]])
    dual, _ = dual_objective(models, list(marginals.values()), history, **options)
    search = full_newton(dual)
    if not search.converged:
        raise ConvergenceError(f"Equation 8 was not minimised from a prior of {prior:.2f}.")
    return float(correlation_at(search, history)[0, 1])


def _quote(payoff: str, truth: Array, spread: float, random: np.random.Generator) -> JointQuote:
    weights = dict.fromkeys(_PAIR, 0.5)
    price = BasketPayoff.of(payoff, _PAIR, weights)(truth / truth.mean(axis=0), np.ones(2)).mean()
    bid = price * (1 - spread * random.uniform())
    return JointQuote(payoff, bid, bid + spread * price, weights)


def divergence_profile(
    marginals: Mapping[str, RmotMeasure], drivers: Sequence[float], *, paths: int, **options: Any
) -> pd.Series:
    """The paper's D(Q‖P) against ρ: the tilt that takes the joint model to each asset's quotes.

    Only quotes that a hundredth of the probability reaches are used. NaN where the tilt fails.
    """
    assets, none = Assets.of(marginals, paths), np.zeros(0, dtype=int)
    smiles = []
    for marginal, values in zip(assets.marginals, assets.values, strict=True):
        below = np.searchsorted(values, marginal.smile.moneyness) / paths
        smiles.append(marginal.smile.select(np.abs(below - 0.5) < 0.49))
    profile = {}
    for rho in drivers:
        spots = final_spots(assets.models, smiles[0].maturity, rho, paths=paths, **options)
        limits = JointConstraints.of(
            spots, smiles, (none, none), np.zeros((paths, 0)), (np.zeros(0), np.zeros(0)), "cpu"
        )
        found = project(np.full(paths, -np.log(paths)), limits, PrimalDual())
        profile[rho] = found.divergence if found.converged else np.nan
    return pd.Series(profile)
