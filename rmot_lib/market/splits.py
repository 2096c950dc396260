"""Tell a split, or a bad close, from a real move in a price.

A move is judged against the typical move of the days around it. Real crashes come with turbulent
days before or after, and land near a split's ratio only by chance. In a crisis the two can look
alike, and the day is then only reported. Other assets cannot settle it: on 9 March 2020 oil shares
really halved, beside a market that fell by 8%.
"""

import math

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import warn

_RATIOS = np.array([1.5, *range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_LEAST_JUMP = math.log(1.2)
_OUT_OF_LINE = 13  # typical moves
_LEAST_SPIKE = math.log(1.15)
_SPIKE_HEIGHT, _SPIKE_BASE = 6, 3  # typical moves: to the closes beside it, and between those
DOUBTFUL_JUMP = math.log(1.5)  # A 2-for-1 split passes this even if the share gains 30% that day.
_INCREDIBLE_JUMP = math.log(3)
_CLEARLY_LIKELIER = 2  # as a log-likelihood ratio
_OWN_MOVE = 4  # typical moves, which the price may make on the day of a split or a bad close
_NEIGHBOURS, _AFTERSHOCK_DAYS, _LONGEST_BAD_RUN = 20, 3, 5
_LEAST_TYPICAL = 0.005
_MEDIAN_TO_DEVIATION = 1.4826
_MOST_WARNINGS, _MOST_DAYS = 3, 20
_DAILY_MOVE = 0.03  # a volatile share's, which it may add to a split
_KEPT = "It is kept as real. If it is an error, results are wrong: correct it or delete its row."
_CALM = 1.25  # the largest factor by which an at-the-money vol may change over a split


def split_ratio(move: float, typical: float) -> float | None:
    """The new shares for each old one, if a split explains this log-return and chance does not.

    `typical` is the standard deviation of a day's log-return.
    """
    size = abs(move)
    ratio = float(_RATIOS[np.abs(np.log(_RATIOS) - size).argmin()])
    # The smaller the ratio, the more real moves are near it.
    room = min(_OWN_MOVE * typical, 0.03 if ratio < 2 else 0.1 * math.log(ratio), 0.2)
    is_odd = size > min(_OUT_OF_LINE * typical, _INCREDIBLE_JUMP)
    if not is_odd or abs(size - math.log(ratio)) > room or (ratio < 2 and move > 0):
        return None
    return ratio if move < 0 else 1 / ratio


def split_between_chains(price_factor: float, vol_factor: float) -> float | None:
    """As `split_ratio`, for two days' chains. A crash moves implied vols, and a split does not."""
    is_calm = 1 / _CALM < vol_factor < _CALM
    return split_ratio(math.log(price_factor), _DAILY_MOVE) if is_calm else None


def split_name(ratio: float) -> str:
    if ratio == _RATIOS[0]:
        return "3-for-2 split"
    return f"{ratio:g}-for-1 split" if ratio > 1 else f"1-for-{1 / ratio:g} reverse split"


def mended(closes: pd.DataFrame) -> pd.DataFrame:
    """Positive closes, a column a ticker, without bad closes and splits. Each draws a warning."""
    jumps = np.log(closes).ffill().diff().abs().max() > _LEAST_SPIKE
    if not jumps.any():
        return closes
    closes = closes.copy()
    for ticker in closes.columns[jumps]:
        findings: dict[str, str] = {}  # by day
        sound = _without_bad_closes(closes[ticker].dropna(), findings)
        closes[ticker] = _without_splits(sound, findings)
        findings |= _spikes(sound)
        _check_last_close(sound, findings)
        for finding in list(findings.values())[:_MOST_WARNINGS]:
            warn(f"{ticker}: {finding}")
        if more := sorted(list(findings)[_MOST_WARNINGS:]):
            days = ", ".join(more[:_MOST_DAYS]) + " and later" * (len(more) > _MOST_DAYS)
            warn(f"{ticker}: there are more such jumps, on {days}. Check the file.")
    return closes


def _without_bad_closes(closes: pd.Series, findings: dict[str, str]) -> pd.Series:
    """Drop each short run of closes that jumps away and then jumps back."""
    moves = np.diff(np.log(closes.to_numpy()))
    keep, checked_to = np.ones(len(closes), dtype=bool), -1
    for start in np.flatnonzero(np.abs(moves) > _LEAST_JUMP).tolist():
        typical = _typical_move(moves, start)
        least = max(min(_OUT_OF_LINE * typical, _INCREDIBLE_JUMP), _LEAST_JUMP)
        if start <= checked_to or abs(moves[start]) < least:
            continue
        for end in range(start + 1, min(start + _LONGEST_BAD_RUN + 1, len(moves))):
            net, days = moves[start : end + 1].sum(), end - start + 1
            if abs(moves[end]) > 0.8 * least and abs(net) < _OWN_MOVE * typical * math.sqrt(days):
                keep[start + 1 : end + 1], checked_to = False, end
                rest = f" So are the next {days - 2}." if days > 2 else ""
                day = str(closes.index[start + 1].date())
                findings[day] = (
                    f"{_stands_out(closes, start, end)}, and is left out.{rest} If it is real, "
                    "pass `trust_closes=True`."
                )
                break
    return closes[keep]


def _spikes(closes: pd.Series) -> dict[str, str]:
    """Single closes that stand out too little to be dropped, as a few real ones do as much."""
    moves, findings = np.diff(np.log(closes.to_numpy())), {}
    heights = np.abs(np.diff(moves)) / 2
    for place in np.flatnonzero(heights > _LEAST_SPIKE).tolist():
        before, after = moves[:place][-_AFTERSHOCK_DAYS:], moves[place + 2 :][:_AFTERSHOCK_DAYS]
        typical = _typical_move(moves, place, np.r_[before, after])
        base = moves[place : place + 2].sum()
        if heights[place] > _SPIKE_HEIGHT * typical and abs(base) < _SPIKE_BASE * typical:
            day = str(closes.index[place + 1].date())
            findings[day] = f"{_stands_out(closes, place, place + 1)}. {_KEPT}"
    return findings


def _check_last_close(closes: pd.Series, findings: dict[str, str]) -> None:
    """No later close can show that it jumps back, so the jump alone is reported."""
    if len(closes) <= _NEIGHBOURS:
        return
    moves, day = np.diff(np.log(closes.to_numpy())), str(closes.index[-1].date())
    typical = _typical_move(moves, len(moves) - 1, moves[-_AFTERSHOCK_DAYS - 1 : -1])
    if abs(moves[-1]) > max(_LEAST_SPIKE, _SPIKE_HEIGHT * typical) and day not in findings:
        findings[day] = (
            f"the last close used, {closes.iloc[-1]:g} on {day}, is far from {closes.iloc[-2]:g} "
            f"before. {_KEPT}"
        )


def _stands_out(closes: pd.Series, start: int, end: int) -> str:
    return (
        f"the close of {closes.index[start + 1].date()}, {closes.iloc[start + 1]:g}, is far from "
        f"{closes.iloc[start]:g} before and {closes.iloc[end + 1]:g} after"
    )


def _without_splits(closes: pd.Series, findings: dict[str, str]) -> pd.Series:
    """Rescale the closes before each split. A jump that may well be real is only reported."""
    prices, days = closes.to_numpy(copy=True), closes.index.to_numpy("datetime64[D]")
    moves = np.diff(np.log(prices))
    for place in np.flatnonzero(np.abs(moves) > _LEAST_JUMP).tolist():
        move, after = moves[place], moves[place + 1 : place + 1 + _AFTERSHOCK_DAYS]
        span = np.busday_count(days[place], days[place + 1])
        typical = _typical_move(moves, place, after) * math.sqrt(max(span, 1))
        has_gap = span > _LONGEST_BAD_RUN
        ratio = None if has_gap else split_ratio(move, typical)
        credible = min(_OWN_MOVE * typical, _INCREDIBLE_JUMP) if has_gap else 0.0
        day = str(days[place + 1])
        seen = f"the close goes from {closes.iloc[place]:g} to {closes.iloc[place + 1]:g} on {day}"
        # Too many real falls are of a third for a 3-for-2 split to be taken on trust.
        if ratio and ratio != _RATIOS[0]:
            rival = _rival_ratio(move, ratio, typical)
            prices[: place + 1] /= math.exp(-move) if rival else ratio
            name = split_name(ratio) + (f" or a {split_name(rival)}" if rival else "")
            findings[day] = (
                f"{seen}. That is taken for a {name}, and earlier closes are rescaled"
                f"{' so that this day has no move' * bool(rival)}. If the move is real, pass "
                "`trust_closes=True`."
            )
        elif ratio or abs(move) > max(credible, DOUBTFUL_JUMP):
            split = split_name(ratio) if ratio else "split"
            findings[day] = (
                f"{seen}. That is kept as a real move. If it is a {split} or an error, "
                "the results are wrong: use adjusted closes."
            )
    return pd.Series(prices, closes.index)


def _rival_ratio(move: float, ratio: float, typical: float) -> float | None:
    """Another split that explains the move about as well, so that the day's own move is unknown."""
    ratios = _RATIOS if ratio > 1 else 1 / _RATIOS
    misfits = np.square((move + np.log(ratios)) / typical) / 2
    best, second = np.argsort(misfits)[:2]
    return float(ratios[second]) if misfits[second] < misfits[best] + _CLEARLY_LIKELIER else None


def _typical_move(moves: Array, place: int, beside: Array | None = None) -> float:
    """A standard deviation from the median size of the moves nearby, which no jump can inflate.

    In turmoil the few moves `beside` the day are larger, and then they count instead.
    """
    nearby = np.r_[moves[max(place - _NEIGHBOURS, 0) : place], moves[place + 1 :][:_NEIGHBOURS]]
    sizes = np.abs(nearby[nearby != 0])  # Filled gaps and days without a trade say nothing.
    typical = _MEDIAN_TO_DEVIATION * np.median(sizes) if len(sizes) else 0.0
    turmoil = math.sqrt(np.mean(beside**2)) if beside is not None and len(beside) else 0.0
    return max(float(typical), turmoil, _LEAST_TYPICAL)
