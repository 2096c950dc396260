"""Continuous laws of S/F with mean 1, read at any strike to full relative precision."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from rmot_lib.arrays import Array

TINY = 1e-300
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_WIDEST = 70.0  # in log-moneyness, beyond the ends of any grid


class Reading(NamedTuple):
    """At each strike K/F: the probability on each side, the out-of-the-money price, the density."""

    below: Array
    above: Array
    price: Array
    density: Array

    @property
    def log_odds(self) -> Array:
        """Rises with the strike, and keeps its digits in both tails."""
        return np.log(np.maximum(self.below, TINY)) - np.log(np.maximum(self.above, TINY))


class Law(ABC):
    @abstractmethod
    def at(self, strikes: Array) -> Reading:
        """For a flat array of positive strikes K/F."""

    def quantile(self, levels: Array) -> Array:
        def excess(log_strikes: Array, log_odds: Array) -> Array:
            return self.at(np.exp(log_strikes)).log_odds - log_odds

        return np.exp(rising_root(excess, special.logit(levels)))

    def cells(self, edges: Array) -> tuple[Array, Array]:
        """The mean and the probability of each cell between `edges`, of which 1 must be one.

        As a discrete law these have the same mean, and the same option prices at every edge.
        """
        below, above, price, _ = self.at(edges)
        widths = np.diff(edges)
        is_left = edges[1:] <= 1
        masses = np.maximum(np.where(is_left, np.diff(below), -np.diff(above)), TINY)
        short_of_top = (np.diff(price) - below[:-1] * widths) / masses
        past_bottom = (-np.diff(price) - above[1:] * widths) / masses
        offsets = np.where(is_left, widths - short_of_top, past_bottom)
        # Rounding decides the mean of a cell that holds next to nothing.
        return edges[:-1] + np.clip(offsets, 0.01 * widths, 0.99 * widths), masses


def rising_root(function: Callable[[Array, Array], Array], argument: Array) -> Array:
    """Where `function(x, argument)`, which rises with the log-ratio x, crosses zero."""
    from scipy.optimize import elementwise  # Slow to import, and no listed date's price needs it.

    tolerances = {"xatol": 1e-14, "fatol": 1e-13}
    found = elementwise.find_root(
        function, (-_WIDEST, _WIDEST), args=(argument,), tolerances=tolerances
    )
    # With no crossing the answer lies past the end of the law's range, on the side that is nearer.
    nearer_end = np.where(found.f_bracket[0] > 0, -_WIDEST, _WIDEST)
    return np.where(found.success, found.x, nearer_end)


def gauss_rule(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights, a row for each interval."""
    halves = (ends - starts)[:, None] / 2
    return starts[:, None] + halves * (1 + _POINTS), np.abs(halves) * _WEIGHTS


class DensityLaw(Law):
    """From the log density of log S, which is smooth between `log_edges` and ends with them.

    It is rescaled to have mass 1 and mean 1. Each tail is summed from its own end.
    """

    def __init__(self, log_density: Callable[[Array], Array], log_edges: Array) -> None:
        points, rule = gauss_rule(log_edges[:-1], log_edges[1:])
        log_masses = np.log(rule) + log_density(points)
        self._given = log_density
        self._log_mass = float(special.logsumexp(log_masses))
        self._log_mean = float(special.logsumexp(log_masses + points)) - self._log_mass
        self.log_edges = log_edges - self._log_mean
        self.edges = np.exp(self.log_edges)

        masses = np.exp(log_masses - self._log_mass)
        spots = np.exp(points - self._log_mean)
        widths = np.diff(self.edges)
        self._below = _sums_from_the_left(masses.sum(1))
        self._above = _sums_from_the_right(masses.sum(1))
        own_puts = (masses * (self.edges[1:, None] - spots)).sum(1)
        own_calls = (masses * (spots - self.edges[:-1, None])).sum(1)
        self._puts = _sums_from_the_left(own_puts + self._below[:-1] * widths)
        self._calls = _sums_from_the_right(own_calls + self._above[1:] * widths)

    def log_density(self, log_moneyness: Array) -> Array:
        return self._given(log_moneyness + self._log_mean) - self._log_mass

    def at(self, strikes: Array) -> Reading:
        logs = np.clip(np.log(strikes), self.log_edges[0], self.log_edges[-1])
        is_call = strikes >= 1
        panel = np.clip(np.searchsorted(self.log_edges, logs) - 1, 0, len(self.edges) - 2)
        outer = panel + is_call
        points, rule = gauss_rule(self.log_edges[outer], logs)
        densities = np.exp(self.log_density(np.column_stack([points, logs])))
        masses = rule * densities[:, :-1]

        beyond = np.where(is_call, self._above[outer], self._below[outer])
        price = np.where(is_call, self._calls[outer], self._puts[outer])
        price += beyond * np.abs(self.edges[outer] - strikes)
        price += (masses * np.abs(np.exp(points) - strikes[:, None])).sum(1)
        tail = beyond + masses.sum(1)
        is_inside = (strikes > self.edges[0]) & (strikes < self.edges[-1])
        return Reading(
            below=np.where(is_call, 1 - tail, tail),
            above=np.where(is_call, tail, 1 - tail),
            price=price,
            density=np.where(is_inside, densities[:, -1] / strikes, 0),
        )


def _sums_from_the_left(terms: Array) -> Array:
    return np.append(0, terms.cumsum())


def _sums_from_the_right(terms: Array) -> Array:
    return _sums_from_the_left(terms[::-1])[::-1]


@dataclass(frozen=True, eq=False)
class Envelope(Law):
    """The highest of several laws' prices at each strike, which is convex and so a law too."""

    laws: Sequence[DensityLaw]

    def at(self, strikes: Array) -> Reading:
        readings = np.array([law.at(strikes) for law in self.laws])
        highest = readings[:, Reading._fields.index("price")].argmax(0)
        return Reading(*readings[highest, :, np.arange(len(strikes))].T)


@dataclass(frozen=True, eq=False)
class Mixture(Law):
    """`second` with probability `share`, and otherwise `first`."""

    first: Law
    second: Law
    share: float

    def at(self, strikes: Array) -> Reading:
        pairs = zip(self.first.at(strikes), self.second.at(strikes), strict=True)
        return Reading(*((1 - self.share) * one + self.share * other for one, other in pairs))


@dataclass(frozen=True, eq=False)
class QuantileBlend(Law):
    """The law whose quantiles lie a `share` of the way from those of `first` to those of `second`.

    Two laws with one mean are in convex order when their integrated quantiles are in order. Those
    are linear in `share`, so the blends of an ordered pair are in order among themselves.
    """

    first: Law
    second: Law
    share: float

    def at(self, strikes: Array) -> Reading:
        def mismatch(log_ratios: Array, strikes: Array) -> Array:
            early, late = self._split(strikes, log_ratios)
            return self.second.at(late).log_odds - self.first.at(early).log_odds

        early, late = self._split(strikes, rising_root(mismatch, strikes))
        one, other = self.first.at(early), self.second.at(late)
        side = np.where(strikes >= 1, 1, -1)
        # The part that moves less with its strike gives the probability more precisely.
        is_flatter = one.density * early < other.density * late
        with np.errstate(divide="ignore", over="ignore"):
            quantile_slopes = self._blend(1 / one.density, 1 / other.density)
        return Reading(
            below=np.where(is_flatter, one.below, other.below),
            above=np.where(is_flatter, one.above, other.above),
            price=self._blend(
                one.price + np.maximum(side * (1 - early), 0),
                other.price + np.maximum(side * (1 - late), 0),
            ),
            density=1 / quantile_slopes,
        )

    def quantile(self, levels: Array) -> Array:
        return self._blend(self.first.quantile(levels), self.second.quantile(levels))

    def _blend(self, one: Array, other: Array) -> Array:
        return (1 - self.share) * one + self.share * other

    def _split(self, strikes: Array, log_ratios: Array) -> tuple[Array, Array]:
        """Two strikes in this ratio that blend to each of `strikes`."""
        ratios = np.exp(log_ratios)
        early = strikes / (1 - self.share + self.share * ratios)
        return early, early * ratios
