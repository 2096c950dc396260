"""The rough martingale copula (Definition 2.5): one measure for several assets at one expiry."""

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
from rmot_lib.basket.payoffs import BasketPayoff, JointQuote, PayoffLike, Weights
from rmot_lib.basket.sampling import DEFAULT_PATHS, Assets, RoughRanks, threads_for
from rmot_lib.errors import ConvergenceError, InputError, warn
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
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
) -> JointMeasure:
    """Tilt rough Heston paths to every asset's quotes and forward, and the covariance intervals.

    `marginals` maps each ticker to `tilt(model, smile)` at one expiry. `correlation` is a
    `Correlation`, or a matrix or number that is then held exactly. Any joint `quotes` are met too.

    The band of a quote that under ten paths reach, or whose smile needed repair, is stretched to
    hold the paths' own price. `residuals()` counts those, and a visible miss is warned of.
    """
    assets = Assets.of(marginals, paths)
    wanted = Correlation.of(correlation, assets.tickers)
    ranks = RoughRanks.simulate(assets, wanted.matrix, seed, device)
    with ThreadPoolExecutor(1) as spare:
        if threads_for(assets.values, device) > 1:  # Otherwise they are made when first wanted.
            spare.submit(lambda: (ranks.own_sections, ranks.fresh_spots))
        exact = _constraints(assets, ranks.spots(wanted.matrix), wanted, quotes, device)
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
    )
    for caveat in _caveats(measure):
        warn(caveat)
    return measure


def _constraints(
    assets: Assets, spots: Array, wanted: Correlation, quotes: Sequence[JointQuote], device: Device
) -> JointConstraints:
    first, second = np.triu_indices(len(assets.tickers), 1)
    kept = np.sort(np.argsort(-np.abs(wanted.matrix[first, second]))[:_MOST_PAIRS])
    if len(kept) < len(first):
        warn(f"Only the {len(kept)} strongest of {len(first)} correlations constrain the bounds.")
    pairs = first[kept], second[kept]
    values = assets.quote_values(quotes, spots)
    scale = _quote_scale(values)
    lower = np.append(wanted.lower[pairs], np.array([quote.bid for quote in quotes]) / scale)
    upper = np.append(wanted.upper[pairs], np.array([quote.ask for quote in quotes]) / scale)
    smiles = [marginal.smile for marginal in assets.marginals]
    return JointConstraints.of(spots, smiles, pairs, values / scale, (lower, upper), device)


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


def _caveats(measure: JointMeasure) -> list[str]:
    misses = measure.residuals().set_index("constraint")["largest_miss"]
    paths, caveats = len(measure.weights), []
    if (miss := misses.get("option quotes", 0)) > _VISIBLE:
        caveats.append(
            f"{paths:,} paths are too few for some far quotes, which are missed by up to "
            f"{miss:.1e} of the forward."
        )
    # A covariance can also be met by inflating variances, so judge by the correlation itself.
    wanted, realised = measure.correlation, measure.realised_correlation
    if (miss := np.max([wanted.lower - realised, realised - wanted.upper])) > 0.02:
        caveats.append(
            f"Assets with these smiles cannot have these correlations, which are missed by up to "
            f"{miss:.3f}."
        )
    if measure.effective_paths < paths / 2:
        caveats.append(f"The tilt leaves {measure.effective_paths:,.0f} of {paths:,} paths.")
    return caveats
