"""Synthetic worlds in which a claim of the paper is true, for the rules' positive controls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from rmot_lib.arrays import Array
from rmot_lib.basket import joint_bounds, joint_measure, simulate_rough_covariance
from rmot_lib.basket.classical import classical_basket
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.calibration import fitting_smiles
from rmot_lib.market import Chain, QuoteTable, Smile
from rmot_lib.model import RoughHeston, black
from rmot_lib.paper.experiments.correlation import synthetic_marginal
from rmot_lib.paper.experiments.extrapolation import chi_squared_bound
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.tilting import model_smile
from rmot_lib.transport import DEFAULT_RADIUS, divergence_bounds, tilt

# The paper's parameters for SPY, with κ = 1 so that both readings of its vol-of-vol agree.
PAPER_MODEL = RoughHeston(hurst=0.12, vol_of_vol=0.28, rho=-0.65, v0=0.04, kappa=1.0, theta=0.04)
_LIQUID = 10_000  # contracts, which is more than any filter asks for


def quoted_by(model: RoughHeston, chain: Chain, noise: float = 0.0, seed: int = 0) -> Chain:
    """A fit's strikes of the chain at the model's prices, with independent noise in vol."""
    random, smiles = np.random.default_rng(seed), []
    for smile in fitting_smiles(chain):
        vols = model.implied_vol(smile.moneyness, smile.maturity).numpy()
        vols = vols + random.normal(0, noise, len(smile))
        prices = black.otm_price(smile.moneyness, vols * np.sqrt(smile.maturity)).numpy()
        smiles.append(replace(smile, bids=0.99 * prices, asks=1.01 * prices))
    return replace(chain, smiles=tuple(smiles), synthetic=True)


def rough_heston_market(table: QuoteTable) -> QuoteTable:
    """The chain as its own fitted model would quote it, so that the prior is right."""
    chain = table.clean()
    return _listed(table, quoted_by(quiet_fit(chain).model, chain).smiles)


def with_sample(table: QuoteTable, strikes: int, spread: float) -> QuoteTable:
    """One expiry at flat vol, with so many strikes near the money, all liquid at one spread."""
    smile = min(table.clean().smiles, key=lambda s: (not s.monthly, abs(s.maturity - 0.25)))
    moneyness = np.linspace(0.9, 1.1, strikes)
    prices = black.otm_price(moneyness, 0.2 * np.sqrt(smile.maturity)).numpy()
    bids, asks = prices * (1 - spread / 2), prices * (1 + spread / 2)
    return _listed(table, [replace(smile, strikes=moneyness * smile.forward, bids=bids, asks=asks)])


def _listed(table: QuoteTable, smiles: Sequence[Smile]) -> QuoteTable:
    """European calls and puts that obey parity, in place of the table's own."""
    frames = []
    for smile in smiles:
        unit = smile.forward * smile.discount
        for side in (1, -1):
            intrinsic = np.maximum(side * (1 - smile.moneyness), 0)
            columns = {
                "root": smile.root,
                "expiry": pd.Timestamp(smile.expiry).as_unit("s"),
                "is_call": float(side > 0),
                "strike": smile.strikes,
                "bid": unit * (smile.bids + intrinsic),
                "ask": unit * (smile.asks + intrinsic),
            }
            frames.append(pd.DataFrame(columns).assign(volume=_LIQUID, open_interest=_LIQUID))
    rows = pd.concat(frames, ignore_index=True)
    return replace(table, rows=rows, exercise="european", dividends=(), synthetic=True)


def errors_at_the_edge(trading_days: Sequence[int]) -> pd.DataFrame:
    """A far call's error if the truth is the worst law in a χ² ball, beside that ball's formula."""
    rows = []
    for days in trading_days:
        deviation = np.sqrt(PAPER_MODEL.v0 * days / 252)
        smile = model_smile(PAPER_MODEL, days / 252, deviation * np.linspace(-2, 1, 7))
        far = np.array([3 * deviation])
        measure = tilt(PAPER_MODEL, smile).with_nodes(np.exp(far))
        call = divergence_bounds(measure, f"call:{np.exp(far[0])}")
        bound = chi_squared_bound(measure, DEFAULT_RADIUS, far)[0]
        error = call.upper - call.price
        rows.append({"error": error, "paper_bound": bound, "paper_covers": error <= bound})
    return pd.DataFrame(rows)


def closes_with(correlations: Mapping[str, float], days: pd.Index, seed: int) -> pd.DataFrame:
    """Closes whose daily log-returns have exactly these correlations, named as in "SPY-QQQ"."""
    tickers = list(dict.fromkeys(name for pair in correlations for name in pair.split("-")))
    matrix = pd.DataFrame(np.eye(len(tickers)), tickers, tickers)
    for pair, value in correlations.items():
        first, second = pair.split("-")
        matrix.loc[first, second] = matrix.loc[second, first] = value
    noise = np.random.default_rng(seed).standard_normal((len(days) - 1, len(tickers)))
    unrelated = noise @ linalg.inv(linalg.cholesky(np.cov(noise.T)))
    logs = np.cumsum(0.01 * unrelated @ linalg.cholesky(matrix), axis=0)
    return pd.DataFrame(np.exp(np.vstack([np.zeros(len(tickers)), logs])), days, tickers)


def pair_of_width(width: float, **sampling: Any) -> dict[str, float]:
    """A pair's call at the money, at the radius that should give it this width over its mid.

    A width goes as the square root of the radius, so one trial at the default radius finds that.
    """
    marginal = synthetic_marginal(PAPER_MODEL, 0.25, strikes=9, vol_spread=0.02)
    measure = joint_measure(dict.fromkeys("AB", marginal), 0.0, **sampling)

    def width_at(radius: float) -> float:
        found = joint_bounds(measure, "call:1", radius=radius)
        return 2 * found.width / (found.lower + found.upper)

    radius = DEFAULT_RADIUS * (width / width_at(DEFAULT_RADIUS)) ** 2
    call = BasketPayoff.of("call:1", measure.tickers, None)
    classical = classical_basket(measure, call, measure.weights)
    assert classical is not None
    spread = 1 - classical.lower / classical.upper
    return {"radius": radius, "width": width_at(radius), "classical": spread}


def order_for_twins(model: RoughHeston, maturity: float, **sampling: Any) -> float:
    """The order in ν of the leading term's error, for twins whose correlation is 1 − 10ν²."""
    shortfalls = []
    for level in (0.04, 0.08):
        twins = [replace(model, vol_of_vol=level)] * 2
        psi: Array = simulate_rough_covariance(
            twins, maturity, 1 - 10 * level**2, **sampling
        ).psi.numpy()
        shortfalls.append(1 - psi[0, 1] / psi.diagonal().mean())
    return float(np.log2(shortfalls[1] / shortfalls[0]))
