"""Basket bounds against maturity, by method, over seeds, and on quotes that were held out."""

import datetime as dt
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.basket import (
    BasketBounds,
    Correlation,
    JointMeasure,
    basket_bounds,
    joint_bounds,
    joint_measure,
)
from rmot_lib.basket.classical import black_scholes
from rmot_lib.basket.payoffs import BasketPayoff
from rmot_lib.basket.references import HistoryAloneWarning
from rmot_lib.basket.universe import MIN_QUOTES
from rmot_lib.errors import InputError
from rmot_lib.market import Chain, DataFolder, MissingDataError
from rmot_lib.model import RoughHeston
from rmot_lib.paper.experiments.correlation import synthetic_marginal
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.panel import FUNDS
from rmot_lib.pricing.fitting import fit_chain
from rmot_lib.transport import RmotMeasure, tilt

_USUAL_MATURITY = 70 / 365


def funds(market: DataFolder, count: int) -> list[str]:
    """The first of the paper's four funds, or stand-ins, among the chains that have closes."""
    usable = [ticker for ticker in market.tickers if market.has_closes(ticker)]
    if len(usable) < 2:
        raise MissingDataError("The data folder lacks two assets with both chains and closes.")
    return sorted(usable, key=lambda t: FUNDS.index(t) if t in FUNDS else len(FUNDS))[:count]


def shared_expiries(chains: Sequence[Chain]) -> list[dt.date]:
    """The expiries that every chain quotes enough: the monthly ones, if there are any."""
    for monthly in (True, False):
        listed = [
            {s.expiry for s in chain.smiles if len(s) >= MIN_QUOTES and s.monthly >= monthly}
            for chain in chains
        ]
        if shared := set.intersection(*listed):
            return sorted(shared)
    raise MissingDataError("The data folder lacks an expiry that two assets share.")


def usual_expiry(market: DataFolder) -> dt.date:
    """The first two funds' shared expiry nearest to ten weeks."""
    try:
        chains = [market.chain(ticker) for ticker in funds(market, 2)]
    except InputError as error:
        raise MissingDataError(str(error)) from error
    return min(
        shared_expiries(chains),
        key=lambda day: abs(chains[0].smile(day).maturity - _USUAL_MATURITY),
    )


def exponent(sizes: Any, values: Any) -> float:
    """The slope of a line through the logarithms."""
    return float(np.polyfit(np.log(sizes), np.log(values), 1)[0])


def _width(marginals: Mapping[str, RmotMeasure], correlation: Any, **options: Any) -> dict:
    found = joint_bounds(joint_measure(marginals, correlation, **options), "call:1")
    maturity = next(iter(marginals.values())).smile.maturity
    return {"maturity": maturity, "price": found.price, "width": found.width}


def synthetic_widths(
    hursts: Sequence[tuple[float, float]],
    maturities: Sequence[float],
    correlation: float = 0.5,
    **options: Any,
) -> pd.DataFrame:
    """The at-the-money call on pairs that differ only in H, with a correlation known to ±0.05."""
    known, rows = Correlation.of(correlation, "AB").widened(0.05), []
    for maturity in maturities:
        marginals = {
            hurst: synthetic_marginal(RoughHeston(hurst, 0.28, -0.65, 0.04, 1.0, 0.04), maturity)
            for hurst in sorted({hurst for pair in hursts for hurst in pair})
        }
        for first, second in hursts:
            pair = {"A": marginals[first], "B": marginals[second]}
            rows.append({"first": first, "second": second} | _width(pair, known, **options))
    return pd.DataFrame(rows)


def market_widths(
    chains: Mapping[str, Chain], correlation: Correlation, most: int, **options: Any
) -> tuple[pd.DataFrame, float]:
    """The same call at up to `most` shared expiries within a year, and the smallest fitted H."""
    first = next(iter(chains.values()))
    expiries = [e for e in shared_expiries(list(chains.values())) if first.smile(e).maturity <= 1]
    picked = np.unique(np.linspace(0, len(expiries) - 1, min(most, len(expiries))).round())
    # The fits' caveats belong to the chapter on calibration.
    models = {name: quiet_fit(chain).model for name, chain in chains.items()}
    rows = [
        _width(
            {n: tilt(models[n], c.smile(day)) for n, c in chains.items()}, correlation, **options
        )
        for day in (expiries[int(index)] for index in picked)
    ]
    hurst = min(model.hurst for model in models.values())
    return pd.DataFrame(rows, columns=["maturity", "price", "width"]), hurst


def papers_bounds(*arguments: Any, **options: Any) -> BasketBounds:
    """`basket_bounds` on the paper's copula, which is the one that its claims are about."""
    with warnings.catch_warnings(action="ignore", category=HistoryAloneWarning):
        result = basket_bounds(*arguments, references=[], **options)
    if poor := result.universe.fallbacks:  # No claim is judged on made-up data.
        raise MissingDataError(f"The quotes or closes of {', '.join(poor)} are too few.")
    return result


def black_scholes_range(measure: JointMeasure, payoff: str) -> tuple[float, float]:
    """A pair's price at the at-the-money bids and lowest correlation, and at the opposite ends."""
    paid, ends = BasketPayoff.of(payoff, measure.tickers, None), []
    smiles = [marginal.smile for marginal in measure.marginals]
    for side, matrix in (("bids", measure.correlation.lower), ("asks", measure.correlation.upper)):
        vols = [
            np.interp(1, s.moneyness, s.vols_of(getattr(s, side))) * s.maturity**0.5 for s in smiles
        ]
        ends.append(black_scholes(paid, np.array(vols), matrix, measure.forwards)[0])
    return measure.discount * ends[0], measure.discount * ends[1]


def prices_by_seed(
    marginals: Mapping[str, RmotMeasure], correlation: Any, seeds: Sequence[int], **options: Any
) -> np.ndarray:
    """The at-the-money basket call, with the joint measure built afresh for each seed."""
    measures = (joint_measure(marginals, correlation, seed=seed, **options) for seed in seeds)
    return np.array([measure.price("call:1") for measure in measures])


def held_out_prices(chain: Chain, expiry: dt.date, folds: int) -> pd.DataFrame:
    """Each inner quote, priced by a fit and a tilt that never saw it; folds interleave strikes."""
    smile, frames = chain.smile(expiry), []
    others = [other for other in chain.smiles if other.expiry != expiry]
    place = np.arange(len(smile))
    for fold in range(folds):
        hidden = (place % folds == fold) & (place > 0) & (place < len(smile) - 1)
        seen, unseen = smile.select(~hidden), smile.select(hidden)
        rest = replace(chain, smiles=tuple(sorted([*others, seen], key=lambda s: s.maturity)))
        measure = fit_chain(rest, "paper").alone(expiry, smile.root).measure
        for held_out, part in ((True, unseen), (False, seen)):
            price = measure.otm_prices(part.moneyness)
            inside = (part.bids - 1e-9 <= price) & (price <= part.asks + 1e-9)
            errors = {"error": np.abs(price / part.mids - 1), "inside": inside}
            frames.append(pd.DataFrame(errors).assign(held_out=held_out))
    return pd.concat(frames, ignore_index=True).assign(ticker=chain.underlying)
