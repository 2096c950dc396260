"""What the filters leave of a chain, and what early exercise does to a fit."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.calibration import fitting_smiles
from rmot_lib.errors import InputError, RmotWarning, warn
from rmot_lib.market import Chain, DataFolder, QuoteTable, Smile
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.panel import FUNDS


def smile_near(chain: Chain, days: float) -> Smile:
    """The smile nearest to a maturity, a monthly one if there is any."""
    return min(chain.smiles, key=lambda s: (not s.monthly, abs(365 * s.maturity - days)))


def parity_errors(quotes: QuoteTable, smile: Smile) -> pd.DataFrame:
    """By strike, C − P − D (F − K) of the listed mids, and half the spread of C − P."""
    rows = quotes.rows
    own = (rows["expiry"] == pd.Timestamp(smile.expiry)) & (rows["root"] == smile.root)
    rows = rows[own & (rows["bid"] > 0) & rows["strike"].isin(smile.strikes)]
    pairs = rows[rows["is_call"] == 1].merge(rows[rows["is_call"] == 0], on="strike", sort=True)
    low, high = pairs["bid_x"] - pairs["ask_y"], pairs["ask_x"] - pairs["bid_y"]
    error = (low + high) / 2 - smile.discount * (smile.forward - pairs["strike"])
    return pd.DataFrame(
        {"strike": pairs["strike"], "error": error, "half_spread": (high - low) / 2}
    )


def passes_paper_filters(quotes: QuoteTable, smile: Smile) -> np.ndarray:
    """Which quotes of a smile the paper's filters keep too."""
    strict = _cleaned(quotes, "paper")
    key = (smile.expiry, smile.root)
    twins = [s.strikes for s in (strict.smiles if strict else ()) if (s.expiry, s.root) == key]
    return np.isin(smile.strikes, twins)


def filter_outcomes(quotes: QuoteTable) -> pd.DataFrame:
    """The number of contracts kept, and dropped for each reason, under both sets of filters."""
    columns = {}
    for filters in ("paper", "relaxed"):
        chain = _cleaned(quotes, filters)
        dropped = chain.dropped if chain else {"nothing passes": len(quotes)}
        columns[filters] = {"kept": chain.quotes if chain else 0, **dropped}
    return pd.DataFrame(columns).fillna(0).astype(int).rename_axis("outcome").reset_index()


def sample_statistics(market: DataFolder, tickers: Iterable[str]) -> pd.DataFrame:
    """By ticker: strikes that the paper's filters keep, and their median spread over the mid."""
    rows = []
    for ticker in tickers:
        try:
            quotes = market.quotes(ticker)
        except InputError as error:
            warn(f"{ticker} is left out. {error}")
            continue
        relaxed = {"strikes, relaxed": kept_by(quotes, "relaxed")["strikes"]}
        rows.append({"ticker": ticker} | kept_by(quotes, "paper") | relaxed)
    return pd.DataFrame(rows)


def kept_by(quotes: QuoteTable, filters: str) -> dict[str, Any]:
    """The quotes that a set of filters keeps, their different strikes, and their median spread.

    The spread is the one quoted, before cleaning widens it.
    """
    chain = _cleaned(quotes, filters)
    smiles = chain.smiles if chain else ()
    spreads = [share for smile in smiles for share in _quoted_spreads(quotes, smile)]
    return {
        "strikes": len(spreads),
        "a day": len({strike for smile in smiles for strike in smile.strikes}),
        "an expiry": len(spreads) / max(len(smiles), 1),
        "median spread": np.median(spreads) if spreads else np.nan,
    }


def _quoted_spreads(quotes: QuoteTable, smile: Smile) -> pd.Series:
    rows = quotes.rows
    own = rows[(rows["expiry"] == pd.Timestamp(smile.expiry)) & (rows["root"] == smile.root)]
    kept = pd.DataFrame({"strike": smile.strikes, "is_call": smile.is_call.astype(float)})
    kept = kept.merge(own.drop_duplicates(["strike", "is_call"]).astype({"is_call": float}))
    return 2 * (kept["ask"] - kept["bid"]) / (kept["ask"] + kept["bid"])


def _cleaned(quotes: QuoteTable, filters: str) -> Chain | None:
    """None if the filters leave nothing. Warnings are for the chapter's own example to give."""
    try:
        with warnings.catch_warnings(action="ignore", category=RmotWarning):
            return quotes.clean(filters)
    except InputError:
        return None


def with_stale_quote(smile: Smile, spreads: float) -> tuple[Smile, int]:
    """The smile with a put in its left wing raised by so many spreads, and that put's index."""
    index = int((~smile.is_call).sum()) // 2
    shift = spreads * (smile.asks - smile.bids) * (np.arange(len(smile)) == index)
    return replace(smile, bids=smile.bids + shift, asks=smile.asks + shift), index


def american_tickers(market: DataFolder, most: int) -> list[str]:
    """Up to `most` tickers with American options, the paper's four funds first."""
    funds = [ticker for ticker in FUNDS if ticker in market.tickers]
    found: list[str] = []
    for ticker in dict.fromkeys([*funds, *market.tickers]):
        if len(found) == most:
            break
        try:
            chain = _cleaned(market.quotes(ticker), "relaxed")
        except InputError:
            continue
        if chain and chain.early_exercise_removed:
            found.append(ticker)
    return found


def exercise_pairs(quotes: QuoteTable) -> list[tuple[Smile, Smile]]:
    """The smiles of a fit with the premium removed, each beside the same strikes read as European.

    The strikes must be the same, since H depends far more on their range than on the premium.
    """
    naive = {(s.expiry, s.root): s for s in quotes.clean(exercise="european").smiles}
    smiles = fitting_smiles(quotes.clean(exercise="american"))
    pairs = [(s, naive[s.expiry, s.root]) for s in smiles if (s.expiry, s.root) in naive]
    return [(_shared(one, other), _shared(other, one)) for one, other in pairs]


def _shared(smile: Smile, other: Smile) -> Smile:
    return smile.select(np.isin(smile.strikes, other.strikes))


def vol_gap(removed: Smile, ignored: Smile) -> pd.Series:
    """The implied volatility gained by ignoring early exercise, by moneyness."""
    return pd.Series(ignored.implied_vols - removed.implied_vols, removed.moneyness)


def exercise_effect(quotes: QuoteTable) -> dict[str, float | bool]:
    """Rough Heston fitted with and without the premium, and the longest expiry's carry."""
    removed, ignored = zip(*exercise_pairs(quotes), strict=True)
    right, wrong = quiet_fit(removed), quiet_fit(ignored)
    last, naive = removed[-1], ignored[-1]
    return {
        "rate": -np.log(last.discount) / last.maturity,
        "rate ignoring": -np.log(naive.discount) / naive.maturity,
        "forward shift": naive.forward / last.forward - 1,
        "H": right.model.hurst,
        "H ignoring": wrong.model.hurst,
        "error of H": right.std_errors["hurst"],
        "H on a bound": "hurst" in right.at_bound + wrong.at_bound,
        "converged": right.converged and wrong.converged,
    }
