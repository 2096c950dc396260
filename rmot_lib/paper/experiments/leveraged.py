"""Bounds on paths against two checks: the options of leveraged funds, and another model."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import Chain, DataFolder, Smile, black, load_chain
from rmot_lib.market.chain import liquid_quotes
from rmot_lib.market.linked import LEVERAGED_FUNDS
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.linked import (
    USUAL_DAYS,
    in_vols,
    meets,
    nearest_expiry,
    option_names,
    spread_out,
    tested_quotes,
)
from rmot_lib.pricing.calls import fit, path_bounds
from rmot_lib.transport import DEFAULT_RADIUS, RmotMeasure
from rmot_lib.transport.dates import PathMeasure, path_interval, tilt_paths
from rmot_lib.transport.dates.payoffs import Schedule

_BARRIER_DAY = dt.date(2019, 6, 12)  # on which plain Heston was seen to fall outside our interval
_HALF_A_YEAR = 182


def fund_options(data: DataFolder, count: int, wide: float, **sampling: Any) -> pd.DataFrame:
    """A row for each of `count` quotes of each leveraged fund, priced from its base alone.

    `lower` and `upper` are at the default radius, and `wide_lower` and `wide_upper` at `wide`.
    """
    frames = []
    present = {
        f: terms for f, terms in LEVERAGED_FUNDS.items() if {f, terms[0]} <= set(data.tickers)
    }
    surfaces = {base: fit(data.chain(base), "paper") for base, _ in dict.fromkeys(present.values())}
    for fund, (base, leverage) in present.items():
        chain, surface = data.chain(fund), surfaces[base]
        expiry = nearest_expiry(chain.expiries, chain.quote_date, USUAL_DAYS)
        quotes = spread_out(tested_quotes(chain.smile(expiry)), count)
        names = option_names(quotes, f"leveraged-{{kind}}:{leverage}:{{strike:.10g}}")
        found = surface.path_bounds(expiry, names, **sampling)
        wider = [path_interval(found.measure, name, radius=wide, fresh=False) for name in names]
        ends = {
            **found.to_frame()[["price", "lower", "upper"]],
            "wide_lower": [interval.lower for interval in wider],
            "wide_upper": [interval.upper for interval in wider],
        }
        discount, law = found.measure.smiles[-1].discount, surface.alone(expiry).measure
        prices = {name: np.asarray(own) / discount for name, own in ends.items()}
        frame = in_vols(quotes, **prices, **lognormal_prices(law, quotes, leverage))
        errors = found.to_frame().eval("std_error / price").to_numpy()
        frames.append(frame.assign(fund=fund, leverage=leverage, expiry=expiry, noise=errors))
    return pd.concat(frames, ignore_index=True)


def lognormal_prices(base: RmotMeasure, quotes: Smile, leverage: float) -> dict[str, Array]:
    """Black-Scholes for the fund, with |L| times a vol of the base.

    That is its vol at the money, or for `matched` at the level that takes the fund to the strike.
    """

    def total_vols(strikes: Array) -> Array:
        return black.implied_total_vol(strikes, base.otm_prices(strikes))

    at_the_money = total_vols(np.ones(1))
    drag = leverage * (leverage - 1) * at_the_money**2 / 2
    matched = total_vols(np.exp((np.log(quotes.moneyness) + drag) / leverage))
    return {
        "lognormal": black.otm_price(quotes.moneyness, abs(leverage) * at_the_money),
        "matched": black.otm_price(quotes.moneyness, abs(leverage) * matched),
    }


def interval_scores(frame: pd.DataFrame) -> dict[str, Any]:
    wide = frame.assign(lower=frame["wide_lower"], upper=frame["wide_upper"])
    return {
        "quotes": len(frame),
        "spread": (frame["ask"] - frame["bid"]).mean(),
        "bias": (frame["price"] - frame["mid"]).mean(),
        "met": int(meets(frame).sum()),
        "width": (frame["upper"] - frame["lower"]).mean(),
        "met, wide": int(meets(wide).sum()),
        "width, wide": (wide["upper"] - wide["lower"]).mean(),
    }


def price_scores(frame: pd.DataFrame, column: str) -> dict[str, Any]:
    errors = frame[column] - frame["mid"]
    return {
        "mean error": errors.abs().mean(),
        "bias": errors.mean(),
        "below the mid": int((errors < 0).sum()),
        "inside the spread": int(frame[column].between(frame["bid"], frame["ask"]).sum()),
    }


def barrier_example(market: DataFolder) -> tuple[Chain, dt.date, float, float]:
    """A chain, an expiry half a year away, a strike near the money and a barrier a tenth above."""
    files = market.daily_files(market.series[0]) if market.series else {}
    on_the_day = files.get(_BARRIER_DAY)
    chain = load_chain(on_the_day) if on_the_day else market.flagship(filters="all")
    monthly = [smile.expiry for smile in chain.smiles if smile.monthly] or chain.expiries
    step = 10 ** np.floor(np.log10(chain.spot / 10))
    strike, level = (float(step * np.rint(ratio * chain.spot / step)) for ratio in (1, 1.1))
    return chain, nearest_expiry(monthly, chain.quote_date, _HALF_A_YEAR), strike, level


def barrier_under_two_models(
    chain: Chain,
    expiry: dt.date,
    strike: float,
    level: float,
    radii: Sequence[float],
    **sampling: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """An up-and-out call in two parts under Heston and under our measure; and our bounds."""
    name = f"up-out-call:{strike:g}:{level:g}"
    ours = path_bounds(chain, expiry, name, **sampling)
    smile = ours.measure.smiles[-1]
    of_chain, of_expiry = (
        quiet_fit(quotes, fixed={"hurst": 0.5}).model for quotes in (chain, [liquid_quotes(smile)])
    )
    no_quotes = [smile.select(np.zeros(len(smile), dtype=bool))]
    measures = {
        "Heston, fitted to the chain": tilt_paths(of_chain, no_quotes, chain.spot, **sampling),
        "Heston, fitted to this expiry": tilt_paths(of_expiry, no_quotes, chain.spot, **sampling),
        "That Heston, tilted to the quotes": tilt_paths(of_expiry, [smile], chain.spot, **sampling),
        "Ours: rough Heston, tilted": ours.measure,
    }
    parts = [{"model": model} | _barrier_parts(m, strike, level) for model, m in measures.items()]
    intervals = [
        ours.rmot[0]
        if radius == DEFAULT_RADIUS
        else path_interval(ours.measure, name, radius=radius, fresh=False)
        for radius in radii
    ]
    ends = [(r, each.lower, each.upper) for r, each in zip(radii, intervals, strict=True)]
    return pd.DataFrame(parts), pd.DataFrame(ends, columns=["radius", "lower", "upper"])


def _barrier_parts(measure: PathMeasure, strike: float, level: float) -> dict[str, float]:
    def european(spots: Array, _: Schedule) -> Array:
        return np.maximum(spots[:, -1] - strike, 0) * (spots[:, -1] < level)

    name = f"up-out-call:{strike:g}:{level:g}"
    whole, price = measure.price(european), measure.price(name)
    return {
        "European part": whole,
        "path part": whole - price,
        "price": price,
        "std error": measure.smiles[-1].discount * measure.std_error(measure.values(name)),
    }
