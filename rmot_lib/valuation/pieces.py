"""Value every position that can be valued, and keep the reason for each that cannot."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import RmotError
from rmot_lib.valuation.measures import Legs, Market, Measure, Piece, by_measure


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each position's piece on each of its measures, and all of a measure's `netted`."""

    of: dict[str, dict[Measure, Piece]] = field(default_factory=dict)
    netted: dict[Measure, Piece] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def values(self, name: str) -> Array:
        return np.sum([piece.values for piece in self.of[name].values()], axis=0)


def value_pieces(market: Market, positions: Mapping[str, Legs], *, net: bool = True) -> Pieces:
    """A position that fails on one measure is left out of all, so no total holds half of it."""
    problems: dict[str, str] = {}
    known: dict[tuple[Measure, tuple[str, ...]], list[Piece]] = {}
    while True:
        sharing: dict[Measure, dict[str, Legs]] = defaultdict(dict)
        for name, legs in positions.items():
            for measure, own in by_measure(legs).items() if name not in problems else ():
                sharing[measure][name] = own
        found = Pieces(problems=problems)
        for measure, groups in sharing.items():
            everything = [leg for legs in groups.values() for leg in legs]
            asked = [*groups.values(), *[everything] * (net and len(groups) > 1)]
            key = (measure, tuple(groups))
            try:
                known[key] = known.get(key) or market.bound(measure, asked)
            except RmotError as error:
                problems |= _at_fault(market, measure, groups) or dict.fromkeys(groups, str(error))
                break
            for name, piece in zip(groups, known[key], strict=False):
                found.of.setdefault(name, {})[measure] = piece
            if net:
                found.netted[measure] = known[key][-1]
        else:
            return found


def _at_fault(market: Market, measure: Measure, groups: Mapping[str, Legs]) -> dict[str, str]:
    """Those that fail alone. A missing chain is sought first, since that costs no paths."""
    for is_quick in (True, False):
        faults = {}
        for name, legs in groups.items():
            try:
                if is_quick:
                    for ticker in {ticker for leg in legs for ticker in leg.basket}:
                        market.spot(ticker)
                elif len(groups) > 1:
                    market.bound(measure, [legs])
            except RmotError as error:
                faults[name] = str(error)
        if faults:
            return faults
    return {}
