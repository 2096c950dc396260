"""The tilted laws of a chain's expiries, each above the one before it at every strike.

An expiry's law is the nearest to the prior, in relative entropy, that

- prices its own quotes inside their bids and asks,
- prices every option at least as high as the law before it does, and
- stays under the asks of later expiries, so that they in turn have a solution.

The last two hold at infinitely many strikes and bind at few. So a plain tilt is tried first, and
the strikes where it fails are added as quotes until none is left. Laws are made in order of
maturity whichever is asked for, so the order of the questions cannot change the answers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile
from rmot_lib.model import CharacteristicModel
from rmot_lib.pricing.surface.laws import DensityLaw, Envelope, gauss_rule
from rmot_lib.pricing.surface.repair import Margin, lower_hull
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.dual import project
from rmot_lib.transport import GridPrior
from rmot_lib.transport.constraints import SmileConstraints
from rmot_lib.transport.tilt import tail_start_for

_LARGEST_MISS = 1e-8  # of a bid or an ask, in units of the forward
_TOLERANCE = 2e-9  # a smaller shortfall than this is left to the envelope
_CLOSE = 3e-7
_MOST_ROUNDS = 40
_RETRIES = 5
_STEEP = 3.0  # the largest change of the exponent across a panel that five points integrate well
_NEAREST_KNOT = 1e-5


@dataclass(frozen=True, eq=False)
class Tilted:
    """One expiry's prior and law. The first of the envelope's laws is the expiry's own tilt.

    The others are earlier tilts that may exceed it somewhere by about the solver's tolerance,
    mostly far out in a tail. With them, implied variance rises with maturity there too.
    """

    prior: GridPrior
    law: Envelope
    tail_start: float


class Tilts:
    """Each of the repaired `smiles`' laws, made on first use."""

    def __init__(self, model: CharacteristicModel, smiles: Sequence[Smile]) -> None:
        self._model = model
        self._smiles = smiles
        self._margin = Margin(smiles)
        self._made: dict[int, Tilted] = {}

    @one_thread()
    def __getitem__(self, place: int) -> Tilted:
        for next_place in range(len(self._made), place + 1):
            self._made[next_place] = self._tilt(next_place)
        return self._made[place]

    def _tilt(self, place: int) -> Tilted:
        smile = self._smiles[place]
        prior = GridPrior(self._model, smile.maturity)
        grid = prior.discretise([])[0]
        log_edges = np.log(grid[::2])
        # In units of the forward, so that added strikes are exactly those that were checked.
        bands = replace(smile, forward=1.0, strikes=smile.moneyness)
        tail_start = min(tail_start_for(prior, bands), grid[-3])
        later_strikes, later_asks = self._ceilings(place)
        for _ in range(_MOST_ROUNDS):
            law, log_edges = _project(prior, bands, log_edges, tail_start)
            prices = law.at(bands.strikes).price
            is_met = np.maximum(bands.bids - prices, prices - bands.asks).max() < _LARGEST_MISS
            too_high = law.at(later_strikes).price > later_asks + _LARGEST_MISS
            low_strikes, floors = self._broken_floors(place, law, bands.strikes, grid)
            if is_met and not too_high.any() and not len(floors):
                return Tilted(prior, self._envelope(place, law), tail_start)

            bands = _tightened(bands, later_strikes[too_high], asks=later_asks[too_high])
            start_needed = bands.strikes[-1]
            if (low_strikes > tail_start).any():
                start_needed = max(start_needed, self._made[place - 1].tail_start)
            in_tail = low_strikes > max(tail_start, start_needed)
            bands = _tightened(bands, low_strikes[~in_tail], bids=floors[~in_tail])
            if start_needed > tail_start:
                tail_start = start_needed
            elif in_tail.any():
                # The tail keeps its shape, so it clears its floors by being scaled as a whole.
                start = np.array([tail_start])
                scale = np.max(floors[in_tail] / law.at(low_strikes[in_tail]).price)
                bands = _tightened(bands, start, bids=scale * law.at(start).price)
        raise _failure(smile, f"{_MOST_ROUNDS} rounds did not settle it")

    def _ceilings(self, place: int) -> tuple[Array, Array]:
        """The later asks that can bind, less the margin that the expiries up to each will need."""
        strikes, calls = [np.zeros(0)], [np.zeros(0)]
        for later, smile in enumerate(self._smiles[place + 1 :], place + 1):
            strikes.append(smile.moneyness)
            calls.append(self._margin.calls_without(later, smile.moneyness, smile.asks))
        every_strike, every_call = np.concatenate(strikes), np.concatenate(calls)
        corners = lower_hull(every_strike, every_call)
        at = every_strike[corners]
        return at, every_call[corners] - self._margin.calls_without(place, at, np.zeros(len(at)))

    def _broken_floors(
        self, place: int, law: DensityLaw, knots: Array, grid: Array
    ) -> tuple[Array, Array]:
        """Strikes where the law is not clear of the one before, and the prices to ask for there.

        Twice the clearance is asked for, so that it also holds between those strikes. Only the
        worst in each cell of `grid` is taken, or each expiry would inherit every earlier strike.
        """
        if place == 0:
            return np.zeros(0), np.zeros(0)
        earlier = self._made[place - 1].law
        strikes = _check_points(law, earlier.laws[0], knots)
        before = earlier.at(strikes).price
        room = self._margin(place, strikes) - self._margin(place - 1, strikes)
        clearance = np.minimum(room / 4, before / 50)
        shortfalls = before + clearance - law.at(strikes).price
        shortfalls[np.isin(strikes, knots)] -= _LARGEST_MISS  # those may be floors already
        worst_first = np.argsort(-shortfalls)[: np.count_nonzero(shortfalls > _TOLERANCE)]
        cells = np.searchsorted(grid, strikes[worst_first])
        picked = worst_first[np.unique(cells, return_index=True)[1]]
        return strikes[picked], (before + 2 * clearance)[picked]

    def _envelope(self, place: int, law: DensityLaw) -> Envelope:
        if place == 0:
            return Envelope([law])
        laws = [law, *self._made[place - 1].law.laws]
        strikes = _check_points(law, laws[1], knots=np.ones(1))
        prices = np.array([each.at(strikes).price for each in laws])
        # One that comes close at these strikes may cross between them.
        highest = prices.max(0)
        comes_close = (prices > highest - np.minimum(0.02 * highest, _CLOSE)).any(1)
        comes_close[0] = True
        return Envelope([each for each, kept in zip(laws, comes_close, strict=True) if kept])


def _check_points(law: DensityLaw, earlier: DensityLaw, knots: Array) -> Array:
    """The `knots`, and the ends and middles of both laws' panels where those are not too near."""
    logs = np.union1d(law.log_edges, earlier.log_edges)
    logs = np.union1d(logs, (logs[1:] + logs[:-1]) / 2)
    logs = logs[np.unique(np.floor(logs / (2 * _NEAREST_KNOT)), return_index=True)[1]]
    logs = logs[np.diff(logs, prepend=-np.inf) > _NEAREST_KNOT]
    log_knots = np.concatenate([[-np.inf], np.log(knots), [np.inf]])
    after = np.searchsorted(log_knots, logs)
    distances = np.minimum(log_knots[after] - logs, logs - log_knots[after - 1])
    return np.union1d(np.exp(logs[distances > _NEAREST_KNOT]), knots)


def _tightened(
    bands: Smile, strikes: Array, *, bids: Array | None = None, asks: Array | None = None
) -> Smile:
    """With these limits too. A new strike's other limit is one that cannot bind."""
    every = np.union1d(bands.strikes, strikes)
    every = every[np.diff(every, prepend=0) > 1e-10]
    old, new = (np.searchsorted(every, at, side="right") - 1 for at in (bands.strikes, strikes))
    lower, upper = np.zeros(len(every)), np.zeros(len(every))
    upper[new] = 2 * _ceiling(bands, strikes)
    lower[old], upper[old] = bands.bids, bands.asks
    if bids is not None:
        np.maximum.at(lower, new, bids)
    if asks is not None:
        np.minimum.at(upper, new, asks)
    return replace(bands, strikes=every, bids=np.minimum(lower, upper), asks=upper)


def _ceiling(bands: Smile, strikes: Array) -> Array:
    calls = bands.asks + np.maximum(1 - bands.strikes, 0)
    chords = np.interp(strikes, np.append(0, bands.strikes), np.append(1, calls))
    return chords - np.maximum(1 - strikes, 0)


def _project(
    prior: GridPrior, bands: Smile, log_edges: Array, tail_start: float, retries: int = _RETRIES
) -> tuple[DensityLaw, Array]:
    """`transport.tilt` as a density, and the panels to use if it has to be done again."""
    log_start = np.log(tail_start)
    log_edges = np.union1d(log_edges, np.append(np.log(bands.strikes), log_start))
    log_edges = log_edges[np.diff(log_edges, prepend=-np.inf) > 1e-12]
    points, rule = (part.ravel() for part in gauss_rule(log_edges[:-1], log_edges[1:]))
    log_prior = special.log_softmax(np.log(rule) + prior.log_density(points))
    spots, in_tail = np.exp(points), points > log_start
    tail_mean = special.softmax(log_prior[in_tail]) @ spots[in_tail]
    found = project(log_prior, SmileConstraints.of(bands, np.where(in_tail, tail_mean, spots)))
    if not found.converged and retries:
        # Where two expiries' prices touch, probability may have to sit close to a strike.
        at_a_strike = np.isin(log_edges, np.log(bands.strikes))
        beside = at_a_strike[1:] | at_a_strike[:-1]
        middles = (log_edges[1:] + log_edges[:-1])[beside] / 2
        return _project(prior, bands, np.union1d(log_edges, middles), tail_start, retries - 1)
    if not found.converged:
        raise _failure(bands, f"its quotes are missed by {found.residual:.1e} of the forward")

    knots = np.concatenate([[0], bands.strikes, [max(tail_mean, bands.strikes[-1]) * 1.01]])
    exponents = -SmileConstraints.of(bands, knots).portfolio(found.positions)

    def exponent(log_moneyness: Array) -> Array:
        spots = np.where(log_moneyness > log_start, tail_mean, np.exp(log_moneyness))
        return np.interp(spots, knots, exponents)

    def log_density(log_moneyness: Array) -> Array:
        return prior.log_density(log_moneyness) + exponent(log_moneyness)

    log_edges = _refined(log_edges, exponent, log_density)
    return DensityLaw(log_density, log_edges), log_edges


def _refined(
    log_edges: Array, exponent: Callable[[Array], Array], log_density: Callable[[Array], Array]
) -> Array:
    """Halve the panels that hold mass and across which the exponent is steep, until none is."""
    for _ in range(20):
        starts, ends = log_edges[:-1] + 1e-13, log_edges[1:] - 1e-13
        is_steep = np.abs(exponent(ends) - exponent(starts)) > _STEEP
        starts, ends = starts[is_steep], ends[is_steep]
        log_masses = np.maximum(log_density(starts), log_density(ends)) + np.log(ends - starts)
        middles = ((starts + ends) / 2)[log_masses > -32]
        if not len(middles):
            break
        log_edges = np.union1d(log_edges, middles)
    return log_edges


def _failure(smile: Smile, reason: str) -> ConvergenceError:
    return ConvergenceError(
        f"No tilt of the prior fits {smile.expiry} between its neighbours: {reason}. Narrow the "
        "strikes, or bound that expiry alone with price_bounds."
    )
