"""Pictures of bounds: intervals across strikes, and a bound's hedge over its payoff."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmot_lib.errors import InputError
from rmot_lib.output.drawing import COLORS, figure_of, literal, new_figure
from rmot_lib.pricing.results import VALUES, SurfaceBounds, strike_of

_COLUMNS = list(VALUES)


def intervals(result: SurfaceBounds, ax: Axes | None, vols: bool | None) -> Figure:
    frame = SurfaceBounds.to_frame(result)
    frame["strike"] = [strike_of(payoff) for payoff in result.payoffs]
    has_vols = bool(frame["price_vol"].notna().all())
    if vols and not has_vols:
        raise InputError("Only calls, puts and straddles have implied vols: leave vols out.")
    as_vols = [has_vols if vols is None else vols]
    if ax is None:
        as_vols = [False, True] if vols is None and has_vols else as_vols
        figure, panels = new_figure(1, len(as_vols))
        figure.suptitle(literal(result.title))
    else:
        figure, panels = figure_of(ax), [ax]
        ax.set_title(literal(result.title), fontsize=10)
    for panel, in_vols in zip(panels, as_vols, strict=True):
        shown = frame.copy()
        if in_vols:
            shown[_COLUMNS] = 100 * frame[[f"{name}_vol" for name in _COLUMNS]].to_numpy()
        _draw(panel, shown, _ball(result), in_vols=in_vols)
    panels[0].legend(fontsize=8.5)
    return figure


def table_of_intervals(frame: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """For any table of bounds, such as that of paths."""
    ax = new_figure()[1][0] if ax is None else ax
    _draw(ax, frame.assign(strike=np.nan), "RMOT", in_vols=False)
    ax.set_title(literal(title), fontsize=10)
    ax.legend(fontsize=8.5)
    return figure_of(ax)


def _ball(result: SurfaceBounds) -> str:
    if result.coverage is None:
        return f"RMOT, radius {result.radius:g}"
    return f"RMOT, {100 * result.coverage:g}% coverage"


def _draw(ax: Axes, frame: pd.DataFrame, label: str, *, in_vols: bool) -> None:
    values = frame[_COLUMNS].to_numpy(float)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    prices = frame["price"][np.isfinite(frame["price"])]
    # Far from the money prices span decades, and all but the largest would lie on the axis.
    is_log = not in_vols and low >= 0 and 0 < 30 * prices.min() < prices.max()
    if is_log:
        ax.set_yscale("log")
        limits = max(low / 1.5, prices.min() / 10), high * 1.5
    else:
        room = 0.06 * (high - low or abs(high) or 1)
        limits = low - room, high + room
    frame = frame.copy()
    frame[_COLUMNS] = np.clip(values, *limits)  # an unbounded end runs off the plot

    kinds = frame["payoff"].str.partition(":")[0]
    is_strip = frame["strike"].notna().all() and (kinds.value_counts() > 2).all()
    outer: dict[str, Any] = {"color": COLORS["grey"], "alpha": 0.3, "label": "Classical"}
    inner: dict[str, Any] = {"color": COLORS["sky"], "alpha": 0.9, "label": label}
    price: dict[str, Any] = {"color": COLORS["black"], "label": "Price"}
    if is_strip:
        for _, strip in frame.sort_values("strike").groupby(kinds):
            at = strip["strike"]
            ax.fill_between(at, strip["classical_lower"], strip["classical_upper"], lw=0, **outer)
            ax.fill_between(at, strip["lower"], strip["upper"], lw=0, **inner)
            ends = strip[["classical_lower", "classical_upper"]]
            edges = ends.where((ends > limits[0]) & (ends < limits[1]))
            ax.plot(at, strip["price"], linewidth=1, **price)
            ax.plot(at, edges, color=COLORS["grey"], linewidth=0.8)
            outer["label"] = inner["label"] = price["label"] = None
        ax.set_xlabel(f"Strike of the {' or '.join(kinds.unique())}")
    else:
        at = np.arange(len(frame))
        ax.vlines(at, frame["classical_lower"], frame["classical_upper"], linewidth=14, **outer)
        ax.vlines(at, frame["lower"], frame["upper"], linewidth=7, **inner)
        ax.plot(at, frame["price"], "_", markersize=16, **price)
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(frame) > 4 else {}
        ax.set_xticks(at, [literal(name) for name in frame["payoff"]], **slant)
        ax.set_xlim(-0.75, len(frame) - 0.25)
    ax.set(ylabel="Implied vol, %" if in_vols else "Present value", ylim=limits)


def hedge(result: SurfaceBounds, row: int, side: str, ax: Axes | None) -> Figure:
    payoff, measure = result.payoffs[row], result.measure
    smile, pairs = measure.smile, (result.classical[row], result.rmot[row])
    bounds = [interval.high if side == "upper" else interval.low for interval in pairs]
    if all(bound.hedge is None for bound in bounds):
        raise InputError(f"{payoff.name} has no {side} bound, so no hedge proves one.")
    ax = new_figure()[1][0] if ax is None else ax
    figure = figure_of(ax)
    likely = smile.forward * np.interp([1e-3, 1 - 1e-3], measure.weights.cumsum(), measure.nodes)
    reach = np.append(likely, payoff.breaks)
    room = 0.15 * np.ptp(reach)
    spots = np.linspace(max(reach.min() - room, reach.min() / 2), reach.max() + room, 1000)
    spots = np.union1d(spots, payoff.breaks)
    style: dict[str, Any] = {"color": COLORS["black"], "linewidth": 2.5}
    ax.plot(spots, payoff(spots, smile.forward), label=literal(payoff.name), **style)
    for bound, name, color in zip(bounds, ("Classical", "RMOT"), ("orange", "blue"), strict=True):
        if bound.hedge is not None:
            cost = bound.hedge.cost(1 if side == "upper" else -1)
            label = f"{name} hedge: worth {cost:.4g}, for a bound of {bound.value:.4g}"
            dashes = "--" if name == "RMOT" else "-"  # the two often coincide
            ax.plot(spots, bound.hedge.payoff(spots), dashes, color=COLORS[color], label=label)
    ax.axvline(smile.forward, color=COLORS["grey"], linestyle=":", linewidth=1, label="Forward")
    ax.set(xlabel=f"Spot at {smile.expiry}", ylabel="Paid at expiry")
    ax.set_title(f"{literal(result.data)}: hedges for the {side} bound", fontsize=10)
    ax.legend(fontsize=8.5)
    return figure
