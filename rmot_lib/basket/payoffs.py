"""Payoffs on several assets, their names on the command line, and quotes for them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.calendar import family
from rmot_lib.market.reading.tables import Source, read_table
from rmot_lib.transport.payoffs import position_name

Weights = Sequence[float] | Array | Mapping[str, float] | None

_RAINBOWS = ("best-of", "worst-of", "best-of-put", "worst-of-put")
_STRUCK = ("call", "put", "spread", *_RAINBOWS)
KINDS = (*_STRUCK, "covariance")
_USAGE = f"{', '.join(f'{kind}:K' for kind in _STRUCK)} or covariance"


@dataclass(frozen=True)
class Rainbow:
    """A call or a put on the best or the worst of several values of S/F."""

    strike: float
    is_call: bool
    on_best: bool

    @property
    def pays_on_any(self) -> bool:
        """Whether one asset beyond the strike is enough."""
        return self.is_call == self.on_best

    def __call__(self, spots: Array) -> Array:
        excess = (spots.max(axis=1) if self.on_best else spots.min(axis=1)) - self.strike
        return np.maximum(excess if self.is_call else -excess, 0)


@dataclass(frozen=True, eq=False)
class BasketPayoff:
    """`function(S/F, forwards)` pays on each row of S/F. `amounts` is None for a user's function.

    With a `strike` it is max(amounts·S/F − strike, 0). That form has classical bounds, and so
    has a `rainbow` on the assets with an amount.
    """

    name: str
    function: Callable[[Array, Array], Any]
    amounts: Array | None = None
    strike: float | None = None
    rainbow: Rainbow | None = None

    @classmethod
    def of(cls, payoff: "PayoffLike", tickers: Sequence[str], weights: Weights) -> "BasketPayoff":
        """From a name such as "call:1.05", a function of (paths, assets) spots in currency, or
        {payoff: quantity}."""
        if isinstance(payoff, BasketPayoff):
            return payoff
        if isinstance(payoff, Mapping):
            legs = [(cls.of(leg, tickers, weights), size) for leg, size in payoff.items()]
            return cls(position_name(legs), lambda *at: sum(size * leg(*at) for leg, size in legs))
        if isinstance(payoff, str):
            return _build(*parse_payoff(payoff), amounts_of(weights, tickers))
        if not callable(payoff):
            raise InputError(f"A payoff is a name such as call:1.05 or a function, not {payoff!r}.")
        function, name = payoff, getattr(payoff, "__name__", "payoff").strip("<>")
        return cls(name, lambda spots, forwards: function(spots * forwards))

    def __call__(self, spots: Array, forwards: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(spots, forwards), dtype=float)
        if values.shape != (len(spots),):
            raise InputError(
                f"Payoff {self.name} must turn spots of shape {spots.shape} into one number a "
                f"path, but gave shape {values.shape}."
            )
        if not (np.abs(values) < 1e150).all():
            raise InputError(f"Payoff {self.name} is not a finite number on every path.")
        return values


PayoffLike = BasketPayoff | str | Callable[[Any], Any] | Mapping[Any, float]


@dataclass(frozen=True)
class JointQuote:
    """The bid and ask, as present values, of a named payoff on `weights`, an amount a ticker."""

    payoff: str
    bid: float
    ask: float
    weights: Mapping[str, float]

    def __post_init__(self) -> None:
        parse_payoff(self.payoff)
        if not -math.inf < self.bid <= self.ask < math.inf:
            raise InputError(
                f"The joint quote of {self.payoff} needs a bid no higher than its ask."
            )
        if not isinstance(self.weights, Mapping) or sum(map(bool, self.weights.values())) < 2:
            raise InputError(f"The joint quote of {self.payoff} needs weights for two tickers.")

    def on(self, tickers: Sequence[str]) -> BasketPayoff:
        return BasketPayoff.of(self.payoff, tickers, self.weights)

    def amounts(self, tickers: Sequence[str]) -> Array:
        """What its payoff holds of each asset, with a sold leg negative."""
        amounts = self.on(tickers).amounts
        assert amounts is not None
        return amounts


def read_joint_quotes(source: Source) -> list[JointQuote]:
    """From columns payoff, bid, ask and weights, the last written as `SPY=0.5 QQQ=0.5`."""
    fields = ("payoff", "bid", "ask", "weights")
    table = read_table(source, {name: (name,) for name in fields}, fields)
    quotes = []
    rows = zip(table.text("payoff"), table.numbers("bid"), table.numbers("ask"), strict=True)
    for row, (payoff, bid, ask) in enumerate(rows):
        try:
            weights: Any = parse_weights(table.text("weights").iloc[row])
            quotes.append(JointQuote(payoff, float(bid), float(ask), weights))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
    return quotes


def parse_weights(text: str) -> list[float] | dict[str, float]:
    """From `0.6,0.4` or `SPY=0.6,QQQ=0.4`; spaces and semicolons separate too."""
    items = [item.rpartition("=") for item in text.replace(",", " ").replace(";", " ").split()]
    names = [name for name, _, _ in items]
    try:
        numbers = [float(number) for _, _, number in items]
    except ValueError:
        numbers = []
    if not numbers or (any(names) and not (all(names) and len(set(names)) == len(names))):
        raise InputError(f"Weights {text!r} are not like 0.6,0.4 or SPY=0.6,QQQ=0.4.")
    return dict(zip(names, numbers, strict=True)) if any(names) else numbers


def read_weights(source: Source, fund: str | None = None) -> dict[str, float]:
    """From columns ticker and weight. With a column fund as well, `fund` picks its rows."""
    headings = {"ticker": ("ticker", "symbol"), "weight": ("weight",), "fund": ("fund",)}
    table = read_table(source, headings, ("ticker", "weight"))
    table.refuse_half_rows()
    funds = table.text("fund") if table.has("fund") else None
    if funds is not None and fund is None and funds.nunique() > 1:
        raise InputError(
            f"The weights are of several funds, {', '.join(funds.unique())}. Keep one fund's rows "
            "in the file, or name it with `fund=`, which also imposes its own quotes."
        )
    weights: dict[str, float] = {}
    for row, (ticker, weight) in enumerate(
        zip(table.text("ticker"), table.fractions("weight"), strict=True)
    ):
        if funds is not None and fund is not None and family(funds.iloc[row]) != family(fund):
            continue
        if not ticker or ticker in weights or not math.isfinite(weight):
            raise InputError(f"{table.where(row)}: each row needs a new ticker and its weight.")
        weights[ticker] = float(weight)
    if not weights:
        raise InputError(f"There are no weights{f' of {fund}' if fund else ''} in the file.")
    return weights


def amounts_of(weights: Weights, tickers: Sequence[str]) -> Array:
    """Each asset's share of the basket at its forward; by default equal, and 1 in all."""
    if weights is None:
        return np.full(len(tickers), 1 / len(tickers))
    if hasattr(weights, "items"):
        named = {family(name): value for name, value in weights.items()}
        known = [family(ticker) for ticker in tickers]
        if unknown := [name for name, _ in weights.items() if family(name) not in known]:
            raise InputError(f"{', '.join(unknown)} has a weight but is not among the assets.")
        weights = [named.get(name, 0.0) for name in known]
    try:
        amounts = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("Weights must be numbers.") from None
    if amounts.shape != (len(tickers),):
        raise InputError(f"There are {amounts.size} weights for {len(tickers)} tickers.")
    if not (np.isfinite(amounts).all() and amounts.any()):
        raise InputError("Weights must be finite numbers, and not all zero.")
    return amounts


def parse_payoff(text: str) -> tuple[str, str, float]:
    """The tidied name, its kind and its strike."""
    kind, _, argument = (part.strip() for part in str(text).lower().partition(":"))
    if kind == "covariance" and not argument:
        return kind, kind, 0.0
    if kind not in _STRUCK:
        raise InputError(f"Unknown payoff {text!r}: use {_USAGE}.")
    try:
        strike = float(argument)
    except ValueError:
        strike = math.nan
    if strike == 0 and kind != "spread":
        raise InputError(
            f"The strike of payoff {text!r} must be above 0, as it is a fraction of the forward. "
            f"For a strike of next to nothing, write {kind}:0.0001."
        )
    if not (-10 <= strike <= 10 if kind == "spread" else 0 < strike <= 10):
        raise InputError(
            f"The strike of payoff {text!r} must be a fraction of the forward, such as "
            f"{kind}:{0 if kind == 'spread' else 1.05}, and at most 10."
        )
    return f"{kind}:{argument}", kind, strike


def _build(name: str, kind: str, strike: float, amounts: Array) -> BasketPayoff:
    held, notional = np.flatnonzero(amounts), float(amounts.sum())
    if kind == "spread":
        legs = _legs(amounts)
        return _option(name, legs, strike * legs[legs > 0].sum())
    if notional <= 0 or (kind not in ("call", "put") and amounts.min() < 0):
        raise InputError(f"Payoff {name} needs a long basket; for a long-short one use spread:K.")
    if kind in ("call", "put"):
        side = 1 if kind == "call" else -1
        return _option(name, side * amounts, side * strike * notional)
    if kind == "covariance":
        if len(held) != 2:
            raise InputError(f"Payoff covariance needs two assets, not {len(held)}.")
        return BasketPayoff(name, lambda x, _: notional * np.log(x[:, held]).prod(axis=1), amounts)
    rainbow = Rainbow(strike, is_call=not kind.endswith("put"), on_best=kind.startswith("best"))
    return BasketPayoff(name, lambda x, _: notional * rainbow(x[:, held]), amounts, rainbow=rainbow)


def _legs(amounts: Array) -> Array:
    """Signed weights are the legs. Of two long assets, the first is bought and the second sold."""
    if amounts.min() < 0 < amounts.max():
        return amounts
    held = np.flatnonzero(amounts)
    if len(held) != 2 or amounts.min() < 0:
        raise InputError("A spread needs two assets, or weights of both signs.")
    legs = np.zeros_like(amounts)
    legs[held] = amounts.sum(), -amounts.sum()
    return legs


def _option(name: str, amounts: Array, strike: float) -> BasketPayoff:
    return BasketPayoff(name, lambda x, _: np.maximum(x @ amounts - strike, 0), amounts, strike)
