"""A dependence in which quoted funds are the common factors.

An asset's log-return is  X = β·M + ε.  M holds the funds' log-returns, drawn from their own tilted
laws, so the market sets their level and skew. History gives β and the correlation of the residuals
ε, which take the rest of each asset's implied variance. Only the ranks of X are kept.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.quantiles import marginal_values
from rmot_lib.market import Chain
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.transport import RmotMeasure

# These paths give the model's correlations, which are then the same for every seed.
_PILOT_PATHS, _PILOT_SEED = 20_000, 2**32 - 1
_LEAST_RESIDUAL = 0.1  # of history's, where the funds alone would exceed an asset's variance
# The expiries that are searched for a spell without earnings: a quarter always holds one report.
_SHORTEST_SPELL, _LONGEST_SPELL = 5 / DAYS_A_YEAR, 100 / DAYS_A_YEAR
_TINY = 1e-14
# The share by which a basket's vol may be off, where references explain so much of its variance.
_EXPLAINED, _DOUBT = (0.55, 0.8), (0.3, 0.135)
_MOST_SHIFT = 0.3  # of a correlation
_SHIFT_TO_ONE = 4.5  # times the doubt: the most that a correlation may go of its way to ±1


@dataclass(frozen=True, eq=False)
class History:
    """The `covariance` a year of the log-returns of assets and references, and their regression."""

    tickers: tuple[str, ...]
    references: tuple[str, ...]
    source: str
    covariance: pd.DataFrame = field(repr=False)

    def select(self, tickers: Sequence[str]) -> "History":
        return replace(self, tickers=tuple(tickers))

    def with_references(self, references: Sequence[str]) -> "History":
        return replace(self, references=tuple(references))

    @cached_property
    def of_assets(self) -> Array:
        return self._block(self.tickers, self.tickers)

    @cached_property
    def of_references(self) -> Array:
        return self._block(self.references, self.references)

    @cached_property
    def loadings(self) -> Array:
        """β, as (assets, references)."""
        return self._block(self.tickers, self.references) @ np.linalg.inv(self.of_references)

    @cached_property
    def of_residuals(self) -> Array:
        return self.of_assets - self.loadings @ self.of_references @ self.loadings.T

    def explained(self, amounts: Array) -> float:
        """R²: the share of a basket's variance that the references explain."""
        return float(
            1 - amounts @ self.of_residuals @ amounts / (amounts @ self.of_assets @ amounts)
        )

    def unpriced(self, amounts: Array) -> float:
        """The share of a basket's variance that is due to its residuals moving together."""
        apart = amounts**2 @ self.of_residuals.diagonal()
        together = amounts @ self.of_residuals @ amounts - apart
        return max(float(together), 0) / float(amounts @ self.of_assets @ amounts)

    def _block(self, rows: Sequence[str], columns: Sequence[str]) -> Array:
        return self.covariance.loc[list(rows), list(columns)].to_numpy()


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The dependence at one expiry. `laws` are the references', and `own` is the covariance of ε.

    `correlation` is that of the log-returns once each asset has its own law, and `from_references`
    the share of each pair's covariance that the references give. `parts` has a row an asset, which
    splits its variance to expiry by source.
    """

    history: History
    laws: tuple[RmotMeasure, ...] = field(repr=False)
    own: Array = field(repr=False)
    correlation: Array = field(repr=False)
    from_references: Array = field(repr=False)
    parts: pd.DataFrame = field(repr=False)

    @classmethod
    def of(
        cls,
        history: History,
        marginals: Mapping[str, RmotMeasure],
        laws: Mapping[str, RmotMeasure],
        chains: Mapping[str, Chain],
    ) -> "FactorModel":
        """`marginals` are the assets', `laws` the references', and `chains` holds those of both."""
        maturity = next(iter(marginals.values())).smile.maturity
        returns = np.log([marginal_values(each, _PILOT_PATHS) for each in marginals.values()])
        in_order = tuple(laws[name] for name in history.references)
        normals = _normals(len(marginals) + len(laws), _PILOT_PATHS, _PILOT_SEED)
        common = _common(history, in_order, normals[: len(laws)])

        usual = maturity * np.maximum(history.of_residuals.diagonal(), _TINY)
        rest = np.maximum(_variances(returns) - _variances(common), _LEAST_RESIDUAL * usual)
        calm = np.clip(
            maturity * _calmest(history, chains, maturity), _LEAST_RESIDUAL * usual, rest
        )
        # A variance above history's at every expiry is no event, but a sector priced for trouble.
        as_usual = np.minimum(rest, usual)
        lasting = np.maximum(calm - usual, 0)
        earnings = rest - as_usual - lasting
        own = (
            _rescaled(history.of_residuals, as_usual)
            + _rescaled(history.of_assets, lasting)
            + np.diag(earnings)
        )

        drawn = common + _root(own) @ normals[len(laws) :]
        shared = np.abs(np.cov(common))
        parts = {
            "references": _variances(common),
            "usual residual": as_usual,
            "lasting excess": lasting,
            "earnings": earnings,
        }
        return cls(
            history,
            in_order,
            own,
            np.atleast_2d(np.corrcoef(_in_order_of(drawn, returns))),
            shared / (shared + np.abs(own) + _TINY),
            pd.DataFrame(parts, index=list(marginals)),
        )

    @property
    def source(self) -> str:
        return f"the options of {', '.join(self.history.references)} and {self.history.source}"

    def doubt(self, amounts: Array) -> tuple[float, float]:
        """How far all the correlations in a basket may be too high, and how far too low."""
        share = float(np.interp(self.history.explained(amounts), _EXPLAINED, _DOUBT))
        risks = amounts * np.sqrt(self.parts.sum(axis=1).to_numpy())
        variance = risks @ self.correlation @ risks
        slope = np.abs(risks).sum() ** 2 - risks @ risks  # of that variance, in the shift
        mean_correlation = (variance - risks @ risks) / slope
        most = min(_MOST_SHIFT, _SHIFT_TO_ONE * share * (1 - abs(mean_correlation)))
        down = 1 - (1 - share) ** 2
        # No option prices what the residuals share, so the market may put it at twice history's.
        up = (1 + share) ** 2 - 1 + self.history.unpriced(amounts)
        return min(down * variance / slope, most), min(up * variance / slope, most)

    def draw(self, paths: int, seed: int) -> Array:
        """X, as (assets, paths)."""
        count = len(self.laws)
        normals = _normals(count + len(self.own), paths, seed)
        return _common(self.history, self.laws, normals[:count]) + _root(self.own) @ normals[count:]


def _common(history: History, laws: Sequence[RmotMeasure], normals: Array) -> Array:
    """β·M, with the references joined by a normal copula at their historical correlation."""
    scores = _root(_rescaled(history.of_references, np.ones(len(laws)))) @ normals
    returns = np.log([marginal_values(law, normals.shape[1]) for law in laws])
    return history.loadings @ _in_order_of(scores, returns)


def _calmest(history: History, chains: Mapping[str, Chain], maturity: float) -> Array:
    """Each asset's least residual implied variance a year, over its own expiries.

    Earnings raise the variance of the expiries that follow them, so the least is freest of them.
    """
    curves = [_term_structure(chains[name]) for name in history.references]
    correlation = _rescaled(history.of_references, np.ones(len(curves)))
    least = []
    for ticker, loadings in zip(history.tickers, history.loadings, strict=True):
        times, vols = _term_structure(chains[ticker], max(maturity, _LONGEST_SPELL))
        exposures = loadings[:, None] * [np.interp(times, *curve) for curve in curves]
        from_references = np.einsum("rt,rs,st->t", exposures, correlation, exposures)
        least.append(np.min(vols**2 - from_references))
    return np.array(least)


def _term_structure(chain: Chain, longest: float = np.inf) -> tuple[Array, Array]:
    """Maturities and at-the-money vols."""
    smiles = [smile for smile in chain.smiles if _SHORTEST_SPELL <= smile.maturity <= longest]
    smiles = sorted(smiles or chain.smiles, key=lambda smile: smile.maturity)
    vols = np.array([at_the_money_vol(smile) for smile in smiles])
    return np.array([smile.maturity for smile in smiles]), np.nan_to_num(vols)


def _variances(rows: Array) -> Array:
    """From the mean absolute deviation, which near quotes fix and a doubtful far tail does not."""
    return np.pi / 2 * np.abs(rows - rows.mean(axis=1, keepdims=True)).mean(axis=1) ** 2


def _rescaled(covariance: Array, variances: Array) -> Array:
    """The same correlations, with other variances."""
    scale = np.sqrt(variances / np.maximum(covariance.diagonal(), _TINY))
    return covariance * np.outer(scale, scale)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _normals(rows: int, paths: int, seed: int) -> Array:
    """With sample means of zero, and the identity as their sample covariance."""
    normals = np.random.default_rng(seed).standard_normal((rows, paths))
    normals -= normals.mean(axis=1, keepdims=True)
    return np.linalg.inv(np.linalg.cholesky(normals @ normals.T / paths)) @ normals


def _in_order_of(scores: Array, ascending: Array) -> Array:
    placed = np.empty_like(ascending)
    np.put_along_axis(placed, scores.argsort(axis=1), ascending, axis=1)
    return placed
