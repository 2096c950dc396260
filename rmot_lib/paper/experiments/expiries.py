"""Hiding whole expiries, to see how well a surface prices and bounds the dates between its own."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib import Surface, fit
from rmot_lib.arrays import Array
from rmot_lib.market import Chain, Smile
from rmot_lib.market.chain import liquid_quotes
from rmot_lib.model import black
from rmot_lib.pricing.coverage import by_distance, learnt_ball
from rmot_lib.pricing.holdout import evenly, sample_hidden
from rmot_lib.pricing.surface.clock import trading_days, trading_days_to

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
    to the surface, so an error in that counts too. `radius_*` is what each coverage is given.
    `plain_needed` is what a quote would need if the ball were that of a listed expiry.
    """
    surface, hidden = hide_expiries(chain, first=first, most=most)
    frames = [
        _scores(surface, smile.select(evenly(np.arange(len(smile)), each)))
        for smile in filter(len, map(liquid_quotes, hidden))
    ]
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
            "uncorrected": (group["plain_needed"] <= group[f"radius_{coverage}"]).mean(),
            "corrected": (group["radius_needed"] <= group[f"radius_{coverage}"]).mean(),
            "classical": group["is_inside_classical"].mean(),
        }
        for name, group in groups.items()
        for coverage in COVERAGES
        if len(group)
    )


def _scores(surface: Surface, quotes: Smile) -> pd.DataFrame:
    frame = quotes.to_frame()
    part = surface.at(quotes.expiry)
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
    hidden = sample_hidden(surface, part, quotes, [np.arange(len(quotes))], len(quotes))
    classical = part.classical([quote.payoff for quote in hidden])
    scores["is_inside_classical"] = [
        found.lower < quote.ask and found.upper > quote.bid
        for found, quote in zip(classical, hidden, strict=True)
    ]
    for name, is_pinned in (("radius_needed", False), ("plain_needed", True)):
        scores[name] = [quote.radius_needed(by_distance(own, is_pinned)) for quote in hidden]
    for coverage in COVERAGES:
        scores[f"radius_{coverage}"] = learnt_ball(coverage, part, "jumps")[0]
    return scores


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
        smile = liquid_quotes(smile) or smile
        return np.interp(at, smile.moneyness, smile.implied_vols) ** 2 * smile.maturity

    if place == 0:
        total = now / end * variances(late, moneyness ** math.sqrt(end / now))
    else:
        early = surface.chain.smile(days[place - 1])
        start = trading_days_to(chain, early)
        share = (now - start) / (end - start)
        total = (1 - share) * variances(early, moneyness) + share * variances(late, moneyness)
    return np.sqrt(total / own.maturity)
