"""Each position's change in value since an earlier day, split by cause."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.errors import RmotWarning, warn
from rmot_lib.market import DataFolder
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.market.splits import DOUBTFUL_JUMP, split_between_chains, split_name
from rmot_lib.pricing.explaining import Held, holding_quotes, quoted_smiles
from rmot_lib.pricing.results import SurfaceBounds
from rmot_lib.valuation.measures import Legs, Market
from rmot_lib.valuation.pieces import Pieces, value_pieces

COLUMNS = ("earlier_price", "change", "time", "spot", "surface", "earlier_width", "width")
_MOST_NAMED = 3
_NOTABLE = 0.05  # of the change in width


def changes_since(
    earlier: DataFolder, market: Market, positions: Mapping[str, Legs], today: Pieces
) -> pd.DataFrame:
    """From the earlier day's value to today's in three steps, which add up to the change.

    `time` brings the expiries as near as they are today, on the earlier surface. `spot` then moves
    the spot to today's, with implied vols fixed at each K/F. `surface` is the rest.
    """
    before = replace(market, data=earlier, surfaces={})
    with warnings.catch_warnings(record=True, action="always", category=RmotWarning) as caught:
        then = value_pieces(before, {name: positions[name] for name in today.of}, net=False)
    for warning in caught:
        warn(f"On {earlier.snapshot_date}: {warning.message}")
    valued = {name: positions[name] for name in then.of}
    tickers = {ticker for legs in valued.values() for leg in legs for ticker in leg.basket}
    moves = {ticker: _spot_move(ticker, before, market) for ticker in sorted(tickers)}
    days = int(np.busday_count(earlier.snapshot_date, market.data.snapshot_date))
    aged = replace(before, aged=days, ball={"radius": 0.0})
    moved = replace(aged, moves=moves)
    with warnings.catch_warnings(action="ignore", category=RmotWarning):  # They would only repeat.
        steps = [then, *(value_pieces(step, valued, net=False) for step in (aged, moved)), today]
    rows = []
    for name in (name for name in positions if name in today.of):
        row: dict[str, Any] = {"name": name, "width_quotes": "", "problem": ""}
        if problem := next((step.problems[name] for step in steps if name in step.problems), ""):
            rows.append(row | {"problem": f"On {earlier.snapshot_date}: {problem}"})
            continue
        prices = [step.values(name)[0] for step in steps]
        widths = [np.ptp(step.values(name)[1:3]) for step in (then, today)]
        figures = [prices[0], prices[-1] - prices[0], *np.diff(prices), *widths]
        quotes = [
            text
            for measure, piece in today.of[name].items()
            for text in _quotes_behind(then.of[name][measure].result, piece.result)
        ]
        row["width_quotes"] = "; ".join(quotes)
        rows.append(row | dict(zip(COLUMNS, figures, strict=True)))
    return pd.DataFrame(rows, columns=["name", *COLUMNS, "width_quotes", "problem"])


def _spot_move(ticker: str, before: Market, today: Market) -> float:
    """Today's spot over the earlier one, with a warning if that may be a split."""
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        old, new = (day.data.chain(ticker, **day.cleaning) for day in (before, today))
    old_vol, new_vol = (at_the_money_vol(chain.smiles[-1]) for chain in (old, new))
    move = new.spot / old.spot
    ratio = split_between_chains(move, new_vol / old_vol)
    if ratio or abs(math.log(move)) > DOUBTFUL_JUMP:
        warn(
            f"{ticker}: the spot goes from {old.spot:g} on {old.quote_date} to {new.spot:g}. If "
            f"that is a {split_name(ratio) if ratio else 'split'}, the changes are wrong: they "
            "take it for a move in the spot, and keep today's strikes and quantities."
        )
    return move


def _quotes_behind(then: object, now: object) -> list[str]:
    """The quotes that held an end on either day, and whose spread moved as the width did.

    A quote's effect is its size in the hedge times its change in spread. One that came or went
    ranks first.
    """
    if not (isinstance(then, SurfaceBounds) and isinstance(now, SurfaceBounds)):
        return []
    change = now.rmot[0].width - then.rmot[0].width
    effects: dict[str, float] = {}
    for result in (then, now):
        assert result.question is not None
        for side in (-1, 1):
            for quote in holding_quotes(result.question.part, result.rmot[0], side):
                old, new = (_spread(day, quote) for day in (then, now))
                effect = quote.size * (new - old) * math.copysign(1, change)
                if effect > _NOTABLE * abs(change):
                    text = f"{quote.option} of {quote.expiry} {_what_happened(quote, old, new)}"
                    effects[text] = max(effect, effects.get(text, 0))
    return sorted(effects, key=lambda text: -effects[text])[:_MOST_NAMED]


def _spread(result: SurfaceBounds, quote: Held) -> float:
    """In currency, and infinite if that day lacks the side that holds the end."""
    assert result.question is not None
    for smile in quoted_smiles(result.question.part):
        own = smile.select(smile.strikes == quote.strike)
        if smile.expiry == quote.expiry and len(own) and (quote.side == "ask" or own.bids[0] > 0):
            return float(own.asks[0] - own.bids[0]) * smile.forward * smile.discount
    return math.inf


def _what_happened(quote: Held, old: float, new: float) -> str:
    if math.isinf(old) or math.isinf(new):
        return f"{'lost' if math.isinf(new) else 'gained'} its {quote.side}"
    return f"went from a spread of {old:.3g} to {new:.3g}"
