"""Hiding whole expiries, to see how well a surface prices and bounds the dates between its own."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib import Surface, fit
from rmot_lib.arrays import Array
from rmot_lib.market import Chain, Smile
from rmot_lib.model import black
from rmot_lib.pricing.surface.dates import trading_days, trading_days_to
from rmot_lib.pricing.surface.radii import neighbours_radius, radius_at
from rmot_lib.solvers.dual import project
from rmot_lib.transport import Payoff, RmotMeasure
from rmot_lib.transport.constraints import SmileConstraints

COVERAGES = (0.9, 0.99)
CHOSEN_ON = ("SPX", "SPY", "QQQ", "NVDA", "TSLA")  # the underlyings behind the correction
METHODS = {
    "surface": "The surface",
    "variance": "Total variance of the mids, interpolated",
    "prior": "The prior alone",
}


def hide_expiries(chain: Chain, *, first: int, most: int) -> tuple[Surface, list[Smile]]:
    """The surface fitted without every other expiry from the `first`, and the smiles it lacks.

    Only the `most` earliest expiries are used, and the last of them is never hidden.
    """
    days = chain.expiries[:most]
    hidden = days[first:-1:2]
    kept = tuple(smile for smile in chain.smiles if smile.expiry in set(days) - set(hidden))
    return fit(replace(chain, smiles=kept)), [chain.smile(day) for day in hidden]


def score_expiries(chain: Chain, *, each: int = 4, first: int = 0, most: int = 9) -> pd.DataFrame:
    """A row for each of `each` evenly spaced quotes of every hidden expiry.

    `error_*` is each method's implied vol less the mid's. The hidden expiry's forward is unknown
    to the surface, so an error in that counts too. `radius_*` is what each coverage is given, and
    `plain_*` what it would be given without the correction for dates between expiries.
    """
    surface, hidden = hide_expiries(chain, first=first, most=most)
    frames = []
    for smile in hidden:
        picked = ((np.arange(each) + 0.5) * len(smile) / each).astype(int)
        frames.append(_scores(surface, smile.select(picked)))
    return pd.concat(frames, ignore_index=True).assign(underlying=chain.underlying)


def errors(scores: pd.DataFrame) -> pd.DataFrame:
    """A row a method, in vol points, on the quotes for which every method has a vol."""
    table = 100 * scores[[f"error_{name}" for name in METHODS]].dropna().abs()
    columns = {"median": table.median(), "root mean square": (table**2).mean() ** 0.5}
    frame = pd.DataFrame(columns | {"largest": table.max()}).reset_index(drop=True)
    frame.insert(0, "method", list(METHODS.values()))
    return frame


def coverages(scores: pd.DataFrame) -> pd.DataFrame:
    """The share of quotes met, apart for the underlyings that the correction was chosen on."""
    was_seen = scores["underlying"].isin(CHOSEN_ON)
    groups = {"Chosen on": scores[was_seen], "Others": scores[~was_seen]}
    return pd.DataFrame(
        {
            "underlyings": name,
            "quotes": len(group),
            "asked": coverage,
            "uncorrected": (group["radius_needed"] <= group[f"plain_{coverage}"]).mean(),
            "corrected": (group["radius_needed"] <= group[f"radius_{coverage}"]).mean(),
            "classical": group["is_inside_classical"].mean(),
        }
        for name, group in groups.items()
        for coverage in COVERAGES
        if len(group)
    )


def _scores(surface: Surface, quotes: Smile) -> pd.DataFrame:
    frame = quotes.to_frame()
    payoffs = [Payoff.of(f"{row.type}:{row.strike!r}") for row in frame.itertuples()]
    part: Any = surface._slice(quotes.expiry)
    own = part.smile
    moneyness = quotes.strikes / own.forward
    vols = {
        "surface": surface.implied_vol(quotes.expiry, quotes.strikes),
        "variance": interpolated_vols(surface, own, moneyness),
        "prior": surface.model.implied_vol(moneyness, own.maturity).numpy(),
    }
    scores = frame[["expiry", "strike", "moneyness"]].copy()
    for name, vol in vols.items():
        scores[f"error_{name}"] = _as_quoted(vol, own, quotes) - quotes.implied_vols
    found = surface.bounds(quotes.expiry, payoffs, radius=0)
    bounds = found.to_frame()
    is_inside = (bounds["classical_lower"] < frame["ask"]) & (
        bounds["classical_upper"] > frame["bid"]
    )
    scores["is_inside_classical"] = is_inside
    scores["radius_needed"] = [
        _radius_needed(found.measure, quote, price) if inside else math.inf
        for quote, price, inside in zip(frame.itertuples(), bounds["price"], is_inside, strict=True)
    ]
    for coverage in COVERAGES:
        for name, rule in (("radius", radius_at), ("plain", neighbours_radius)):
            scores[f"{name}_{coverage}"] = [rule(part, coverage, p, "jumps") for p in payoffs]
    return scores


def _radius_needed(measure: RmotMeasure, quote: Any, price: float) -> float:
    """The least χ² radius whose interval meets a row of `Smile.to_frame`."""
    if quote.bid <= price <= quote.ask:
        return 0.0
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
    chain, days = surface.chain, surface.expiries
    place = sum(day < own.expiry for day in days)
    late = chain.smile(days[place])
    now, end = trading_days(chain, own.expiry), trading_days_to(chain, late)

    def variances(smile: Smile, at: Array) -> Array:
        return np.interp(at, smile.moneyness, smile.implied_vols) ** 2 * smile.maturity

    if place == 0:
        total = now / end * variances(late, moneyness ** math.sqrt(end / now))
    else:
        early = surface.chain.smile(days[place - 1])
        start = trading_days_to(chain, early)
        share = (now - start) / (end - start)
        total = (1 - share) * variances(early, moneyness) + share * variances(late, moneyness)
    return np.sqrt(total / own.maturity)
