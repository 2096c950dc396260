"""RMOT over several expiries: a model's paths, reweighted to meet the quotes as a martingale.

    minimise KL(Q‖paths)  subject to  bid ≤ E_Q[option] ≤ ask  and  E_Q[trading gain] = 0

Paths cannot price a quote that few of them reach, so only some quotes are imposed; the measure
says which, and how it prices the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError, InputError, warn
from rmot_lib.market import Smile
from rmot_lib.market.chain import liquid_quotes
from rmot_lib.model import SimulatingModel
from rmot_lib.model.simulation import checks, simulate
from rmot_lib.runtime.devices import PRECISE, Device
from rmot_lib.solvers.dual import project
from rmot_lib.transport.constraints import SmileConstraints
from rmot_lib.transport.dates.calendar import repair_calendar
from rmot_lib.transport.dates.candidates import COARSE, candidate_gains, ridged_inverse
from rmot_lib.transport.dates.constraints import Elastic, PathConstraints
from rmot_lib.transport.dates.payoffs import PathPayoff, PathPayoffLike, Schedule
from rmot_lib.transport.dates.signals import History, general_signals
from rmot_lib.transport.dates.strategies import held_out_events, imposed_gains, independent_mixtures
from rmot_lib.transport.sampled import fresh_seed, tilted_alike

DEFAULT_PATHS = 40_000
MIN_PATHS, MAX_EXPIRIES = 2_000, 8
# For each path, at the peak: copies of its spots, and of its gains from trading.
_BYTES_A_DAY, _BYTES_AN_EXPIRY, _BYTES_A_SEARCH = 24, 1_000, 3_000
PATHS_PER_QUOTE = 20
# Quotes are missed sooner than give them multipliers above one of these, in nats per unit of the
# forward. The first that leaves enough effective paths is taken.
_FIRMNESS = (3e4, 3e3, 3e2, 3e1)
_ENOUGH = 0.1
_LOG_SLACK = -40.0
_MISSED = 1e-9
_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class _Recipe:
    """What it takes to treat fresh paths as a measure's own were treated."""

    times: Array  # at which the model is read
    seed: int
    device: Device
    mixtures: Array  # of the imposed strategies
    multipliers: Array  # of the tilt


@dataclass(frozen=True, eq=False)
class PathMeasure:
    """Q* as `weights` on paths. `spots` has a row for each day of `schedule`, in units of F.

    `smiles` are the quotes freed of arbitrage, and `imposed` those that the weights meet: the ones
    that enough paths reach, widened where the paths could not meet them.
    """

    model: SimulatingModel
    smiles: tuple[Smile, ...]
    imposed: tuple[Smile, ...]
    schedule: Schedule
    spots: np.ndarray
    weights: Array
    constraints: PathConstraints = field(repr=False)
    recipe: _Recipe | None = field(default=None, repr=False)

    @cached_property
    def fresh(self) -> "PathMeasure | None":
        """As many independent paths under the same tilt, which so meet the quotes only roughly.

        None unless the measure came from `tilt_paths`.
        """
        if (recipe := self.recipe) is None:
            return None
        expiries = self.schedule.expiries
        seed = fresh_seed(recipe.seed)
        spots = _daily_spots(self.model, recipe.times, len(self.weights), seed, recipe.device)
        gains = imposed_gains(spots, expiries, like=self.spots).T @ recipe.mixtures
        limits = PathConstraints.of(self.imposed, spots[expiries].astype(float), gains)
        weights = np.exp(tilted_alike(-limits.portfolio(recipe.multipliers), self.weights))
        return replace(self, spots=spots, weights=weights, constraints=limits, recipe=None)

    @property
    def history(self) -> History:
        """Its typical move comes from the last quotes, so it is the same on any paths."""
        schedule = self.schedule
        days = len(schedule.times) - 1
        prices = (liquid_quotes(self.smiles[-1]) or self.smiles[-1]).mids
        total_vol = max(math.sqrt(2 * math.pi) * np.max(prices, initial=0), 0.01)
        daily_vol = float(total_vol) / math.sqrt(days)
        years = float(schedule.times[-1])
        return History(self.spots, schedule.forwards, schedule.expiries, years, daily_vol)

    @cached_property
    def general_gains(self) -> list[np.ndarray]:
        """Of the strategies, not imposed, that are tried against the bounds on every payoff."""
        return candidate_gains(self.history, general_signals, COARSE)

    @property
    def effective_paths(self) -> float:
        """1/Σ weight²: the number of equally weighted paths that would be as precise."""
        return _effective(self.weights)

    @property
    def kl(self) -> float:
        return float(self.weights @ np.log(self.weights * len(self.weights)))

    @property
    def martingale_residual(self) -> float:
        """The largest mean gain of an imposed strategy, in its standard deviations."""
        gains = self.constraints.gains
        return float(np.abs(self.weights @ gains / gains.std(0)).max())

    def values(self, payoff: PathPayoffLike) -> Array:
        """What the payoff pays on each path, in currency."""
        payoff, parts = PathPayoff.of(payoff), []
        payoff.check_expiries(len(self.smiles))
        for start in range(0, len(self.weights), _CHUNK):
            spots = self.spots[:, start : start + _CHUNK].T * self.schedule.forwards
            with np.errstate(all="ignore"):
                parts.append(np.asarray(payoff.function(spots, self.schedule), dtype=float))
            if parts[-1].shape != (len(spots),) or not (np.abs(parts[-1]) < 1e150).all():
                raise InputError(f"Payoff {payoff.name} must give one finite number for each path.")
        return np.concatenate(parts)

    def price(self, payoff: PathPayoffLike) -> float:
        """The present value, in currency."""
        return self.smiles[-1].discount * float(self.weights @ self.values(payoff))

    def std_error(self, values: Array) -> float:
        """Of E_Q*[values]. Binding constraints act as control variates, so only what they cannot
        explain is noise."""
        binding, inverse = self._controls
        positions = np.zeros(len(binding))
        positions[binding] = inverse @ self.constraints.prices(self.weights * values)[binding]
        return float(
            np.linalg.norm(self.weights * (values - self.constraints.portfolio(positions)))
        )

    def quote_report(self) -> pd.DataFrame:
        """One row a quote: whether it was `imposed`, its `price` under Q*, and the `miss` of its
        bid or ask, as present values."""
        frames = []
        for smile, imposed, day in zip(
            self.smiles, self.imposed, self.schedule.expiries, strict=True
        ):
            frame = smile.to_frame()[["expiry", "type", "strike", "bid", "ask"]]
            prices = _option_prices(smile, self.spots[day].astype(float), self.weights)
            misses = np.maximum(smile.bids - prices, prices - smile.asks)
            present = smile.forward * smile.discount
            frames.append(
                frame.assign(
                    imposed=np.isin(smile.strikes, imposed.strikes),
                    price=present * prices,
                    miss=present * np.where(misses > _MISSED, misses, 0),
                )
            )
        return pd.concat(frames, ignore_index=True)

    def martingale_report(self, weights: Array | None = None) -> pd.DataFrame:
        """Tests that were not imposed: the mean `drift` of S/F from `day` to the next expiry, given
        an event known on that day. Pass a bound's `weights` to test its measure instead of Q*."""
        weights, rows = self.weights if weights is None else weights, []
        for event, day, end, paths in held_out_events(self.spots, self.schedule.expiries):
            share = weights[paths] / weights[paths].sum()
            moves = self.spots[end, paths].astype(float) - self.spots[day, paths]
            drift = float(share @ moves)
            rows.append((event, int(day), drift, float(np.linalg.norm(share * (moves - drift)))))
        return pd.DataFrame(rows, columns=["event", "day", "drift", "std_error"])

    @cached_property
    def _controls(self) -> tuple[np.ndarray, Array]:
        limits = self.constraints
        binding = limits.binding(self.weights)
        gram = limits.usual_gram if limits.usual is self.weights else limits.gram(self.weights)
        return binding, ridged_inverse(gram[np.ix_(binding, binding)])

    def __repr__(self) -> str:
        return (
            f"PathMeasure({len(self.weights):,} paths, {self.effective_paths:,.0f} effective; "
            f"{sum(map(len, self.imposed))} of {sum(map(len, self.smiles))} quotes imposed)"
        )


def tilt_paths(
    model: SimulatingModel,
    smiles: Sequence[Smile],
    spot: float,
    *,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
    horizons: Sequence[float] | None = None,
) -> PathMeasure:
    """Simulate daily paths from `spot` and reweight them to the quotes of each expiry.

    Arbitrage within and between expiries is first removed, with a warning. `horizons` are the
    rising times at which the expiries read the model, if those are not their maturities.
    """
    check_size(len(smiles), paths)
    if not 0 < spot < math.inf:
        raise InputError(f"The spot must be a positive number, not {spot}.")
    smiles = repair_calendar(smiles)
    schedule = Schedule.of(smiles, spot)
    days = len(schedule.times) - 1
    needed = paths * (_BYTES_A_DAY * days + _BYTES_AN_EXPIRY * len(smiles) + _BYTES_A_SEARCH)
    checks.require_memory(needed, PRECISE.device, "ask for fewer paths or an earlier expiry")
    times = schedule.times
    if horizons is not None:
        times = np.interp(times, np.r_[0, times[schedule.expiries]], np.r_[0, horizons])
    spots = _daily_spots(model, times, paths, seed, device)
    at_expiries = spots[schedule.expiries].astype(float)
    reached = [_reached(smile, ends) for smile, ends in zip(smiles, at_expiries, strict=True)]
    gains = imposed_gains(spots, schedule.expiries, like=spots)
    mixtures = independent_mixtures(gains)
    constraints = PathConstraints.of(reached, at_expiries, gains.T @ mixtures)
    weights, multipliers = _tilted_weights(constraints)
    imposed = tuple(
        _met(smile, ends, weights) for smile, ends in zip(reached, at_expiries, strict=True)
    )
    constraints = PathConstraints.of(imposed, at_expiries, constraints.gains)
    constraints = replace(constraints, usual=weights, device=device)
    recipe = _Recipe(times, seed, device, mixtures, multipliers)
    return PathMeasure(model, smiles, imposed, schedule, spots, weights, constraints, recipe)


def _daily_spots(
    model: SimulatingModel, times: Array, paths: int, seed: int, device: Device
) -> np.ndarray:
    simulated = simulate(model, times[1:], paths=paths, steps=32, seed=seed, device=device)
    spots = np.ones((len(times), paths), np.float32)
    spots[1:] = simulated.spots.cpu().numpy().T
    return spots


def check_size(expiries: int, paths: int) -> None:
    if not 1 <= expiries <= MAX_EXPIRIES:
        raise InputError(f"Give from 1 to {MAX_EXPIRIES} expiries, not {expiries}.")
    if checks.whole_number("paths", paths) < MIN_PATHS:
        raise InputError(f"At least {MIN_PATHS:,} paths are needed, not {paths}.")


def _reached(smile: Smile, spots: Array) -> Smile:
    """From the money outward, the strikes with enough paths beyond them and since the last one."""
    below = np.searchsorted(np.sort(spots), smile.moneyness)
    kept: list[int] = []
    for index in np.argsort(np.abs(smile.moneyness - 1)):
        if np.abs(below[index] - np.r_[0, len(spots), below[kept]]).min() >= PATHS_PER_QUOTE:
            kept.append(index)
    return smile.select(np.array(kept, dtype=int))


def _tilted_weights(constraints: PathConstraints) -> tuple[Array, Array]:
    """And the multipliers that give them."""
    paths, quotes = len(constraints.gains), len(constraints.lower[constraints.quotes])
    log_prior = np.append(np.full(paths, -math.log(paths)), np.full(2 * quotes, _LOG_SLACK))
    for firmness in _FIRMNESS:
        found = project(log_prior, Elastic.around(constraints, -_LOG_SLACK / firmness))
        weights = np.maximum(found.weights[:paths], 1e-300)  # their logarithms are needed
        if found.converged and _effective(weights) > _ENOUGH * paths:
            return weights, found.positions
    raise ConvergenceError(
        "No reweighting of the paths comes near the quotes and stays a martingale. The prior is "
        "too far from them, or the paths are too few."
    )


def _met(smile: Smile, spots: Array, weights: Array) -> Smile:
    """The quotes, widened to hold the prices that these weights give."""
    prices = _option_prices(smile, spots, weights)
    misses = np.maximum(smile.bids - prices, prices - smile.asks)
    if (missed := misses > _MISSED).any():
        warn(
            f"Reweighted paths cannot meet {missed.sum()} quotes of {smile.expiry}; they were "
            f"widened, by at most {misses.max() * smile.forward * smile.discount:.2g}."
        )
    return replace(smile, bids=np.minimum(smile.bids, prices), asks=np.maximum(smile.asks, prices))


def _option_prices(smile: Smile, spots: Array, weights: Array) -> Array:
    own = SmileConstraints.of(smile, spots)
    return (own.hats @ weights) @ own.payoffs[:, 2:]


def _effective(weights: Array) -> float:
    return float(1 / (weights @ weights))
