"""The capital charge for a book's non-modellable risk factors, by four methods (§6)."""

import datetime as dt
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import pandas as pd

from rmot_lib.basket import JointMeasure
from rmot_lib.basket.references import ReferenceNames
from rmot_lib.basket.sampling import DEFAULT_PATHS, check_paths
from rmot_lib.errors import InputError, warn
from rmot_lib.frtb.capital import stress
from rmot_lib.frtb.capital.history import STRESS_YEAR
from rmot_lib.frtb.capital.inputs import Inputs, load_inputs
from rmot_lib.frtb.capital.scenarios import Scenarios
from rmot_lib.frtb.rules import Eligibility, basel_charge, eligibility, paper_charge
from rmot_lib.market import DataFolder
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.closes import CLOSES
from rmot_lib.market.reading.headers import split_columns
from rmot_lib.market.reading.tables import Source
from rmot_lib.runtime.devices import Device, resolve_device
from rmot_lib.runtime.threads import one_thread
from rmot_lib.transport import DEFAULT_RADIUS, Bound
from rmot_lib.transport.ball import FEW_PATHS
from rmot_lib.transport.bounds import check_ball
from rmot_lib.valuation.horizons import LONGEST_HORIZON, SHORTEST_HORIZON
from rmot_lib.valuation.positions import Book, by_name
from rmot_lib.valuation.reader import read_book, read_real_prices
from rmot_lib.valuation.valuing import described

METHODS = {
    "classical": "Classical MOT",
    "historical": "Historical stress",
    "black_scholes": "Black-Scholes",
    "rmot": "RMOT",
}
DISCLAIMER = "This is an illustration, not regulatory advice."

RealPrices = Mapping[DateLike, Iterable[DateLike]]


@dataclass(frozen=True, eq=False)
class Factor:
    """Positions of one expiry that are netted, and stressed as one.

    `losses` is by method. The classical one is an upper bound, and `attained` a lower one on it.
    """

    eligibility: Eligibility
    notional: float
    losses: Mapping[str, stress.StressLoss]
    attained: float
    measure: JointMeasure = field(repr=False)
    lowest: Bound = field(repr=False)
    scenarios: pd.DataFrame = field(repr=False)
    horizon: int = SHORTEST_HORIZON
    book: Book | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Capital:
    """Stress losses, and the charges that they add up to, in currency.

    Each of `risk_factors` holds the positions on one asset or basket at one expiry, since MAR33.16
    lets no more be netted. `factors` net all the positions of an expiry, as the paper does, and
    the `netted` result is charged on those. `horizon` is the longest of the expiries'. `stressed`
    is as in `capital`.
    """

    radius: float
    horizon: int
    factors: Mapping[dt.date, Factor] = field(repr=False)
    inputs: Inputs = field(repr=False)
    stressed: bool = False
    risk_factors: tuple[Factor, ...] = field(default=(), repr=False)

    @property
    def charges(self) -> dict[str, float]:
        """By MAR33.17, for each method. The historical one is NaN without a stress year."""
        return {method: self._aggregate(self._losses(method))[0] for method in METHODS}

    @property
    def netted(self) -> "Capital":
        """The same result with each expiry netted across assets, which Basel does not allow."""
        return replace(self, risk_factors=())

    @property
    def classical_attained(self) -> float:
        """The exact classical charge lies between this and `charges["classical"]`."""
        return self._aggregate([factor.attained for factor in self._charged])[0]

    @property
    def rmot_ceiling(self) -> float:
        """No scenario probabilities within the radius give a higher RMOT charge than this."""
        losses = (factor.losses["rmot"] for factor in self._charged)
        return self._aggregate([loss.stress_loss + loss.gap for loss in losses])[0]

    @property
    def scenarios(self) -> pd.DataFrame:
        """RMOT's worst 2.5%. For each expiry, Σ probability × loss is its netted stress loss."""
        frames = {expiry: factor.scenarios for expiry, factor in self.factors.items()}
        return pd.concat(frames, names=["expiry"]).reset_index(0).reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """One row a method: Basel's charge and its parts, then two sums of the netted losses."""
        rows, netted = [], self.netted
        for method in METHODS:
            parts = [factor.losses[method] for factor in self._charged]
            netted_charge, paper = netted._aggregate(netted._losses(method))
            rows.append(
                {
                    "method": method,
                    "valuation_uncertainty": sum(p.valuation_uncertainty for p in parts),
                    "market_move": sum(p.market_move for p in parts),
                    "charge": self.charges[method],
                    # No aggregate moves by more than the sum of its parts' moves.
                    "std_error": sum(p.std_error for p in parts),
                    "netted_charge": netted_charge,
                    "paper_formula": paper,
                }
            )
        return pd.DataFrame(rows)

    def by_expiry(self) -> pd.DataFrame:
        """One row for each method and expiry, with all its positions netted."""
        names = ("value", "valuation_uncertainty", "market_move", "stress_loss", "std_error")
        return pd.DataFrame(
            {"expiry": expiry, "method": method, "modellable": factor.eligibility.modellable}
            | {name: getattr(factor.losses[method], name) for name in names}
            for expiry, factor in self.factors.items()
            for method in METHODS
        )

    def by_risk_factor(self) -> pd.DataFrame:
        """One row a risk factor, with its stress loss by each method."""
        return pd.DataFrame(
            {"underlying": " ".join(factor.book.tickers), "expiry": factor.book.expiries[0]}
            | {"horizon": factor.horizon, "modellable": factor.eligibility.modellable}
            | {method: factor.losses[method].stress_loss for method in METHODS}
            | {"first_position": factor.book.positions[0].label}
            for factor in self._factors
            if factor.book
        )

    def by_position(self) -> pd.DataFrame:
        """One row a position, with its terms as fractions of the forward.

        `stress_loss` is what it loses in RMOT's worst scenarios for its risk factors, so the column
        adds up to their stress losses. A hedge's is negative.
        """
        values, losses = {}, {}
        for factor in self._factors:
            measure = factor.measure
            for row, share in zip(factor.book or (), factor.losses["rmot"].shares, strict=True):
                paid = row.pays_on(measure.moneyness, measure.tickers)
                values[id(row)] = measure.discount * float(measure.weights @ paid)
                losses[id(row)] = share
        return pd.DataFrame(
            {"name": name, **described(legs), "notional": sum(abs(leg.notional) for leg in legs)}
            | {"value": sum(values[id(leg)] for leg in legs)}
            | {"stress_loss": sum(losses[id(leg)] for leg in legs)}
            for name, legs in by_name(self.inputs.book).items()
        )

    def __str__(self) -> str:
        return self.to_frame().to_string(index=False, float_format="{:,.0f}".format)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format="{:,.0f}".format)

    @property
    def _factors(self) -> Iterable[Factor]:
        return self.risk_factors or self.factors.values()

    @property
    def _charged(self) -> list[Factor]:
        return [factor for factor in self._factors if not factor.eligibility.modellable]

    def _losses(self, method: str) -> list[float]:
        return [factor.losses[method].stress_loss for factor in self._charged]

    def _aggregate(self, losses: list[float]) -> tuple[float, float]:
        if any(map(math.isnan, losses)):
            return math.nan, math.nan
        losses = [max(loss, 0) for loss in losses]  # a gain under stress earns no credit
        return basel_charge(losses), paper_charge(losses, sum(f.notional for f in self._charged))


@one_thread()
def capital(
    book: Book | Source,
    data: DataFolder | str | os.PathLike[str] | None = None,
    *,
    radius: float = DEFAULT_RADIUS,
    horizon: int | None = None,
    stress_year: int = STRESS_YEAR,
    stressed: bool = False,
    real_prices: RealPrices | Source | None = None,
    prior: str = "paper",
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
    jobs: int | None = 1,
    closes: Source | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    trust_closes: bool = False,
    references: ReferenceNames = None,
    **cleaning: Any,
) -> Capital:
    """Charge a book under classical MOT, historical stress, Black-Scholes and RMOT.

    A risk factor is one asset or basket at one expiry. Its stress loss is its 97.5% expected
    shortfall over the liquidity horizon of its positions, or over `horizon` trading days.
    `stressed` calibrates RMOT's scenarios to the stress year, as MAR33.16 requires, and not to
    today's quotes. The book is that of `rmot_lib.value`, with European payoffs only.
    `real_prices` gives, by expiry, the dates of trades or committed quotes; an expiry with enough
    of them is modellable, and is not charged here. `prior` is "paper" or "jumps", and `cleaning`
    goes to `QuoteTable.clean`. `jobs` counts processes: None for as many as pay, -1 for every core.

    `closes` replace the folder's, and `trust_closes` keeps every jump in them. `columns` names
    headings of the book or the closes, and `day_first` settles their dates.
    `references` are as in `basket_bounds`.
    """
    of_book, of_closes = split_columns(columns, CLOSES.fields)
    if not isinstance(book, Book):
        book = read_book(book, columns=of_book, day_first=day_first)
    check_ball("chi2", radius)
    check_paths(paths, len(book.tickers), seed)
    if horizon is not None and horizon not in range(SHORTEST_HORIZON, LONGEST_HORIZON + 1):
        raise InputError(
            f"The horizon is from {SHORTEST_HORIZON} to {LONGEST_HORIZON} trading days, "
            f"not {horizon}."
        )
    sampling = {"paths": paths, "seed": seed, "device": resolve_device(device)}
    seen = _by_expiry(real_prices, book, day_first)
    data = data if isinstance(data, DataFolder) else DataFolder(data)
    data = data.with_closes(closes, columns=of_closes, day_first=day_first)
    inputs = load_inputs(book, data, stress_year, jobs, prior, trust_closes, references, **cleaning)
    measures = inputs.joint_measures(**sampling)
    return assess(inputs, measures, radius, horizon, seed, seen, stressed, by_risk_factor=True)


def assess(
    inputs: Inputs,
    measures: Mapping[dt.date, JointMeasure],
    radius: float = DEFAULT_RADIUS,
    horizon: int | None = None,
    seed: int = 0,
    real_prices: Mapping[dt.date, Iterable[DateLike]] | None = None,
    stressed: bool = False,
    by_risk_factor: bool = False,
) -> Capital:
    """`capital` from joint measures that are already built; by default only its `netted` result."""
    if stressed and inputs.stress is None:
        raise InputError("Stressed scenarios need closes that cover the stress year.")
    calibrated_to = inputs.stress if stressed else None

    @lru_cache(maxsize=2)  # An expiry's risk factors share them.
    def scenarios_of(expiry: dt.date, days: int) -> Scenarios:
        return stress.rmot_scenarios(measures[expiry], days, seed, calibrated_to)

    def stressed_as_one(book: Book) -> Factor:
        expiry, days = book.expiries[0], horizon or book.horizon
        measure, moves = measures[expiry], scenarios_of(expiry, days)
        lowest = stress.book_bound(book, measure, -1, radius)
        classical, attained = stress.classical_loss(book, measure)
        rmot, worst = stress.rmot_loss(book, measure, lowest, radius, days, seed, scenarios=moves)
        losses = {
            "classical": classical,
            "historical": stress.historical_loss(book, measure, inputs.stress, days),
            "black_scholes": stress.black_scholes_loss(book, measure, days, seed),
            "rmot": rmot,
        }
        test = eligibility((real_prices or {}).get(expiry, ()), inputs.quote_date)
        notional = book.gross_notional
        return Factor(test, notional, losses, attained, measure, lowest, worst, days, book)

    factors: dict[dt.date, Factor] = {}
    risk_factors: list[Factor] = []
    for expiry, measure in measures.items():
        book = inputs.book.expiring(expiry)
        _warn_of_far_strikes(book, measure)
        factors[expiry] = stressed_as_one(book)
        if by_risk_factor:
            baskets = book.by_basket()
            risk_factors += map(stressed_as_one, baskets) if baskets[1:] else [factors[expiry]]
    longest = max(factor.horizon for factor in factors.values())
    return Capital(radius, longest, factors, inputs, stressed, tuple(risk_factors))


def _warn_of_far_strikes(book: Book, measure: JointMeasure) -> None:
    for position in book:
        if not position.strike:
            continue
        above = (measure.moneyness @ position.weights(measure.tickers) > position.strike).sum()
        beyond = min(above, len(measure.weights) - above)
        if position.payoff != "forward" and beyond < FEW_PATHS:
            warn(
                f"{position.origin or position.name or 'A position'}: only {beyond} paths pass the "
                f"strike {position.strike:g}, so just the classical charge sees the risk beyond it."
            )


def _by_expiry(
    given: RealPrices | Source | None, book: Book, day_first: bool | None
) -> dict[dt.date, Iterable[DateLike]]:
    found: Any = (
        given if isinstance(given, Mapping | None) else read_real_prices(given, day_first=day_first)
    )
    seen = {as_date(expiry): dates for expiry, dates in (found or {}).items()}
    if unused := sorted(set(seen) - set(book.expiries)):
        warn(f"The book has nothing at {', '.join(map(str, unused))}, which have real prices.")
    return seen
