"""From option chains to basket bounds: the library's version of the paper's Algorithm 2."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.bounds import joint_bounds
from rmot_lib.basket.classical import at_the_money_vols, black_scholes, classical_basket
from rmot_lib.basket.copula import JointMeasure, joint_measure
from rmot_lib.basket.correlation import (
    HISTORY_YEARS,
    Correlation,
    check_margin,
    historical_correlation,
)
from rmot_lib.basket.implied import estimate_correlation
from rmot_lib.basket.payoffs import (
    BasketPayoff,
    JointQuote,
    PayoffLike,
    Weights,
    amounts_of,
    parse_payoff,
)
from rmot_lib.basket.sampling import DEFAULT_PATHS, check_paths
from rmot_lib.basket.universe import Closes, Folder, Universe, load_universe
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import InputError, refuse_unknown
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.pricing.coverage import refuse_coverage
from rmot_lib.pricing.request import expand_strips
from rmot_lib.pricing.results import Bounds
from rmot_lib.runtime.devices import Device, resolve_device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import DEFAULT_RADIUS, Interval
from rmot_lib.transport.ball import check_ball


@dataclass(frozen=True, eq=False)
class BasketBounds(Bounds):
    """Each payoff's interval, with the assets and the measure behind them."""

    rmot: tuple[Interval, ...]
    divergence: DivergenceName
    radius: float
    weights: Array = field(repr=False)
    universe: Universe = field(repr=False)
    measure: JointMeasure = field(repr=False)
    rows: tuple[Mapping[str, Any], ...] = field(repr=False)

    @property
    def tickers(self) -> tuple[str, ...]:
        return self.universe.tickers

    @property
    def skipped(self) -> Mapping[str, str]:
        return self.universe.skipped

    def to_frame(self) -> pd.DataFrame:
        """One row a payoff, in present values. Classical columns are NaN where there are none."""
        return pd.DataFrame(self.rows)

    @property
    def title(self) -> str:
        assets = f"{len(self.tickers)} {'synthetic ' * self.universe.synthetic}assets"
        expiry = self.universe.marginals[self.tickers[0]].smile.expiry
        return f"A basket of {assets} on {self.universe.quote_date}: bounds at {expiry}"


@one_thread()
def basket_bounds(
    folder: Folder,
    expiry: DateLike,
    payoffs: PayoffLike | Iterable[PayoffLike],
    *,
    tickers: Sequence[str] | None = None,
    weights: Weights = None,
    closes: Closes = None,
    years: float = HISTORY_YEARS,
    correlation: Any = None,
    margin: float = 0.0,
    quotes: Sequence[JointQuote] = (),
    divergence: DivergenceName = "chi2",
    radius: float = DEFAULT_RADIUS,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
    prior: PriorChoice = "paper",
    date: DateLike | None = None,
    jobs: int | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    trust_closes: bool = False,
    **cleaning: Any,
) -> BasketBounds:
    """Calibrate each chain in a folder, join the assets at one expiry, and bound each payoff.

    The basket is Σ weight·S/F, by default with equal weights that sum to 1, and strikes are
    fractions of its forward. `correlation` replaces the estimate from `years` of `closes`, joint
    `quotes` refine either, and `margin` widens every correlation's interval. `prior`, `date` and
    `jobs` are as in `load_universe`, and `cleaning` goes to `QuoteTable.clean`.
    `columns` and `day_first` say how to read the closes, and `trust_closes` keeps every jump.
    """
    refuse_coverage(cleaning)
    refuse_unknown(cleaning, basket_bounds, QuoteTable.clean)
    payoffs = expand_strips(payoffs)
    tickers = _named(tickers, weights, payoffs)
    check_ball(divergence, radius)
    check_paths(paths, len(tickers or "1"), seed)
    check_margin(margin)
    if tickers and correlation is not None:
        Correlation.of(correlation, [name.upper() for name in tickers])
    sampling: dict[str, Any] = {"paths": paths, "seed": seed, "device": resolve_device(device)}
    history = years if correlation is None else None
    universe = load_universe(
        folder,
        expiry,
        tickers=tickers,
        closes=closes,
        years=history,
        date=date,
        jobs=jobs,
        prior=prior,
        columns=columns,
        day_first=day_first,
        **cleaning,
    )
    wanted = [BasketPayoff.of(payoff, universe.tickers, weights) for payoff in payoffs]
    if correlation is None and len(universe.tickers) > 1:
        correlation = historical_correlation(
            universe.closes, until=universe.quote_date, years=years, trust_closes=trust_closes
        )
    believed = 1.0 if correlation is None else correlation
    estimate = estimate_correlation(universe.marginals, believed, quotes, **sampling)
    measure = joint_measure(universe.marginals, estimate.widened(margin), quotes=quotes, **sampling)
    rmot = [joint_bounds(measure, each, divergence=divergence, radius=radius) for each in wanted]
    rows = tuple(compared(measure, *both) for both in zip(wanted, rmot, strict=True))
    amounts = amounts_of(weights, universe.tickers)
    return BasketBounds(tuple(rmot), divergence, radius, amounts, universe, measure, rows)


def _named(
    tickers: Sequence[str] | None, weights: Weights, payoffs: Sequence[PayoffLike]
) -> Sequence[str] | None:
    """The tickers that were named, once all that can be refused before calibrating has been."""
    if isinstance(tickers, str):
        tickers = [name.strip() for name in tickers.split(",") if name.strip()]
    if tickers is None and weights is not None:
        if not isinstance(weights, Mapping | pd.Series):
            raise InputError("Say which asset has which weight: give tickers, or SPY=0.6,QQQ=0.4.")
        tickers = list(weights.keys())
    for payoff in payoffs:
        if tickers:
            BasketPayoff.of(payoff, tickers, weights)
        elif isinstance(payoff, str):
            parse_payoff(payoff)
    return tickers


def compared(measure: JointMeasure, payoff: BasketPayoff, rmot: Interval) -> dict[str, Any]:
    """The interval beside the classical bounds and the Black-Scholes price."""
    classical = classical_basket(measure, payoff, rmot.low.weights)
    lognormal = black_scholes(
        payoff, at_the_money_vols(measure), measure.correlation.matrix, measure.forwards
    )
    return {
        "payoff": rmot.payoff,
        "price": rmot.price,
        "lower": rmot.lower,
        # Where paths are too few to bound it, the classical bound still holds.
        "upper": classical.upper if classical and math.isinf(rmot.upper) else rmot.upper,
        "classical_lower": classical.lower if classical else math.nan,
        "classical_upper": classical.upper if classical else math.nan,
        "jensen_lower": classical.jensen if classical else math.nan,
        "black_scholes": measure.discount * lognormal[0],
        "price_error": rmot.price_error,
        "lower_error": rmot.low.std_error,
        "upper_error": rmot.high.std_error,
        "bias": rmot.bias,
        "bias_error": rmot.bias_error,
        "black_scholes_error": measure.discount * lognormal[1],
        "resolved": rmot.resolved,
        "converged": rmot.converged,
    }
