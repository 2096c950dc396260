"""Whether an interval learnt on some chains has its stated coverage on others.

Each function takes `priors.hidden_intervals` of many chains, indexed by ticker and day.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from rmot_lib.paper.experiments import bands
from rmot_lib.paper.experiments.learning import groups as groups
from rmot_lib.paper.experiments.learning import level as level
from rmot_lib.paper.experiments.learning import met, relative_width
from rmot_lib.paper.experiments.priors import errors, of_kind
from rmot_lib.paper.experiments.wings import meets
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
    return pd.DataFrame(
        {"hidden": name, "quotes": len(quotes)}
        | _shares(quotes)
        | {"worst chain": meets(quotes).groupby(level=["ticker", "day"]).mean().min()}
        | {"median error": errors(quotes).median()}
        for name, quotes in tests.items()
        if len(quotes)
    )


def rivals(paper: pd.DataFrame, jumps: pd.DataFrame, default_radius: float) -> pd.DataFrame:
    """Intervals meant for 99% of quotes: the shares that they meet, and their widths."""
    pooled = bands.svi_with_pooled_wings(jumps)
    by_default = paper.assign(lower=paper["default_lower"], upper=paper["default_upper"])
    intervals = {
        f"The paper's prior, radius {default_radius:g}": by_default,
        "The paper's prior, coverage 0.99": paper,
        "SVI, band in price": bands.ratio_band(jumps, jumps["svi"], 0.99),
        "SVI, band in vol": bands.vol_band(jumps, jumps["svi"], 0.99),
        "SVI with pooled wings, band in vol": bands.vol_band(jumps, pooled, 0.99),
        "Our price, band in price": bands.ratio_band(jumps, jumps["price"], 0.99),
        "Our price, band in vol": bands.vol_band(jumps, jumps["price"], 0.99),
        "Our ball, coverage 0.99": jumps,
    }
    return pd.DataFrame({"interval": name} | _shares(own) for name, own in intervals.items())


def _shares(quotes: pd.DataFrame) -> dict[str, float]:
    mids = (quotes["bid"] + quotes["ask"]) / 2
    return {
        "overlapped": meets(quotes).mean(),
        "mid inside": mids.between(quotes["lower"], quotes["upper"]).mean(),
        "width / mid": relative_width(quotes),
    }
