"""Widen cleaned American quotes by what the chain leaves open, so that a bound stays a bound."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rmot_lib.arrays import Array, Index
from rmot_lib.market import black
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.cleaning.early_exercise.findings import Finding
from rmot_lib.market.cleaning.early_exercise.payouts import Cash, Futures
from rmot_lib.market.cleaning.filters import Sieve
from rmot_lib.market.cleaning.forwards import Forwards, Known
from rmot_lib.market.notes import Notes

_ERRORS = 2  # Dividends and rates are moved by so many standard errors.
_UNPINNED_RATE = 0.005  # A rate with a smaller standard error is not moved.
# Quotes count as widened if their spread grows by this share, and a warning needs the second.
_NOTED, _WARNED = 0.1, 1.0
_DIVIDENDS_SHOWN = 4
_NOTABLE_YIELD = 0.005  # Errors in the spot or the rate explain less.


def widen(
    sieve: Sieve, rows: pd.DataFrame, forwards: Forwards, known: Known, notes: Notes
) -> pd.DataFrame:
    """`rows` are European and in units of the forward. No ask rises above the file's own."""
    two_sided = sieve.kept & (rows["bid"] > 0).to_numpy()
    if forwards.payouts is None or not known.pays_cash or not two_sided.any():
        return rows
    kept = rows[two_sided]
    bids, asks = kept["bid"].to_numpy(), kept["ask"].to_numpy()
    doubts = _doubts(forwards, kept["slice"].to_numpy(), kept["moneyness"].to_numpy(), bids, asks)
    if not doubts:
        return rows
    doubt = np.sum(list(doubts.values()), axis=0)
    growth = 2 * doubt / np.maximum(asks - bids, 1e-12)
    if (growth > _NOTED).any():
        causes = [cause for cause, size in doubts.items() if size.max() > _NOTED * doubt.max()]
        most = (doubt * kept["forward"] * kept["discount"]).max()
        sentence = (
            f"the quotes do not pin {' or '.join(causes)}, so {(growth > _NOTED).sum()} of them "
            f"are widened, by up to {most:.2g} a side."
        )
        if np.median(growth) > _WARNED:
            notes.warn(known.underlying, sentence)
        else:
            notes.append(sentence[0].upper() + sentence[1:])
    rows = rows.copy()
    rows.loc[two_sided, "bid"] = np.maximum(bids - doubt, bids / 10)
    rows.loc[two_sided, "ask"] = np.minimum(asks + doubt, np.maximum(kept["quoted_ask"], asks))
    return rows


def _doubts(
    forwards: Forwards, slices: Index, moneyness: Array, bids: Array, asks: Array
) -> dict[str, Array]:
    """How far each open question could move each European price."""
    carry, payouts = forwards.carry, forwards.payouts
    assert payouts is not None
    mids = (bids + asks) / 2
    doubts = {}
    if forwards.findings:
        moves = [_moves(finding, slices, moneyness, mids) for finding in forwards.findings]
        doubts["the dividends (`dividends=`)"] = np.max(moves, axis=0)
    elif isinstance(payouts, Cash) and len(payouts.times):  # Listed, with no pairs to try them on.
        options = (slices, moneyness, moneyness >= 1, black.implied_total_vol(moneyness, mids))
        shifted = [
            replace(payouts, times=payouts.times + days / DAYS_A_YEAR) for days in (-0.5, 0.5)
        ]
        early, late = (each.premium(carry, *options) for each in shifted)
        doubts["the last moment to exercise"] = np.nan_to_num(np.abs(late - early))
    rate_errors = np.where(carry.rate_errors > _UNPINNED_RATE, carry.rate_errors, 0.0)
    if rate_errors[slices].any():
        options = (slices, moneyness, moneyness >= 1, black.implied_total_vol(moneyness, mids))
        higher = replace(carry, rates=carry.rates + _ERRORS * rate_errors)
        premiums = [payouts.premium(each, *options) for each in (carry, higher)]
        doubts["the rate (`rate=`)"] = np.nan_to_num(np.abs(premiums[1] - premiums[0]))
    return doubts


def _moves(finding: Finding, slices: Index, moneyness: Array, mids: Array) -> Array:
    """The most that a rival dividend changes each price, interpolated between the fitted pairs."""
    window, best, rivals = finding.window, finding.best, finding.rivals
    calls = np.hypot(rivals.calls - best.calls, _ERRORS * rivals.slack).max(axis=0)
    puts = np.abs(rivals.puts - best.puts).max(axis=0)
    moves = np.zeros(len(slices))
    for place, index in enumerate(window.slices):
        own, pairs = slices == index, window.at == place
        level, vols = best.levels[0, place], best.vols[0, pairs]
        nodes = window.strikes[pairs] / level
        # Parity turns these quotes into prices in the money, through a forward that is in doubt.
        shift = np.abs(rivals.levels[:, place] - level).max()
        shift = shift * ndtr(-np.abs(np.log(nodes)) / vols)
        at_nodes = np.maximum(np.where(nodes >= 1, calls[pairs], puts[pairs]), shift) / level
        shares = at_nodes / black.otm_price(nodes, vols)
        moves[own] = np.interp(moneyness[own], nodes, shares) * mids[own]
    return moves


def note_dividends(forwards: Forwards, known: Known, notes: Notes) -> None:
    """Say which dividends were used, and warn where the chain contradicts an announced one."""
    announced = [each.ex_date for each in known.dividends if not each.projected]
    for finding in forwards.findings:
        first = _day(min(finding.rivals.times.min(), 100), known)
        if finding.source == "corrected" or (
            finding.source == "inferred" and announced and first < announced[-1]
        ):
            shown = _describe(finding, forwards, known) if finding.best.values.any() else "none"
            notes.warn(
                known.underlying,
                f"the listed dividends do not fit the forwards, which show {shown}; that is used. "
                "Check the ex-dates, and that the amounts are cash for each share.",
            )
    paid = [each for each in forwards.findings if each.best.values.any()]
    for label, listed in (("as listed", True), ("inferred from the chain", False)):
        own = [each for each in paid if (each.source == "listed") == listed]
        shown = "; ".join(_describe(each, forwards, known) for each in own[:_DIVIDENDS_SHOWN])
        more = f"; and {len(own) - _DIVIDENDS_SHOWN} more" if len(own) > _DIVIDENDS_SHOWN else ""
        if own:
            notes.append(f"Cash dividends, {label}: {shown}{more}.")
    on_a_share = forwards.payouts is not None and not isinstance(forwards.payouts, Futures)
    if on_a_share and known.pays_cash and not known.dividends and not paid:
        notes.append(_undated_dividends(forwards))


def _undated_dividends(forwards: Forwards) -> str:
    carry = forwards.carry
    last = np.argmax(np.where(np.isnan(carry.forwards), 0, carry.maturities))
    years = carry.maturities[last]
    paid = np.log(forwards.spot / carry.levels[last])
    if paid > _NOTABLE_YIELD * max(years, 1):
        return (
            f"The forwards imply dividends or borrowing fees of {paid / years:.1%} a year, but "
            "the quotes show no ex-date. Bounds near one need `dividends=`."
        )
    return (
        "No cash dividend shows. Wide quotes can hide one just before the last expiry, and "
        "bounds then need `dividends=`."
    )


def _day(years: float, known: Known) -> dt.date:
    return known.quote_date + dt.timedelta(days=int(np.ceil(years * DAYS_A_YEAR - 0.3)))


def _describe(finding: Finding, forwards: Forwards, known: Known) -> str:
    starts = finding.rivals.times[:, 0]
    starts = starts[np.isfinite(starts)]
    first, last = _day(starts.min(), known), _day(starts.max(), known)
    when = f"about {last}" if (last - first).days <= 1 else f"between {first} and {last}"
    best = finding.best
    amount = best.amounts[0] * np.exp(forwards.carry.rates[0] * best.times[0, 0])
    repeats = np.count_nonzero(best.shares) - 1
    return f"{amount:.3g} {when}{f', and {repeats} like it' if repeats else ''}"
