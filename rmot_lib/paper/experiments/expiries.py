"""Hiding whole expiries, to see how well a surface prices and bounds the dates between its own."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib import Surface, fit
from rmot_lib.arrays import Array
from rmot_lib.market import Chain, Smile
from rmot_lib.model import black
from rmot_lib.pricing.surface.dates import trading_days, trading_days_to
from rmot_lib.solvers.dual import project
from rmot_lib.transport.constraints import SmileConstraints

METHODS = {
    "surface": "The surface",
    "variance": "Total variance of the mids, interpolated",
    "prior": "The prior alone",
}


def hide_expiries(
    chain: Chain, *, first: int = 0, every: int = 2, most: int | None = None, prior: str = "jumps"
) -> tuple[Surface, list[Smile]]:
    """The surface fitted without one expiry in `every`, from the `first`, and those it lacks.

    Only the `most` earliest expiries are used, and the last of them is never hidden.
    """
    days = chain.expiries[:most]
    hidden = days[first:-1:every]
    kept = tuple(smile for smile in chain.smiles if smile.expiry in set(days) - set(hidden))
    return fit(replace(chain, smiles=kept), prior), [chain.smile(day) for day in hidden]


def score_expiries(
    chain: Chain,
    coverages: tuple[float, ...] = (0.9, 0.99),
    *,
    each: int = 5,
    first: int = 0,
    most: int | None = None,
    prior: str = "jumps",
) -> pd.DataFrame:
    """A row for each of `each` evenly spaced quotes of every hidden expiry.

    `error_*` is each method's implied vol less the mid's. `met_*` says whether the interval of
    that coverage overlaps the bid and ask, and `width_*` is its width in implied vol. The hidden
    expiry's forward is unknown to the surface, so its error counts against it.
    """
    surface, hidden = hide_expiries(chain, first=first, most=most, prior=prior)
    frames = [_scores(surface, quotes, coverages) for quotes in sampled(hidden, each)]
    return pd.concat(frames, ignore_index=True).assign(underlying=chain.underlying)


def sampled(smiles: list[Smile], each: int) -> Iterator[Smile]:
    for smile in smiles:
        yield smile.select(((np.arange(each) + 0.5) * len(smile) / each).astype(int))


def _scores(surface: Surface, quotes: Smile, coverages: tuple[float, ...]) -> pd.DataFrame:
    frame = quotes.to_frame()
    payoffs = [f"{row.type}:{row.strike!r}" for row in frame.itertuples()]
    own = surface.smile(quotes.expiry)
    moneyness = quotes.strikes / own.forward
    vols = {
        "surface": surface.implied_vol(quotes.expiry, quotes.strikes),
        "variance": interpolated_vols(surface, own, moneyness),
        "prior": surface.model.implied_vol(moneyness, own.maturity).numpy(),
    }
    scores = frame[["expiry", "strike", "moneyness"]].assign(
        is_first=quotes.expiry < surface.expiries[0]
    )
    for name, vol in vols.items():
        scores[f"error_{name}"] = _as_quoted(vol, own, quotes) - quotes.implied_vols
    scores["radius_needed"] = [radius_needed(surface, row) for row in frame.itertuples()]
    for coverage in coverages:
        bounds = surface.bounds(quotes.expiry, payoffs, coverage).to_frame()
        for name, end in ((coverage, ""), ("classical", "classical_")):
            overlaps = (bounds[f"{end}lower"] <= frame.ask) & (bounds[f"{end}upper"] >= frame.bid)
            scores[f"met_{name}"] = overlaps
            scores[f"width_{name}"] = bounds[f"{end}upper_vol"] - bounds[f"{end}lower_vol"]
    return scores


def radius_needed(surface: Surface, quote: Any) -> float:
    """The least χ² radius whose interval meets a row of `Smile.to_frame`; infinite if none does."""
    found = surface.bounds(quote.expiry, f"{quote.type}:{quote.strike!r}", radius=0)
    measure, classical = found.measure, found.classical[0]
    if quote.bid <= found.rmot[0].price <= quote.ask:
        return 0.0
    if quote.bid >= classical.upper or quote.ask <= classical.lower:
        return math.inf
    smile = measure.smile
    side = 1 if quote.type == "call" else -1
    intrinsic = max(side * (smile.forward - quote.strike), 0) * smile.discount
    limits = (np.array([quote.bid, quote.ask]) - intrinsic) / (smile.forward * smile.discount)
    others = smile.select(np.abs(smile.strikes / quote.strike - 1) > 1e-6)
    at = int(np.searchsorted(others.strikes, quote.strike))
    extended = replace(
        others,
        strikes=np.insert(others.strikes, at, quote.strike),
        bids=np.insert(others.bids, at, limits[0]),
        asks=np.insert(others.asks, at, limits[1]),
    )
    constraints = SmileConstraints.of(extended, measure.nodes)
    nearest = project(measure.log_weights, constraints, divergence="chi2")
    return nearest.divergence if nearest.converged else math.inf


def _as_quoted(vols: Array, own: Smile, quotes: Smile) -> Array:
    """The present values that these vols give, as vols at the hidden expiry's own forward."""
    moneyness = quotes.strikes / own.forward
    intrinsic = np.maximum(np.where(quotes.is_call, 1, -1) * (1 - moneyness), 0)
    prices = black.otm_price(moneyness, vols * math.sqrt(own.maturity)).numpy() + intrinsic
    return quotes.vols_of(prices * own.forward * own.discount / (quotes.forward * quotes.discount))


def interpolated_vols(surface: Surface, own: Smile, moneyness: Array) -> Array:
    """The usual method, on the surface's own clock: linear in total variance at a fixed K/F.

    Before the first expiry its vols are kept at a fixed number of standard deviations. Beyond
    the quoted strikes they are flat.
    """
    today, days = surface.chain.quote_date, surface.expiries
    place = int(np.searchsorted(days, own.expiry))
    late = surface.chain.smile(days[place])
    now, end = trading_days(today, own.expiry), trading_days_to(today, late)

    def variances(smile: Smile, at: Array) -> Array:
        return np.interp(at, smile.moneyness, smile.implied_vols) ** 2 * smile.maturity

    if place == 0:
        total = now / end * variances(late, moneyness ** math.sqrt(end / now))
    else:
        early = surface.chain.smile(days[place - 1])
        start = trading_days_to(today, early)
        share = (now - start) / (end - start)
        total = (1 - share) * variances(early, moneyness) + share * variances(late, moneyness)
    return np.sqrt(total / own.maturity)
