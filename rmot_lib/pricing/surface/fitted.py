"""The surface: every question that a user can put to a fitted chain."""

import datetime as dt
import html
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import Smile, black
from rmot_lib.market.calendar import DateLike
from rmot_lib.pricing.caveats import warn_of_changed_quotes, warn_of_passed_asks
from rmot_lib.pricing.coverage import refuse_coverage
from rmot_lib.pricing.early_exercise import with_premium
from rmot_lib.pricing.fitted import FittedChain
from rmot_lib.pricing.intervals import bounds_at
from rmot_lib.pricing.request import Payoffs, is_one, read_doubt, read_payoffs
from rmot_lib.pricing.results import SurfaceBounds
from rmot_lib.pricing.surface import saving, summary
from rmot_lib.pricing.surface.greeks import greeks_of
from rmot_lib.pricing.surface.laws import Reading
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import DEFAULT_RADIUS, strip_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from rmot_lib.pricing.on_paths import PathBounds

DEFAULT_COVERAGE = 0.99


def load(path: str | os.PathLike[str]) -> "Surface":
    """The surface that `Surface.save` or `rmot fit --out` wrote, without fitting it again."""
    fitted = saving.read(path)
    surface = Surface(fitted.chain, fitted.prior, fitted.repaired)
    surface.tilts.made.update(fitted.tilts.made)
    return surface


@dataclass(frozen=True, eq=False, repr=False)
class Surface(FittedChain):
    """A chain's prior, and a law of the spot at every date up to its last expiry.

    At a listed expiry the law is the prior, tilted to lie inside the `repaired` bids and asks.
    Between expiries it is a blend of its neighbours. The laws are free of butterfly and calendar
    arbitrage, are made on first use, and do not depend on the order of the questions.

    Strikes, spots and present values are in currency. A date is a `datetime.date`, text such as
    "2026-10-23" or "23 Oct 2026", or a time from the quotes such as "45d", "6w", "3m" or "1y".
    Where two roots share an expiry, `root` chooses; by default it is the one with more quotes.
    Numbers and arrays give NumPy results of the same shape.
    """

    @property
    def model(self) -> Any:
        """The calibrated prior, in units of the forward."""
        return self.prior.model

    @property
    def params(self) -> dict[str, float]:
        """The prior's parameters."""
        return self.prior.params

    @property
    def iv_rmse(self) -> float:
        """The prior's error on the quotes that it was fitted to; 0.01 is one vol point."""
        return self.prior.iv_rmse

    @property
    def expiries(self) -> tuple[dt.date, ...]:
        """The listed expiries."""
        return self.chain.expiries

    def smile(self, expiry: DateLike, *, root: str | None = None) -> Smile:
        """The date's forward, discount factor and maturity, with its repaired quotes.

        At a date that is not listed, the quotes are the limits that other expiries imply.
        """
        return self.at(expiry, root).smile

    def price(self, expiry: DateLike, payoffs: Payoffs, *, root: str | None = None) -> Any:
        """The present value of one payoff, or an array of them for a list or a strip."""
        wanted, part = read_payoffs(payoffs), self.at(expiry, root)
        european = zip(strip_bounds(part.measure, wanted, radius=0), wanted, strict=True)
        values = np.array(
            [with_premium(*each, self.chain, part.measure).price for each in european]
        )
        warn_of_changed_quotes(self.chain, part, wanted)
        warn_of_passed_asks(self.chain, part.smile, wanted, values.tolist())
        return float(values[0]) if is_one(payoffs) and len(wanted) == 1 else values

    def implied_vol(self, expiry: DateLike, strikes: ArrayLike, *, root: str | None = None) -> Any:
        """Black volatilities; NaN so far from the money that the price underflows."""
        part, at = self.at(expiry, root), _numbers("strikes", strikes)
        if not ((at > 0) & np.isfinite(at)).all():
            raise InputError("Strikes must be positive and finite, and in currency.")
        moneyness = at.ravel() / part.smile.forward
        total_vols = black.implied_total_vol(moneyness, part.law.at(moneyness).price)
        return (total_vols / np.sqrt(part.smile.maturity)).reshape(at.shape)[()]

    def density(self, expiry: DateLike, spots: ArrayLike, *, root: str | None = None) -> Any:
        """The risk-neutral density of the spot, per unit of currency."""
        part = self.at(expiry, root)
        return _read(part, spots).density / part.smile.forward

    def prior_density(self, expiry: DateLike, spots: ArrayLike, *, root: str | None = None) -> Any:
        """`density` before the tilt."""
        part, at = self.at(expiry, root), np.clip(_numbers("spots", spots), 1e-300, 1e300)
        return (np.exp(part.prior.log_density(np.log(at / part.smile.forward))) / at)[()]

    def cdf(self, expiry: DateLike, spots: ArrayLike, *, root: str | None = None) -> Any:
        """The risk-neutral probability that the spot ends at or below each of `spots`."""
        return _read(self.at(expiry, root), spots).below

    def quantile(self, expiry: DateLike, levels: ArrayLike, *, root: str | None = None) -> Any:
        """The spots at which `cdf` reaches `levels`."""
        part, at = self.at(expiry, root), _numbers("levels", levels)
        if not ((at > 0) & (at < 1)).all():
            raise InputError("Levels must lie strictly between 0 and 1: 5% is 0.05.")
        return (part.smile.forward * part.law.quantile(at.ravel())).reshape(at.shape)[()]

    def bounds(
        self,
        expiry: DateLike,
        payoffs: Payoffs,
        coverage: float | None = None,
        *,
        radius: float | None = None,
        divergence: DivergenceName = "chi2",
        root: str | None = None,
    ) -> SurfaceBounds:
        """The price, RMOT interval and classical bounds of payoffs at any date.

        A payoff is a name such as "put:2200", a strip such as "put:2000:2400:50", a function of
        the spot, or a netted position such as {"put:2200": 1, "put:2000": -1}. All are bounded over
        one set of measures, whose intervals have met a share `coverage` of hidden quotes, by
        default 0.99. That is a record on calls and puts, and no promise for other payoffs. Give
        `radius` instead for a plain ball of that size.

        Every payoff is European but "american-put:K" and "american-call:K". Those add a model's
        premium for early exercise, which is not a bound.
        """
        if coverage is None and radius is None and divergence == "chi2" and self.prior.is_built_in:
            coverage = DEFAULT_COVERAGE
        wanted = read_payoffs(payoffs)
        doubt = read_doubt(divergence, radius, coverage, self.prior.name)
        return bounds_at(self, expiry, root, wanted, doubt)

    def path_bounds(
        self,
        expiries: DateLike | Iterable[DateLike],
        payoffs: Any,
        *,
        radius: float = DEFAULT_RADIUS,
        root: str | None = None,
        paths: int | None = None,
        seed: int = 0,
        device: Any = "auto",
        coverage: None = None,
    ) -> "PathBounds":
        """Bounds on payoffs of daily paths, which are reweighted to the quotes of `expiries`.

        Payoffs are paid at the last of those dates. `paths` is 40,000 by default. No `coverage` can
        be given, since too few payoffs on paths have quotes to learn one from.
        """
        from rmot_lib.pricing.on_paths import PathRequest  # Simulation needs PyTorch.

        refuse_coverage({} if coverage is None else {"coverage": coverage})
        return PathRequest.read(expiries, payoffs, radius, root, paths, seed, device).answer(self)

    @one_thread()
    def greeks(
        self, expiry: DateLike, payoffs: Payoffs, *, root: str | None = None
    ) -> pd.DataFrame:
        """A row a payoff: its price, delta, gamma, sticky_strike_delta, vega and theta.

        Delta and gamma hold implied vols fixed at each K/F, and the sticky-strike delta holds them
        at each strike. Vega is for one vol point on every implied vol, and theta for one calendar
        day at fixed vols. Rates stay fixed throughout. The frame prints these notes, and has them
        in `attrs["held_fixed"]`. "log" and "power" are struck at the forward, and move with it.
        For options on futures, the spot is the option's own future.
        """
        part = self.at(expiry, root)
        spot = part.smile.forward if self.chain.on_futures else self.chain.spot
        return greeks_of(part, spot, read_payoffs(payoffs))

    def summary(self) -> pd.DataFrame:
        """One row a smile: its terms, the prior's errors, and the quotes that were not met."""
        return summary.by_smile(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior, the quotes and the laws as versioned JSON, for `rmot_lib.load`.

        An earlier surface at `path` is replaced, and any other file is refused.
        """
        saving.write(path, self)

    def plot(self, ax: "Axes | Iterable[Axes] | None" = None) -> "Figure":
        """Three smiles, a density and the fan on one page; or, in one `ax`, the smiles alone."""
        from rmot_lib.pricing.surface import plots

        return plots.overview(self) if ax is None else self.plot_smiles(ax=ax)

    def plot_smiles(
        self,
        expiries: DateLike | Iterable[DateLike] | None = None,
        ax: "Axes | Iterable[Axes] | None" = None,
        *,
        root: str | None = None,
    ) -> "Figure":
        """Implied vols against the bids and asks, by default of up to six expiries.

        A new figure has a panel for each. `ax` is one axes for them all, or one for each.
        """
        from rmot_lib.pricing.surface import plots

        return plots.smiles(self, expiries, ax, root)

    def plot_density(
        self, expiry: DateLike, ax: "Axes | None" = None, *, root: str | None = None
    ) -> "Figure":
        """The density against the prior's. A new figure shows the tails on a log scale too."""
        from rmot_lib.pricing.surface import plots

        return plots.density(self, expiry, ax, root)

    def plot_fan(self, ax: "Axes | None" = None, *, until: DateLike | None = None) -> "Figure":
        """Quantiles of the spot through time, up to `until` or the last expiry."""
        from rmot_lib.pricing.surface import plots

        return plots.fan(self, ax, until)

    def __repr__(self) -> str:
        return f"Surface({summary.headline(self.chain, self.prior)})"

    def __str__(self) -> str:
        table = self.summary()
        text = summary.as_text(table).to_string(index=False)
        return "\n".join([text, "", *summary.sentences(self, table)])

    def _repr_html_(self) -> str:
        table = self.summary()
        lines = "<br>".join(map(html.escape, summary.sentences(self, table)))
        return f"<p>{lines}</p>{summary.as_text(table).to_html(index=False)}"


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be a number or an array of numbers.") from None
    if np.isnan(numbers).any():
        raise InputError(f"The {name} must be numbers, not NaN or None.")
    return numbers


def _read(part: Slice, spots: ArrayLike) -> Reading:
    at = _numbers("spots", spots)
    moneyness = np.clip(at.ravel() / part.smile.forward, 1e-30, 1e30)
    return Reading(*(column.reshape(at.shape)[()] for column in part.law.at(moneyness)))
