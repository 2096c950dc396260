"""A book of options on single assets, their paths and baskets."""

import datetime as dt
import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.errors import InputError, warn
from rmot_lib.market.calendar import as_date, family
from rmot_lib.transport import Payoff
from rmot_lib.transport.dates.payoffs import PathPayoff
from rmot_lib.valuation import kinds
from rmot_lib.valuation.horizons import LIQUIDITY_HORIZONS, liquidity_horizon
from rmot_lib.valuation.kinds import VANILLAS

_HIGHEST_STRIKE = 5.0
_ODD_STRIKE = 0.1  # of the forward: a strike in currency below this may have been meant otherwise


@dataclass(frozen=True, kw_only=True)
class Position:
    """One row of a book: a payoff on the level B of a basket, or of a single asset.

    With a `notional`, B = Σ weight × S/F has a forward of 1. The weights in `basket` are rescaled
    to sum to 1, and `strike` and `barrier` are fractions of the forward. With a `quantity`,
    B = Σ weight × S. The weights are then numbers of shares, and `strike` and `barrier` are in
    currency. Either size is negative if short.

    A number that is no price stays in the name of the `payoff`, as in "power:2". `start` is when a
    forward-start option's strike is set. `risk_factors`, such as "large-cap volatility", set the
    `horizon`. `origin` is the row's place in a file, for messages.
    """

    basket: Mapping[str, float]
    payoff: str
    strike: float = 0.0
    expiry: dt.date
    notional: float = 0.0
    name: str = ""
    risk_factors: tuple[str, ...] = ()
    origin: str = field(default="", compare=False, repr=False)
    quantity: float | None = None
    barrier: float | None = None
    start: dt.date | None = None

    def __post_init__(self) -> None:
        if self.kind not in kinds.KINDS:
            listed = ", ".join(kinds.KINDS)
            raise InputError(f"The payoff {self.kind[:40]!r} is not one of {listed}.")
        if self.quantity is not None and self.notional:
            raise InputError("A position has a notional or a quantity, not both.")
        if not abs(self.size) < 1e18:
            raise InputError(f"The notional or quantity {self.size:g} is not an amount.")
        total = sum(self.basket.values())
        if not (0 < total < math.inf and min(self.basket.values()) > 0):
            raise InputError("A basket needs positive weights; to be short, sign the notional.")
        if self.quantity is None or len(self.basket) == 1:
            object.__setattr__(self, "basket", {t: w / total for t, w in self.basket.items()})
        object.__setattr__(self, "expiry", as_date(self.expiry))
        object.__setattr__(self, "start", self.start and as_date(self.start))
        factors = (self.risk_factors,) if isinstance(self.risk_factors, str) else self.risk_factors
        object.__setattr__(self, "risk_factors", tuple(map(str, factors)))
        liquidity_horizon(self.risk_factors)
        self._check_prices()
        self._check_payoff()

    def _check_prices(self) -> None:
        if self.kind not in kinds.STRUCK_AT_A_PRICE:
            if self.strike:
                raise InputError(f"Write the number in the payoff, as {self.kind}:{self.strike:g}.")
            return
        if (self.barrier is None) == (self.kind in kinds.BARRIERS):
            raise InputError(f"A {self.kind} {'has no' if self.barrier else 'needs a'} barrier.")
        for what, level in (("strike", self.strike), ("barrier", self.barrier)):
            if level is not None and self.quantity is not None and not 0 < level < math.inf:
                raise InputError(f"The {what} {level:g} is not a positive price.")
            if level is not None and self.quantity is None and not 0 < level <= _HIGHEST_STRIKE:
                raise InputError(
                    f"The {what} {level:g} is not a fraction of the forward, above 0 and up to "
                    f"{_HIGHEST_STRIKE:g}: write 5% above the forward as 1.05 or 105%. For a "
                    f"{what} in currency, give a quantity in place of the notional."
                )

    def _check_payoff(self) -> None:
        if self.kind in kinds.ON_SEVERAL:
            if self.quantity is not None:
                raise InputError(f"A {self.kind} pays on returns, so it needs a notional.")
            self.on_basket(list(self.basket), self.payoff)
        elif len(self.basket) > 1 and not self.is_european:
            raise InputError(f"A {self.kind} is on one asset, not on a basket.")
        elif self.kind not in (*VANILLAS, *kinds.AMERICAN):
            PathPayoff.of(self.named())
        if self.kind not in kinds.FORWARD_STARTS and self.start:
            raise InputError(f"A {self.kind} has no start.")
        if self.kind in kinds.FORWARD_STARTS and not (self.start and self.start < self.expiry):
            raise InputError(f"A {self.kind} needs a start before its expiry, to set its strike.")

    @property
    def kind(self) -> str:
        return self.payoff.partition(":")[0]

    @property
    def size(self) -> float:
        """The quantity, or else the notional."""
        return self.notional if self.quantity is None else self.quantity

    @property
    def is_european(self) -> bool:
        """Whether it depends only on the spots at expiry."""
        return self.kind not in (*kinds.AMERICAN, *kinds.PATH_KINDS)

    @property
    def label(self) -> str:
        return self.name or self.origin or self.terms

    @property
    def terms(self) -> str:
        """As "100 put:2200", or "notional -5,000,000 put:0.95"."""
        return f"{'notional ' * (self.quantity is None)}{self.size:,.12g} {self.named()}"

    def named(self, payoff: str = "") -> str:
        """Its payoff, or another on the same strike, as the bounds name it: "put:2200"."""
        prices = (f"{level:.12g}" for level in (self.strike, self.barrier) if level)
        return ":".join([payoff or self.payoff, *prices])

    def spelt_as(self, tickers: Sequence[str]) -> "Position":
        """With the data's own spelling of each ticker, such as BRK-B for BRK.B."""
        spellings = {family(ticker): ticker for ticker in tickers}
        return _respelled(self, {t: [spellings.get(family(t), t)] for t in self.basket})

    def in_currency(self, forward: float, move: float = 1.0) -> "Position":
        """The same contract on one asset, with a quantity.

        With a `move`, it has the value that the contract would have on that multiple of the spot.
        """
        unit = forward if self.quantity is None else 1.0
        if self.quantity is not None:
            self._warn_of_odd_strike(forward)
        return self._rescaled(unit / move, "quantity")

    def in_forward_units(self, forwards: Mapping[str, float]) -> "Position":
        """The same contract, with a notional."""
        if self.quantity is None:
            return self
        worth = {ticker: shares * forwards[ticker] for ticker, shares in self.basket.items()}
        forward = sum(worth.values())
        self._warn_of_odd_strike(forward)
        if self.strike > _HIGHEST_STRIKE * forward:
            raise InputError(
                f"{self.label}: the strike {self.strike:g} is over {_HIGHEST_STRIKE:g} times the "
                f"forward, {forward:.6g}."
            )
        return self._rescaled(1 / forward, "notional", basket=worth)

    def _rescaled(self, factor: float, size_as: str, **changes: Any) -> "Position":
        """With every price multiplied by `factor`, and the size that then pays the same."""
        size = self.size / factor if self.kind in kinds.PAYS_A_PRICE else self.size
        changes |= {"notional": 0.0, "quantity": None} | {size_as: size}
        barrier = self.barrier and self.barrier * factor
        return replace(self, strike=self.strike * factor, barrier=barrier, **changes)

    def _warn_of_odd_strike(self, forward: float) -> None:
        for what, level in (("strike", self.strike), ("barrier", self.barrier)):
            if level and level < _ODD_STRIKE * forward:
                warn(
                    f"{self.label}: the {what} {level:g} is far below the forward, "
                    f"{forward:.6g}. Beside a quantity, a {what} is in currency."
                )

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
        """A vanilla's undiscounted value, given the basket's mean and a call at the strike."""
        calls, forwards = VANILLAS[self.payoff]
        return self.notional * (calls * call + forwards * (level - self.strike))

    def pays(self, level: Array) -> Array:
        """What a European payoff with a notional pays if the basket ends at `level`."""
        if self.kind in VANILLAS:
            return self.value(level, np.maximum(level - self.strike, 0))
        return self.notional * Payoff.of(self.named())(level, 1.0)

    def pays_on(self, moneyness: Array, tickers: Sequence[str]) -> Array:
        """The same, for values of S/F with `tickers` along the last axis."""
        if self.kind not in kinds.ON_SEVERAL:
            return self.pays(moneyness @ self.weights(tickers))
        own = moneyness[..., [list(tickers).index(ticker) for ticker in self.basket]]
        payoff = self.on_basket(list(self.basket), self.payoff)
        paid = payoff(own.reshape(-1, own.shape[-1]), np.ones(own.shape[-1]))
        return self.notional * paid.reshape(own.shape[:-1])

    def on_basket(self, tickers: Sequence[str], payoff: str) -> BasketPayoff:
        """A named payoff on this basket, for a notional of 1. A spread buys its first asset."""
        weights = self.weights(tickers)
        if self.kind == "spread" and len(self.basket) == 2:
            weights = -np.sign(weights)
            weights[list(tickers).index(next(iter(self.basket)))] = 1.0
        return BasketPayoff.of(payoff, tickers, weights)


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
            if position.kind not in VANILLAS:
                held[position.expiry, *position.basket.items(), position.named()] += position.size
                continue
            calls, forwards = (position.notional * count for count in VANILLAS[position.payoff])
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
        """A row with a quantity has no notional until it is `in_forward_units`."""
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
        return np.sum([p.pays_on(moneyness, tickers) for p in self], axis=0)

    def respelled(self, names: Mapping[str, Sequence[str]]) -> "Book":
        """With each ticker's weight shared equally among its new names."""
        return Book(tuple(_respelled(position, names) for position in self))

    def to_frame(self) -> pd.DataFrame:
        """One row a position, in the layout that `read_book` reads."""
        frame = pd.DataFrame(
            {
                "name": p.name,
                "underlying": " ".join(p.basket),
                "weights": _weights_text(p),
                "payoff": p.payoff,
                "strike": p.strike or math.nan,
                "expiry": p.expiry,
                "notional": p.notional if p.quantity is None else math.nan,
            }
            for p in self
        )
        for name in ("quantity", "barrier", "start"):
            if any(getattr(position, name) is not None for position in self):
                frame[name] = [getattr(position, name) for position in self]
        if any(position.risk_factors for position in self):
            frame["risk_factors"] = ["; ".join(position.risk_factors) for position in self]
        return frame

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, formatters={"notional": "{:,.0f}".format})


def by_name(rows: Iterable[Any]) -> dict[str, list[Any]]:
    """Rows with one name are the legs of one position. A row with none goes by its number."""
    groups, spellings = defaultdict(list), dict[str, str]()
    for number, row in enumerate(rows, 1):
        # Names that look alike may differ in their spaces, or in how an accent is stored.
        name = row.name or f"(row {number})"
        plain = " ".join(unicodedata.normalize("NFKC", name).split())
        groups[spellings.setdefault(plain, name)].append(row)
    return dict(groups)


def _respelled(position: Position, names: Mapping[str, Sequence[str]]) -> Position:
    basket: dict[str, float] = defaultdict(float)
    for ticker, weight in position.basket.items():
        for name in names[ticker]:
            basket[name] += weight / len(names[ticker])
    return replace(position, basket=dict(basket))


def _weights_text(position: Position) -> str:
    weights = list(position.basket.values())
    equal = math.isclose(min(weights), max(weights))
    equal &= position.quantity is None or weights[0] == 1
    return "" if equal else " ".join(f"{weight:.12g}" for weight in weights)
