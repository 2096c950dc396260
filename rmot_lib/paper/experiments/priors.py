"""The two priors on every chain of a market: how they fit, and how they price hidden wings."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from rmot_lib.calibration import Calibration
from rmot_lib.calibration.quotes import without_far_wings
from rmot_lib.market import Chain, DataFolder, QuoteTable, black
from rmot_lib.market.chain import at_the_money_vol, liquid_quotes
from rmot_lib.paper.experiments import bands, hiding, panel
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.wings import fit_svi
from rmot_lib.pricing.coverage import fit_scale, learnt_ball, typical_spread
from rmot_lib.pricing.holdout import HiddenQuote, hide_wings, inner_range
from rmot_lib.transport import DEFAULT_RADIUS, strip_bounds
from rmot_lib.transport.classical import classical_strip

NAMES = {"paper": "The paper's prior", "jumps": "With jumps"}
_SVI_PARAMETERS = 5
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
    """One row a hidden quote, with its price from its own expiry's tilt, as present values."""
    found = hide_wings(
        table, inner_range(table), each_wing, prior=prior, outermost=True, alone=True
    )
    return pd.DataFrame(map(_facts, found))


def hidden_intervals(
    table: QuoteTable, prior: str, each_wing: int, kept: int | None = None
) -> pd.DataFrame:
    """One row a quote hidden from `fit`, with its 99% interval and the radius that it `needed`.

    The wings are hidden or, given `kept`, all but so many quotes of each expiry.
    """
    if kept is None:
        hidden = hiding.wings(table, prior, each_wing)
    else:
        hidden = hiding.cut_to(table, kept, prior, each_wing)
    frames = []
    for measure, group in itertools.groupby(hidden, lambda quote: quote.measure):
        quotes = list(group)
        part, payoffs = quotes[0].part, [quote.payoff for quote in quotes]
        radius, allowance = learnt_ball(0.99, part, prior)
        frame = pd.DataFrame(map(_facts, quotes))
        intervals = {"": strip_bounds(measure, payoffs, radius=radius, allowance=allowance)}
        if kept is None:
            frame["needed"] = [quote.radius_needed(allowance) for quote in quotes]
            frame["scale"], frame["spread"] = fit_scale(part), typical_spread(part)
        if kept is None and prior == "paper":
            intervals["default_"] = strip_bounds(measure, payoffs, radius=DEFAULT_RADIUS)
        elif kept is None:
            intervals["classical_"] = classical_strip(part.smile, payoffs)
            frame["svi"] = frame["intrinsic"] + _svi_prices(quotes)
        for prefix, own in intervals.items():
            frame[f"{prefix}lower"] = [found.lower for found in own]
            frame[f"{prefix}upper"] = [found.upper for found in own]
        frames.append(frame)
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def errors(quotes: pd.DataFrame, price: str = "price") -> pd.Series:
    """Distances from the mid as a share of it, for the evenly spaced sample of each wing."""
    even = quotes[quotes["even"].astype(bool)]
    return (2 * even[price] / (even["bid"] + even["ask"]) - 1).abs()


def summarise_errors(paper: pd.DataFrame, jumps: pd.DataFrame) -> pd.DataFrame:
    """Median errors by kind of underlying, and over all."""
    methods = {NAMES["paper"]: errors(paper), "SVI": errors(jumps, "svi")}
    pooled = jumps.assign(pooled=bands.svi_with_pooled_wings(jumps))
    methods["SVI with pooled wings"] = errors(pooled, "pooled")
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


def _facts(quote: HiddenQuote) -> dict[str, float]:
    """`distance` is from the strikes that were seen, in standard deviations."""
    smile = quote.measure.smile
    k, seen = (
        math.log(quote.strike / smile.forward),
        np.log((liquid_quotes(smile) or smile).moneyness),
    )
    gain = (smile.forward - quote.strike) * (1 if quote.is_call else -1)
    return {
        "maturity": smile.maturity,
        "k": k,
        "distance": max(seen[0] - k, k - seen[-1], 0)
        / at_the_money_vol(smile)
        / smile.maturity**0.5,
        "unit": smile.forward * smile.discount,
        "intrinsic": smile.discount * max(gain, 0),
        "bid": quote.bid,
        "ask": quote.ask,
        "price": quote.measure.price(quote.payoff),
        "even": quote.in_even_sample,
        "outermost": quote.outermost,
    }


def _svi_prices(quotes: list[HiddenQuote]) -> np.ndarray:
    """Out of the money. With too few quotes for SVI's five parameters, the vol is flat."""
    smile = quotes[0].measure.smile
    strikes = np.array([quote.strike for quote in quotes]) / smile.forward
    liquid = liquid_quotes(smile)
    vols = np.full(len(strikes), at_the_money_vol(smile) * smile.maturity**0.5)
    if len(liquid) >= _SVI_PARAMETERS:
        vols = np.sqrt(fit_svi(liquid)(np.log(strikes)))
    return smile.forward * smile.discount * black.otm_price(strikes, vols)
