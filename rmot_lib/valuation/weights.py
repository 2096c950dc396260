"""A basket's tickers and weights, from the cells of a book."""

import math
import re

import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market.reading.cells import parse_numbers

_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")


def read_basket(underlying: str, weights: str, doubtful_is: float | None) -> dict[str, float]:
    """From "SPY QQQ" and "0.6 0.4", or from "SPY:0.6 QQQ:0.4".

    `doubtful_is` is the value that the rest of the file gives to the `doubtful_weight`.
    """
    tickers, texts = _split(underlying, weights)
    if not all(tickers):
        raise InputError(f"The underlying {underlying[:40]!r} is not a list of tickers.")
    if weights and re.search(r"[:=]\s*\S", underlying):
        raise InputError("Weights are given both beside the tickers and in their own column.")
    if repeated := [ticker for ticker in tickers if tickers.count(ticker) > 1]:
        raise InputError(f"{repeated[0]} is in the basket twice.")
    if texts and len(texts) != len(tickers):
        raise InputError(f"There are {len(tickers)} tickers but {len(texts)} weights.")
    mark = ""
    if doubtful_is is not None:
        mark = "." if _weight(doubtful_weight(underlying, weights), ".") == doubtful_is else ","
    values = [_weight(text, mark) for text in texts or ["1"] * len(tickers)]
    return dict(zip(tickers, values, strict=True))


def doubtful_weight(underlying: str, weights: str) -> str:
    """The first weight that is like 1.000, unless another one shows that mark to be decimal."""
    texts = _split(underlying, weights)[1]
    shown = {_last_mark(text) for text in texts if not _MAY_BE_THOUSANDS.fullmatch(text)}
    matches = filter(None, map(_MAY_BE_THOUSANDS.fullmatch, texts))
    return next((match[0] for match in matches if match[1] not in shown), "")


def split_items(text: str, separators: str) -> list[str]:
    return [item for item in re.split(separators, re.sub(r"\s+%", "%", text)) if item]


def _split(underlying: str, weights: str) -> tuple[tuple[str, ...], list[str]]:
    items = split_items(re.sub(r"\s*[:=]\s*", ":", underlying.upper()), r"[\s;|+]+|,(?!\d)")
    tickers, _, attached = zip(*(item.partition(":") for item in items or [""]), strict=True)
    texts = [text for text in attached if text] or split_items(weights, r"[\s;|/]+|,\s")
    if len(texts) == 1 < len(tickers):  # then the commas separate, and do not mark decimals
        texts = texts[0].split(",")
    return tickers, texts


def _last_mark(text: str) -> str:
    return re.sub(r"[^.,]", "", text)[-1:]


def _weight(text: str, mark: str) -> float:
    """`mark` settles a weight that reads two ways. In any other, the last mark is decimal."""
    if not (mark and _MAY_BE_THOUSANDS.fullmatch(text)):
        mark = _last_mark(text) or "."
    number = pd.Series([text.removesuffix("%")], dtype="str")
    weight = float(parse_numbers(number, mark)[0])
    if not math.isfinite(weight):
        raise InputError(f"The weight {text[:40]!r} is not a number.")
    return weight / 100 if text.endswith("%") else weight
