"""Hiding a chain's wings, and choosing the radius that would have reached them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from rmot_lib.arrays import Array
from rmot_lib.calibration import Calibration, fitting_smiles
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import ConvergenceError, InputError, warn
from rmot_lib.market import Chain, QuoteTable, Smile, read_quotes
from rmot_lib.market.chain import at_the_money_vol, liquid_quotes
from rmot_lib.market.reading.tables import Source
from rmot_lib.pricing.fitted import FittedChain
from rmot_lib.pricing.fitting import fit_chain, fitted_by
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.solvers.dual import project
from rmot_lib.transport import Interval, Payoff, RmotMeasure
from rmot_lib.transport.classical import repaired_classical_bounds
from rmot_lib.transport.constraints import SmileConstraints

_FEWEST_SEEN = 5  # quotes of an expiry whose wings are hidden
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
    part: Slice = field(repr=False)
    is_call: bool
    outermost: bool = False
    in_even_sample: bool = True

    @property
    def payoff(self) -> Payoff:
        return Payoff.of(f"{'call' if self.is_call else 'put'}:{self.strike!r}")

    def classical(self) -> Interval:
        return repaired_classical_bounds(self.measure.smile, self.payoff, grid=np.zeros(0))

    def radius_needed(self, allowance: Callable[[Array], Array] | None = None) -> float:
        """The least χ² radius whose interval meets the quote; infinite if no measure does.

        `allowance` is as in `strip_bounds`.
        """
        measure, smile = self.measure, self.measure.smile
        if self.bid <= measure.price(self.payoff) <= self.ask:
            return 0.0
        classical = self.classical()
        if self.bid >= classical.upper or self.ask <= classical.lower:
            return math.inf
        # The fit's forward may put the hidden quote in the money.
        worth = max((smile.forward - self.strike) * (1 if self.is_call else -1), 0)
        bid, ask = (np.array([self.bid, self.ask]) / smile.discount - worth) / smile.forward
        others = smile.select(np.abs(smile.strikes / self.strike - 1) > 1e-6)
        at = int(np.searchsorted(others.strikes, self.strike))
        extended = replace(
            others,
            strikes=np.insert(others.strikes, at, self.strike),
            bids=np.insert(others.bids, at, bid),
            asks=np.insert(others.asks, at, ask),
        )
        found = project(
            measure.log_weights,
            SmileConstraints.of(extended, measure.nodes),
            divergence="chi2",
            allowance=allowance(measure.nodes) if allowance else 1.0,
        )
        if not found.converged and found.divergence < 1:  # past 1 it is out of any useful reach
            raise ConvergenceError(f"The radius that reaches {self.payoff.name} did not converge.")
        return found.divergence if found.converged else math.inf


def inner_range(table: QuoteTable, inner: tuple[float, float] = INNER) -> tuple[float, float]:
    """Strikes `inner` standard deviations from the spot, by the vol of quotes within 4% of it."""
    spot = table.spot or table.clean().spot
    nearest = np.sort(np.abs(np.unique(table.rows["strike"].dropna()) / spot - 1))[:2]
    share = max(0.04, 1.001 * nearest.max(initial=0))  # A cheap share may list no strike so near.
    centre = table.clean(strikes=((1 - share) * spot, (1 + share) * spot))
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
    alone: bool = False,
) -> Iterator[HiddenQuote]:
    """Fit to the quotes within `strikes`, and yield evenly spaced quotes from beyond them.

    The chain is cut before it is cleaned, so no hidden quote affects a forward, a rate or a
    repair. `smiles`, from the whole chain, are the expiries to test; by default those of a fit.
    `prior` is as in `calibrate`, or a function that fits a chain. With `outermost`, each wing's
    last quote is yielded too. With `alone`, each expiry is tilted by itself, as in the paper.
    """
    visible = table.clean(strikes=strikes)
    fitted = fitted_by(visible, prior) if callable(prior) else fit_chain(visible, prior)
    if not fitted.prior.calibration.converged:
        warn(f"The fit to the inner strikes of {visible.quote_date} did not converge.")
    seen = {(smile.expiry, smile.root) for smile in visible.smiles if len(smile) >= _FEWEST_SEEN}
    whole = table.clean()
    for chosen in fitting_smiles(whole) if smiles is None else smiles:
        smile = whole.smile(chosen.expiry, chosen.root)
        smile = liquid_quotes(smile) if whole.has_wide_quotes else smile
        wings = [
            np.flatnonzero(smile.strikes < strikes[0])[::-1],
            np.flatnonzero(smile.strikes > strikes[1]),
        ]
        if (smile.expiry, smile.root) in seen and any(map(len, wings)):
            part = (fitted.alone if alone else fitted.at)(smile.expiry, smile.root)
            yield from sample_hidden(fitted, part, smile, wings, each_wing, outermost)


def sample_hidden(
    fitted: FittedChain,
    part: Slice,
    smile: Smile,
    regions: list[np.ndarray],
    each: int,
    outermost: bool = False,
) -> list[HiddenQuote]:
    """So many evenly spaced quotes of `smile` from each region, whose indices run outward."""
    picked = [index for region in regions for index in evenly(region, each)]
    last = [region[-1] for region in regions if len(region)]
    extra = [index for index in last if outermost and index not in picked]
    measure = part.measure.with_nodes(smile.strikes[picked + extra] / part.smile.forward)
    unit = smile.forward * smile.discount
    return [
        HiddenQuote(
            float(smile.strikes[index]),
            smile.bids[index] * unit,
            smile.asks[index] * unit,
            fitted.prior.model,
            measure,
            part,
            is_call=bool(smile.is_call[index]),
            outermost=index in last,
            in_even_sample=index not in extra,
        )
        for index in picked + extra
    ]


def evenly(indices: np.ndarray, count: int) -> np.ndarray:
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
