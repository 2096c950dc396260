"""From option chains to basket bounds: the library's version of the paper's Algorithm 2."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
    with_typical_rows,
)
from rmot_lib.basket.fund import joint_quotes, within_reach
from rmot_lib.basket.implied import estimate_correlation
from rmot_lib.basket.payoffs import (
    BasketPayoff,
    JointQuote,
    PayoffLike,
    Weights,
    amounts_of,
    parse_payoff,
)
from rmot_lib.basket.references import (
    FACTOR_YEARS,
    Candidates,
    ReferenceNames,
    ReferenceWarning,
    load_fund,
    warn_of_history_alone,
)
from rmot_lib.basket.sampling import DEFAULT_PATHS, Assets, check_paths
from rmot_lib.basket.universe import Closes, Folder, Universe, load_universe
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import InputError, RmotError, refuse_unknown, warn
from rmot_lib.market import DataFolder, MissingDataError
from rmot_lib.market.calendar import DateLike, as_date, family
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.many_chains import chain_readers
from rmot_lib.pricing.coverage import refuse_coverage
from rmot_lib.pricing.request import expand_strips
from rmot_lib.pricing.results import Bounds
from rmot_lib.runtime.devices import Device, resolve_device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import DEFAULT_RADIUS, Interval
from rmot_lib.transport.ball import check_ball

_POOR_REFERENCE, _SAME_FUND = 0.5, 0.98  # shares of the basket's variance that are explained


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
    unused_references: tuple[str, ...] = ()

    @property
    def references(self) -> tuple[str, ...]:
        """The funds that the dependence came from; none under the paper's copula."""
        return self.measure.factors.history.references if self.measure.factors else ()

    @property
    def explained(self) -> float:
        """The share of the basket's past variance that the references explain."""
        factors = self.measure.factors
        return factors.history.explained(self.weights) if factors else 0.0

    @property
    def dependence(self) -> str:
        """Where the dependence came from, in words."""
        correlation = self.measure.correlation
        share = 1 - correlation.to_frame()["prior_share"].mean()
        words = f"Correlations: {correlation.source}"
        if self.references:
            words += f". The references explain {self.explained:.0%} of the basket's past variance."
        else:
            words += f"; {share:.0%} from options."
        if self.unused_references:
            words += f" Not used, as they add little: {', '.join(self.unused_references)}."
        return words

    @property
    def tickers(self) -> tuple[str, ...]:
        return self.universe.tickers

    @property
    def skipped(self) -> Mapping[str, str]:
        return self.universe.skipped

    def __str__(self) -> str:
        return super().__str__() + f"\n{self.dependence}" * (len(self.tickers) > 1)

    def _repr_html_(self) -> str:
        words = f"<p>{html.escape(self.dependence)}</p>" * (len(self.tickers) > 1)
        return super()._repr_html_() + words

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
    references: ReferenceNames = None,
    fund: str | None = None,
    years: float | None = None,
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
    fractions of its forward. The dependence comes from the options of `references`, by default
    the suitable funds in the folder, and from a year of `closes`. With `references=[]` it is the
    paper's copula on three `years` of them, and with a `correlation` that copula on yours.

    The measure meets any joint `quotes`, and the options of the `fund` whose members these are.
    Each interval also holds the prices at correlations lower and higher by `margin`. `prior`,
    `date` and `jobs` are as in `load_universe`, and `cleaning` goes to `QuoteTable.clean`.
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
    data = folder if isinstance(folder, DataFolder) else DataFolder(folder)
    data = data.with_closes(closes, columns=columns, day_first=day_first)
    if correlation is not None and references:
        raise InputError("Give `references=` or `correlation=`, as each sets the dependence.")
    if fund is not None and family(fund) in map(family, tickers or [fund]):
        raise InputError(f"`fund=` needs the weights of the members of {fund}, and not of itself.")
    candidates = Candidates.of(data, references if correlation is None else [], tickers, date)
    if years is None:
        years = FACTOR_YEARS if candidates.readers else HISTORY_YEARS
    universe = load_universe(
        data,
        expiry,
        tickers=tickers,
        years=years if correlation is None else None,
        date=date,
        jobs=jobs,
        prior=prior,
        fallbacks=True,
        **cleaning,
    )
    marginals, amounts = universe.marginals, amounts_of(weights, universe.tickers)
    try:
        wanted = [BasketPayoff.of(payoff, universe.tickers, weights) for payoff in payoffs]
    except InputError as error:  # It may lack an asset only because that one was skipped.
        skipped = [f" {name} was skipped. {why}" for name, why in universe.skipped.items()]
        raise InputError(f"{error}{''.join(skipped[:3])}") from None
    if fund is not None:
        held = dict(zip(universe.tickers, amounts.tolist(), strict=True))
        quotes = [*quotes, *_quotes_of(fund, data, universe, held, date, prior, cleaning)]
    chosen = candidates.choose(
        data,
        universe.assets,
        universe.closes,
        amounts,
        years=years,
        prior=prior,
        trust_closes=trust_closes,
        cleaning=cleaning,
    )
    if chosen:
        dependence: Any = chosen.dependence(marginals)
    else:
        if correlation is None:
            correlation = _history_alone(universe, years, trust_closes, warns=not quotes)
        dependence = estimate_correlation(marginals, correlation, quotes, **sampling)
    measure = joint_measure(marginals, dependence, quotes=quotes, margin=margin, **sampling)
    rmot = [joint_bounds(measure, each, divergence=divergence, radius=radius) for each in wanted]
    rows = tuple(compared(measure, *both) for both in zip(wanted, rmot, strict=True))
    unused = chosen.unused if chosen else ()
    result = BasketBounds(tuple(rmot), divergence, radius, amounts, universe, measure, rows, unused)
    if chosen and not quotes:
        _warn_of_references(result, were_named=references is not None)
    return result


def _warn_of_references(result: BasketBounds, were_named: bool) -> None:
    names, share = ", ".join(result.references), result.explained
    if share < _POOR_REFERENCE:
        warn(
            f"The options of {names} explain only {share:.0%} of the basket, so its price may be "
            "off by several vol points. Name a closer fund with `references=`.",
            ReferenceWarning,
        )
    elif share > _SAME_FUND and not were_named:
        warn(
            f"The basket is almost its own reference ({names}). To meet that fund's options, pass "
            "`fund=`. To test the price against them, name other funds with `references=`.",
            ReferenceWarning,
        )


def _history_alone(universe: Universe, years: float, trust_closes: bool, warns: bool) -> Any:
    if len(universe.tickers) == 1:
        return 1.0
    known = historical_correlation(
        universe.closes, until=universe.quote_date, years=years, trust_closes=trust_closes
    )
    if warns:
        warn_of_history_alone()
    return with_typical_rows(known, universe.tickers)


def _quotes_of(
    fund: str,
    data: DataFolder,
    universe: Universe,
    weights: Mapping[str, float],
    date: DateLike | None,
    prior: PriorChoice,
    cleaning: Mapping[str, Any],
) -> list[JointQuote]:
    """The fund's options at the basket's expiry, freed of arbitrage."""
    assets = Assets.of(universe.marginals, DEFAULT_PATHS)
    day, today = assets.marginals[0].smile.expiry, as_date(universe.quote_date)
    try:
        ((name, read),) = chain_readers(data, [fund], date).items()
        law = load_fund(name, read, today, [day], prior, cleaning).marginals[day]
    except RmotError as error:
        raise MissingDataError(f"The options of {fund} cannot be used. {error}") from None
    near = within_reach(law)
    if far := len(law.smile) - len(near):
        warn(f"{name}: {far} of its {len(law.smile)} quotes are too far out for paths, and unused.")
    return joint_quotes(near, weights, assets.discount)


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
    on_own_paths = not rmot.low.spots.size
    classical = classical_basket(
        measure, payoff, rmot.low.weights if on_own_paths else measure.weights
    )
    if classical and not on_own_paths:  # a rival attains its price too
        classical = replace(classical, lower=min(classical.lower, rmot.lower))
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
