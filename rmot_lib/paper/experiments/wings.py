"""Hidden wings: RMOT against the bare prior, flat Black-Scholes, SVI and the classical bounds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.calibration import fitting_smiles
from rmot_lib.market import QuoteTable, Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.model import RoughHeston, black
from rmot_lib.paper.experiments import svi
from rmot_lib.paper.experiments.extrapolation import paper_bound, reverse_kl, stretched_exponent
from rmot_lib.paper.experiments.tilting import model_smile
from rmot_lib.pricing.holdout import HiddenQuote, hide_wings, inner_range
from rmot_lib.transport import RmotMeasure, divergence_bounds, strip_bounds, tilt

POINT_METHODS = {"rmot": "RMOT", "prior": "Bare prior", "svi": "SVI", "flat": "Flat Black-Scholes"}
_COLUMNS = ["underlying", "maturity", "strike", "k", "unit", "bid", "ask", *POINT_METHODS]
_COLUMNS += ["lower", "upper", "classical_lower", "classical_upper"]


@lru_cache(maxsize=8)
def fit_svi(smile: Smile) -> Callable[[Array], Array]:
    """The total variance, by log-moneyness, of the SVI curve that fits the smile best."""
    return svi.fit(np.log(smile.moneyness), smile.implied_vols * smile.maturity**0.5)


def score(quotes: Iterable[HiddenQuote], radius: float) -> pd.DataFrame:
    """One row a hidden quote, with each method's present value; `unit` is that of the forward."""
    expiries = groupby(quotes, key=lambda quote: quote.measure)
    rows = [row for _, own in expiries for row in _rows(list(own), radius)]
    return pd.DataFrame(rows, columns=_COLUMNS[1:], dtype=float)


def score_wings(
    table: QuoteTable, radius: float, each_wing: int = 4, strikes: tuple[float, float] | None = None
) -> pd.DataFrame:
    """`score` for a chain's wings, or for what lies outside `strikes`."""
    quotes = hide_wings(table, strikes or inner_range(table), each_wing, alone=True)
    return score(quotes, radius).assign(underlying=table.underlying)[_COLUMNS]


def hidden_quotes(table: QuoteTable, each_wing: int) -> list[HiddenQuote]:
    """A chain's usual hidden wings, as a list that chapters can share through the cache."""
    return list(hide_wings(table, inner_range(table), each_wing, alone=True))


def far_calls(table: QuoteTable, beyond: float, radius: float, count: int) -> pd.DataFrame:
    """`score` for up to `count` calls an expiry above `beyond` times spot, with all else seen."""
    chain = table.clean()
    cut = beyond * chain.spot
    bid_for = any(smile.strikes[-1] > cut for smile in fitting_smiles(chain))
    scores = score(hide_wings(table, (0, cut), count, alone=True) if bid_for else [], radius)
    return scores.assign(out_of_the_money=scores["strike"] / chain.spot - 1)


def farthest_bid(table: QuoteTable) -> float:
    """How far out of the money any call within a year of expiry has a bid, before filters."""
    rows = table.rows
    within = rows["expiry"] <= pd.Timestamp(table.quote_date) + pd.Timedelta(days=365)
    calls = rows[within & (rows["is_call"] == 1) & (rows["bid"] > 0)]
    return float(calls["strike"].max() / (table.spot or table.clean().spot) - 1)


def outside(scores: pd.DataFrame, method: str) -> pd.Series:
    """How far a method's price is from the bid-ask range, as a share of the mid."""
    miss = np.maximum(scores["bid"] - scores[method], scores[method] - scores["ask"])
    return 2 * miss.clip(lower=0) / (scores["bid"] + scores["ask"])


def decay_rate(measure: RmotMeasure, radius: float) -> float:
    """The fall a standard deviation in the log of a call's width, from 2.5 to 4 deviations out."""
    smile = measure.smile
    deviation = at_the_money_vol(smile) * smile.maturity**0.5
    strikes = smile.forward * np.exp(deviation * np.array([2.5, 4]))
    near, far = (divergence_bounds(measure, f"call:{k}", radius=radius).width for k in strikes)
    return float(np.log(near / far) / 1.5)


def decay_by_hurst(model: RoughHeston, hursts: Sequence[float], radius: float) -> pd.Series:
    """`decay_rate` at three months, for models that differ only in H and make their own quotes."""
    quoted = np.linspace(-1.75, 0.9, 9) * np.sqrt(model.v0 / 4)
    models = [replace(model, hurst=hurst) for hurst in hursts]
    measures = [tilt(each, model_smile(each, 0.25, quoted, spread=0.01)) for each in models]
    return pd.Series([decay_rate(measure, radius) for measure in measures], index=hursts)


def decay_by_skew(model: RoughHeston, hursts: Sequence[float], radius: float) -> pd.Series:
    """The same for models whose ρ rises with H, from −0.9 to −0.1."""
    skews = np.linspace(-0.9, -0.1, len(hursts))
    return pd.concat(
        decay_by_hurst(replace(model, rho=rho), [hurst], radius)
        for hurst, rho in zip(hursts, skews.tolist(), strict=True)
    )


def fitted_decay(quotes: Sequence[HiddenQuote], radius: float) -> dict[str, float]:
    """The H fitted without a chain's wings, and `decay_rate` at the expiry nearest three months."""
    quote = min(quotes, key=lambda quote: abs(quote.measure.smile.maturity - 0.25))
    return {"hurst": quote.model.hurst, "rate": decay_rate(quote.measure, radius)}


def _rows(quotes: Sequence[HiddenQuote], radius: float) -> Iterator[list[float]]:
    """For the quotes of one expiry, which share their fit and their grid."""
    model, measure = quotes[0].model, quotes[0].measure
    smile, payoffs = measure.smile, [quote.payoff for quote in quotes]
    strikes = np.array([quote.strike for quote in quotes]) / smile.forward
    unit = smile.forward * smile.discount
    rivals = [
        model.otm_price(strikes, smile.maturity),
        black.otm_price(strikes, np.sqrt(fit_svi(smile)(np.log(strikes)))),
        black.otm_price(strikes, at_the_money_vol(smile) * smile.maturity**0.5),
    ]
    for index, rmot in enumerate(strip_bounds(measure, payoffs, radius=radius)):
        quote = quotes[index]
        classical = quote.classical()
        where = [smile.maturity, quote.strike, np.log(strikes[index]), unit, quote.bid, quote.ask]
        prices = [rmot.price, *(unit * float(rival[index]) for rival in rivals)]
        yield [*where, *prices, rmot.lower, rmot.upper, classical.lower, classical.upper]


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
    """`worst_calls` as in the paper's Table 3, without the price and the classical bound."""
    found = worst_calls(table, trading_days, radius)
    return found.drop(columns=["price", "classical_bound"], errors="ignore")


def worst_calls(table: QuoteTable, trading_days: Sequence[int], radius: float) -> pd.DataFrame:
    """At the expiry nearest each horizon, the worst hidden call's error beside three bounds.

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
        quotes = list(
            hide_wings(table, (0, smile.forward * np.exp(deviation)), 6, [smile], alone=True)
        )
        if quotes:
            rows.append({"days": days, "expiry": smile.expiry} | _worst_call(quotes, smile, radius))
    return pd.DataFrame(rows)


def useful_intervals(horizons: pd.DataFrame) -> pd.Series:
    """For `worst_calls`: whether the χ² interval meets every call and beats the classical one."""
    if horizons.empty:
        return pd.Series()
    return horizons["chi2_covers"] & (horizons["chi2_bound"] < horizons["classical_bound"])


def theorem_bound(quote: HiddenQuote, whole: Smile, log_strikes: Array) -> Array:
    """Theorem 3.2's bound on calls at the hidden quote's expiry, as a share of the forward.

    Its C needs the true measure, for which the tilt to the `whole` smile stands in.
    """
    full = tilt(quote.measure.prior, whole)
    misfit = reverse_kl(full, full.log_weights)
    exponent = stretched_exponent(quote.measure, quote.model.hurst, log_strikes)
    return paper_bound(misfit, log_strikes, exponent)


def _worst_call(quotes: list[HiddenQuote], whole: Smile, radius: float) -> dict[str, float]:
    scores = score(quotes, radius)
    errors = (scores["rmot"] - (scores["bid"] + scores["ask"]) / 2).abs() / scores["unit"]
    paper = theorem_bound(quotes[0], whole, scores["k"].to_numpy())
    reach = np.maximum(scores["upper"] - scores["rmot"], scores["rmot"] - scores["lower"])
    classical = np.maximum(
        scores["classical_upper"] - scores["rmot"], scores["rmot"] - scores["classical_lower"]
    )
    worst = int(errors.argmax())
    return {
        "price": ((scores["bid"] + scores["ask"]) / 2 / scores["unit"])[worst],
        "error": errors[worst],
        "paper_bound": paper[worst],
        "chi2_bound": (reach / scores["unit"])[worst],
        "classical_bound": (classical / scores["unit"])[worst],
        "paper_covers": bool((paper >= errors).all()),
        "chi2_covers": bool(meets(scores).all()),
    }
