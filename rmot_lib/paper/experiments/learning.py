"""Learning a level from hidden quotes, with a whole underlying or year left out.

A quote's score is the least level at which its interval meets it, so a level is a quantile of
scores. Scores are indexed by ticker and day.
"""

import numpy as np
import pandas as pd


def level(found: pd.Series, coverage: float) -> float:
    return float(np.quantile(found, coverage, method="higher"))


def groups(quotes: pd.DataFrame | pd.Series, by: str) -> np.ndarray:
    """Each quote's "underlying" or "year". The S&P 500 and its fund count as one, as do the
    Nasdaq-100 and its fund."""
    if by == "year":
        return np.array([day.year for day in quotes.index.get_level_values("day")])
    same = {"SPY": "SPX", "QQQ": "NDX"}
    return np.array([same.get(name, name) for name in quotes.index.get_level_values("ticker")])


def left_out_levels(found: pd.Series, coverage: float, by: str) -> np.ndarray:
    """For each quote, the level learnt without its own underlying or year."""
    own = groups(found, by)
    levels = {group: level(found[own != group], coverage) for group in set(own)}
    return np.array([levels[group] for group in own])


def met(found: pd.Series, coverage: float, by: str) -> pd.Series:
    """A quote that no level reaches is missed, whatever the level."""
    return (found <= left_out_levels(found, coverage, by)) & np.isfinite(found)


def relative_width(quotes: pd.DataFrame) -> float:
    """The median width of the quotes' intervals, in units of the mid."""
    widths = quotes["upper"] - quotes["lower"]
    return float((2 * widths / (quotes["bid"] + quotes["ask"])).median())
