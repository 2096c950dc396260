"""The doubt about dependence: rival measures whose correlations are all lower, or all higher.

A ball small enough to be useful hardly moves a correlation, so an interval also holds the price
under each rival. Rivals have the same marginals, and meet the same joint quotes.
"""

from dataclasses import dataclass

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.basket.copula import JointMeasure, tilted_to_quotes
from rmot_lib.basket.levels import moved, suited_to_quotes, widening_direction
from rmot_lib.errors import InputError


@dataclass(frozen=True, eq=False)
class Rival:
    """`weights` on paths that end at `moneyness`, which is S/F as (paths, assets)."""

    moneyness: Array
    weights: Array


def rivals(measure: JointMeasure, amounts: Array | None) -> list[Rival]:
    """For a basket of these `amounts`, or of equal ones. The paper's copula needs a margin."""
    amounts = np.ones(len(measure.tickers)) if amounts is None else amounts
    if np.count_nonzero(amounts) < 2 or not (measure.factors or measure.margin):
        return []
    key = (amounts * np.sign(amounts[np.flatnonzero(amounts)[0]]) + 0.0).tobytes()  # puts as calls
    if key not in measure.known_rivals:
        found = (_rival(measure, move) for move in _moves(measure, amounts))
        measure.known_rivals[key] = [rival for rival in found if rival]
    return measure.known_rivals[key]


def _moves(measure: JointMeasure, amounts: Array) -> list[Array]:
    direction, given = widening_direction(amounts), measure.correlation
    if measure.factors:
        down, up = measure.factors.doubt(amounts)
        return [-(down + measure.margin) * direction, (up + measure.margin) * direction]
    below, above = given.lower - given.matrix, given.upper - given.matrix
    return [np.where(side * direction > 0, above, below) * np.abs(direction) for side in (-1, 1)]


def _rival(measure: JointMeasure, move: Array) -> Rival | None:
    """None if the joint quotes rule it out."""
    assets, ranks, quotes = measure.assets, measure.ranks, measure.quotes
    target = moved(measure.correlation.matrix, move)
    if not quotes:  # The paths' values are each asset's own law already.
        return Rival(ranks.spots(target), np.full(assets.paths, 1 / assets.paths))
    spots = ranks.spots(suited_to_quotes(assets, ranks, target, quotes, to_mids=False))
    try:
        return Rival(spots, tilted_to_quotes(assets, spots, quotes, measure.constraints.device))
    except InputError:
        return None
