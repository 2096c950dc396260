"""The check of economic sense that every chain must pass, whatever options were given.

Call less put falls with the strike at the discount factor, and crosses zero at the forward, which
is near the spot. A file in other units breaks this in a way that shows which units they are.
"""

import statistics
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.chain import Smile, at_the_money_vol
from rmot_lib.market.notes import Notes

_NEAR_MONEY_PAIRS = 12
# A discount factor, with room for noise, early exercise and years at a high rate.
_SLOPES = (0.55, 1.45)
_NOISY_SLOPES = (0.2, 4.0)  # what a few wide or stale pairs can make of it
_PLAUSIBLE_VOLS = (5e-4, 6.0)
# How far a forward may be from the spot, as a factor, when units are in question.
_NEAR = 2.0
_DEEP = 0.03


@dataclass(frozen=True)
class _Line:
    """Call less put is `slope` × (forward − strike), in the file's own units."""

    slope: float
    forwards: pd.Series  # By expiry.
    pairs: int

    @property
    def forward(self) -> float:
        return float(self.forwards.iloc[0])


def _two_sided(rows: pd.DataFrame) -> pd.DataFrame:
    strikes, bids, asks = (rows[name].to_numpy(float) for name in ("strike", "bid", "ask"))
    live = (bids > 0) & (asks >= bids) & (strikes > 0)
    columns = {
        # As a number, so that an expiry that is still unknown equals itself.
        "expiry": _day_numbers(rows),
        "is_call": rows["is_call"].to_numpy(float),
        "strike": strikes,
        "mid": bids / 2 + asks / 2,
    }
    return pd.DataFrame({name: values[live] for name, values in columns.items()})


def _day_numbers(rows: pd.DataFrame) -> NDArray[np.int64]:
    return rows["expiry"].to_numpy("datetime64[D]").astype(np.int64)


def _median_slope(strikes: Array, values: Array) -> float:
    """Theil and Sen's slope, which a few stale quotes cannot move."""
    gaps = strikes[:, None] - strikes
    return statistics.median(((values[:, None] - values)[gaps > 0] / gaps[gaps > 0]).tolist())


def _parity_line(quotes: pd.DataFrame) -> _Line | None:
    """The line through the pairs nearest the money; None if no expiry has three."""
    columns = [quotes[name].to_numpy() for name in ("is_call", "strike", "expiry", "mid")]
    order = np.lexsort(columns[:3])
    sides, strikes, expiries, mids = (column[order] for column in columns)
    puts = np.flatnonzero((np.diff(sides) == 1) & (np.diff(strikes) == 0))
    puts = puts[expiries[puts] == expiries[puts + 1]]
    gaps, straddles = mids[puts + 1] - mids[puts], mids[puts + 1] + mids[puts]
    strikes, expiries = strikes[puts], expiries[puts]
    slopes, forwards, used = [], {}, 0
    for expiry in np.unique(expiries):
        own = np.flatnonzero(expiries == expiry)
        near = own[np.argsort(straddles[own])[:_NEAR_MONEY_PAIRS]]
        if len(near) >= 3:
            used += len(near)
            slopes.append(-_median_slope(strikes[near], gaps[near]))
            forwards[expiry] = statistics.median(strikes[near] + gaps[near] / slopes[-1])
    return _Line(float(np.median(slopes)), pd.Series(forwards), used) if slopes else None


def _is_discount(slope: float) -> bool:
    return _SLOPES[0] < slope < _SLOPES[1]


def _near(price: float, spot: float | None) -> bool:
    return spot is None or 1 / _NEAR < price / spot < _NEAR


def in_common_units(
    rows: pd.DataFrame, spot: float | None, name: str, notes: Notes, *, is_coin: bool
) -> pd.DataFrame:
    """Rescale strikes or premiums if exactly one such change makes the quotes sensible.

    Otherwise the rows stay as they are, for `check_quotes` to judge.
    """
    quotes = _two_sided(rows)
    with np.errstate(all="ignore"):
        line = _parity_line(quotes)
        if spot is None and "forward" in rows and (rows["forward"] > 0).any():
            spot = float(rows.loc[rows["forward"] > 0, "forward"].median())
        fits = _units_by_parity(line, spot) if line else _units_by_exercise_value(quotes, spot)
    if is_coin and not line and not fits and _are_all_tiny(quotes, spot):
        fits = ["underlying"]
    if len(fits) != 1:
        return rows
    if fits == ["thousandths"]:
        notes.append("Strikes are in thousandths, and were divided by 1,000.")
        return rows.assign(strike=rows["strike"] / 1000)
    stated = rows.get("forward", pd.Series(np.nan, rows.index))
    forwards = stated.where(stated > 0, spot).to_numpy(float)
    if line:
        forwards = line.forwards.reindex(_day_numbers(rows)).fillna(line.forward).to_numpy()
    notes.warn(
        name,
        "premiums are in units of the underlying, as on coin exchanges, and were multiplied by "
        f"{'the forward of their expiry' if line or 'forward' in rows else 'the spot'}.",
    )
    return rows.assign(bid=rows["bid"] * forwards, ask=rows["ask"] * forwards)


def with_strikes_in_currency(
    rows: pd.DataFrame, spot: float | None, name: str, notes: Notes
) -> pd.DataFrame:
    """Vols are often listed by shares or percentages of the spot, which no strike is then near."""
    strikes = rows["strike"]
    if spot is None or strikes.between(spot / _NEAR, spot * _NEAR).any():
        return rows
    for whole in (1, 100):
        if whole / 10 < strikes.min() <= whole <= strikes.max() < 5 * whole:
            kind = "shares" if whole == 1 else "percentages"
            notes.warn(
                name,
                f"no strike is near the spot, so they are taken for {kind} of it. If they are of "
                "the forward, write them in currency.",
            )
            return rows.assign(strike=strikes * spot / whole)
    raise InputError(
        f"{name} has no strike near the spot of {spot:g}. Check `spot=`, and give the strikes in "
        "currency: vols by delta or log-moneyness are not read."
    )


def _are_all_tiny(quotes: pd.DataFrame, spot: float | None) -> bool:
    """In currency, a coin's option near the money would cost far more than a thousandth of it."""
    if spot is None or not quotes["strike"].between(spot / 1.15, spot * 1.15).any():
        return False
    return bool(quotes["mid"].max() < min(1, 1e-3 * spot))


def _units_by_parity(line: _Line, spot: float | None) -> list[str]:
    if _is_discount(line.slope):
        return []
    fits = {
        "thousandths": _is_discount(line.slope * 1000) and _near(line.forward / 1000, spot),
        "underlying": _is_discount(line.slope * line.forward) and _near(line.forward, spot),
    }
    return [units for units, fit in fits.items() if fit]


def _units_by_exercise_value(quotes: pd.DataFrame, spot: float | None) -> list[str]:
    """Without pairs, an option well in the money is worth about what exercise would pay."""
    if spot is None or quotes.empty:
        return []
    if quotes["strike"].min() > 20 * spot:
        return ["thousandths"] if _near(quotes["strike"].median() / 1000, spot) else []
    cover = _cover(quotes, spot)
    return ["underlying"] if cover < _SLOPES[0] < cover * spot < 10 else []


def _cover(quotes: pd.DataFrame, spot: float) -> float:
    """The median ratio of price to exercise value, in the money; NaN if no quote is."""
    values = (spot - quotes["strike"]) * (2 * quotes["is_call"] - 1)
    return float((quotes["mid"] / values)[values > _DEEP * spot].median())


def check_quotes(rows: pd.DataFrame, spot: float | None, underlying: str) -> None:
    """Refuse prices that no market could show, with the likely cause."""
    quotes = _two_sided(rows)
    with np.errstate(all="ignore"):
        line = _parity_line(quotes)
        problem = _parity_problem(line, spot) if line else _one_sided_problem(quotes, spot)
    if problem:
        raise InputError(f"The quotes of {underlying} make no economic sense: {problem}")


def _parity_problem(line: _Line, spot: float | None) -> str | None:
    if _is_discount(line.slope):
        if _near(line.forward, spot):
            return None
        return (
            f"put-call parity puts the forward at {line.forward:.6g}, but the spot is {spot:g}. "
            "The spot may be another instrument's, or from before a split. If the options are "
            f"right, pass `spot={line.forward:.6g}`."
        )
    if line.pairs < _NEAR_MONEY_PAIRS and _NOISY_SLOPES[0] < line.slope < _NOISY_SLOPES[1]:
        return None
    if _is_discount(-line.slope):
        return (
            "call less put rises with the strike, so calls and puts seem to be swapped. Exchange "
            "their labels in the file."
        )
    seen = f"call less put falls by {line.slope:.3g} for each unit of strike, where it must be 1"
    if spot is None and len(_units_by_parity(line, spot)) > 1:
        return f"{seen}. Strikes may be in thousandths or premiums in coin: pass `spot=` to tell."
    if line.slope > 5 or 0 < line.slope < 0.2:
        factor = 10.0 ** round(float(np.log10(line.slope)))
        if _is_discount(line.slope / factor):
            return (
                f"{seen}. Premiums and strikes seem to be in different units, such as cents and "
                f"dollars: divide the premiums by {factor:g}, or multiply the strikes by it."
            )
    return (
        f"{seen}. A wrong column may have been read, which "
        '`columns={"bid": NAME, "ask": NAME}` mends; if the quotes are implied vols, name them as '
        "bid_iv and ask_iv."
    )


def _one_sided_problem(quotes: pd.DataFrame, spot: float | None) -> str | None:
    ordered = quotes.sort_values("strike")
    steps = ordered.groupby(["expiry", "is_call"])["mid"].diff() * (2 * ordered["is_call"] - 1)
    if steps.count() >= 3 and (steps > 0).sum() > 0.8 * steps.count():
        return (
            "calls get dearer as the strike rises, or puts cheaper, so they seem to be labelled "
            "the wrong way round. Correct `option_type=`, or the labels in the file."
        )
    if spot is None:
        return None
    if not quotes["strike"].between(spot / 10, spot * 10).any() or _cover(quotes, spot) < 0.3:
        return (
            f"at a spot of {spot:g}, options in the money cost far less than exercise would pay, "
            "or no strike is near it. Check `spot=`, and that strikes and premiums share its units."
        )
    return None


def check_vols(smiles: tuple[Smile, ...], underlying: str) -> None:
    """Refuse a chain whose at-the-money vols no market has."""
    bid_for = [smile for smile in smiles if smile.bids.any()]
    vol = np.median([at_the_money_vol(smile) for smile in bid_for[:: len(bid_for) // 3 + 1]])
    if not _PLAUSIBLE_VOLS[0] < vol < _PLAUSIBLE_VOLS[1]:
        raise InputError(
            f"The quotes of {underlying} make no economic sense: they imply a volatility of "
            f"{vol:.2%}. Check the quote date (`date=`), the expiries and the premiums' units."
        )
