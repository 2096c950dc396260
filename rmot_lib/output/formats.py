"""Results as JSON values and as rounded text, for commands and chapters alike."""

import dataclasses
import datetime
import math
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any


def jsonable(value: Any) -> Any:
    """Plain JSON values for arrays, tensors, dates and dataclasses; NaN and infinity are None."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value) if isinstance(value, PurePath) else value


def cell_text(value: Any, spec: str | None = None, digits: int = 3) -> str:
    """One cell of a table: numbers to `digits` significant digits, unless `spec` formats them."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return " ".join(str(value).removesuffix(" 00:00:00").split())
    if math.isinf(value):
        return "unbounded"
    if spec == "at_most":
        return at_most(value)
    if spec is not None:
        text = format(int(value) if spec.endswith("d") else value, spec)
        is_signed_zero = re.fullmatch(r"-[0.]+%?", text)  # whose sign differs between machines
        return format(0.0, spec) if is_signed_zero else text
    return str(value) if isinstance(value, int) else _significant(value, digits)


def counted(count: int, noun: str) -> str:
    """As "1 day" or "1,200 days"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quotes_in(quotes: int, expiries: int) -> str:
    """As "12 quotes in 1 expiry"."""
    unit = "expiry" if expiries == 1 else "expiries"
    return f"{quotes} quote{'s' * (quotes != 1)} in {expiries} {unit}"


def at_most(error: float, floor: float = 1e-10) -> str:
    """An error as "≤ 1e-8": its order of magnitude, which does not vary between machines."""
    if not math.isfinite(error):
        return str(float(error))
    return f"≤ 1e{math.ceil(math.log10(max(abs(error), floor)))}"


def roughly(value: float) -> str:
    """A large number to one digit, for prose: "3,000", or a power of ten in TeX."""
    rounded = float(f"{value:.0e}")
    if not 1e7 <= rounded < math.inf:
        return f"{rounded:,.0f}" if rounded >= 1 else f"{rounded:g}"
    digit, exponent = f"{value:.0e}".split("e")
    return rf"${digit} \times 10^{{{int(exponent)}}}$"


def _significant(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 9:
        return f"{value:,.{max(digits - 1 - int(exponent), 0)}f}"
    return f"{mantissa}e{int(exponent)}"
