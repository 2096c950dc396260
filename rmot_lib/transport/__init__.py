"""Measures that price the quotes, and bounds on what else they can price."""

from rmot_lib.moved import old_submodules
from rmot_lib.transport.bounds import DEFAULT_RADIUS, divergence_bounds, strip_bounds
from rmot_lib.transport.classical import classical_bounds
from rmot_lib.transport.payoffs import Payoff
from rmot_lib.transport.priors import GridPrior, Prior, SamplePrior
from rmot_lib.transport.results import Bound, Hedge, Interval
from rmot_lib.transport.tilt import RmotMeasure, tilt

__all__ = [
    "DEFAULT_RADIUS",
    "Bound",
    "GridPrior",
    "Hedge",
    "Interval",
    "Payoff",
    "Prior",
    "RmotMeasure",
    "SamplePrior",
    "classical_bounds",
    "divergence_bounds",
    "strip_bounds",
    "tilt",
]

__getattr__ = old_submodules(__name__)
