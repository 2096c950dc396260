"""Divergences Σ w·f(x) of a measure q = w·x from a reference w, seen from the dual side.

Each one answers: which measure is best when a node gains `gain` and divergence costs `price`?
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rmot_lib.arrays import Array

DivergenceName = Literal["chi2", "kl"]


@dataclass(frozen=True)
class Response:
    """The maximiser of Σ q·gain − price·divergence, and how it moves.

    d(weights) = curvature·(d(gain) − marginal·d(price)) + drift·d(barrier).
    """

    value: float
    weights: Array
    divergence: float
    curvature: Array
    marginal: Array
    drift: Array


class ChiSquared:
    """f(x) = (x − 1)²/allowance, with x > 0 kept by a logarithmic barrier.

    A node with a larger `allowance` may stray further from the reference at the same cost.
    """

    def __init__(self, log_reference: Array, allowance: Array | float = 1.0) -> None:
        self.reference = np.exp(log_reference)
        self.allowance = np.broadcast_to(allowance, self.reference.shape)

    def respond(self, gain: Array, price: float, barrier: float) -> Response:
        prices = price / self.allowance
        pull = gain + 2 * prices
        root = np.hypot(pull, np.sqrt(8 * prices * barrier))
        spread = root + np.abs(pull)  # the two forms of the root below avoid cancellation
        ratio = np.where(pull > 0, spread / (4 * prices), 2 * barrier / spread)
        weights = self.reference * ratio
        marginal = 2 * (ratio - 1) / self.allowance
        divergence = float((self.reference * (ratio - 1)) @ marginal / 2)
        value = weights @ gain - price * divergence + barrier * (self.reference @ np.log(ratio))
        return Response(value, weights, divergence, weights / root, marginal, self.reference / root)

    def distance(self, weights: Array) -> float:
        held = self.reference > 0
        excess = weights[held] - self.reference[held]
        return float(excess @ (excess / self.reference[held] / self.allowance[held]))

    def conjugate(self, gain: Array, price: float) -> float:
        """The `value` of a response with no barrier."""
        prices = price / self.allowance
        excess = np.maximum(gain / (2 * prices), -1)
        return float(self.reference @ gain + (self.reference * excess) @ (gain - prices * excess))

    def first_price(self, gain: Array) -> float:
        return 0.0

    def safe_step(self, response: Response, change: Array, price: float) -> float:
        return 1.0


class KullbackLeibler:
    """f(x) = x·log x − x + 1, whose best response is an exponential tilt."""

    def __init__(self, log_reference: Array) -> None:
        self.log_reference = log_reference
        self.reference = np.exp(log_reference)

    def respond(self, gain: Array, price: float, barrier: float) -> Response:
        tilt = gain / price
        weights = np.exp(self.log_reference + tilt)
        mass = float(weights.sum())
        divergence = float(weights @ tilt) - mass + 1
        return Response(price * (mass - 1), weights, divergence, weights / price, tilt, 0 * tilt)

    def distance(self, weights: Array) -> float:
        held = weights > 0
        tilt = np.log(weights[held]) - self.log_reference[held]
        return float(weights[held] @ tilt - weights.sum() + 1)

    def conjugate(self, gain: Array, price: float) -> float:
        return self.respond(gain, price, 0).value

    def first_price(self, gain: Array) -> float:
        """A price at which no far node is tilted above the square root of its weight."""
        return float(np.max(2 * gain / (2 - self.log_reference)))

    def safe_step(self, response: Response, change: Array, price: float) -> float:
        """Newton cannot see nodes of negligible weight, so stop before one of them takes over."""
        room = np.maximum(-12 - self.log_reference - response.marginal, 4)
        return 1 / max(float(np.max(change / room)) / price, 1)


Divergence = ChiSquared | KullbackLeibler
DIVERGENCES: dict[str, type[Divergence]] = {"chi2": ChiSquared, "kl": KullbackLeibler}


def divergence_from(
    name: DivergenceName, log_reference: Array, allowance: Array | float
) -> Divergence:
    """Only χ² has an `allowance`."""
    return (
        ChiSquared(log_reference, allowance) if name == "chi2" else KullbackLeibler(log_reference)
    )
