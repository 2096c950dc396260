"""Sensitivities of a price on a surface, by static replication.

Any payoff is cash, forwards and a strip of out-of-the-money options. So a move in the spot, the
vols or the date reprices it through the prices of those options, with no refit.
"""

import html
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import black
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.transport import Payoff
from rmot_lib.transport.bounds import check_finite

HELD_FIXED = {
    "delta": "per unit of spot; implied vols stay fixed at each K/F, and so do rates",
    "gamma": "the change in that delta per unit of spot",
    "sticky_strike_delta": "per unit of spot; implied vols stay fixed at each strike, as in Black",
    "vega": "per vol point added to every implied vol; the spot and rates stay fixed",
    "theta": "per calendar day; the spot, rates and implied vols at each K/F stay fixed",
}
_BESIDE_A_BREAK = 1e-5
_SPOT_STEP = 3e-3  # of a standard deviation
_STEP = 1e-4  # in vol, and as a share of the maturity


class Greeks(pd.DataFrame):
    """A DataFrame that prints, under itself, what each column holds fixed."""

    def __repr__(self) -> str:
        return "\n".join([self.to_string(float_format="{:.5g}".format), "", *self._notes()])

    def _repr_html_(self) -> str:
        notes = "<br>".join(map(html.escape, self._notes()))
        return f"{pd.DataFrame(self).to_html(float_format='{:.5g}'.format)}<p>{notes}</p>"

    def _notes(self) -> list[str]:
        return [f"{name}: {note}." for name, note in HELD_FIXED.items() if name in self]


def greeks_of(part: Slice, spot: float, payoffs: Sequence[Payoff]) -> Greeks:
    """For an option on a future, `spot` is that future, which does not drift as a day passes."""
    if american := [payoff.name for payoff in payoffs if payoff.early]:
        raise InputError(f"Greeks are for European payoffs, and {american[0]} is American.")
    smile = part.smile
    breaks = np.array([point for payoff in payoffs for point in payoff.breaks]) / smile.forward
    grid = part.edges
    # A strike on each side of a break, and none between, makes a jump a narrow spread.
    near_a_break = (np.abs(grid[:, None] / breaks - 1) < 2 * _BESIDE_A_BREAK).any(1)
    beside = np.unique(np.outer(breaks, [1 - _BESIDE_A_BREAK, 1 + _BESIDE_A_BREAK]))
    beside = beside[np.diff(beside, prepend=0) > 1e-7 * beside]
    moneyness = np.union1d(grid[~near_a_break], beside)
    strikes = moneyness * smile.forward
    for payoff in payoffs:
        check_finite(payoff, payoff(strikes, smile.forward), strikes)

    def total_vols(at: Array) -> Array:
        return np.nan_to_num(black.implied_total_vol(at, part.law.at(at).price))

    def values(forward: float, vols: Array, discount: float = smile.discount) -> Array:
        options = forward * black.otm_price(strikes / forward, vols)
        return discount * np.array([_replicated(p, strikes, forward, options) for p in payoffs])

    def moved(move: float) -> Array:
        return values(smile.forward * (1 + move), total_vols(moneyness / (1 + move)))

    def aged(left: float) -> Array:
        forward = spot * (smile.forward / spot) ** left
        vols = total_vols(strikes / forward) * math.sqrt(left)
        return values(forward, vols, smile.discount**left)

    vols = total_vols(moneyness)
    move = _SPOT_STEP * float(total_vols(np.ones(1))[0])
    down, price, up = moved(-move), moved(0), moved(move)
    sticky_down, sticky_up = (values(smile.forward * (1 + m), vols) for m in (-move, move))
    shift = _STEP * math.sqrt(smile.maturity) * (vols > 0)
    calmer, wilder = (values(smile.forward, vols + s) for s in (-shift, shift))
    columns = {
        "price": price,
        "delta": (up - down) / (2 * move * spot),
        "gamma": (up - 2 * price + down) / (move * spot) ** 2,
        "sticky_strike_delta": (sticky_up - sticky_down) / (2 * move * spot),
        "vega": 0.01 * (wilder - calmer) / (2 * _STEP),
        "theta": (aged(1 - _STEP) - aged(1 + _STEP)) / (2 * _STEP * smile.maturity * DAYS_A_YEAR),
    }
    frame = Greeks(columns, index=pd.Index([payoff.name for payoff in payoffs], name="payoff"))
    frame.attrs["held_fixed"] = dict(HELD_FIXED)
    return frame


def _replicated(payoff: Payoff, strikes: Array, forward: float, options: Array) -> float:
    """The mean of the broken line through the payoff's values at `strikes`."""
    values = payoff(strikes, forward)
    slopes = np.diff(values) / np.diff(strikes)
    # Summed by parts: differences of slopes would magnify the rounding in narrow cells.
    inner = np.concatenate([[0], options[1:-1], [0]])
    return float(np.interp(forward, strikes, values) - slopes @ np.diff(inner))
