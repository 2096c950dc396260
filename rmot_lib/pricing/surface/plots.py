"""Pictures of a surface: smiles, a density, and quantiles through time."""

import datetime as dt
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmot_lib.errors import InputError
from rmot_lib.model import FourierModel
from rmot_lib.output.drawing import COLORS, blank_figure, figure_of, literal, new_figure, tidy
from rmot_lib.pricing.request import listed
from rmot_lib.pricing.surface.summary import data_label

if TYPE_CHECKING:
    from rmot_lib.pricing.surface.fitted import Surface

_BANDS = ((0.01, 0.15), (0.05, 0.2), (0.25, 0.3))  # a lower level, and its band's opacity
_FAN_DATES = 16


def overview(surface: "Surface") -> Figure:
    figure = blank_figure((12, 7.5))
    grid = figure.add_gridspec(2, 6)
    days = _spread_out(surface, 3)
    width = 6 // len(days)
    top = [figure.add_subplot(grid[0, start : start + width]) for start in range(0, 6, width)]
    left, right = figure.add_subplot(grid[1, :3]), figure.add_subplot(grid[1, 3:])
    for ax in (*top, left, right):
        tidy(ax)
    for ax, day in zip(top, days, strict=True):
        _smile(ax, surface, day, None, COLORS["blue"], alone=True)
    top[0].legend(fontsize=8.5)
    _density(left, surface, days[len(days) // 2], None, tail=2e-3)
    _fan(right, surface, surface.expiries[-1])
    figure.suptitle(_title(surface))
    return figure


def smiles(surface: "Surface", expiries: Any, ax: Any, root: str | None) -> Figure:
    given = None if ax is None else list(np.ravel(ax))
    if expiries is None:
        days = _spread_out(surface, len(given) if given and len(given) > 1 else 6)
    else:
        days = [surface.smile(day, root=root).expiry for day in listed(expiries)]
    if not days:
        raise InputError("Name at least one expiry to draw.")
    if given is not None and len(given) == 1:
        figure = figure_of(given[0])
        palette = list(COLORS.values())
        for place, day in enumerate(days):
            _smile(given[0], surface, day, root, palette[place % len(palette)], len(days) == 1)
        given[0].set_title(_title(surface), fontsize=10)
        given[0].legend(fontsize=8.5)
        return figure
    if given is None:
        columns = min(len(days), 3)
        figure, given = new_figure(math.ceil(len(days) / columns), columns)
        figure.suptitle(_title(surface))
        for spare in given[len(days) :]:
            spare.remove()
    elif len(given) < len(days):
        raise InputError(f"Give one axes, or one for each of the {len(days)} expiries.")
    for panel, day in zip(given, days, strict=False):
        _smile(panel, surface, day, root, COLORS["blue"], alone=True)
    given[0].legend(fontsize=8.5)
    return figure_of(given[0])


def density(surface: "Surface", expiry: Any, ax: Axes | None, root: str | None) -> Figure:
    day = surface.smile(expiry, root=root).expiry
    if ax is not None:
        figure = figure_of(ax)
        _density(ax, surface, day, root, tail=2e-3)
        ax.set_title(f"{_title(surface)}: density at {day}", fontsize=10)
        return figure
    figure, (body, tails) = new_figure(1, 2)
    _density(body, surface, day, root, tail=2e-3)
    _density(tails, surface, day, root, tail=1e-4)
    tails.set_yscale("log")
    tails.autoscale(axis="y")
    tails.set_title("Its tails", fontsize=10)
    tails.legend().remove()
    figure.suptitle(_title(surface))
    return figure


def fan(surface: "Surface", ax: Axes | None, until: Any) -> Figure:
    last = surface.expiries[-1] if until is None else surface.smile(until).expiry
    ax = new_figure()[1][0] if ax is None else ax
    figure = figure_of(ax)
    _fan(ax, surface, last)
    ax.set_title(f"{_title(surface)}: risk-neutral quantiles", fontsize=10)
    return figure


def _title(surface: "Surface") -> str:
    return literal(data_label(surface.chain))


def _spread_out(surface: "Surface", count: int) -> list[dt.date]:
    """Well-quoted expiries, about evenly spaced in the logarithm of maturity."""
    every = [surface.chain.smile(day) for day in surface.expiries]
    typical = np.median([len(smile) for smile in every])
    full = [smile for smile in every if len(smile) >= typical / 2]
    left = full if len(full) >= count else every
    chosen = []
    for target in np.geomspace(left[0].maturity, left[-1].maturity, min(count, len(left))):
        distances = [abs(math.log(smile.maturity / target)) for smile in left]
        chosen.append(left.pop(int(np.argmin(distances))).expiry)
    return sorted(chosen)


def _smile(
    ax: Axes, surface: "Surface", day: dt.date, root: str | None, color: str, alone: bool
) -> None:
    is_listed = day in surface.expiries
    smile = surface.chain.smile(day, root) if is_listed else surface.smile(day)
    low, high = surface.quantile(day, [0.01, 0.99], root=root)
    if is_listed:
        # Asks with no bid run far out, where they would dwarf the smile.
        inside = (smile.bids > 0) | ((smile.strikes > low) & (smile.strikes < high))
        smile = smile.select(inside) or smile
        low, high = min(low, 0.99 * smile.strikes[0]), max(high, 1.01 * smile.strikes[-1])
    strikes = np.linspace(low, high, 300)
    vols = 100 * surface.implied_vol(day, strikes, root=root)
    ax.plot(strikes, vols, color=color, linewidth=1.2, label="Surface" if alone else str(day))
    if is_listed:
        bids = 100 * np.nan_to_num(smile.vols_of(smile.bids))
        asks = 100 * smile.vols_of(smile.asks)
        style: dict[str, Any] = {"color": COLORS["red"] if alone else color, "linewidth": 0.7}
        ax.vlines(smile.strikes, bids, asks, label="Bid to ask" if alone else "", **style)
        ax.plot(np.tile(smile.strikes, 2), np.append(bids, asks), "_", markersize=3, **style)
    if alone:
        if isinstance(surface.model, FourierModel):
            horizon = surface.at(day, root).prior.maturity
            prior = surface.model.implied_vol(strikes / smile.forward, horizon).numpy()
            prior = 100 * prior * math.sqrt(horizon / smile.maturity)
            ax.plot(strikes, prior, "--", color=COLORS["grey"], linewidth=1, label="Prior")
        days = (day - surface.chain.quote_date).days
        ax.set_title(f"{day}, {days} days{'' if is_listed else ', not listed'}", fontsize=10)
    ax.set(xlabel="Strike", ylabel="Implied vol, %")


def _density(ax: Axes, surface: "Surface", day: dt.date, root: str | None, tail: float) -> None:
    smile = surface.smile(day, root=root)
    low, high = surface.quantile(day, [tail, 1 - tail], root=root)
    spots = np.linspace(low, high, 1000)
    prior = surface.prior_density(day, spots, root=root)
    ax.plot(spots, surface.density(day, spots, root=root), color=COLORS["blue"], label="Surface")
    ax.plot(spots, prior, "--", color=COLORS["grey"], label="Prior")
    if day in surface.expiries:
        quoted = smile.strikes[0], smile.strikes[-1]
        ax.axvspan(*quoted, color=COLORS["sky"], alpha=0.1, linewidth=0, label="Quoted strikes")
    ax.axvline(smile.forward, color=COLORS["black"], linestyle=":", linewidth=1, label="Forward")
    ax.set(xlabel="Spot at expiry", ylabel="Density", xlim=(low, high), ylim=(0, None))
    ax.set_title(f"Risk-neutral density at {day}", fontsize=10)
    ax.legend(fontsize=8.5)


def _fan(ax: Axes, surface: "Surface", last: dt.date) -> None:
    today = surface.chain.quote_date
    # Quantiles open like the square root of time, so the dates crowd toward today.
    offsets = np.ceil(np.linspace(0, 1, _FAN_DATES)[1:] ** 2 * (last - today).days)
    expiries = [day for day in surface.expiries if day <= last]
    spaced = {today + dt.timedelta(days=int(offset)) for offset in offsets}
    elapsed = np.sqrt([(day - today).days / (last - today).days for day in expiries])
    gaps = [np.abs(elapsed - math.sqrt((day - today) / (last - today))) for day in spaced]
    needed = [day for day, gap in zip(spaced, gaps, strict=True) if (gap > 0.6 / _FAN_DATES).all()]
    days = sorted({*expiries, *needed, last})
    lows = [level for level, _ in _BANDS]
    levels = [*lows, 0.5, *(1 - level for level in reversed(lows))]
    rows = [np.full(len(levels), surface.chain.spot)]
    quantiles = np.array([*rows, *(surface.quantile(day, levels) for day in days)]).T
    when = dates.date2num([today, *days])
    for place, (level, opacity) in enumerate(_BANDS):
        band = quantiles[place], quantiles[-1 - place]
        label = f"{level:.0%} to {1 - level:.0%}"
        ax.fill_between(when, *band, color=COLORS["blue"], alpha=opacity, linewidth=0, label=label)
    ax.plot(when, quantiles[len(_BANDS)], color=COLORS["blue"], label="Median")
    forwards = [surface.chain.smile(day).forward for day in expiries]
    style: dict[str, Any] = {"color": COLORS["black"], "markersize": 4}
    ax.plot(dates.date2num(expiries), forwards, ".", label="Listed forwards", **style)
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set(ylabel="Spot", xlim=(when[0], when[-1]))
    ax.set_title("Risk-neutral quantiles", fontsize=10)
    ax.margins(y=0.2)  # room for the legend
    ax.set_ylim(bottom=max(0, quantiles.min() - 0.05 * np.ptp(quantiles)))
    ax.legend(fontsize=8.5, loc="upper left", ncols=3)
