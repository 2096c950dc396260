"""One measure for several assets at one expiry.

Its dependence is that of reference funds, or the paper's rough martingale copula (Definition 2.5).
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.constraints import JointConstraints
from rmot_lib.basket.correlation import Correlation
from rmot_lib.basket.factors import FactorModel
from rmot_lib.basket.levels import suited_to_quotes
from rmot_lib.basket.payoffs import BasketPayoff, JointQuote, PayoffLike, Weights
from rmot_lib.basket.sampling import DEFAULT_PATHS, Assets, RoughRanks, threads_for
from rmot_lib.errors import ConvergenceError, InputError, RmotWarning, warn
from rmot_lib.output.formats import counted
from rmot_lib.runtime.devices import Device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.dual import project
from rmot_lib.solvers.primal_dual import PrimalDual
from rmot_lib.solvers.problem import Solution
from rmot_lib.transport import RmotMeasure
from rmot_lib.transport.sampled import tilted_alike

_FEW_PATHS = 10
_MOST_PAIRS = 1_800  # all the pairs of 60 assets; the preconditioner is dense in them
_VISIBLE = 1e-6  # of the forward, about a twentieth of a cent on a 500-dollar share


@dataclass(frozen=True, eq=False)
class JointMeasure:
    """Q* as `weights` on paths that end at `moneyness`, which is S/F as (paths, assets).

    `kl` is its divergence from equal weights, and `steps` the Newton steps that found it.
    `factors` is None under the paper's copula.
    """

    tickers: tuple[str, ...]
    kl: float
    steps: int
    discount: float
    correlation: Correlation = field(repr=False)
    marginals: tuple[RmotMeasure, ...] = field(repr=False)
    forwards: Array = field(repr=False)
    weights: Array = field(repr=False)
    constraints: JointConstraints = field(repr=False)
    wanted: tuple[Array, Array] = field(repr=False)  # the bands before any was stretched
    ranks: RoughRanks = field(repr=False)
    quotes: tuple[JointQuote, ...] = field(default=(), repr=False)
    multipliers: Array | None = field(default=None, repr=False)  # of the tilt
    factors: FactorModel | None = field(default=None, repr=False)
    margin: float = 0.0
    known_rivals: dict[bytes, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def assets(self) -> Assets:
        return Assets.of(dict(zip(self.tickers, self.marginals, strict=True)), len(self.weights))

    @property
    def moneyness(self) -> Array:
        return self.constraints.spots

    @property
    def spots(self) -> Array:
        """In currency."""
        return self.moneyness * self.forwards

    @property
    def sections(self) -> list[Array]:
        """Independent smaller samples of S/F, made as the paths were."""
        return self.ranks.own_sections

    @cached_property
    def fresh(self) -> tuple[Array, JointConstraints]:
        """Independent paths: their log weights under the same tilt, and the same constraints."""
        limits = self.constraints
        spots = self.ranks.fresh_spots
        joint_payoffs = np.zeros_like(limits.payoffs)
        for column, quote in enumerate(self.quotes):
            payoff = quote.on(self.tickers)
            scale = _quote_scale(self.discount * payoff(self.moneyness, self.forwards))
            joint_payoffs[:, column] = self.discount * payoff(spots, self.forwards) / scale
        smiles = [marginal.smile for marginal in self.marginals]
        rows = slice(limits.pair_rows.start, limits.joint_rows.stop)
        bands = limits.lower[rows], limits.upper[rows]
        fresh = JointConstraints.of(spots, smiles, limits.pairs, joint_payoffs, bands, "cpu")
        multipliers = np.zeros(len(limits.lower)) if self.multipliers is None else self.multipliers
        return tilted_alike(-fresh.portfolio(multipliers), self.weights), fresh

    @property
    def effective_paths(self) -> float:
        """Kish's effective sample size."""
        return float(1 / (self.weights @ self.weights))

    @property
    def realised_correlation(self) -> Array:
        """That of log-returns under the measure."""
        covariance = np.atleast_2d(np.cov(self.constraints.returns.T, aweights=self.weights))
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    def price(self, payoff: PayoffLike, weights: Weights = None) -> float:
        """The present value."""
        values = BasketPayoff.of(payoff, self.tickers, weights)(self.moneyness, self.forwards)
        return self.discount * float(self.weights @ values)

    def residuals(self) -> pd.DataFrame:
        """For each kind of constraint: how many, how many were stretched, and the largest miss.

        Misses are of the bands as first given, in units of the forward or of correlation.
        """
        limits, (lower, upper) = self.constraints, self.wanted
        prices = limits.prices(self.weights)
        misses = np.maximum(np.maximum(lower - prices, prices - upper), 0)
        stretched = (limits.lower < lower) | (limits.upper > upper)
        kinds = {
            "total probability": slice(0, 1),
            "forwards": limits.forward_rows,
            "option quotes": limits.option_rows,
            "covariance intervals": limits.pair_rows,
            "joint quotes": limits.joint_rows,
        }
        rows = [
            (kind, len(misses[own]), int(stretched[own].sum()), misses[own].max())
            for kind, own in kinds.items()
            if len(misses[own])
        ]
        return pd.DataFrame(rows, columns=["constraint", "count", "stretched", "largest_miss"])

    def _repr_html_(self) -> str:
        summary = f"{self.effective_paths:,.0f} effective paths of {len(self.weights):,}"
        return f"<p>{summary}</p>" + self.residuals().to_html(index=False)


@one_thread()
def joint_measure(
    marginals: Mapping[str, RmotMeasure],
    correlation: Any,
    *,
    quotes: Sequence[JointQuote] = (),
    margin: float = 0.0,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
) -> JointMeasure:
    """Tilt joint paths to every asset's quotes and forward, and to any joint `quotes`.

    `marginals` maps each ticker to `tilt(model, smile)` at one expiry. `correlation` may be the
    `factors` of another measure. For the paper's copula it is a `Correlation`, whose intervals are
    met too, or a matrix or number that is held exactly. With a `margin`, bounds also hold the
    prices at correlations that much lower and higher.

    The band of a quote that under ten paths reach, or whose smile needed repair, is stretched to
    hold the paths' own price. `residuals()` counts those, and a visible miss is warned of.
    """
    assets = Assets.of(marginals, paths)
    factors = correlation if isinstance(correlation, FactorModel) else None
    if factors:
        ranks, wanted = _from_factors(assets, factors, quotes, seed, device)
    else:
        wanted = Correlation.of(correlation, assets.tickers)
        ranks = RoughRanks.simulate(assets, wanted.matrix, seed, device)
    wanted = wanted.widened(margin)
    with ThreadPoolExecutor(1) as spare:
        if threads_for(assets.values, device) > 1:  # Otherwise they are made when first wanted.
            spare.submit(lambda: (ranks.own_sections, ranks.fresh_spots))
        imposed = None if factors else wanted
        exact = _constraints(assets, ranks.spots(wanted.matrix), imposed, quotes, device)
        limits, found = _tilt(exact, assets)
    measure = JointMeasure(
        assets.tickers,
        found.divergence,
        found.steps,
        assets.discount,
        wanted,
        assets.marginals,
        assets.forwards,
        found.weights,
        limits,
        (exact.lower, exact.upper),
        ranks,
        tuple(quotes),
        found.positions,
        factors,
        margin,
    )
    _warn_of_misses(measure)
    return measure


def tilted_to_quotes(
    assets: Assets, spots: Array, quotes: Sequence[JointQuote], device: Device
) -> Array:
    """Weights on other paths that meet the assets' own quotes and the joint ones."""
    _, found = _tilt(_constraints(assets, spots, None, quotes, device), assets)
    return found.weights


def _from_factors(
    assets: Assets, factors: FactorModel, quotes: Sequence[JointQuote], seed: int, device: Device
) -> tuple[RoughRanks, Correlation]:
    """The intervals are the doubt about a basket of equal amounts. They constrain nothing."""
    if factors.history.tickers != assets.tickers:
        raise InputError(f"These factors are for {', '.join(factors.history.tickers)}, in order.")
    ranks = RoughRanks.of_factors(assets, factors, seed, device)
    matrix, source = factors.correlation, factors.source
    if quotes:
        matrix = suited_to_quotes(assets, ranks, matrix, quotes, to_mids=True)
        source = f"{counted(len(quotes), 'joint quote')}, {source}"
    down, up = factors.doubt(np.ones(len(matrix)))
    apart = 1 - np.eye(len(matrix))
    ends, prior_share = (matrix - down * apart, matrix + up * apart), 1 - factors.from_references
    wanted = Correlation.repaired(assets.tickers, source, matrix, *ends, prior_share)
    return replace(ranks, aimed_at=wanted.matrix), wanted


def _constraints(
    assets: Assets,
    spots: Array,
    wanted: Correlation | None,
    quotes: Sequence[JointQuote],
    device: Device,
) -> JointConstraints:
    pairs = _strongest_pairs(wanted.matrix if wanted else np.eye(1))
    least, most = (wanted.lower[pairs], wanted.upper[pairs]) if wanted else np.zeros((2, 0))
    values = assets.quote_values(quotes, spots)
    scale = _quote_scale(values)
    lower = np.append(least, np.array([quote.bid for quote in quotes]) / scale)
    upper = np.append(most, np.array([quote.ask for quote in quotes]) / scale)
    smiles = [marginal.smile for marginal in assets.marginals]
    return JointConstraints.of(spots, smiles, pairs, values / scale, (lower, upper), device)


def _strongest_pairs(matrix: Array) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.triu_indices(len(matrix), 1)
    kept = np.sort(np.argsort(-np.abs(matrix[first, second]))[:_MOST_PAIRS])
    if len(kept) < len(first):
        warn(f"Only the {len(kept)} strongest of {len(first)} correlations constrain the bounds.")
    return first[kept], second[kept]


def _quote_scale(values: Array) -> Array:
    """The unit of a joint quote, so that residuals do not depend on notionals."""
    return np.maximum(values.std(axis=0), 1e-12)


def _tilt(exact: JointConstraints, assets: Assets) -> tuple[JointConstraints, Solution]:
    """If the bands are out of reach, all but the joint quotes' are stretched to the paths."""
    equal = np.full(assets.paths, 1 / assets.paths)
    prices, room = exact.prices(equal), np.zeros(len(exact.lower))
    on_grid = [m.constraints.prices(m.weights)[2:] for m in assets.marginals]
    room[exact.option_rows] = np.abs(np.concatenate(on_grid) - prices[exact.option_rows]) + 1e-10
    room[exact.pair_rows] = 1e-4
    thin = np.zeros(len(room), dtype=bool)
    thin[exact.option_rows] = np.concatenate(list(map(_thin, assets.marginals, assets.values)))
    outside = (prices < exact.lower) | (prices > exact.upper)
    for stretched in (thin & outside, room > 0):
        limits = replace(
            exact,
            lower=np.where(stretched, np.minimum(exact.lower, prices - room), exact.lower),
            upper=np.where(stretched, np.maximum(exact.upper, prices + room), exact.upper),
        )
        if (found := project(np.log(equal), limits, PrimalDual())).converged:
            return limits, found
    problem = f"No reweighting of {assets.paths:,} paths meets"
    if exact.payoffs.size:
        raise InputError(f"{problem} the joint quotes: check them against the assets' own.")
    raise ConvergenceError(f"{problem} the quotes, which are missed by {found.residual:.1e}.")


def _thin(marginal: RmotMeasure, values: Array) -> np.ndarray:
    smile = marginal.smile
    below = np.searchsorted(values, smile.moneyness)
    reaching = np.where(smile.is_call, len(values) - below, below)
    return (reaching < _FEW_PATHS) | bool(marginal.repair.repaired)


class FarQuotesWarning(RmotWarning):
    """The paths are too few to meet the farthest quotes."""


def _warn_of_misses(measure: JointMeasure) -> None:
    misses = measure.residuals().set_index("constraint")["largest_miss"]
    paths = len(measure.weights)
    if (miss := misses.get("option quotes", 0)) > _VISIBLE:
        warn(
            f"{paths:,} paths are too few for some far quotes, which are missed by up to "
            f"{miss:.1e} of the forward.",
            FarQuotesWarning,
        )
    # A covariance can also be met by inflating variances, so judge by the correlation itself.
    wanted, realised = measure.correlation, measure.realised_correlation
    if (miss := np.max([wanted.lower - realised, realised - wanted.upper])) > 0.02:
        warn(
            f"Assets with these smiles cannot have these correlations, which are missed by up to "
            f"{miss:.3f}."
        )
    if measure.effective_paths < paths / 2:
        warn(f"The tilt leaves {measure.effective_paths:,.0f} of {paths:,} paths.")
