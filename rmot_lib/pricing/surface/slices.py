"""A surface at one date: its law, and the quotes that bound it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market import Repair, Smile
from rmot_lib.market.repair.across import changed_strikes
from rmot_lib.pricing.surface.laws import Law
from rmot_lib.transport import GridPrior, Interval, Payoff, RmotMeasure
from rmot_lib.transport.classical import GRID, classical_strip

_CELLS_A_PANEL = 3
LEAST_SLACK = 0.49  # of a spread. Every bid is given so much room, and a repaired one has more.


@dataclass(frozen=True, eq=False)
class Slice:
    """The law of a listed expiry, whose quotes were `given` and then repaired to `smile`."""

    smile: Smile
    prior: GridPrior
    law: Law
    given: Smile | None = field(default=None, kw_only=True)

    @property
    def repairs(self) -> tuple[Array, Array]:
        """The strikes that the repair dropped, and those that it widened."""
        return changed_strikes(self.given or self.smile, self.smile, LEAST_SLACK + 1e-6)

    @property
    def was_repaired(self) -> bool:
        return any(map(len, self.repairs))

    @cached_property
    def measure(self) -> "LawMeasure":
        return LawMeasure.of(self, self.edges)

    def classical(self, payoffs: Sequence[Payoff]) -> tuple[Interval, ...]:
        """A payoff that does not say where it breaks is tried on the law's own nodes too."""
        is_blind = not all(payoff.breaks for payoff in payoffs)
        nodes = self.measure.nodes if is_blind else GRID[:0]
        return classical_strip(self.smile, payoffs, np.union1d(GRID, nodes[nodes < GRID[-1]]))

    def untilted(self, log_moneyness: Array) -> Array:
        """The log density that the law is a tilt of."""
        return self.prior.log_density(log_moneyness)

    @cached_property
    def edges(self) -> Array:
        """A fine grid of S/F that includes the forward and the quoted strikes."""
        panels = self.prior.log_edges
        places = np.linspace(0, len(panels) - 1, _CELLS_A_PANEL * (len(panels) - 1) + 1)
        grid = np.exp(np.interp(places, np.arange(len(panels)), panels))
        return np.union1d(grid[np.abs(grid - 1) > 1e-9], np.append(self.smile.moneyness, 1))


@dataclass(frozen=True, eq=False)
class LawMeasure(RmotMeasure):
    """A slice's law as one node in each cell, which prices every option at `edges` exactly."""

    source: Slice = field(repr=False)
    edges: Array = field(repr=False)

    @classmethod
    def of(cls, source: Slice, edges: Array) -> "LawMeasure":
        nodes, weights = source.law.cells(edges)
        weights = weights / weights.sum()
        log_prior = source.untilted(np.log(nodes)) + np.log(np.diff(edges) / nodes)
        smile = source.smile
        prices = source.law.at(smile.moneyness).price
        given = source.given or smile
        spreads = np.interp(smile.strikes, given.strikes, given.asks - given.bids)
        widening = (smile.asks - smile.bids - spreads) * np.isin(smile.strikes, source.repairs[1])
        return cls(
            kl=float(weights @ (np.log(weights) - log_prior)),
            residual=float(np.max([smile.bids - prices, prices - smile.asks], initial=0)),
            gap=math.nan,
            repair=Repair(smile, widening, prices),
            prior=source.prior,
            nodes=nodes,
            log_weights=np.log(weights),
            log_prior=log_prior,
            tail_start=math.inf,
            source=source,
            edges=edges,
        )

    def panels(self) -> tuple[Array, Array, Array]:
        return self.edges, self.weights, self.nodes

    def with_nodes(self, moneyness: Sequence[float] | Array) -> "LawMeasure":
        points = np.asarray(moneyness, dtype=float)
        points = points[(points > self.edges[0]) & (points < self.edges[-1])]
        if np.isin(points, self.edges).all():
            return self
        return LawMeasure.of(self.source, np.union1d(self.edges, points))


def with_quotes(smile: Smile, moneyness: Array, bids: Array, asks: Array) -> Smile:
    return replace(smile, strikes=moneyness * smile.forward, bids=np.minimum(bids, asks), asks=asks)
