"""The one table of intervals that every kind of bound returns, and its form at one date."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import Smile, black
from rmot_lib.output.formats import cell_text
from rmot_lib.pricing import explaining
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import Bound, Interval, Payoff, RmotMeasure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rmot_lib.pricing.intervals import Question

VALUES = ("price", "lower", "upper", "classical_lower", "classical_upper")
VOLS = tuple(f"{name}_vol" for name in VALUES)
_OPTIONS = {"call": (1, 0), "put": (0, 1), "straddle": (1, 1)}  # how many calls, and puts
_ROUNDING = 1e-12  # of an option's intrinsic value or, in a classical bound, of the forward


class Bounds(ABC):
    """A table with a row a payoff: its price, RMOT interval and classical bounds."""

    rmot: tuple[Interval, ...]

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """It has the columns `payoff` and `VALUES`, as present values, and may have more."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The data and the date, in a line."""

    def explain(self) -> pd.DataFrame:
        """One row a payoff: its interval's `width`, beside the classical bounds' width.

        `simulation_error` is the standard error of that width, on the high side. Simulated paths
        meet the quotes only within their noise, so the width is not put down to single quotes.
        """
        table = self.to_frame()
        return table[["payoff"]].assign(
            width=table["upper"] - table["lower"],
            classical_width=table["classical_upper"] - table["classical_lower"],
            simulation_error=[each.lower_error + each.upper_error for each in self.rmot],
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Each payoff's interval, inside its classical one."""
        from rmot_lib.pricing.surface import bound_plots

        return bound_plots.table_of_intervals(self.to_frame(), self.title, ax)

    def __str__(self) -> str:
        return self.to_frame().to_string(index=False, float_format="{:.5g}".format)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format="{:.5g}".format)


def interval_table(rmot: Sequence[Interval], classical: Sequence[Interval]) -> pd.DataFrame:
    rows = [
        (inner.payoff, inner.price, inner.lower, inner.upper, outer.lower, outer.upper)
        for inner, outer in zip(rmot, classical, strict=True)
    ]
    return pd.DataFrame(rows, columns=["payoff", *VALUES])


@dataclass(frozen=True, eq=False)
class SurfaceBounds(Bounds):
    """The RMOT and classical interval of each payoff at one date.

    `radii` has each payoff's radius, which is the same for all, and which `coverage` chose unless
    that is None. `data` names the chain, and `source` which of its quotes were used. `notes` name
    the payoffs that rest on a dropped or widened quote, or on an assumed forward, and say which
    payoffs may be exercised early.

    At a date that is not `listed`, hedges hold options of that date, priced at the limits that the
    listed expiries put on them.
    """

    rmot: tuple[Interval, ...]
    classical: tuple[Interval, ...]
    divergence: DivergenceName
    radii: tuple[float, ...]
    coverage: float | None
    data: str
    source: str
    listed: bool
    payoffs: tuple[Payoff, ...] = field(repr=False)
    measure: RmotMeasure = field(repr=False)
    notes: tuple[str, ...] = ()
    question: "Question | None" = field(default=None, repr=False, kw_only=True)

    @property
    def radius(self) -> float:
        """The largest of `radii`."""
        return max(self.radii)

    def to_frame(self) -> pd.DataFrame:
        """One row a payoff: its present values, then each as an implied vol.

        The vols are Black's, in columns such as `lower_vol`, for calls, puts and straddles. An
        end that the solver cannot tell from zero is 0, and an unbounded one is infinite.
        """
        smile, rows = self.measure.smile, []
        for payoff, rmot, classical in zip(self.payoffs, self.rmot, self.classical, strict=True):
            floor = _intrinsic_value(payoff, smile)
            ends = [_settled(end, floor, 0) for end in (rmot.low, rmot.high)]
            outer = [_settled(end, floor, smile.forward) for end in (classical.low, classical.high)]
            values = np.array([rmot.price, *ends, *outer])
            rows.append([payoff.name, *values, *_vols(payoff, smile, values - floor)])
        return pd.DataFrame(rows, columns=["payoff", *VALUES, *VOLS])

    def explain(self) -> pd.DataFrame:
        """One row a payoff, on why its RMOT interval is as wide as it is.

        `model` is the width that would be left if the quotes had no spreads, and `spreads` is the
        rest. `lower_held_by` and `upper_held_by` name the bids and asks that hold each end, and
        `dropped_nearby` the quotes near the payoff's strikes that were not used. `next_quote` is
        the further option of this date that would narrow the interval most: to `width_after`, if
        it were quoted at `next_bid` and `next_ask`. It is blank if none would.
        """
        if self.question is None:
            raise InputError("Only a result that a surface gave can be explained.")
        pairs = zip(self.payoffs, self.rmot, strict=True)
        return pd.DataFrame(explaining.explain(self.question, *pair) for pair in pairs)

    def plot(self, ax: "Axes | None" = None, *, vols: bool | None = None) -> "Figure":
        """The intervals across strikes, inside the classical ones.

        They are drawn as implied vols if `vols` is true and as present values if it is false. By
        default a new figure has both, and given axes have vols where the payoffs have them.
        """
        from rmot_lib.pricing.surface import bound_plots

        return bound_plots.intervals(self, ax, vols)

    def plot_hedge(
        self, payoff: int | str = 0, side: str = "upper", ax: "Axes | None" = None
    ) -> "Figure":
        """The hedges behind one payoff's RMOT and classical bounds, over the payoff itself.

        `payoff` is its name or its row, and `side` is "upper" or "lower".
        """
        from rmot_lib.pricing.surface import bound_plots

        names = [each.name for each in self.payoffs]
        row = names.index(payoff) if payoff in names else payoff
        if isinstance(row, str) or not -len(names) <= row < len(names):
            raise InputError(f"There is no payoff {payoff!r} here, only {', '.join(names)}.")
        if side not in ("upper", "lower"):
            raise InputError(f"The side is upper or lower, not {side!r}.")
        return bound_plots.hedge(self, row, side, ax)

    @property
    def title(self) -> str:
        expiry = self.measure.smile.expiry
        return f"{self.data}: bounds at {expiry}{'' if self.listed else ', not listed'}"

    @property
    def caption(self) -> str:
        """What the numbers rest on."""
        ball = f"{self.divergence} radius {self.radius:g}"
        if self.coverage is not None:
            ball = f"{100 * self.coverage:g}% coverage ({self.divergence} radius {self.radius:.2g})"
        basis = f"Present values from {self.source}, forward {self.measure.smile.forward:.6g}"
        return " ".join([f"{basis}, {ball}.", *self.notes])

    def __repr__(self) -> str:
        return f"{self._shown().to_string(index=False)}\n{self.caption}"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return f"{self._shown().to_html(index=False)}<p>{html.escape(self.caption)}</p>"

    def _shown(self) -> pd.DataFrame:
        frame = self.to_frame().dropna(axis=1, how="all")
        for name in frame.columns[1:]:
            spec = ".2%" if name in VOLS else None
            frame[name] = [cell_text(value, spec, digits=5) for value in frame[name]]
        return frame


@dataclass(frozen=True, eq=False, repr=False)
class PriceBounds(SurfaceBounds):
    """What `price_bounds` returns: the table without its vols, and the `calibration` behind it."""

    calibration: Any = None

    def to_frame(self) -> pd.DataFrame:
        """One row a payoff, in present values. An unbounded end is infinite."""
        return super().to_frame()[["payoff", *VALUES]]


def strike_of(payoff: Payoff) -> float:
    """NaN for a payoff that has none."""
    return payoff.breaks[-1] if payoff.breaks else math.nan


def _legs(payoff: Payoff) -> tuple[int, int]:
    return _OPTIONS.get(payoff.name.partition(":")[0], (0, 0)) if payoff.breaks else (0, 0)


def _intrinsic_value(payoff: Payoff, smile: Smile) -> float:
    calls, puts = _legs(payoff)
    if not calls + puts:
        return 0.0
    gain = smile.forward - strike_of(payoff)
    return smile.discount * (calls * max(gain, 0) + puts * max(-gain, 0))


def _settled(bound: Bound, floor: float, scale: float) -> float:
    """The bound, or `floor` if the two differ by no more than rounding and the duality gap."""
    noise = 2 * abs(bound.gap) * bound.converged + _ROUNDING * max(floor, scale)
    return floor if abs(bound.value - floor) <= noise else bound.value


def _vols(payoff: Payoff, smile: Smile, time_values: Array) -> Array:
    options = sum(_legs(payoff))
    if not options:
        return np.full(len(time_values), np.nan)
    strike = strike_of(payoff) / smile.forward
    prices = time_values / (options * smile.forward * smile.discount)
    vols = black.implied_total_vol(np.full(len(prices), strike), prices)
    vols = np.where(prices >= min(strike, 1) * (1 - _ROUNDING), np.inf, vols)
    return np.where(prices <= 0, 0, vols) / math.sqrt(smile.maturity)
