"""`fit`, and the surface that it returns."""

import datetime as dt
import html
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rmot_lib.arrays import Array
from rmot_lib.calibration import calibrate, fitting_smiles
from rmot_lib.calibration.fit import caveats
from rmot_lib.calibration.plans import PriorChoice, check_prior
from rmot_lib.calibration.quotes import as_chain, without_far_wings
from rmot_lib.errors import InputError, RmotWarning, warn
from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.reading.tables import Source
from rmot_lib.model import RoughJumps, black
from rmot_lib.pricing.coverage import check_coverage, warn_if_thin
from rmot_lib.pricing.paths import PathBounds, bounds_on_paths
from rmot_lib.pricing.strips import read_payoffs
from rmot_lib.pricing.surface import saving, summary
from rmot_lib.pricing.surface.between import UnlistedSlice, unlisted_slice
from rmot_lib.pricing.surface.dates import read_date
from rmot_lib.pricing.surface.greeks import greeks_of
from rmot_lib.pricing.surface.laws import Reading
from rmot_lib.pricing.surface.radii import radius_at
from rmot_lib.pricing.surface.repair import repair_surface
from rmot_lib.pricing.surface.results import SurfaceBounds
from rmot_lib.pricing.surface.slices import Slice
from rmot_lib.pricing.surface.summary import PriorFit
from rmot_lib.pricing.surface.tilting import Tilts
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import DEFAULT_RADIUS, strip_bounds
from rmot_lib.transport.ball import check_ball
from rmot_lib.transport.payoffs import PayoffLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_COVERAGE = 0.99
_POOR_FIT = 0.05
Payoffs = PayoffLike | Iterable[PayoffLike]


@one_thread()
def fit(chain: Chain | Source, prior: PriorChoice = "jumps", **reading: Any) -> "Surface":
    """Calibrate a prior to a chain, and return the surface that prices its quotes.

    `chain` is a `Chain`, or a path or DataFrame that `load_chain` reads with `reading`. The prior
    "jumps" is fitted to every expiry. "paper", or a model of your own to start from, is fitted to
    `fitting_smiles`. Quotes that contain arbitrage are widened by the least amount that removes
    it, and the surface's summary says by how much.
    """
    check_prior(prior)
    chain = as_chain(chain, reading)
    if not chain.smiles or not all(map(len, chain.smiles)):
        raise InputError("A surface needs at least one expiry, and a quote in each.")
    if prior == "jumps" or isinstance(prior, RoughJumps):
        smiles = tuple(without_far_wings(smile) for smile in chain.smiles)
    else:
        smiles = fitting_smiles(chain)
    # The tilt meets the quotes whatever the parameters, so doubts about those go in the summary.
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        calibration = calibrate(smiles, prior=prior)
    if calibration.iv_rmse > _POOR_FIT:
        warn(
            f"The prior misses the quotes by {100 * calibration.iv_rmse:.1f} vol points, so prices "
            "beyond them are doubtful. Look for bad quotes in the plot, and narrow the strikes."
        )
    prior_fit = PriorFit(
        name=prior if isinstance(prior, str) else type(prior).__name__,
        model=calibration.model,
        iv_rmse=calibration.iv_rmse,
        by_expiry=calibration.by_expiry(),
        notes=tuple(caveats(calibration)),
    )
    in_order = sorted(chain.smiles, key=lambda smile: (smile.maturity, smile.root))
    return Surface(chain, prior_fit, repair_surface(in_order))


def load(path: str | os.PathLike[str]) -> "Surface":
    """The surface that `Surface.save` or `rmot fit --out` wrote, without fitting it again."""
    return Surface(*saving.read(path))


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """A chain's prior, and a law of the spot at every date up to its last expiry.

    At a listed expiry the law is the prior, tilted to lie inside the `repaired` bids and asks.
    Between expiries it is a blend of its neighbours. The laws are free of butterfly and calendar
    arbitrage, are made on first use, and do not depend on the order of the questions.

    Strikes, spots and present values are in currency. A date is a `datetime.date`, text such as
    "2026-10-23" or "23 Oct 2026", or a time from the quotes such as "45d", "6w", "3m" or "1y".
    Where two roots share an expiry, `root` chooses; by default it is the one with more quotes.
    Numbers and arrays give NumPy results of the same shape.
    """

    chain: Chain
    prior: PriorFit
    repaired: tuple[Smile, ...]
    _slices: dict[Any, Slice] = field(default_factory=dict, init=False)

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
        return self._slice(expiry, root).smile

    def price(self, expiry: DateLike, payoffs: Payoffs, *, root: str | None = None) -> Any:
        """The present value of one payoff, or an array of them for a list or a strip."""
        wanted = read_payoffs(payoffs)
        prices = self._intervals(self._slice(expiry, root), wanted, "chi2", [0.0] * len(wanted))[1]
        values = np.array([interval.price for interval in prices])
        is_single = isinstance(payoffs, str) or not isinstance(payoffs, Iterable)
        return float(values[0]) if is_single and len(wanted) == 1 else values

    def implied_vol(self, expiry: DateLike, strikes: ArrayLike, *, root: str | None = None) -> Any:
        """Black volatilities; NaN so far from the money that the price underflows."""
        part, at = self._slice(expiry, root), _numbers("strikes", strikes)
        if not ((at > 0) & np.isfinite(at)).all():
            raise InputError("Strikes must be positive and finite, and in currency.")
        moneyness = at.ravel() / part.smile.forward
        total_vols = black.implied_total_vol(moneyness, part.law.at(moneyness).price).numpy()
        return (total_vols / np.sqrt(part.smile.maturity)).reshape(at.shape)[()]

    def density(self, expiry: DateLike, spots: ArrayLike, *, root: str | None = None) -> Any:
        """The risk-neutral density of the spot, per unit of currency."""
        part = self._slice(expiry, root)
        return _read(part, spots).density / part.smile.forward

    def prior_density(self, expiry: DateLike, spots: ArrayLike, *, root: str | None = None) -> Any:
        """`density` before the tilt."""
        part, at = self._slice(expiry, root), np.clip(_numbers("spots", spots), 1e-300, 1e300)
        return (np.exp(part.prior.log_density(np.log(at / part.smile.forward))) / at)[()]

    def cdf(self, expiry: DateLike, spots: ArrayLike, *, root: str | None = None) -> Any:
        """The risk-neutral probability that the spot ends at or below each of `spots`."""
        return _read(self._slice(expiry, root), spots).below

    def quantile(self, expiry: DateLike, levels: ArrayLike, *, root: str | None = None) -> Any:
        """The spots at which `cdf` reaches `levels`."""
        part, at = self._slice(expiry, root), _numbers("levels", levels)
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

        A payoff is a name such as "put:2200", a strip such as "put:2000:2400:50", or a function
        of the spot. Each gets the χ² radius whose intervals have met a share `coverage` of hidden
        quotes, by default 0.99. That is a record on calls and puts, one at a time, and no promise
        for other payoffs. Give `radius` instead to set it yourself.
        """
        wanted = read_payoffs(payoffs)
        coverage = self._coverage(coverage, radius, divergence)
        part = self._slice(expiry, root)
        if coverage is None:
            radii = [DEFAULT_RADIUS if radius is None else radius] * len(wanted)
        else:
            warn_if_thin(*(part.neighbours if isinstance(part, UnlistedSlice) else [part.smile]))
            radii = [radius_at(part, coverage, payoff, self.prior.name) for payoff in wanted]
        measure, rmot = self._intervals(part, wanted, divergence, radii)
        classical = part.classical(wanted)
        return SurfaceBounds(
            rmot=tuple(map(part.nested, rmot, classical)),
            classical=classical,
            divergence=divergence,
            radii=tuple(radii),
            coverage=coverage,
            data=summary.data_label(self.chain),
            source=summary.source(self.chain, part),
            listed=not isinstance(part, UnlistedSlice),
            payoffs=tuple(wanted),
            measure=measure,
        )

    def path_bounds(
        self, expiries: DateLike | Iterable[DateLike], payoffs: Any, **choices: Any
    ) -> PathBounds:
        """`rmot_lib.path_bounds` under this surface's prior, at listed expiries.

        `choices` are its `radius`, `root`, `paths`, `seed` and `device`. There is no `coverage`,
        since no path-dependent payoff has quotes to learn one from.
        """
        if choices.pop("coverage", None) is not None:
            raise InputError("No coverage has been learnt for paths: give a radius instead.")
        is_one = isinstance(expiries, str) or not isinstance(expiries, Iterable)
        given: Any = [expiries] if is_one else expiries
        days = [self._date(day) for day in given]
        return bounds_on_paths(self.chain, days, payoffs, lambda _: self.prior, **choices)

    @one_thread()
    def greeks(
        self, expiry: DateLike, payoffs: Payoffs, *, root: str | None = None
    ) -> pd.DataFrame:
        """A row a payoff: its price, delta, gamma, sticky_strike_delta, vega and theta.

        Delta and gamma hold implied vols fixed at each K/F, and the sticky-strike delta holds them
        at each strike. Vega is for one vol point on every implied vol, and theta for one calendar
        day at fixed vols. Rates stay fixed throughout. The frame prints these notes, and has them
        in `attrs["held_fixed"]`. "log" and "power" are struck at the forward, and move with it.
        """
        return greeks_of(self._slice(expiry, root), self.chain.spot, read_payoffs(payoffs))

    def summary(self) -> pd.DataFrame:
        """One row a smile: its terms, the prior's errors, and the quotes that were widened."""
        return summary.by_smile(self.chain, self.prior, self.repaired)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior and the quotes as versioned JSON, for `rmot_lib.load`.

        An earlier surface at `path` is replaced, and any other file is refused.
        """
        saving.write(path, self.chain, self.prior, self.repaired)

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
        table = summary.as_text(self.summary()).to_string(index=False)
        return "\n".join([table, "", *summary.sentences(self.chain, self.prior, self.repaired)])

    def _repr_html_(self) -> str:
        lines = summary.sentences(self.chain, self.prior, self.repaired)
        table = summary.as_text(self.summary()).to_html(index=False)
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>{table}"

    @cached_property
    def _tilts(self) -> Tilts:
        return Tilts(self.model, self.repaired)

    def _date(self, expiry: DateLike) -> dt.date:
        today, last = self.chain.quote_date, self.expiries[-1]
        day = read_date(expiry, today)
        if day > last:
            raise InputError(
                f"{day} is after the last expiry of {self.chain.underlying}, {last}. No quote caps "
                f"a later option's price, so it has no bounds: choose a date up to {last}."
            )
        if day <= today and day not in self.expiries:
            raise InputError(
                f"{self.chain.underlying} lists no expiry {day}, and that is not after the quotes "
                f"of {today}: choose a later date, up to {last}."
            )
        return day

    @one_thread()
    def _slice(self, expiry: DateLike, root: str | None = None) -> Slice:
        day = self._date(expiry)
        if day not in self.expiries:
            if root is not None:
                raise InputError(
                    f"{day} is not a listed expiry, so it has no root: leave that out."
                )
            if day not in self._slices:
                made = unlisted_slice(day, self.chain, self.repaired, self._tilts, self.model)
                self._slices[day] = made
            return self._slices[day]
        key = (day, self.chain.smile(day, root).root)
        if key not in self._slices:
            place = [(smile.expiry, smile.root) for smile in self.repaired].index(key)
            tilted = self._tilts[place]
            self._slices[key] = Slice(self.repaired[place], tilted.prior, tilted.law)
        return self._slices[key]

    def _coverage(
        self, coverage: float | None, radius: float | None, divergence: DivergenceName
    ) -> float | None:
        check_ball(divergence, DEFAULT_RADIUS if radius is None else radius)
        is_own_ball = radius is not None or divergence != "chi2"
        if coverage is None:
            return DEFAULT_COVERAGE if self.prior.is_built_in and not is_own_ball else None
        if is_own_ball:
            raise InputError("A coverage sets the χ² radius: give it, or a radius and divergence.")
        check_coverage(coverage, self.prior.name)
        return coverage

    @staticmethod
    def _intervals(part: Slice, payoffs: list, divergence: DivergenceName, radii: list) -> Any:
        breaks = [point / part.smile.forward for payoff in payoffs for point in payoff.breaks]
        measure = part.measure.with_nodes(breaks)
        return measure, strip_bounds(measure, payoffs, divergence=divergence, radius=radii)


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
