"""What a basket option is worth without the rough prior: model-free bounds, and Black-Scholes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import optimize, special
from torch.quasirandom import SobolEngine

from rmot_lib.arrays import Array
from rmot_lib.basket.copula import JointMeasure
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.basket.quantiles import cell_means
from rmot_lib.basket.rainbows import rainbow_bounds
from rmot_lib.market import Smile
from rmot_lib.model import black
from rmot_lib.model.simulation import checks
from rmot_lib.transport import Payoff
from rmot_lib.transport.classical import repaired_classical_bounds

_QUANTILES, _SWEEPS = 4096, 30
_SCRAMBLES, _SOBOL_POINTS = 8, 4096


@dataclass(frozen=True)
class ClassicalBasket:
    """Present values over all dependences between the assets.

    `upper` is exact. The least price lies between `jensen`, which nothing can undercut, and
    `lower`, which the rearrangement algorithm attains. For a best or worst the two are the same.
    """

    jensen: float
    lower: float
    upper: float


def classical_basket(
    measure: JointMeasure, payoff: BasketPayoff, weights: Array
) -> ClassicalBasket | None:
    """None if the payoff has no such bounds. The marginals under `weights` are rearranged."""
    if payoff.amounts is None:
        return None
    held = np.flatnonzero(payoff.amounts)
    smiles = [measure.marginals[i].smile for i in held]
    amounts = payoff.amounts[held]
    if payoff.rainbow:
        notional = measure.discount * float(amounts.sum())
        least, most = rainbow_bounds(smiles, payoff.rainbow)
        return ClassicalBasket(notional * least, notional * least, notional * most)
    if (strike := payoff.strike) is None:
        return None
    if len(held) == 1:
        lower = _one_asset_lower(smiles[0], amounts[0], strike)
    else:
        columns = [_quantiles(values, weights) for values in measure.moneyness.T[held]]
        lower = np.maximum(rearranged_sum(amounts[:, None] * columns) - strike, 0).mean()
    ends = max(amounts.sum() - strike, 0), lower, comonotone_bound(smiles, amounts, strike)
    return ClassicalBasket(*(measure.discount * float(end) for end in ends))


def comonotone_bound(smiles: Sequence[Smile], amounts: Array, strike: float) -> float:
    """The cheapest cover of max(amounts·S/F − strike, 0) by options bought at the ask.

    This is Hobson, Laurence and Wang's bound, undiscounted. On an event of probability p an asset
    collects at most min(call + p·K) over strikes, and comonotone assets all do so at once.
    """
    strikes = [np.append(0, smile.moneyness) for smile in smiles]
    calls = [
        np.append(0, s.asks) + np.maximum(1 - k, 0) for s, k in zip(smiles, strikes, strict=True)
    ]

    def collected(chance: float) -> float:
        return -chance * strike + sum(
            w * np.min(c + chance * k) if w > 0 else w * (1 - np.min(c + (1 - chance) * k))
            for w, c, k in zip(amounts, calls, strikes, strict=True)
        )

    best = optimize.minimize_scalar(
        lambda chance: -collected(chance), bounds=(0, 1), options={"xatol": 1e-12}
    )
    return max(collected(0), -best.fun, collected(1))


def rearranged_sum(rows: Array) -> Array:
    """Column sums once each row runs opposite to the sum of the rest (Puccetti and Rüschendorf)."""
    descending = -np.sort(-rows, axis=1)
    rows = np.random.default_rng(0).permuted(rows, axis=1)
    total = rows.sum(axis=0)
    for _ in range(_SWEEPS):
        before = total.var()
        for row, values in zip(rows, descending, strict=True):
            total -= row
            row[total.argsort()] = values
            total += row
        if total.var() >= (1 - 1e-3) * before:
            break
    return total


def _quantiles(values: Array, weights: Array) -> Array:
    order = values.argsort()
    ascending = values[order]
    return cell_means(weights[order], ascending, ascending, _QUANTILES)


def _one_asset_lower(smile: Smile, amount: float, strike: float) -> float:
    kink = strike / amount * smile.forward
    payoff = Payoff("basket", lambda s, f: np.maximum(amount * s / f - strike, 0), (kink,))
    return repaired_classical_bounds(smile, payoff).lower / smile.discount


def at_the_money_vols(measure: JointMeasure) -> Array:
    """Each asset's σ√T under its RMOT measure."""
    prices = [
        marginal.weights @ np.maximum(marginal.nodes - 1, 0) for marginal in measure.marginals
    ]
    return black.implied_total_vol(1.0, np.array(prices)).numpy()


def black_scholes(
    payoff: BasketPayoff, total_vols: Array, correlation: Array, forwards: Array
) -> tuple[float, float]:
    """The undiscounted price for lognormal assets, by scrambled Sobol points, and its error."""
    root, means = checks.correlation_root("the correlation", correlation, len(forwards)), []
    for scramble in range(_SCRAMBLES):
        engine = SobolEngine(len(forwards), scramble=True, seed=scramble)
        points = engine.draw(_SOBOL_POINTS, dtype=torch.float64).numpy().clip(1e-10, 1 - 1e-10)
        logs = special.ndtri(points) @ root * total_vols - total_vols**2 / 2
        means.append(payoff(np.exp(logs), forwards).mean())
    return float(np.mean(means)), float(np.std(means, ddof=1) / np.sqrt(_SCRAMBLES))
