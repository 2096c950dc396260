"""Hidden wings: RMOT against the bare prior, flat Black-Scholes, SVI and the classical bounds."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import QuoteTable, Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.model import black
from rmot_lib.paper.experiments import svi
from rmot_lib.paper.experiments.extrapolation import paper_bound, reverse_kl, stretched_exponent
from rmot_lib.pricing.holdout import HiddenQuote, hide_wings, inner_range
from rmot_lib.transport import divergence_bounds, tilt

POINT_METHODS = {"rmot": "RMOT", "prior": "Bare prior", "svi": "SVI", "flat": "Flat Black-Scholes"}
_COLUMNS = ["underlying", "maturity", "strike", "k", "unit", "bid", "ask", *POINT_METHODS]
_COLUMNS += ["lower", "upper", "classical_lower", "classical_upper"]


@lru_cache(maxsize=8)
def fit_svi(smile: Smile) -> Callable[[Array], Array]:
    """The total variance, by log-moneyness, of the SVI curve that fits the smile best."""
    return svi.fit(np.log(smile.moneyness), smile.implied_vols * smile.maturity**0.5)


def score(quotes: Iterable[HiddenQuote], radius: float) -> pd.DataFrame:
    """One row a hidden quote, with each method's present value; `unit` is that of the forward."""
    return pd.DataFrame(
        [_row(quote, radius) for quote in quotes], columns=_COLUMNS[1:], dtype=float
    )


def score_wings(
    table: QuoteTable, radius: float, each_wing: int = 4, strikes: tuple[float, float] | None = None
) -> pd.DataFrame:
    """`score` for a chain's wings, or for what lies outside `strikes`."""
    quotes = hide_wings(table, strikes or inner_range(table), each_wing)
    return score(quotes, radius).assign(underlying=table.underlying)[_COLUMNS]


def _row(quote: HiddenQuote, radius: float) -> list[float]:
    smile = quote.measure.smile
    strike, unit = quote.strike / smile.forward, smile.forward * smile.discount
    rmot, classical = (
        divergence_bounds(quote.measure, quote.payoff, radius=radius),
        quote.classical(),
    )
    flat = at_the_money_vol(smile) * smile.maturity**0.5
    others = [
        quote.model.otm_price(strike, smile.maturity),
        black.otm_price(strike, np.sqrt(fit_svi(smile)(np.log(strike)))),
        black.otm_price(strike, flat),
    ]
    where = [smile.maturity, quote.strike, np.log(strike), unit, quote.bid, quote.ask]
    prices = [rmot.price, *(unit * float(price) for price in others)]
    return [*where, *prices, rmot.lower, rmot.upper, classical.lower, classical.upper]


def relative_errors(scores: pd.DataFrame) -> pd.DataFrame:
    """Each point method's distance from the mid, as a share of it."""
    mids = (scores["bid"] + scores["ask"]) / 2
    return scores[list(POINT_METHODS)].sub(mids, axis=0).abs().div(mids, axis=0)


def meets(scores: pd.DataFrame, lower: str = "lower", upper: str = "upper") -> pd.Series:
    """Whether an interval, or with one name twice a price, meets the quote's bid-ask range."""
    return (scores[lower] <= scores["ask"]) & (scores[upper] >= scores["bid"])


def relative_widths(scores: pd.DataFrame) -> pd.Series:
    """The RMOT interval's width over the classical one's."""
    classical = scores["classical_upper"] - scores["classical_lower"]
    return (scores["upper"] - scores["lower"]) / classical


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """Error, coverage and width by method."""
    errors, mids = relative_errors(scores), (scores["bid"] + scores["ask"]) / 2
    rows = [
        (name, errors[key].median(), errors[key].max(), meets(scores, key, key).mean(), np.nan)
        for key, name in POINT_METHODS.items()
    ]
    for name, prefix in (("RMOT interval", ""), ("Classical interval", "classical_")):
        lower, upper = f"{prefix}lower", f"{prefix}upper"
        width = ((scores[upper] - scores[lower]) / mids).median()
        rows.append((name, np.nan, np.nan, meets(scores, lower, upper).mean(), width))
    columns = ["method", "median error", "largest error", "coverage", "median width"]
    return pd.DataFrame(rows, columns=columns)


def errors_by_horizon(
    table: QuoteTable, trading_days: Sequence[int], radius: float
) -> pd.DataFrame:
    """At the expiry nearest each horizon, the worst hidden call's error beside both bounds.

    Calls beyond one standard deviation are hidden. The paper's C needs the true measure, so the
    tilt to all of that expiry's quotes stands in for it.
    """
    whole, rows = table.clean(), []
    for days in trading_days:
        near = [smile for smile in whole.smiles if 0.7 < smile.maturity * 252 / days < 1.45]
        if not near:
            continue
        smile = max(near, key=lambda s: len(s) / (0.1 + abs(np.log(s.maturity * 252 / days))))
        deviation = at_the_money_vol(smile) * smile.maturity**0.5
        quotes = list(hide_wings(table, (0, smile.forward * np.exp(deviation)), 6, [smile]))
        if quotes:
            rows.append({"days": days, "expiry": smile.expiry} | _worst_call(quotes, smile, radius))
    return pd.DataFrame(rows)


def _worst_call(quotes: list[HiddenQuote], whole: Smile, radius: float) -> dict[str, float]:
    scores, (model, measure) = score(quotes, radius), (quotes[0].model, quotes[0].measure)
    full = tilt(measure.prior, whole)
    misfit = reverse_kl(full, full.log_weights)
    k = scores["k"].to_numpy()
    errors = (scores["rmot"] - (scores["bid"] + scores["ask"]) / 2).abs() / scores["unit"]
    paper = paper_bound(misfit, k, stretched_exponent(measure, model.hurst, k))
    reach = np.maximum(scores["upper"] - scores["rmot"], scores["rmot"] - scores["lower"])
    worst = int(errors.argmax())
    return {
        "error": errors[worst],
        "paper_bound": paper[worst],
        "chi2_bound": (reach / scores["unit"])[worst],
        "paper_covers": bool((paper >= errors).all()),
        "chi2_covers": bool(meets(scores).all()),
    }
