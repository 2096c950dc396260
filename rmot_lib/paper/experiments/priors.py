"""The two priors on every chain of a market: how they fit, and how they price hidden wings."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from rmot_lib.calibration import Calibration
from rmot_lib.calibration.quotes import without_far_wings
from rmot_lib.market import Chain, DataFolder, QuoteTable
from rmot_lib.model import black
from rmot_lib.paper.experiments import panel
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.wings import fit_svi
from rmot_lib.pricing.coverage import learnt_ball
from rmot_lib.pricing.holdout import HiddenQuote, hide_wings, inner_range
from rmot_lib.transport import DEFAULT_RADIUS, strip_bounds
from rmot_lib.transport.classical import classical_strip

NAMES = {"paper": "The paper's prior", "jumps": "With jumps"}
_INDICES = ("SPX", "NDX", "RUT", "XSP", "SYNIDX")
_FUNDS = ("SPY", "QQQ", "IWM", "DIA", "SMH", "GLD", "SLV", "TLT", "HYG", "LQD", "USO", "SYNGLD")


def kind_of(ticker: str) -> str:
    """Index, fund or stock. A ticker that is not listed here counts as a stock."""
    return "Index" if ticker in _INDICES else "Fund" if ticker in _FUNDS else "Stock"


def every_chain(market: DataFolder, tickers: int, days: int) -> dict[panel.Key, QuoteTable]:
    """The first `tickers` of each snapshot, and the last `days` of the daily series."""
    chains = panel.keyed(market.daily_quotes(days=days)) if days and market.series else {}
    for snapshot in (*market.earlier().values(), market):
        chains |= panel.latest(snapshot, snapshot.tickers[:tickers])
    return chains


def thinned_days(keys: Iterable[panel.Key], most: int) -> list[panel.Key]:
    """At most `most` evenly spaced days of each ticker and year, so that no series dominates."""
    kept = []
    for _, group in itertools.groupby(sorted(keys), key=lambda key: (key[0], key[1].year)):
        own = list(group)
        kept += own[:: math.ceil(len(own) / most)]
    return kept


def thinned(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame.index.isin(thinned_days(frame.index.unique(), most=8))]


def whole_surface(chain: Chain, **options: object) -> Calibration:
    return quiet_fit([without_far_wings(smile) for smile in chain.smiles], **options)


def fit_errors(table: QuoteTable) -> dict[str, float]:
    """Each prior's error on the usual quotes, and its worst at the money, in vol points."""
    chain, found = table.clean(), {}
    for prior in NAMES:
        fit = quiet_fit(chain, prior=prior)
        found[f"{prior}_error"] = 100 * fit.iv_rmse
        found[f"{prior}_atm"] = 100 * fit.by_expiry()["atm_error"].abs().max()
        found[f"{prior}_hurst"] = fit.model.hurst
        found[f"{prior}_converged"] = fit.converged
    return found | {"quotes": fit.quotes}


def summarise_fits(fits: pd.DataFrame) -> pd.DataFrame:
    """By kind of underlying."""
    rows = []
    for kind, own in fits.groupby(fits.index.get_level_values("ticker").map(kind_of)):
        row = {"underlying": kind, "chains": len(own)}
        for prior, name in (("paper", "paper's"), ("jumps", "with jumps")):
            row[f"median, {name}"] = own[f"{prior}_error"].median()
            row[f"worst at the money, {name}"] = own[f"{prior}_atm"].max()
        rows.append(row)
    return pd.DataFrame(rows)


def hidden_wings(
    table: QuoteTable, prior: str | Callable[[Chain], Calibration], each_wing: int
) -> pd.DataFrame:
    """One row a hidden quote, with its RMOT price. Prices are present values."""
    return pd.DataFrame(_facts(quote) for quote in _hide(table, prior, each_wing))


def hidden_intervals(table: QuoteTable, prior: str, each_wing: int) -> pd.DataFrame:
    """`hidden_wings`, with the radius that each quote `needed`, and the widths of its intervals.

    The prior with jumps also gets SVI's price and the classical bounds, which share its quotes.
    """
    frames = []
    for measure, group in itertools.groupby(_hide(table, prior, each_wing), lambda q: q.measure):
        quotes, smile = list(group), measure.smile
        payoffs = [quote.payoff for quote in quotes]
        frame = pd.DataFrame(map(_facts, quotes))
        frame["needed"] = [quote.radius_needed() for quote in quotes]
        frame["share"] = 1.0
        radii = {"width": [learnt_ball(0.99, quotes[0].part, prior)[0]] * len(quotes)}
        if prior == "paper":
            radii["default_width"] = [DEFAULT_RADIUS] * len(quotes)
        for name, own in radii.items():
            frame[name] = [found.width for found in strip_bounds(measure, payoffs, radius=own)]
        if prior == "jumps":
            classical = classical_strip(smile, payoffs)
            frame["classical_lower"] = [found.lower for found in classical]
            frame["classical_upper"] = [found.upper for found in classical]
            frame["svi"] = _svi_prices(quotes)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def errors(quotes: pd.DataFrame, price: str = "price") -> pd.Series:
    """Distances from the mid as a share of it, for the evenly spaced sample of each wing."""
    even = quotes[quotes["even"].astype(bool)]
    return (2 * even[price] / (even["bid"] + even["ask"]) - 1).abs()


def summarise_errors(paper: pd.DataFrame, jumps: pd.DataFrame) -> pd.DataFrame:
    """Median errors by kind of underlying, and over all."""
    methods = {NAMES["paper"]: errors(paper), "SVI": errors(jumps, "svi")}
    methods[NAMES["jumps"]] = errors(jumps)
    rows = []
    for kind in ("Index", "Fund", "Stock", "All"):
        own = {name: of_kind(found, kind) for name, found in methods.items()}
        if count := len(own["SVI"]):
            medians = {name: found.median() for name, found in own.items()}
            rows.append({"underlying": kind, "hidden quotes": count} | medians)
    return pd.DataFrame(rows)


def of_kind(frame: pd.DataFrame, kind: str) -> pd.DataFrame:
    kinds = frame.index.get_level_values("ticker").map(kind_of)
    return frame if kind == "All" else frame[kinds == kind]


def _hide(
    table: QuoteTable, prior: str | Callable[[Chain], Calibration], each_wing: int
) -> list[HiddenQuote]:
    return list(hide_wings(table, inner_range(table), each_wing, prior=prior, outermost=True))


def _facts(quote: HiddenQuote) -> dict[str, float]:
    smile = quote.measure.smile
    return {
        "maturity": smile.maturity,
        "k": math.log(quote.strike / smile.forward),
        "bid": quote.bid,
        "ask": quote.ask,
        "price": quote.measure.price(quote.payoff),
        "even": quote.in_even_sample,
        "outermost": quote.outermost,
    }


def _svi_prices(quotes: list[HiddenQuote]) -> np.ndarray:
    smile = quotes[0].measure.smile
    priced = smile.select(np.isfinite(smile.implied_vols))
    strikes = np.array([quote.strike for quote in quotes]) / smile.forward
    variances = fit_svi(priced)(np.log(strikes))
    return smile.forward * smile.discount * black.otm_price(strikes, np.sqrt(variances)).numpy()
