"""What a joint law is built for: the baskets of one position, whatever else the book holds."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rmot_lib.valuation.positions import Position

_MOST_NAMED = 4


@dataclass(frozen=True, order=True)
class Basket:
    """Weights by ticker, in order, with a spread's second negative. They may be `in_shares`."""

    weights: tuple[tuple[str, float], ...]
    in_shares: bool

    @classmethod
    def of(cls, leg: Position) -> "Basket":
        tickers, total = sorted(leg.basket), sum(leg.basket.values())
        weights = [round(leg.basket[ticker] / total, 12) for ticker in tickers]
        if leg.kind == "spread":
            weights = [0.5, -0.5]
        return cls(tuple(zip(tickers, weights, strict=True)), leg.quantity is not None)

    @property
    def tickers(self) -> set[str]:
        return {ticker for ticker, _ in self.weights}

    def __str__(self) -> str:
        are_equal = len({weight for _, weight in self.weights}) == 1
        names = [ticker + f":{weight:.3g}" * (not are_equal) for ticker, weight in self.weights]
        more = len(names) - _MOST_NAMED
        return " ".join(names if more < 2 else [*names[:_MOST_NAMED], f"and {more} more"])


def linked(basket: Basket, others: Iterable[Basket]) -> tuple[Basket, ...]:
    """It and the others that share an asset with it, directly or through one another."""
    found, rest = {basket}, set(others)
    while near := {b for b in rest - found if any(b.tickers & own.tickers for own in found)}:
        found |= near
    return tuple(sorted(found))


def amounts(baskets: tuple[Basket, ...], spot: Callable[[str], float]) -> dict[str, float]:
    """Each asset's share of a basket's worth. Several baskets count alike, and all as bought."""
    shares: dict[str, float] = defaultdict(float)
    for basket in baskets:
        worth = {
            t: weight * spot(t) if basket.in_shares else weight for t, weight in basket.weights
        }
        gross = sum(map(abs, worth.values())) * len(baskets)
        for ticker, own in worth.items():
            shares[ticker] += (abs(own) if baskets[1:] else own) / gross
    return dict(shares)
