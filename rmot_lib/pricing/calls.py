"""The jobs that take one call from quotes to an answer: thin shells on one fitted chain."""

from collections.abc import Iterable, Mapping
from typing import Any

from rmot_lib.calibration.plans import PriorChoice, check_prior
from rmot_lib.calibration.quotes import as_chain
from rmot_lib.errors import warn
from rmot_lib.market import Chain
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.reading.tables import Source
from rmot_lib.pricing.coverage import refuse_coverage
from rmot_lib.pricing.fitting import fit_chain
from rmot_lib.pricing.intervals import bounds_at
from rmot_lib.pricing.on_paths import PathBounds, PathRequest
from rmot_lib.pricing.request import Payoffs, read_doubt, read_payoffs, stated_date
from rmot_lib.pricing.results import PriceBounds
from rmot_lib.pricing.surface.fitted import Surface
from rmot_lib.runtime.devices import Device
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import DEFAULT_RADIUS
from rmot_lib.transport.dates.measure import DEFAULT_PATHS
from rmot_lib.transport.dates.payoffs import PathPayoffLike


def fit(chain: Chain | Source, prior: PriorChoice = "jumps", **reading: Any) -> Surface:
    """Calibrate a prior to a chain, and return the surface that prices its quotes.

    `chain` is a `Chain`, or a path or DataFrame that `load_chain` reads with `reading`. The prior
    "jumps" is fitted to every expiry. "paper", or a model of your own to start from, is fitted to
    `fitting_smiles`. Stale quotes are dropped and small arbitrages widened away, and the surface's
    summary counts both.
    """
    return _surface(chain, prior, reading)


def price_bounds(
    quotes: Chain | Source,
    expiry: DateLike,
    payoffs: Payoffs,
    *,
    divergence: DivergenceName = "chi2",
    radius: float | None = None,
    coverage: float | None = None,
    root: str | None = None,
    prior: PriorChoice = "paper",
    **reading: Any,
) -> PriceBounds:
    """`fit` and then `Surface.bounds`, by default with the paper's prior and a radius of 0.02.

    `quotes` is a chain, or a path or DataFrame that `load_chain` reads with `reading`.
    """
    if coverage is not None and radius == DEFAULT_RADIUS:
        warn("`coverage=` chooses the radius, so `radius=` is ignored.")
        radius = None
    check_prior(prior)
    doubt, wanted = read_doubt(divergence, radius, coverage, prior), read_payoffs(payoffs)
    surface = _surface(quotes, prior, reading, stated_date(expiry))
    found = bounds_at(surface, expiry, root, wanted, doubt)
    return PriceBounds(**vars(found), calibration=surface.prior.calibration)


def path_bounds(
    quotes: Chain | Source,
    expiries: DateLike | Iterable[DateLike],
    payoffs: PathPayoffLike | Iterable[PathPayoffLike],
    *,
    radius: float = DEFAULT_RADIUS,
    root: str | None = None,
    prior: PriorChoice = "paper",
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    device: Device = "auto",
    **reading: Any,
) -> PathBounds:
    """`fit` and then `Surface.path_bounds`, by default with the paper's prior.

    Payoffs are paid at the last expiry. Each is a name such as "forward-straddle:1", or a function
    of the spots, a row a path, and of their schedule. `quotes` is as in `price_bounds`.
    """
    refuse_coverage(reading)
    request = PathRequest.read(expiries, payoffs, radius, root, paths, seed, device)
    return request.answer(_surface(quotes, prior, reading))


def _surface(
    quotes: Chain | Source,
    prior: PriorChoice,
    reading: Mapping[str, Any],
    expiry: DateLike | None = None,
) -> Surface:
    """`expiry` serves a file that has none."""
    check_prior(prior)
    fitted = fit_chain(as_chain(quotes, reading, expiry), prior)
    for sentence in fitted.prior.warnings:
        warn(sentence)
    return Surface(fitted.chain, fitted.prior, fitted.repaired)
