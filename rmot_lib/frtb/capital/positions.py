"""A book of European options on single assets and baskets."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.frtb.rules import LIQUIDITY_HORIZONS, liquidity_horizon
from rmot_lib.market.calendar import as_date

# Each payoff as so many calls and so many forward contracts, at its strike.
PAYOFFS = {"call": (1, 0), "put": (1, -1), "straddle": (2, -1), "forward": (0, 1)}

_HIGHEST_STRIKE = 5.0


@dataclass(frozen=True, kw_only=True)
class Position:
    """Pays notional × payoff(B, strike) at expiry, where B = Σ weight × S/F has a forward of 1.

    `basket` maps tickers to weights, which are rescaled to sum to 1. A short position has a
    negative notional. `risk_factors`, such as "large-cap volatility", set its `horizon`. `origin`
    is its place in a file, for messages.
    """

    basket: Mapping[str, float]
    payoff: str
    strike: float
    expiry: dt.date
    notional: float
    name: str = ""
    risk_factors: tuple[str, ...] = ()
    origin: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.payoff not in PAYOFFS:
            raise InputError(f"The payoff {self.payoff[:40]!r} is not one of {', '.join(PAYOFFS)}.")
        if not 0 < self.strike <= _HIGHEST_STRIKE:
            raise InputError(
                f"The strike {self.strike:g} is not a fraction of the forward, above 0 and up to "
                f"{_HIGHEST_STRIKE:g}: write 5% above the forward as 1.05 or 105%."
            )
        if not abs(self.notional) < 1e18:
            raise InputError(f"The notional {self.notional:g} is not an amount of money.")
        total = sum(self.basket.values())
        if not (0 < total < math.inf and min(self.basket.values()) > 0):
            raise InputError("A basket needs positive weights; to be short, sign the notional.")
        object.__setattr__(self, "basket", {t: w / total for t, w in self.basket.items()})
        object.__setattr__(self, "expiry", as_date(self.expiry))
        factors = (self.risk_factors,) if isinstance(self.risk_factors, str) else self.risk_factors
        object.__setattr__(self, "risk_factors", tuple(map(str, factors)))
        liquidity_horizon(self.risk_factors)

    @property
    def horizon(self) -> int:
        """In trading days. An option on several assets bears correlation risk, listed or not."""
        is_option = self.payoff != "forward"
        least = LIQUIDITY_HORIZONS["correlation"] if is_option and len(self.basket) > 1 else 0
        return max(liquidity_horizon(self.risk_factors, is_option=is_option), least)

    def weights(self, tickers: Sequence[str]) -> Array:
        """In the order of `tickers`, and zero for those not in the basket."""
        return np.array([self.basket.get(ticker, 0.0) for ticker in tickers])

    def value(self, level: Array | float, call: Array) -> Array:
        """The undiscounted value, given the basket's mean and the value of a call at the strike."""
        calls, forwards = PAYOFFS[self.payoff]
        return self.notional * (calls * call + forwards * (level - self.strike))

    def pays(self, level: Array) -> Array:
        """What is paid if the basket ends at `level`."""
        return self.value(level, np.maximum(level - self.strike, 0))


@dataclass(frozen=True)
class Book:
    """Positions in one currency."""

    positions: tuple[Position, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions", tuple(self.positions))
        if not self.positions:
            raise InputError("A book needs at least one position.")

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[Position]:
        return iter(self.positions)

    @property
    def nets_to_nothing(self) -> bool:
        """Whether the positions cancel, whatever the prices."""
        held: dict[object, float] = defaultdict(float)
        for position in self:
            calls, forwards = (position.notional * count for count in PAYOFFS[position.payoff])
            held[position.expiry, frozenset(position.basket.items()), position.strike] += calls
            held[position.expiry] -= forwards * position.strike
            for ticker, weight in position.basket.items():
                held[position.expiry, ticker] += forwards * weight
        return max(map(abs, held.values())) <= 1e-12 * self.gross_notional

    @property
    def tickers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(ticker for position in self for ticker in position.basket))

    @property
    def expiries(self) -> tuple[dt.date, ...]:
        return tuple(sorted({position.expiry for position in self}))

    @property
    def gross_notional(self) -> float:
        return sum(abs(position.notional) for position in self)

    @property
    def horizon(self) -> int:
        """The longest of the positions', since netted positions are stressed together."""
        return max(position.horizon for position in self)

    def expiring(self, expiry: dt.date) -> "Book":
        return Book(tuple(position for position in self if position.expiry == expiry))

    def by_basket(self) -> list["Book"]:
        """The positions on each distinct basket, which can be netted exactly."""
        groups = defaultdict(list)
        for position in self:
            weights = frozenset((t, round(w, 12)) for t, w in position.basket.items())
            groups[weights].append(position)
        return [Book(tuple(positions)) for positions in groups.values()]

    def pays(self, moneyness: Array, tickers: Sequence[str]) -> Array:
        """The net payment, for values of S/F with `tickers` along the last axis."""
        return np.sum([p.pays(moneyness @ p.weights(tickers)) for p in self], axis=0)

    def respelled(self, names: Mapping[str, Sequence[str]]) -> "Book":
        """With each ticker's weight shared equally among its new names."""
        positions = []
        for position in self:
            basket: dict[str, float] = defaultdict(float)
            for ticker, weight in position.basket.items():
                for name in names[ticker]:
                    basket[name] += weight / len(names[ticker])
            positions.append(replace(position, basket=basket))
        return Book(tuple(positions))

    def to_frame(self) -> pd.DataFrame:
        """One row a position, in the layout that `read_book` reads."""
        frame = pd.DataFrame(
            {
                "name": p.name,
                "underlying": " ".join(p.basket),
                "weights": _weights_text(list(p.basket.values())),
                "payoff": p.payoff,
                "strike": p.strike,
                "expiry": p.expiry,
                "notional": p.notional,
            }
            for p in self
        )
        if any(position.risk_factors for position in self):
            frame["risk_factors"] = ["; ".join(position.risk_factors) for position in self]
        return frame

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, formatters={"notional": "{:,.0f}".format})


def _weights_text(weights: list[float]) -> str:
    equal = math.isclose(min(weights), max(weights))
    return "" if equal else " ".join(f"{weight:.12g}" for weight in weights)
