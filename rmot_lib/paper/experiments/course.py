"""The small examples and drawings of the course."""

import datetime as dt
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from rmot_lib.arrays import Array
from rmot_lib.market import Smile
from rmot_lib.model import RoughHeston, black
from rmot_lib.paper.authoring.style import COLORS
from rmot_lib.transport import Interval
from rmot_lib.transport.dates.results import Coupling

FORWARD, MATURITY = 100.0, 0.25
MARKET = RoughHeston(hurst=0.1, vol_of_vol=0.35, rho=-0.7, v0=0.04, kappa=1.0, theta=0.04)


def toy_quotes(count: int, low: float = 88.0, high: float = 108.0) -> Smile:
    """`count` even strikes priced by `MARKET`, with bid and ask 1% either side of the price."""
    strikes = np.linspace(low, high, count)
    prices = MARKET.otm_price(strikes / FORWARD, MATURITY).numpy()
    return Smile(
        expiry=dt.date(2030, 1, 1),
        maturity=MATURITY,
        forward=FORWARD,
        strikes=strikes,
        bids=0.99 * prices,
        asks=1.01 * prices,
    )


def vol_band(bounds: Callable[[str], Interval], strikes: Array) -> Array:
    """The lower and upper implied vols, in percent, of the bounds on an option at each strike."""
    found = [bounds(f"{'put' if strike < FORWARD else 'call'}:{strike}") for strike in strikes]
    prices = np.array([[each.lower, each.upper] for each in found]).T / FORWARD
    vols = black.implied_total_vol(strikes / FORWARD, prices).numpy() / MATURITY**0.5
    return 100 * np.where(prices > 1e-10, vols, 0)  # a worthless option has no volatility


def draw_market(axes: Axes, smile: Smile, strikes: Array) -> None:
    """The toy market's whole smile, and the few quotes that are known of it."""
    vols = MARKET.implied_vol(strikes / FORWARD, MATURITY).numpy()
    axes.plot(strikes, 100 * vols, "--", color=COLORS["black"], linewidth=1, label="Hidden truth")
    axes.plot(smile.strikes, 100 * smile.implied_vols, "o", color=COLORS["red"], label="Quotes")
    axes.set(xlabel="Strike", ylabel="Implied volatility (%)", ylim=(0, 50))


def at_the_money_skew(model: RoughHeston, maturities: Array) -> Array:
    """Minus the slope of implied vol in log-strike, by a central difference."""
    step = 0.02 * np.sqrt(model.v0 * maturities)
    below, above = model.implied_vol(np.exp([-step, step]), maturities).numpy()
    return (below - above) / (2 * step)


def draw_moves(axes: Axes, coupling: Coupling, thickest: float) -> None:
    """A line for each move, from the first date to the second, as thick as it is likely."""
    lines = [[(1, x), (2, y)] for x, y in zip(coupling.starts, coupling.ends, strict=True)]
    colors = [COLORS["blue" if up else "red"] for up in coupling.ends > coupling.starts]
    widths = thickest * coupling.masses / coupling.masses.max()
    axes.add_collection(LineCollection(lines, linewidths=widths, colors=colors, alpha=0.7))
    axes.autoscale()
    axes.set_xticks([1, 2], ["First date", "Second date"])
    axes.set_xlim(0.85, 2.15)
