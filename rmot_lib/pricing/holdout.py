"""Hiding a chain's wings, and choosing the radius that would have reached them."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from rmot_lib.calibration import Calibration, calibrate, fitting_smiles
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import ConvergenceError, InputError, RmotWarning, warn
from rmot_lib.market import Chain, QuoteTable, Smile, read_quotes
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.market.reading.tables import Source
from rmot_lib.pricing.coverage import FEWEST_QUOTES
from rmot_lib.solvers.dual import project
from rmot_lib.transport import Interval, Payoff, RmotMeasure, tilt
from rmot_lib.transport.classical import repaired_classical_bounds
from rmot_lib.transport.constraints import SmileConstraints

# The strikes kept, in standard deviations of three months below and above the spot.
INNER = (-1.75, 0.9)


@dataclass(frozen=True, eq=False)
class HiddenQuote:
    """A quote, as present values, with what was fitted without it."""

    strike: float
    bid: float
    ask: float
    model: Any
    measure: RmotMeasure
    outermost: bool = False
    in_even_sample: bool = True

    @property
    def payoff(self) -> Payoff:
        return Payoff.of(
            f"{'call' if self.strike >= self.measure.smile.forward else 'put'}:{self.strike}"
        )

    def classical(self) -> Interval:
        return repaired_classical_bounds(self.measure.smile, self.payoff, grid=np.zeros(0))

    def radius_needed(self) -> float:
        """The least χ² radius whose interval meets the quote; infinite if no measure does."""
        smile = self.measure.smile
        if self.bid <= self.measure.price(self.payoff) <= self.ask:
            return 0.0
        classical = self.classical()
        if self.bid >= classical.upper or self.ask <= classical.lower:
            return math.inf
        at, unit = int(np.searchsorted(smile.strikes, self.strike)), smile.forward * smile.discount
        extended = replace(
            smile,
            strikes=np.insert(smile.strikes, at, self.strike),
            bids=np.insert(smile.bids, at, self.bid / unit),
            asks=np.insert(smile.asks, at, self.ask / unit),
        )
        constraints = SmileConstraints.of(extended, self.measure.nodes)
        found = project(self.measure.log_weights, constraints, divergence="chi2")
        if not found.converged and found.divergence < 1:  # past 1 it is out of any useful reach
            raise ConvergenceError(f"The radius that reaches {self.payoff.name} did not converge.")
        return found.divergence if found.converged else math.inf


def inner_range(table: QuoteTable, inner: tuple[float, float] = INNER) -> tuple[float, float]:
    """Strikes `inner` standard deviations from the spot, by the vol of quotes within 4% of it."""
    spot = table.spot or table.clean().spot
    centre = table.clean(strikes=(0.96 * spot, 1.04 * spot))
    smile = min(centre.smiles, key=lambda smile: abs(smile.maturity - 0.25))
    deviation = at_the_money_vol(smile) / 2
    return spot * math.exp(inner[0] * deviation), spot * math.exp(inner[1] * deviation)


def hide_wings(
    table: QuoteTable,
    strikes: tuple[float, float],
    each_wing: int = 4,
    smiles: Iterable[Smile] | None = None,
    *,
    prior: PriorChoice | Callable[[Chain], Calibration] = "paper",
    outermost: bool = False,
) -> Iterator[HiddenQuote]:
    """Fit to the quotes within `strikes`, and yield evenly spaced quotes from beyond them.

    The chain is cut before it is cleaned, so no hidden quote affects a forward, a rate or a
    repair. `smiles`, from the whole chain, are the expiries to test; by default those of a fit.
    `prior` is as in `calibrate`, or a function that fits a chain. With `outermost`, each wing's
    last quote is yielded too.
    """
    visible = table.clean(strikes=strikes)
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        fit = prior(visible) if callable(prior) else calibrate(visible, prior=prior)
    if not fit.converged:
        warn(f"The fit to the inner strikes of {visible.quote_date} did not converge.")
    seen = {(smile.expiry, smile.root): smile for smile in visible.smiles}
    whole = table.clean()
    for chosen in fitting_smiles(whole) if smiles is None else smiles:
        smile, inner = (
            whole.smile(chosen.expiry, chosen.root),
            seen.get((chosen.expiry, chosen.root)),
        )
        wings = [
            np.flatnonzero(smile.strikes < strikes[0])[::-1],
            np.flatnonzero(smile.strikes > strikes[1]),
        ]
        picked = [index for wing in wings for index in _evenly(wing, each_wing)]
        last = [wing[-1] for wing in wings if len(wing)]
        extra = [index for index in last if outermost and index not in picked]
        picked += extra
        if inner is None or len(inner) < FEWEST_QUOTES or not picked:
            continue
        measure = tilt(fit.model, inner).with_nodes(smile.strikes[picked] / inner.forward)
        unit = smile.forward * smile.discount
        for index in picked:
            bid, ask = smile.bids[index] * unit, smile.asks[index] * unit
            place = {"outermost": index in last, "in_even_sample": index not in extra}
            yield HiddenQuote(float(smile.strikes[index]), bid, ask, fit.model, measure, **place)


def _evenly(indices: np.ndarray, count: int) -> np.ndarray:
    """The middle of each of `count` equal runs, so that the sample stands for the whole wing."""
    if len(indices) <= count:
        return indices
    return indices[((np.arange(count) + 0.5) * len(indices) / count).astype(int)]


@dataclass(frozen=True)
class RadiusChoice:
    """A χ² radius, and in `needed` the radius that each hidden quote called for."""

    radius: float
    coverage: float
    needed: pd.DataFrame = field(repr=False)


def choose_radius(
    chains: Iterable[QuoteTable | Source],
    coverage: float = 0.99,
    *,
    each_wing: int = 4,
    prior: PriorChoice = "paper",
) -> RadiusChoice:
    """The least radius whose intervals meet a share `coverage` of earlier chains' hidden quotes.

    It is the conformal quantile of the radii needed, or their largest if they are too few for
    that. Quotes of one day are not independent, so check the coverage on later days.
    """
    if not 0 < coverage < 1:
        raise InputError(f"The coverage must be between 0 and 1, not {coverage}.")
    rows = []
    for source in tqdm(chains, "Hiding wings", unit="chain", disable=None, leave=False):
        table = source if isinstance(source, QuoteTable) else read_quotes(source)
        for quote in hide_wings(table, inner_range(table), each_wing, prior=prior):
            expiry = quote.measure.smile.expiry
            rows.append((table.quote_date, expiry, quote.strike, quote.radius_needed()))
    if not rows:
        raise InputError("These chains have no quotes in their wings to hide.")
    needed = pd.DataFrame(rows, columns=["quote_date", "expiry", "strike", "radius"])
    rank = math.ceil(coverage * (len(rows) + 1))
    if rank > len(rows):
        warn(f"{len(rows)} hidden quotes are too few to vouch for a coverage of {coverage:.1%}.")
    radius = float(np.sort(needed["radius"])[min(rank, len(rows)) - 1])
    if math.isinf(radius):
        reachable = np.isfinite(needed["radius"]).mean()
        warn(f"No radius is enough: only {reachable:.1%} of the hidden quotes can be reached.")
    return RadiusChoice(radius, coverage, needed)
