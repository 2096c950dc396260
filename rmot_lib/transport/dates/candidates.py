"""Trading strategies that are not imposed, and the search for one that a bound exploits.

A bound's weights q differ from the centre's w. If a strategy gains on average under q, then q is
no martingale, and the bound is too wide. The regression of q/w on the candidates' gains finds the
strategy that gains most for its risk. Its R² is the share of the χ² distance that q spends on that
drift, and imposing it narrows the bound by about half that share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg

from rmot_lib.arrays import Array
from rmot_lib.transport.dates.constraints import PathConstraints
from rmot_lib.transport.dates.signals import History, Signals
from rmot_lib.transport.dates.strategies import GAIN_SIZE

_CHUNK = 150_000  # spots at a time, so that they stay in cache
_PATHS = 2_000
_RIDGE = 1e-5
_SHUFFLES = 8
_WORTH_IMPOSING = 0.02  # of the χ² distance, or about 1% of the width


@dataclass(frozen=True)
class Grid:
    """The knots of a broken line in a signal's score, and in the share of a period that is left."""

    scores: tuple[float, ...]
    time_left: tuple[float, ...]


FINE = Grid(scores=(-3, -1.5, -0.6, 0, 0.6, 1.5, 3), time_left=(0, 0.15, 0.5, 1))
COARSE = Grid(scores=(-2.5, -1, 0, 1, 2.5), time_left=(0, 1))


def candidate_gains(history: History, signals: Signals, grid: Grid) -> list[np.ndarray]:
    """For each signal, the gains of its strategies as (strategies, paths), in daily moves."""
    timing = _timing(history.expiries, grid.time_left)
    size = _CHUNK // len(history.spots) + 1
    chunks = []
    for start in range(0, history.spots.shape[1], size):
        spots = np.maximum(history.spots[:, start : start + size], 1e-6)  # logarithms are taken
        moves = np.diff(history.spots[:, start : start + size], axis=0) / history.daily_vol
        families = []
        for signal in signals(replace(history, spots=spots)):
            gains = moves * signal.amount
            rows = [timing @ gains]
            if signal.score is not None:
                for low, high in pairwise(grid.scores):
                    ramp = np.clip(signal.score, low, high)
                    ramp -= min(max(0, low), high)
                    ramp *= gains
                    rows.append(timing @ ramp)
            families.append(np.concatenate(rows, dtype=np.float32))
        chunks.append(families)
    return [np.concatenate(family, axis=1) for family in zip(*chunks, strict=True)]


def _timing(expiries: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """Hat functions of the day, as rows: one set to the first expiry, and one from there on."""
    rows = []
    for start, end in pairwise(sorted({0, expiries[0], expiries[-1]})):
        hats = np.zeros((len(knots), expiries[-1]), dtype=np.float32)
        time_left = np.linspace(1, 0, end - start)
        hats[:, start:end] = [np.interp(time_left, knots, hat) for hat in np.eye(len(knots))]
        rows.append(hats)
    return np.concatenate(rows)


class Search:
    """Among `families` of gains, of which the first `own` are a payoff's, on paths with `weights`.

    `limits` are the constraints so far, and `mixtures` the candidates that were added to them.
    """

    def __init__(
        self, families: Sequence[np.ndarray], own: int, limits: PathConstraints, weights: Array
    ) -> None:
        self.limits = limits
        self.mixtures: list[Array] = []
        self._gains = np.concatenate(families)
        self._weights = weights
        self._gram = np.zeros((len(self._gains), len(self._gains)))
        self._cross = np.zeros((len(limits.lower), len(self._gains)))
        for start in range(0, len(weights), _PATHS):
            paths = slice(start, start + _PATHS)
            root = np.sqrt(weights[paths])[:, None]
            scaled = np.multiply(root, self._gains[:, paths].T, order="C")
            self._gram += scaled.T @ scaled
            self._cross += limits.price_columns(root * scaled, paths)
        self._imposed_gram = limits.usual_gram if limits.usual is weights else limits.gram(weights)
        edges = list(accumulate(map(len, families), initial=0))
        spans = {*pairwise(edges), (0, edges[own]), (0, edges[-1])}
        self._choices = [slice(start, stop) for start, stop in sorted(spans) if stop > start]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(weights), _SHUFFLES))
        self._signs = np.column_stack([np.ones(len(weights)), signs])

    def impose(self, suspects: Sequence[tuple[Array, np.ndarray]]) -> bool:
        """Add to `limits` the strategy that each suspect exploits, and say if there was any.

        A suspect is a value on each path, such as q/w, with a mask of the instruments that bind it.
        """
        found = [best for suspect in suspects if (best := self._best(*suspect)) is not None]
        if not found:
            return False
        added = np.array(found)
        beside = self._cross @ added.T
        corner = added @ self._gram @ added.T
        self._imposed_gram = np.block([[self._imposed_gram, beside], [beside.T, corner]])
        self._cross = np.vstack([self._cross, added @ self._gram])
        self.limits = self.limits.with_gains(mixed(found, self._gains))
        self.mixtures = [*self.mixtures, *found]
        return True

    def _best(self, values: Array, binding: np.ndarray) -> Array | None:
        """A regression explains something of pure noise, and its errors cost as much again. So each
        family is credited with its R² less twice what it explains once signs are shuffled."""
        limits, gram, cross = self.limits, self._imposed_gram, self._cross
        inverse = np.zeros_like(gram)
        inverse[np.ix_(binding, binding)] = ridged_inverse(gram[np.ix_(binding, binding)])
        left = values - limits.portfolio(inverse @ limits.prices(self._weights * values))
        variance = self._weights @ left**2
        if not variance > 1e-16 * (self._weights @ values**2):
            return None
        hedged = inverse @ cross
        covariance = self._gram - cross.T @ hedged
        trials = (self._weights * left / np.sqrt(variance))[:, None] * self._signs
        drifts = self._gains @ trials.astype(np.float32) - hedged.T @ limits.price_columns(trials)
        ridge = _RIDGE * self._gram.diagonal() + _RIDGE * np.median(self._gram.diagonal()) + 1e-12

        best_credit = _WORTH_IMPOSING
        best = None
        for rows in self._choices:
            mixtures = np.linalg.solve(covariance[rows, rows] + np.diag(ridge[rows]), drifts[rows])
            explained = (mixtures * drifts[rows]).sum(axis=0)
            if (credit := explained[0] - 2 * explained[1:].mean()) > best_credit:
                best_credit = credit
                best = np.zeros(len(self._gains))
                best[rows] = mixtures[:, 0]
        return None if best is None else GAIN_SIZE * best / np.sqrt(best @ self._gram @ best)


def mixed(mixtures: Sequence[Array], gains: np.ndarray) -> Array:
    """The gains of these mixtures of the candidates, as (paths, mixtures)."""
    return (np.array(mixtures, dtype=np.float32) @ gains).T.astype(float)


def ridged_inverse(gram: Array) -> Array:
    """For regressions on instruments, some of which may repeat others."""
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    scales = np.outer(scale, scale)
    root = linalg.cho_factor(gram / scales + 1e-10 * np.eye(len(gram)))
    return linalg.cho_solve(root, np.eye(len(gram))) / scales
