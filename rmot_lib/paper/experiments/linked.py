"""What the tests of baskets and of paths share: their data, their quotes and their scores."""

import datetime as dt
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market import DataFolder, MissingDataError, SampleMarket, Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.market.linked import LINKED_FOLDER, WEIGHTS_FILE

LOWEST, HIGHEST = -2.0, 1.5  # the strikes that are tested, in standard deviations
USUAL_DAYS = 40


def linked_market(market: DataFolder) -> DataFolder:
    """The funds that go with a market, with every valid quote kept, as a user has them."""
    if market.sample:
        return DataFolder(Path(_sample_folder(market.sample).name))
    assert market.path is not None
    for folder in (market.path / LINKED_FOLDER, market.path):
        if (folder / WEIGHTS_FILE).exists():
            return DataFolder(folder)
    raise MissingDataError(
        f"the data folder lacks {LINKED_FOLDER}/{WEIGHTS_FILE} and the chains that go with it, "
        "which `rmot data download` fetches"
    )


@cache
def _sample_folder(sample: SampleMarket) -> "tempfile.TemporaryDirectory[str]":
    folder = tempfile.TemporaryDirectory(prefix="rmot-linked-")
    sample.write_linked(Path(folder.name))
    return folder


def nearest_expiry(expiries: Iterable[dt.date], today: dt.date, days: int) -> dt.date:
    return min(expiries, key=lambda expiry: (abs((expiry - today).days - days), expiry))


def tested_quotes(smile: Smile) -> Smile:
    """Those with a bid, from two deviations below the forward to one and a half above."""
    total_vol = at_the_money_vol(smile) * np.sqrt(smile.maturity)
    deviations = np.log(smile.moneyness) / total_vol
    return smile.select((deviations >= LOWEST) & (deviations <= HIGHEST) & (smile.bids > 0))


def spread_out(smile: Smile, count: int) -> Smile:
    """So many quotes, evenly placed from the first to the last."""
    return smile.select(np.linspace(0, len(smile) - 1, count).round().astype(int))


def option_names(smile: Smile, form: str = "{kind}:{strike:.10g}") -> list[str]:
    kinds = np.where(smile.is_call, "call", "put")
    return [form.format(kind=k, strike=s) for k, s in zip(kinds, smile.moneyness, strict=True)]


def in_vols(quotes: Smile, **prices: Sequence[float] | Array) -> pd.DataFrame:
    """A row a quote: its bid, mid and ask, and undiscounted `prices`, in vol points.

    A price of nothing has a vol of zero.
    """
    columns: dict[str, Any] = {"bid": quotes.bids, "mid": quotes.mids, "ask": quotes.asks} | prices
    vols = {
        name: 100 * np.where(np.asarray(own) > 0, quotes.vols_of(np.asarray(own)), 0)
        for name, own in columns.items()
    }
    return pd.DataFrame({"strike": quotes.moneyness} | vols)


def meets(frame: pd.DataFrame) -> pd.Series:
    """Whether each interval overlaps its quote's bid and ask."""
    return (frame["lower"] <= frame["ask"]) & (frame["upper"] >= frame["bid"])
