"""The options that several commands share."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]

PATH = click.Path(path_type=Path)


def stated(choices: Mapping[str, Any]) -> dict[str, Any]:
    """The options that have a value, so that the library's defaults serve for the others."""
    return {name: value for name, value in choices.items() if value is not None}


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that adds these options, in this order."""

    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _strike_range(_: Any, __: Any, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = (part.strip() for part in text.split(":"))
        bounds = float(low or 0), float(high or math.inf)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not LO:HI, such as 2500:3100.") from None
    if not bounds[0] <= bounds[1]:
        raise click.BadParameter(f"{text!r} must give the lower strike first.")
    return bounds


def _column_names(_: Any, __: Any, items: tuple[str, ...]) -> dict[str, str] | None:
    pairs = [item.partition("=") for item in items]
    for field, sign, heading in pairs:
        if not (field and heading):
            raise click.BadParameter(f"{field + sign + heading!r} is not like strike=NAME.")
    return {field.strip().lower(): heading for field, _, heading in pairs} or None


def _forwards(_: Any, __: Any, items: tuple[str, ...]) -> float | dict[str, float] | None:
    pairs = [item.rpartition("=") for item in items]
    try:
        prices = {day: float(price) for day, _, price in pairs}
    except ValueError:
        raise click.BadParameter(
            "Write a price, or an expiry and a price: 2026-06-18=61.5."
        ) from None
    if "" in prices and len(items) > 1:
        raise click.BadParameter("With several forwards, give each its expiry: 2026-06-18=61.5.")
    return prices.get("", prices or None)


def _references(_: Any, __: Any, items: tuple[str, ...]) -> list[str] | None:
    names = [name.strip() for item in items for name in item.split(",")]
    return [name for name in names if name and name.lower() != "none"] if items else None


reference_option = click.option(
    "--reference",
    "references",
    metavar="SPY,QQQ",
    multiple=True,
    callback=_references,
    help="Quoted funds that inform the dependence, instead of the suitable ones in the folder. "
    "With none, history alone.",
)

# Keyed by the argument of `load_chain` that each one sets.
_OPTIONS: dict[str, Callable[[Command], Command]] = {
    "filters": click.option(
        "--filters",
        type=click.Choice(["all", "relaxed", "paper"]),
        default="all",
        show_default=True,
        help="Which quotes to keep: every valid one, the liquid ones, or the paper's sample.",
    ),
    "strikes": click.option(
        "--strikes", metavar="LO:HI", callback=_strike_range, help="Use only quotes in this range."
    ),
    "min_days": click.option(
        "--min-days", type=float, help="The shortest expiry to keep, instead of the filters'."
    ),
    "date": click.option(
        "--date",
        metavar="YYYY-MM-DD[THH:MM]",
        help="Quote date, if the file has none or several.",
    ),
    "expiry": click.option("--expiry", metavar="YYYY-MM-DD", help="Expiry, if the file has none."),
    "option_type": click.option(
        "--type",
        "option_type",
        type=click.Choice(["call", "put"], case_sensitive=False),
        help="What all options are, if the file does not say.",
    ),
    "call_code": click.option(
        "--call-code", metavar="CODE", help="What marks calls, if types are codes such as 1 and 2."
    ),
    "underlying": click.option(
        "--underlying", metavar="TICKER", help="Underlying, if the file has none or several."
    ),
    "spot": click.option(
        "--spot", type=float, help="Spot price, instead of the file's or parity's."
    ),
    "rate": click.option("--rate", type=float, help="Interest rate, as 0.04, instead of parity's."),
    "forward": click.option(
        "--forward",
        metavar="[EXPIRY=]PRICE",
        multiple=True,
        callback=_forwards,
        help="Forward price, instead of parity's; repeatable.",
    ),
    "dividends": click.option(
        "--dividends",
        metavar="FILE",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Cash dividends, as columns ex_date and amount, instead of the chain's.",
    ),
    "dividend_yield": click.option(
        "--dividend-yield", type=float, help="A continuous yield, as 0.02, instead of cash."
    ),
    "exercise": click.option(
        "--exercise",
        type=click.Choice(["auto", "american", "european", "futures"]),
        default="auto",
        show_default=True,
        help="With european, no early-exercise premium is removed; futures is American.",
    ),
    "columns": click.option(
        "--column",
        "columns",
        metavar="FIELD=NAME",
        multiple=True,
        callback=_column_names,
        help="The heading of a column that is not recognised; repeatable.",
    ),
    "day_first": click.option(
        "--day-first/--month-first", default=None, help="How to read a date such as 01/02/2026."
    ),
}


# Keyed by the field of `Filters` that each one replaces.
LIMITS = {
    "max_spread": "The widest spread to keep, as a share of the mid, such as 0.5.",
    "min_open_interest": "The least open interest to keep.",
    "min_volume": "The least volume to keep.",
    "max_days": "The longest expiry to keep.",
}
rate_option, dividend_yield_option = _OPTIONS["rate"], _OPTIONS["dividend_yield"]
jobs_option = click.option(
    "--jobs", type=int, help="Processes to use, or -1 for every core; by default as many as pay."
)
data_option = click.option(
    "--data", type=PATH, help="Chains and closes, instead of the sample market."
)
# For a joint simulation of several assets.
sampling_options = _together(
    click.option("--paths", type=int, help="Simulated paths, instead of 30,000."),
    click.option("--seed", type=int, default=0, show_default=True, help="Of the simulation."),
    click.option("--device", default="auto", show_default=True, help="auto, mps, cuda or cpu."),
)
closes_options = _together(
    click.option(
        "--closes",
        type=PATH,
        help="Daily closes, as a folder or one file, if not closes/ beside the chains.",
    ),
    _OPTIONS["columns"],
    _OPTIONS["day_first"],
    click.option(
        "--trust-closes", is_flag=True, help="Take every jump in the closes for a real move."
    ),
)


def divergence_option(centre: str) -> Callable[[Command], Command]:
    return click.option(
        "--divergence",
        type=click.Choice(["chi2", "kl"]),
        default="chi2",
        show_default=True,
        help=f"How distance from the {centre} is counted.",
    )


def filters_option(command: Command) -> Command:
    """Add --filters and the limits that change them, and pass all on as the argument `filters`."""

    @functools.wraps(command)
    def gathered(*args: Any, filters: Any, **kwargs: Any) -> Any:
        limits = stated({name: kwargs.pop(name) for name in LIMITS})
        if limits:
            from rmot_lib.market.cleaning.filters import as_filters

            filters = dataclasses.replace(as_filters(filters), **limits)
        return command(*args, filters=filters, **kwargs)

    limit_options = [
        click.option("--" + name.replace("_", "-"), type=click.FloatRange(min=0), help=text)
        for name, text in LIMITS.items()
    ]
    return _together(_OPTIONS["filters"], *limit_options)(gathered)


def prior_option(default: str) -> Callable[[Command], Command]:
    """Add --prior. Released commands keep the paper's."""
    return click.option(
        "--prior",
        type=click.Choice(["paper", "jumps"]),
        default=default,
        show_default=True,
        help="The paper's rough Heston, or that with a term structure and jumps.",
    )


def chain_options(command: Command) -> Command:
    """Add the options, and pass them on as one argument: `load_chain(path, **reading)`.

    A command that takes `expiries` has its own --expiry, which also serves a file without one.
    """
    has_expiries = "expiries" in inspect.signature(command).parameters
    options = _OPTIONS | {"filters": filters_option}
    if has_expiries:
        del options["expiry"]

    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        reading = {name: kwargs.pop(name) for name in options}
        if has_expiries and len(kwargs["expiries"] or ()) == 1:
            reading["expiry"] = kwargs["expiries"][0]
        return command(*args, reading=reading, **kwargs)

    return _together(*options.values())(gathered)
