"""Several assets at one expiry: their correlation, a joint measure, and bounds on baskets."""

from rmot_lib.basket.bounds import JointBound, JointInterval, joint_bound, joint_bounds
from rmot_lib.basket.copula import JointMeasure, joint_measure
from rmot_lib.basket.correlation import Correlation, historical_correlation
from rmot_lib.basket.covariance import (
    match_correlation,
    rough_covariance,
    simulate_rough_covariance,
)
from rmot_lib.basket.implied import estimate_correlation
from rmot_lib.basket.payoffs import JointQuote, read_joint_quotes
from rmot_lib.basket.pricing import BasketBounds, basket_bounds
from rmot_lib.basket.universe import Universe, load_universe
from rmot_lib.moved import old_submodules

__all__ = [
    "BasketBounds",
    "Correlation",
    "JointBound",
    "JointInterval",
    "JointMeasure",
    "JointQuote",
    "Universe",
    "basket_bounds",
    "estimate_correlation",
    "historical_correlation",
    "joint_bound",
    "joint_bounds",
    "joint_measure",
    "load_universe",
    "match_correlation",
    "read_joint_quotes",
    "rough_covariance",
    "simulate_rough_covariance",
]

__getattr__ = old_submodules(__name__)
