"""A backtest's intervals, day by day, and the prices that left them."""

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmot_lib.errors import InputError
from rmot_lib.output.drawing import COLORS, figure_of, literal, new_figure

_TESTS = {
    "paper": ("put", "Today's RMOT bounds on a put"),
    "option": ("put", "A 99% interval for that put a day later"),
    "underlying": ("forward", "A 99% interval for the forward"),
}


def exceptions(
    days: pd.DataFrame, ax: Axes | None, test: str | None, series: str | None, *, synthetic: bool
) -> Figure:
    names = list(days["series"].unique())
    if series not in (None, *names):
        raise InputError(f"There is no series {series!r}, only {', '.join(names)}.")
    if test not in (None, *_TESTS):
        raise InputError(f"There is no test {test!r}, only {', '.join(_TESTS)}.")
    series = series or names[0]
    label = f"{literal(series)}{' (synthetic)' * synthetic}"
    if ax is None:
        tests = [test] if test else list(_TESTS)
        figure, panels = new_figure(len(tests), size=(9, 1.2 + 2.4 * len(tests)), sharex=True)
    else:
        tests, figure, panels = [test or "option"], figure_of(ax), [ax]
    for panel, name in zip(panels, tests, strict=True):
        contract, title = _TESTS[name]
        own = days[(days["series"] == series) & (days["name"] == name)]
        own = own[own["contract"] == contract]
        _draw(panel, own)
        count = f"{own['exception'].sum()} of {len(own)} days outside"
        panel.set_title(f"{label}. {title}: {count}", fontsize=10)
    panels[0].legend(fontsize=8.5, ncols=3)
    return figure


def _draw(ax: Axes, days: pd.DataFrame) -> None:
    when, missed = pd.to_datetime(days["next_date"]), days["exception"]
    lower, upper, realised = (
        100 * (days[name] / days["price"] - 1) for name in ("lower", "upper", "realised")
    )
    ax.bar(when, upper - lower, bottom=lower, width=0.8, color=COLORS["sky"], label="Interval")
    ax.plot(when[~missed], realised[~missed], ".", color=COLORS["black"], label="Next price")
    ax.plot(when[missed], realised[missed], "x", color=COLORS["red"], label="Exception")
    locator = dates.AutoDateLocator(minticks=2)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    ax.set_ylabel("Change in price, %")
