"""One definition of the stress loss, applied with four ways of saying what can happen.

The stress loss of some netted positions is the 97.5% expected shortfall of their value at
the horizon, measured from today's value. It is the sum of two parts. Valuation uncertainty is how
far today's value may be too high. The market move is the further loss over the horizon.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket import JointMeasure, joint_bound
from rmot_lib.basket.bounds import joint_ball
from rmot_lib.errors import ConvergenceError
from rmot_lib.frtb.capital.classical import attained_payment, least_payment
from rmot_lib.frtb.capital.history import StressYear
from rmot_lib.frtb.capital.scenarios import (
    Law,
    Scenarios,
    calibrated_to,
    historical_scenarios,
    lognormal,
    rough_scenarios,
)
from rmot_lib.frtb.rules import TAIL, tail_weights
from rmot_lib.transport import Bound
from rmot_lib.valuation.positions import Book


@dataclass(frozen=True)
class StressLoss:
    """In currency, as present values. `std_error` is NaN where nothing is simulated.

    For RMOT, no probabilities in the ball give a market move more than `gap` above this one.
    `shares` are the parts of its stress loss that fall on each row of the book.
    """

    value: float
    valuation_uncertainty: float
    market_move: float
    std_error: float = math.nan
    gap: float = 0.0
    shares: tuple[float, ...] = ()

    @property
    def stress_loss(self) -> float:
        return self.valuation_uncertainty + self.market_move


def book_bound(book: Book, measure: JointMeasure, side: int, radius: float) -> Bound:
    """One end of the RMOT interval for the netted positions, as a single payoff."""
    if book.nets_to_nothing:
        return Bound(0.0, weights=measure.weights)

    def netted_book(spots: Array) -> Array:
        return book.pays(spots / measure.forwards, measure.tickers)

    return joint_bound(measure, netted_book, side, radius=radius)


def rmot_loss(
    book: Book,
    measure: JointMeasure,
    lowest: Bound,
    radius: float,
    days: int,
    seed: int,
    stress: StressYear | None = None,
    scenarios: Scenarios | None = None,
) -> tuple[StressLoss, pd.DataFrame]:
    """With prices from the measure of the `lowest` value, and the scenarios that give the loss.

    With a `stress` year, the scenarios are calibrated to it. `scenarios` spares making them again.
    """
    centre, law = _law(measure, measure.weights), _law(measure, lowest.weights)
    if lowest.spots.size:  # it is attained under another dependence, on other paths
        law = replace(law, moneyness=lowest.spots / measure.forwards)
    value, scenarios = centre.value(book), scenarios or rmot_scenarios(measure, days, seed, stress)
    losses = value - law.values(book, scenarios)
    weights, ceiling = _least_favourable(measure, losses, radius)
    tail = tail_weights(losses, weights)
    uncertainty = value - law.value(book)
    error = math.hypot(_shortfall_error(losses, weights, tail), lowest.std_error)
    move = float(tail @ losses) - uncertainty
    worst = Scenarios(
        scenarios.forwards[tail > 0], scenarios.vols[tail > 0], scenarios.left, tail[tail > 0]
    )
    rows = (Book((position,)) for position in book)
    shares = tuple(
        centre.value(row) - float(worst.weights @ law.values(row, worst)) for row in rows
    )
    gap = max(ceiling - float(tail @ losses), 0)
    loss = StressLoss(value, uncertainty, move, error, gap, shares)
    return loss, _tail_scenarios(measure, scenarios, losses, tail)


def rmot_scenarios(
    measure: JointMeasure, days: int, seed: int, stress: StressYear | None
) -> Scenarios:
    scenarios = rough_scenarios(measure, days, seed)
    return calibrated_to(stress, scenarios, measure, days) if stress else scenarios


def _least_favourable(measure: JointMeasure, losses: Array, radius: float) -> tuple[Array, float]:
    """The probabilities in the ball that give most weight to losses beyond the value at risk.

    The measure with the lowest value would not do: it may well have a thinner tail than Q*.
    The second result is a ceiling on the shortfall over the whole ball.
    """
    tail = tail_weights(losses, measure.weights)
    ball = replace(joint_ball(measure, radius), discount=1.0)  # losses are present values already
    found = ball.bound(_excess(losses, tail), side=1)
    if not found.converged:
        raise ConvergenceError(
            f"The worst shortfall at radius {radius:g} did not converge: use a smaller radius or "
            "more paths."
        )
    return found.weights, float(losses[tail > 0].min()) + found.value


def black_scholes_loss(book: Book, measure: JointMeasure, days: int, seed: int) -> StressLoss:
    """One model, so no valuation uncertainty; and no move in volatility."""
    law, scenarios = lognormal(measure, days, seed)
    losses = law.value(book) - law.values(book, scenarios)
    tail = tail_weights(losses, scenarios.weights)
    error = _shortfall_error(losses, scenarios.weights, tail)
    return StressLoss(law.value(book), 0.0, float(tail @ losses), error)


def historical_loss(
    book: Book, measure: JointMeasure, stress: StressYear | None, days: int
) -> StressLoss:
    """The stress year's moves, with the book valued under the RMOT measure."""
    law = _law(measure, measure.weights)
    if stress is None:
        return StressLoss(law.value(book), math.nan, math.nan)
    scenarios = historical_scenarios(measure, stress, days)
    losses = law.value(book) - law.values(book, scenarios)
    return StressLoss(law.value(book), 0.0, float(tail_weights(losses, scenarios.weights) @ losses))


def classical_loss(book: Book, measure: JointMeasure) -> tuple[StressLoss, float]:
    """The bound over all laws, and the stress loss under the worst one that was found."""
    value = _law(measure, measure.weights).value(book)
    smiles = {t: m.smile for t, m in zip(measure.tickers, measure.marginals, strict=True)}
    lowest, stressed = (measure.discount * least_payment(book, smiles, p) for p in (1, TAIL))
    attained = value - measure.discount * attained_payment(book, smiles)
    move = math.inf if math.isinf(stressed) else lowest - stressed
    return StressLoss(value, value - lowest, move), attained


def _law(measure: JointMeasure, weights: Array) -> Law:
    return Law(measure.tickers, measure.moneyness, weights, measure.discount)


def _excess(losses: Array, tail: Array) -> Array:
    """The shortfall is the value at risk plus the mean of this (Rockafellar and Uryasev)."""
    return np.maximum(losses - losses[tail > 0].min(), 0) / TAIL


def _shortfall_error(losses: Array, weights: Array, tail: Array) -> float:
    """From each scenario's influence, as if they were independent."""
    excess = _excess(losses, tail)
    return float(np.linalg.norm(weights * (excess - weights @ excess)))


def _tail_scenarios(
    measure: JointMeasure, scenarios: Scenarios, losses: Array, tail: Array
) -> pd.DataFrame:
    rows = np.flatnonzero(tail)[np.argsort(-losses[tail > 0])]
    columns = {"probability": tail[rows], "loss": losses[rows]}
    for asset, ticker in enumerate(measure.tickers):
        columns[f"{ticker} forward"] = scenarios.forwards[rows, asset]
        columns[f"{ticker} vol"] = scenarios.vols[rows, asset]
    return pd.DataFrame(columns)
