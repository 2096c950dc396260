"""Which measure values each row of a book, and the bounds of the rows that share one."""

import datetime as dt
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.basket import JointMeasure, basket_bounds
from rmot_lib.basket.classical import classical_basket
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.basket.references import HistoryAloneWarning, ReferenceWarning
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import InputError, RmotError, RmotWarning, warn
from rmot_lib.market import DataFolder
from rmot_lib.pricing.fitting import fit_chain
from rmot_lib.pricing.results import VALUES, Bounds
from rmot_lib.pricing.surface.fitted import Surface
from rmot_lib.transport import DEFAULT_RADIUS, Interval
from rmot_lib.transport.payoffs import kind_of
from rmot_lib.valuation.baskets import Basket, amounts, linked
from rmot_lib.valuation.kinds import AMERICAN, BARRIERS, DIGITALS, ON_SEVERAL, PATH_KINDS, VANILLAS
from rmot_lib.valuation.positions import Book, Position

Legs = Sequence[Position]


@dataclass(frozen=True)
class Measure:
    """One asset's law at a date, its paths to a date, or the joint law of `baskets` at a date."""

    kind: Literal["surface", "paths", "joint"]
    ticker: str
    dates: tuple[dt.date, ...]
    baskets: tuple[Basket, ...] = ()

    def covers(self, ticker: str) -> bool:
        return ticker == self.ticker or any(ticker in basket.tickers for basket in self.baskets)

    def __str__(self) -> str:
        dates = " and ".join(map(str, self.dates))
        joint = " with ".join(f"basket {basket}" for basket in self.baskets)
        what = {"surface": self.ticker, "paths": f"paths of {self.ticker}", "joint": joint}
        return f"{what[self.kind]} at {dates}"


@dataclass(frozen=True, eq=False)
class Piece:
    """The `VALUES` of some legs on one measure. They are `scale` times a `row` of the `result`."""

    values: Array
    result: Bounds | None = None
    row: int = 0
    scale: float = 1.0
    std_error: float = math.nan

    def explain(self) -> dict[Any, Any]:
        """The result's own explanation, at this size."""
        _, lower, upper, least, most = self.values
        if self.result is None:
            return {"width": 0.0}
        row = self.result.explain().drop(columns="payoff").iloc[self.row].to_dict()
        for name in row.keys() & {"spreads", "model", "width_after", "simulation_error"}:
            row[name] *= abs(self.scale)
        if self.scale < 0 and "lower_held_by" in row:
            row["lower_held_by"], row["upper_held_by"] = row["upper_held_by"], row["lower_held_by"]
        row |= {"classical_width": most - least} if "classical_width" in row else {}
        return row | {"width": upper - lower}


def by_measure(legs: Legs) -> dict[Measure, list[Position]]:
    """A European leg joins its position's paths or basket of the same date, if they cover it."""
    measures = [_measure_of(leg, legs) for leg in legs]
    groups = defaultdict(list)
    for leg, own in zip(legs, measures, strict=True):
        hosts = (
            other
            for other in measures
            if other.kind != "surface"
            and other.dates[-1] == leg.expiry
            and other.covers(own.ticker)
        )
        can_join = own.kind == "surface" and leg.kind not in AMERICAN
        groups[next(hosts, own) if can_join else own].append(leg)
    return dict(groups)


def _is_joint(leg: Position) -> bool:
    return len(leg.basket) > 1 or leg.kind in ON_SEVERAL


def _measure_of(leg: Position, position: Legs) -> Measure:
    if _is_joint(leg):
        others = [Basket.of(own) for own in position if _is_joint(own) and own.expiry == leg.expiry]
        return Measure("joint", "", (leg.expiry,), linked(Basket.of(leg), others))
    dates = (leg.start, leg.expiry) if leg.start else (leg.expiry,)
    return Measure("paths" if leg.kind in PATH_KINDS else "surface", next(iter(leg.basket)), dates)


@dataclass(frozen=True, eq=False)
class Market:
    """One day's data, with the choices of how to fit and bound.

    To look back, a market can be `aged` by some business days and have its spots multiplied by
    `moves`. It then keeps `struck_on`, the forwards that the first valuation met, so that a strike
    written as a fraction of the forward stays the same amount of money.
    """

    data: DataFolder
    prior: PriorChoice
    ball: Mapping[str, Any]
    sampling: Mapping[str, Any]
    of_baskets: Mapping[str, Any]
    cleaning: Mapping[str, Any]
    aged: int = 0
    moves: Mapping[str, float] = field(default_factory=dict)
    struck_on: dict[tuple[Measure, str], float] = field(default_factory=dict)
    surfaces: dict[str, Surface | RmotError] = field(default_factory=dict)

    def spot(self, ticker: str) -> float:
        return self.data.chain(ticker, **self.cleaning).spot

    def surface(self, ticker: str) -> Surface:
        if ticker not in self.surfaces:
            try:
                fitted = fit_chain(self.data.chain(ticker, **self.cleaning), self.prior)
                self.surfaces[ticker] = Surface(fitted.chain, fitted.prior, fitted.repaired)
                for sentence in fitted.prior.warnings:
                    warn(f"{ticker}: {sentence}")
            except RmotError as error:
                self.surfaces[ticker] = error
        if isinstance(found := self.surfaces[ticker], RmotError):
            raise found
        return found

    def bound(self, measure: Measure, groups: Sequence[Legs]) -> list[Piece]:
        """Each group of legs, netted."""
        dates = list(measure.dates)
        if self.aged:
            dates = np.busday_offset(np.array(dates, "M8[D]"), -self.aged, "backward").tolist()
        if measure.kind == "joint":
            return self._on_baskets(measure, dates[0], groups)
        surface, move = self.surface(measure.ticker), self.moves.get(measure.ticker, 1.0)
        if len(dates) > 1 and dates[0] <= surface.chain.quote_date:
            raise InputError(
                f"The start {measure.dates[0]} is not after the quotes of "
                f"{surface.chain.quote_date}, so the strike is already set. Enter the option as a "
                "call, put or straddle with that strike."
            )
        forward = surface.smile(dates[-1]).forward
        forward = self.struck_on.setdefault((measure, measure.ticker), forward)
        netted = [_quantities([leg.in_currency(forward, move) for leg in legs]) for legs in groups]
        # A lone payoff goes by its own name, for which the classical bounds can be sharper.
        held = [next(iter(q.items())) if len(q) == 1 else (q, 1.0) for q in netted if q]
        payoffs: list[Any] = [payoff for payoff, _ in held]
        places: list[tuple[Bounds, int]] = []
        if measure.kind == "surface":
            places = [(surface.bounds(dates[0], payoff, **self.ball), 0) for payoff in payoffs]
        elif payoffs:
            result = surface.path_bounds(dates, payoffs, **self._simulating)
            places = [(result, row) for row in range(len(payoffs))]
        pieces = [_piece(*place, scale) for place, (_, scale) in zip(places, held, strict=True)]
        pieces = [pieces.pop(0) if each else Piece(np.zeros(len(VALUES))) for each in netted]
        return [_within_legs(*each, surface, dates[0]) for each in zip(pieces, netted, strict=True)]

    @property
    def _simulating(self) -> dict[str, Any]:
        """No coverage has been learnt for paths or baskets."""
        return {"radius": self.ball.get("radius", DEFAULT_RADIUS), **self.sampling}

    def _last_price(self, ticker: str) -> float:
        try:
            return self.spot(ticker)
        except RmotError:  # A basket can do without one member's options, if it has its closes.
            if not self.data.has_closes(ticker):
                raise
            closes = self.data.closes([ticker], self.data.snapshot_date)
            if closes.empty:
                raise
            return float(closes.to_numpy()[-1, 0])

    def _on_baskets(self, measure: Measure, date: dt.date, groups: Sequence[Legs]) -> list[Piece]:
        shares = amounts(measure.baskets, self._last_price)
        tickers, signed = list(shares), np.array(list(shares.values()))
        moves = np.array([self.moves.get(ticker, 1.0) for ticker in tickers])

        def struck_on(forwards: Array) -> dict[str, float]:
            pairs = zip(tickers, forwards.tolist(), strict=True)
            return {t: self.struck_on.get((measure, t), forward) for t, forward in pairs}

        def netted(legs: Legs) -> BasketPayoff:
            def pays(moneyness: Array, forwards: Array) -> Array:
                fixed = struck_on(forwards)
                moneyness = moneyness * moves * forwards / list(fixed.values())
                restated = Book(tuple(leg.in_forward_units(fixed) for leg in legs))
                return restated.pays(moneyness, tickers)

            names = {leg.name for leg in legs}
            return BasketPayoff((len(names) == 1 and legs[0].label) or "the total", pays, signed)

        held = [legs for legs in groups if not _cancel(legs)]
        pieces: list[Piece] = []
        if held:
            choices = {"prior": self.prior, **self._simulating, **self.of_baskets, **self.cleaning}
            choices |= {"tickers": tickers, "weights": np.abs(signed)}
            with _naming(measure):
                result = basket_bounds(self.data, date, list(map(netted, held)), **choices)
            forwards = struck_on(result.measure.forwards)
            self.struck_on.update({(measure, t): forward for t, forward in forwards.items()})
            for row, (legs, own) in enumerate(zip(held, result.rmot, strict=True)):
                restated = [leg.in_forward_units(forwards) for leg in legs]
                least, most = np.sum([_classical(leg, result.measure, own) for leg in restated], 0)
                # Where paths are too few to bound it, the classical bound still holds.
                may_lose = not own.resolved and any(leg.size < 0 for leg in legs)
                lower = least if may_lose or math.isinf(own.lower) else own.lower
                upper = most if math.isinf(own.upper) else own.upper
                # A leg's least classical price comes from a search, which the ball may beat.
                values = np.array([own.price, lower, upper, min(least, lower), max(most, upper)])
                pieces.append(Piece(values, result, row, std_error=_error(own)))
        return [Piece(np.zeros(len(VALUES))) if _cancel(legs) else pieces.pop(0) for legs in groups]


@contextmanager
def _naming(measure: Measure) -> Iterator[None]:
    """A book has many baskets, so a warning about one's references must say which."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=RmotWarning) as caught:
            yield
    finally:
        for each in caught:
            prefix = f"The {measure}: " * (each.category in (ReferenceWarning, HistoryAloneWarning))
            warnings.warn(f"{prefix}{each.message}", each.category, stacklevel=1)


def _quantities(legs: Legs) -> dict[str, float]:
    """Of each payoff by name. A forward contract is a call less a put.

    A knock-in and its knock-out are together the plain option.
    """
    held: dict[str, float] = defaultdict(float)
    for leg in legs:
        if leg.kind == "forward":
            held[leg.named("call")] += leg.size
            held[leg.named("put")] -= leg.size
        else:
            held[leg.named()] += leg.size
    for name in [name for name in held if kind_of(name) in BARRIERS and "-in-" in name]:
        twin, plain = name.replace("-in-", "-out-"), name.split("-", 2)[2].rpartition(":")[0]
        if held[name] * held[twin] > 0:
            pairs = min(held[name], held[twin], key=abs)
            held[name] -= pairs
            held[twin] -= pairs
            held[plain] += pairs
    return {name: quantity for name, quantity in held.items() if quantity}


def _within_legs(piece: Piece, held: Mapping[str, float], surface: Surface, date: dt.date) -> Piece:
    """An American leg's own ask and exercise value can limit it better than netting does."""
    american = {name: size for name, size in held.items() if kind_of(name) in AMERICAN}
    if not american or len(held) == 1:
        return piece
    european = {name: size for name, size in held.items() if name not in american}
    parts: list[tuple[Any, float]] = [*american.items(), *[(european, 1.0)] * bool(european)]
    result = surface.bounds(date, [payoff for payoff, _ in parts], radius=0)
    added = np.sum([_piece(result, row, size).values for row, (_, size) in enumerate(parts)], 0)
    price, lower, upper, least, most = piece.values
    least, most = np.clip(added[3], least, lower), np.clip(added[4], upper, most)
    return replace(piece, values=np.array([price, lower, upper, least, most]))


def _cancel(legs: Legs) -> bool:
    held: dict[object, float] = defaultdict(float)
    for leg in legs:
        bought = next(iter(leg.basket)) if leg.kind == "spread" else None
        held[leg.named(), frozenset(leg.basket.items()), bought, leg.quantity is None] += leg.size
    return not any(held.values())


def _piece(result: Bounds, row: int, scale: float) -> Piece:
    values = result.to_frame()[list(VALUES)].to_numpy(float)[row]
    values = values if scale > 0 else values[[0, 2, 1, 4, 3]]  # A sale exchanges the ends.
    return Piece(scale * values + 0.0, result, row, scale, abs(scale) * _error(result.rmot[row]))


def _error(interval: Interval) -> float:
    return float(np.fmax.reduce([interval.price_error, interval.lower_error, interval.upper_error]))


def _classical(leg: Position, joint: JointMeasure, rmot: Interval) -> Array:
    """The least and the most that one leg on a joint measure can be worth."""
    if not leg.notional:
        return np.zeros(2)
    ends = np.array([-math.inf, math.inf])
    if leg.kind in DIGITALS:
        ends = joint.discount * np.array([0.0, 1.0])
    elif leg.kind in (*VANILLAS, *ON_SEVERAL):
        options, forwards = VANILLAS.get(leg.kind, (1, 0))
        name = leg.named("call") if leg.kind in VANILLAS else leg.payoff
        cheapest = rmot.low if leg.notional > 0 else rmot.high
        weights = joint.weights if cheapest.spots.size else cheapest.weights  # on these paths
        found = classical_basket(joint, leg.on_basket(joint.tickers, name), weights)
        if found is not None:
            contracts = forwards * joint.discount * (1 - leg.strike)
            ends = options * np.array([found.lower, found.upper]) + contracts
    return np.sort(leg.notional * ends)
