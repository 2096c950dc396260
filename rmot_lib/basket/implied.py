"""The paper's Tikhonov estimator of correlation (Section 3.3), given quotes that can inform it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.basket.correlation import NORMAL_95, Correlation, nearest_correlation
from rmot_lib.basket.payoffs import JointQuote
from rmot_lib.basket.sampling import DEFAULT_PATHS, Assets, RoughRanks
from rmot_lib.errors import InputError, warn
from rmot_lib.output.formats import counted
from rmot_lib.runtime.devices import Device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.transport import RmotMeasure

_MOST_STEPS = 8
_SETTLED = 0.005
_BUMP = 0.05
_EDGE = 0.995
_MISFIT = 4.0  # standard errors


@one_thread()
def estimate_correlation(
    marginals: Mapping[str, RmotMeasure],
    prior: Any,
    quotes: Sequence[JointQuote] = (),
    *,
    gamma: float = 1.0,
    epsilon: float = 0.05,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
) -> Correlation:
    """Minimise  ½·Σ (price error / its noise)²  +  γ·Σ (ρ − prior)² / (|H_i − H_j| + ε).

    No asset's own prices depend on ρ, so only the joint `quotes` enter the first sum, and with
    none the answer is the prior. The intervals carry the prior's and the quotes' errors through.
    """
    assets = Assets.of(marginals, paths)
    prior = Correlation.of(prior, assets.tickers)
    if not (0 < gamma < np.inf and 0 < epsilon < np.inf):
        raise InputError(f"gamma and epsilon must be positive, not {gamma} and {epsilon}.")
    if not quotes:
        return prior
    problem = _Problem(assets, quotes, seed, device)
    # A model that names no Hurst exponent is not rough.
    hurst = np.array([getattr(model, "hurst", 0.5) for model in assets.models])
    pairs = problem.pairs
    leeway = (np.abs(hurst[:, None] - hurst)[pairs] + epsilon) / (2 * gamma)
    estimate = start = prior.matrix[pairs]
    for _ in range(_MOST_STEPS):
        misses, slopes, noise = problem.linearise(estimate)
        gain = np.linalg.solve(slopes * leeway @ slopes.T + noise, slopes * leeway).T
        step = problem.valid(start + gain @ (misses + slopes @ (estimate - start))) - estimate
        estimate = estimate + step
        if np.abs(step).max() < _SETTLED:
            break
    else:
        warn(f"The correlation did not settle: its last step was {np.abs(step).max():.3f}.")
    worst = np.max(np.abs(misses - slopes @ step) / np.sqrt(noise.diagonal()))
    if worst > _MISFIT:
        warn(
            f"No correlation fits the joint quotes: one is missed by {worst:.0f} standard errors. "
            "The paper's copula has little skew, which `references=` would give it."
        )
    variances = ((prior.upper - prior.lower)[pairs] / 2 / NORMAL_95) ** 2
    share = 1 - np.einsum("pq,qp->p", gain, slopes)
    passed = np.einsum("pq,pq->p", gain @ (slopes * variances @ slopes.T + noise), gain)
    reach = NORMAL_95 * np.sqrt(np.maximum(variances * (2 * share - 1) + passed, 0))
    parts = map(problem.matrix, (estimate, estimate - reach, estimate + reach, share))
    source = f"{counted(len(quotes), 'joint quote')} and a prior ({prior.source})"
    return replace(Correlation.repaired(assets.tickers, source, *parts), repair=prior.repair)


@dataclass(frozen=True)
class _Problem:
    """The quoted prices as functions of the pairs' correlations, on fixed random numbers."""

    assets: Assets
    quotes: Sequence[JointQuote]
    seed: int
    device: Device

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.assets.tickers), 1)

    def matrix(self, entries: Array) -> Array:
        matrix = np.eye(len(self.assets.tickers))
        matrix[self.pairs] = matrix.T[self.pairs] = entries
        return matrix

    def valid(self, entries: Array) -> Array:
        return nearest_correlation(self.matrix(entries.clip(-_EDGE, _EDGE)))[self.pairs]

    def linearise(self, entries: Array) -> tuple[Array, Array, Array]:
        """Mids less model prices, the prices' slopes in each pair, and the covariance of errors."""
        ranks = RoughRanks.simulate(self.assets, self.matrix(entries), self.seed, self.device)
        moves, changes = [], []
        for direction in self._directions():
            bump = _BUMP * direction / np.abs(direction).max()
            low, high = (self.valid(entries + side * bump) for side in (-1, 1))
            change = np.diff([self._prices(ranks, end) for end in (low, high)], axis=0)[0]
            moves.append(direction / (direction @ (high - low)))
            changes.append(change)
        bids, asks = np.array([(quote.bid, quote.ask) for quote in self.quotes]).T
        noise = np.diag((asks - bids) ** 2 / 12) + self._sampling_covariance(ranks, entries)
        return (bids + asks) / 2 - self._prices(ranks, entries), np.array(changes).T @ moves, noise

    def _prices(self, ranks: RoughRanks, entries: Array) -> Array:
        return self.assets.quote_values(self.quotes, ranks.spots(self.matrix(entries))).mean(axis=0)

    def _sampling_covariance(self, ranks: RoughRanks, entries: Array) -> Array:
        """From few sections, so it is shrunk toward its diagonal."""
        sections = ranks.sections(self.matrix(entries))
        means = [self.assets.quote_values(self.quotes, part).mean(axis=0) for part in sections]
        covariance = np.atleast_2d(np.cov(np.transpose(means))) / len(means)
        return 0.8 * covariance + np.diag(0.2 * covariance.diagonal() + 1e-30)

    def _directions(self) -> Array:
        """A basket's price moves with ρ_ij as w_i σ_i w_j σ_j, so few directions need a bump."""
        vols = np.log(self.assets.values).std(axis=1)
        risks = np.array([quote.amounts(self.assets.tickers) for quote in self.quotes]) * vols
        rows = risks[:, self.pairs[0]] * risks[:, self.pairs[1]]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        return directions[sizes > 1e-6]
