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
from functools import cached_property, partial

import numpy as np
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile
from rmot_lib.market.repair.ceilings import Margin, lower_hull
from rmot_lib.pricing.surface.floors import LARGEST_MISS, Floors, check_points
from rmot_lib.pricing.surface.laws import DensityLaw, Envelope, gauss_rule
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.dual import project
from rmot_lib.transport import GridPrior
from rmot_lib.transport.constraints import SmileConstraints
from rmot_lib.transport.tilt import tail_start_for

# An earlier law stays in the envelope if it comes within this share of the price, and this amount.
_CLOSE_SHARE, _CLOSE = 0.02, 3e-7
_MOST_ROUNDS, _RETRIES, _MOST_HALVINGS = 40, 5, 20
_STEEP = 3.0  # the largest change of the exponent across a panel that five points integrate well
_NEGLIGIBLE_LOG_MASS = -32
_LEAST_SPREAD = 0.02  # as a share of the ask
# What is tried until a tilt is found: whether it must clear the earlier law, which the envelope
# otherwise sees to, and by how many spreads the bids are lowered.
_ATTEMPTS = ((True, 0.0), (False, 0.0), (False, 1.0), (False, 1e9))


@dataclass(frozen=True, eq=False)
class Exponent:
    """The logarithm of a tilt: a broken line in S/F, held from `tail_start` on at `tail_mean`."""

    knots: Array
    values: Array
    tail_start: float
    tail_mean: float

    def __call__(self, log_moneyness: Array) -> Array:
        in_tail = log_moneyness > np.log(self.tail_start)
        spots = np.where(in_tail, self.tail_mean, np.exp(log_moneyness))
        return np.interp(spots, self.knots, self.values)


@dataclass(frozen=True, eq=False)
class Tilted:
    """One expiry's prior and tilt, integrated over the panels between `log_edges`.

    `rivals` are earlier tilts that may exceed it somewhere by about the solver's tolerance, mostly
    far out in a tail. With them, implied variance rises with maturity there too. `bid_cut` is the
    number of spreads by which the bids had to be lowered.
    """

    prior: GridPrior
    exponent: Exponent
    log_edges: Array
    rivals: tuple["Tilted", ...] = ()
    bid_cut: float = 0.0

    def log_density(self, log_moneyness: Array) -> Array:
        return self.prior.log_density(log_moneyness) + self.exponent(log_moneyness)

    @cached_property
    def own_law(self) -> DensityLaw:
        return DensityLaw(self.log_density, self.log_edges)

    @cached_property
    def law(self) -> Envelope:
        return Envelope([each.own_law for each in (self, *self.rivals)])


def with_bids_cut(smile: Smile, spreads: float) -> Smile:
    widths = np.maximum(smile.asks - smile.bids, _LEAST_SPREAD * smile.asks)
    return replace(smile, bids=np.maximum(smile.bids - spreads * widths, 0)) if spreads else smile


class Tilts:
    """Each of the repaired `smiles`' laws, made on first use from the prior of its place.

    Expiries that are not `linked` are each tilted alone. `made` may be filled from a file.
    """

    def __init__(
        self, prior_at: Callable[[int], GridPrior], smiles: Sequence[Smile], linked: bool
    ) -> None:
        self.made: dict[int, Tilted] = {}
        self._prior_at, self._smiles, self._linked = prior_at, smiles, linked

    def __getitem__(self, place: int) -> Tilted:
        for needed in range(place + 1) if self._linked else [place]:
            if needed not in self.made:
                self.made[needed] = self._meeting_what_it_can(needed)
        return self.made[place]

    @cached_property
    def _has_lone_asks(self) -> bool:
        return not all(smile.bids.all() for smile in self._smiles)

    @cached_property
    def _margin(self) -> Margin:
        return Margin(self._smiles)

    @cached_property
    def _calls(self) -> list[Array]:
        """Each expiry's asks as calls, less its margin."""
        places = enumerate(self._smiles)
        return [self._margin.calls_without(place, s.moneyness, s.asks) for place, s in places]

    @one_thread()
    def _meeting_what_it_can(self, place: int) -> Tilted:
        """One expiry that the prior cannot reach must not take the later ones with it."""
        prior = self._prior_at(place)
        for has_floors, cut in _ATTEMPTS:
            try:
                tilted = self._tilt(
                    place, prior, with_bids_cut(self._smiles[place], cut), has_floors
                )
            except ConvergenceError as error:
                failure = error
            else:
                return replace(tilted, rivals=self._rivals(place, tilted), bid_cut=cut)
        raise failure

    def _tilt(self, place: int, prior: GridPrior, smile: Smile, has_floors: bool) -> Tilted:
        grid = prior.discretise([])[0]
        log_edges = np.log(grid[::2])
        # In units of the forward, so that added strikes are exactly those that were checked.
        bands = _without_idle_asks(replace(smile, forward=1.0, strikes=smile.moneyness))
        tail_start = min(tail_start_for(prior, bands), grid[-3])
        later_strikes, later_asks = self._ceilings(place)
        earlier = None
        if has_floors and place and self._linked:
            # Asks with no bid can cap a far wing so closely that no tail of one shape fits between
            # them and the earlier law. There the envelope alone keeps the laws in order.
            bid_for = np.max(bands.strikes[bands.bids > 0], initial=1)
            last = bid_for if self._has_lone_asks else np.inf
            earlier = Floors(self.made[place - 1].law, partial(self._margin_rise, place), last)
        inset = 0.0
        for _ in range(_MOST_ROUNDS):
            tilted = _project(prior, _narrowed(bands, inset), log_edges, tail_start)
            was_refined = len(tilted.log_edges) > len(log_edges)
            law, log_edges = tilted.own_law, tilted.log_edges
            prices = law.at(bands.strikes).price
            miss = np.maximum(bands.bids - prices, prices - bands.asks).max()
            too_high = law.at(later_strikes).price > later_asks + LARGEST_MISS
            low_strikes, floors = (
                earlier.broken_by(law, bands, grid) if earlier else np.zeros((2, 0))
            )
            if miss < LARGEST_MISS and not too_high.any() and not len(floors):
                return tilted

            if miss >= LARGEST_MISS and not was_refined:  # The solver's own error: aim inside.
                inset += 2 * miss
            bands = _tightened(bands, later_strikes[too_high], asks=later_asks[too_high])
            start_needed = bands.strikes[-1]
            if (low_strikes > tail_start).any():
                start_needed = max(start_needed, self.made[place - 1].exponent.tail_start)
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
        later = slice(place + 1, None) if self._linked else slice(0)
        every_strike = np.concatenate([[], *(smile.moneyness for smile in self._smiles[later])])
        every_call = np.concatenate([[], *self._calls[later]])
        corners = lower_hull(every_strike, every_call)
        at = every_strike[corners]
        return at, every_call[corners] - self._margin.calls_without(place, at, np.zeros(len(at)))

    def _margin_rise(self, place: int, strikes: Array) -> Array:
        return self._margin(place, strikes) - self._margin(place - 1, strikes)

    def _rivals(self, place: int, tilted: Tilted) -> tuple[Tilted, ...]:
        if place == 0 or not self._linked:
            return ()
        earlier = [self.made[place - 1], *self.made[place - 1].rivals]
        strikes = check_points(tilted.own_law, earlier[0].own_law, knots=np.ones(1))
        prices = np.array([each.own_law.at(strikes).price for each in (tilted, *earlier)])
        # One that comes close at these strikes may cross between them.
        highest = prices.max(0)
        comes_close = (prices[1:] > highest - np.minimum(_CLOSE_SHARE * highest, _CLOSE)).any(1)
        return tuple(each for each, kept in zip(earlier, comes_close, strict=True) if kept)


def _narrowed(bands: Smile, by: float) -> Smile:
    insets = np.minimum(by, (bands.asks - bands.bids) / 100)
    return replace(bands, bids=bands.bids + insets * (bands.bids > 0), asks=bands.asks - insets)


def _without_idle_asks(bands: Smile) -> Smile:
    """An ask with no bid says nothing if a nearer or a farther ask already caps its price."""
    calls = bands.asks + np.maximum(1 - bands.strikes, 0)
    corners = lower_hull(np.append(bands.strikes, 0), np.append(calls, 1))
    corners = corners[1 : np.argmin(np.append(calls, 1)[corners]) + 1]
    return bands.select(np.union1d(corners, np.flatnonzero(bands.bids > 0)))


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
) -> Tilted:
    """`transport.tilt` as a density."""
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
    values = -SmileConstraints.of(bands, knots).portfolio(found.positions)
    return _refined(Tilted(prior, Exponent(knots, values, tail_start, tail_mean), log_edges))


def _refined(tilted: Tilted) -> Tilted:
    """Halve the panels that hold mass and across which the exponent is steep, until none is."""
    log_edges, exponent, log_density = tilted.log_edges, tilted.exponent, tilted.log_density
    for _ in range(_MOST_HALVINGS):
        starts, ends = log_edges[:-1] + 1e-13, log_edges[1:] - 1e-13
        is_steep = np.abs(exponent(ends) - exponent(starts)) > _STEEP
        starts, ends = starts[is_steep], ends[is_steep]
        log_masses = np.maximum(log_density(starts), log_density(ends)) + np.log(ends - starts)
        middles = ((starts + ends) / 2)[log_masses > _NEGLIGIBLE_LOG_MASS]
        if not len(middles):
            break
        log_edges = np.union1d(log_edges, middles)
    return replace(tilted, log_edges=log_edges)


def _failure(smile: Smile, reason: str) -> ConvergenceError:
    return ConvergenceError(
        f"No tilt of the prior fits {smile.expiry} between its neighbours: {reason}. Narrow the "
        "strikes with `strikes=`."
    )
