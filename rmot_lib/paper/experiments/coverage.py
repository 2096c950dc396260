"""Whether an interval learnt on some chains has its stated coverage on others.

Each function takes `priors.hidden_intervals` of many chains, indexed by ticker and day.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.paper.experiments import bands
from rmot_lib.paper.experiments.learning import groups as groups
from rmot_lib.paper.experiments.learning import level as level
from rmot_lib.paper.experiments.learning import met, relative_width
from rmot_lib.paper.experiments.priors import errors, of_kind
from rmot_lib.pricing.coverage import tightness

KINDS = ("All", "Index", "Fund", "Stock")


def scores(quotes: pd.DataFrame, coverage: float = 0.99) -> pd.Series:
    """The least level at which each quote is met, with the radii that this coverage uses."""
    return quotes["needed"] / quotes["scale"] / tightness(coverage, quotes["spread"].to_numpy())


def achieved(found: pd.DataFrame | pd.Series, coverages: Sequence[float], by: str) -> pd.DataFrame:
    """One row a nominal coverage, and a column for each kind of underlying that there is.

    `found` holds the quotes, or their `scores`.
    """
    rows = []
    for coverage in coverages:
        hits = met(found if isinstance(found, pd.Series) else scores(found, coverage), coverage, by)
        rows.append({"nominal": coverage} | {kind: of_kind(hits, kind).mean() for kind in KINDS})
    return pd.DataFrame(rows).dropna(axis=1)


def record(tests: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """For each set of quotes, how the library's own 99% intervals did."""
    rows = []
    for name, quotes in tests.items():
        if len(quotes):
            overlaps = _overlaps(quotes, quotes["lower"], quotes["upper"])
            rows.append(
                {"hidden": name, "quotes": len(quotes)}
                | _shares(quotes, quotes["lower"], quotes["upper"])
                | {"worst chain": overlaps.groupby(level=["ticker", "day"]).mean().min()}
                | {"median error": errors(quotes).median()}
            )
    return pd.DataFrame(rows)


def rivals(paper: pd.DataFrame, jumps: pd.DataFrame, default_radius: float) -> pd.DataFrame:
    """Intervals meant for 99% of quotes: the shares that they meet, and their widths."""
    pooled = bands.svi_with_pooled_wings(jumps)
    intervals = {
        f"The paper's prior, radius {default_radius:g}": (
            paper,
            (paper["default_lower"], paper["default_upper"]),
        ),
        "The paper's prior, coverage 0.99": (paper, (paper["lower"], paper["upper"])),
        "SVI, band in price": (jumps, bands.ratio_band(jumps, jumps["svi"], 0.99)),
        "SVI, band in vol": (jumps, bands.vol_band(jumps, jumps["svi"], 0.99)),
        "SVI with pooled wings, band in vol": (jumps, bands.vol_band(jumps, pooled, 0.99)),
        "Our price, band in price": (jumps, bands.ratio_band(jumps, jumps["price"], 0.99)),
        "Our price, band in vol": (jumps, bands.vol_band(jumps, jumps["price"], 0.99)),
        "Our ball, coverage 0.99": (jumps, (jumps["lower"], jumps["upper"])),
    }
    rows = [{"interval": name} | _shares(own, *ends) for name, (own, ends) in intervals.items()]
    return pd.DataFrame(rows)


def _overlaps(
    quotes: pd.DataFrame, lower: pd.Series | Array, upper: pd.Series | Array
) -> pd.Series:
    return (quotes["ask"] >= lower) & (quotes["bid"] <= upper)


def _shares(
    quotes: pd.DataFrame, lower: pd.Series | Array, upper: pd.Series | Array
) -> dict[str, float]:
    mids = (quotes["bid"] + quotes["ask"]) / 2
    return {
        "overlapped": _overlaps(quotes, lower, upper).mean(),
        "mid inside": ((mids >= lower) & (mids <= upper)).mean(),
        "width / mid": relative_width(quotes, upper - lower),
    }
