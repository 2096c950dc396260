"""A law as equally likely values: the mean of each of its quantile cells.

Cell means keep the forward exactly, and an option's price but for the one cell at its strike.
"""

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.transport import RmotMeasure


def cell_means(masses: Array, starts: Array, ends: Array, count: int) -> Array:
    """For a law that spreads each mass evenly from its start to its end, in increasing order."""
    held = masses > 0
    masses, starts, ends = masses[held] / masses.sum(), starts[held], ends[held]
    below = np.append(0, np.cumsum(masses))
    integral = np.append(0, np.cumsum(masses * (starts + ends) / 2))
    levels = np.arange(1, count) / count
    piece = np.searchsorted(below, levels, side="right") - 1
    inside = levels - below[piece]
    height = starts[piece] + (ends - starts)[piece] * inside / masses[piece] / 2
    return count * np.diff(integral[piece] + inside * height, prepend=0, append=integral[-1])


def marginal_values(measure: RmotMeasure, count: int) -> Array:
    """`count` increasing values of S/F that stand for an asset's RMOT measure.

    Each panel of the grid is spread out with its mass and mean kept. That removes the grid's atoms
    and leaves the price at every quoted strike as it was.
    """
    edges, masses, means = measure.panels()
    low, high = edges[:-1], edges[1:]
    # The part of each panel's mass that would sit at its upper end if all sat at the two ends.
    rising = masses * (means - low) / (high - low)
    pieces = [(masses - rising, rising), (low, means), (means, high)]
    mass, starts, ends = (np.column_stack(halves).ravel() for halves in pieces)
    return cell_means(mass, starts, ends, count)
