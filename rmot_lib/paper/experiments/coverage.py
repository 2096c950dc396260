"""Whether an interval learnt on some chains has its stated coverage on others.

Each function takes `priors.hidden_intervals` of many chains, indexed by ticker and day. A quote's
score is the least level at which its interval meets it, so a level is a quantile of scores.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.paper.experiments.priors import of_kind

_SVI_POWERS = (0.0, 0.5, 1.0, 1.5)


def scores(quotes: pd.DataFrame) -> pd.Series:
    return quotes["needed"] / quotes["share"]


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


def achieved(found: pd.Series, coverages: Sequence[float], by: str) -> pd.DataFrame:
    """One row a nominal coverage, and a column for each kind of underlying that there is."""
    rows = []
    for coverage in coverages:
        hits = met(found, coverage, by)
        shares = {kind: of_kind(hits, kind).mean() for kind in ("All", "Index", "Fund", "Stock")}
        rows.append({"nominal": coverage} | shares)
    return pd.DataFrame(rows).dropna(axis=1)


def svi_band(quotes: pd.DataFrame, coverage: float) -> tuple[pd.Series, pd.Series]:
    """The scores and widths of a band of ratios around SVI, learnt with each underlying left out.

    It gets its best shot: it is cut to the classical bounds, and of several ways to grow with the
    distance from the last quote it takes the one that makes it narrowest.
    """
    svi = quotes["svi"].clip(lower=1e-300)
    ratios = np.log(np.maximum(quotes["bid"] / svi, svi / quotes["ask"])).clip(lower=0)
    classical = quotes["classical_lower"], quotes["classical_upper"]
    ratios = ratios.mask((quotes["bid"] > classical[1]) | (quotes["ask"] < classical[0]), np.inf)
    bands = []
    for power in _SVI_POWERS:
        growth = quotes["share"] ** power
        reach = np.minimum(left_out_levels(ratios / growth, coverage, "underlying") * growth, 600)
        lower, upper = (np.clip(svi * np.exp(side * reach), *classical) for side in (-1, 1))
        bands.append((ratios / growth, upper - lower))
    return min(bands, key=lambda band: relative_width(quotes, band[1]))


def relative_width(quotes: pd.DataFrame, widths: pd.Series) -> float:
    """The median width, in units of the mid."""
    return float((2 * widths / (quotes["bid"] + quotes["ask"])).median())


def rivals(paper: pd.DataFrame, jumps: pd.DataFrame, default_radius: float) -> pd.DataFrame:
    """Four intervals meant for 99% of quotes: the shares that they meet, and their widths."""
    svi_scores, svi_widths = svi_band(jumps, 0.99)
    by = "underlying"
    methods = {
        f"The paper's prior, radius {default_radius:g}": (
            paper,
            paper["needed"] <= default_radius,
            paper["default_width"],
        ),
        "The paper's prior, coverage 0.99": (paper, met(scores(paper), 0.99, by), paper["width"]),
        "A band around SVI": (jumps, met(svi_scores, 0.99, by), svi_widths),
        "With jumps, coverage 0.99": (jumps, met(scores(jumps), 0.99, by), jumps["width"]),
    }
    rows = []
    for name, (quotes, hits, widths) in methods.items():
        shares = {kind: of_kind(hits, kind).mean() for kind in ("Index", "Fund", "Stock")}
        shares["Outermost"] = hits[quotes["outermost"].astype(bool).to_numpy()].mean()
        rows.append({"interval": name} | shares | {"width / mid": relative_width(quotes, widths)})
    return pd.DataFrame(rows).dropna(axis=1)
