"""From a chain to its `FittedChain`: repair the quotes, choose those that steer, and calibrate.

Every job that prices an option comes through here, so a question has one answer.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from rmot_lib.calibration import Calibration, fitting_smiles
from rmot_lib.calibration.fit import caveats, search_together, summarise
from rmot_lib.calibration.plans import Plan, PriorChoice, check_prior, plan_for
from rmot_lib.calibration.quotes import surface_smiles
from rmot_lib.errors import ConvergenceError, InputError, RmotError, RmotWarning
from rmot_lib.market import Chain, Smile
from rmot_lib.market.chain import best_estimates, widest_total_vol
from rmot_lib.market.repair.across import repair_across
from rmot_lib.model import RoughJumps
from rmot_lib.model.fields import parameter_values
from rmot_lib.pricing.fitted import FittedChain, PriorFit, prior_horizons
from rmot_lib.runtime.threads import one_thread
from rmot_lib.transport.priors import DEFAULT_REACH, MOST_REACH

_GRID_DEVIATIONS = 5  # that the prior's grid reaches beyond the centre of the forward's mass


@dataclass(frozen=True)
class _Prepared:
    chain: Chain
    repaired: tuple[Smile, ...]
    plan: Plan


def fit_chain(chain: Chain, prior: PriorChoice) -> FittedChain:
    """It warns of nothing: what the user should be told is in its `prior.warnings`."""
    found = fit_chains([chain], prior)[0]
    if isinstance(found, RmotError):
        raise found
    return found


@one_thread()
def fit_chains(chains: Sequence[Chain], prior: PriorChoice) -> list[FittedChain | RmotError]:
    """Each chain's fit, or what stopped it. Their calibrations are priced in shared batches."""
    check_prior(prior)
    prepared: dict[int, _Prepared] = {}
    outcomes: dict[int, FittedChain | RmotError] = {}
    for place, chain in enumerate(chains):
        try:
            prepared[place] = _prepare(chain, prior)
        except RmotError as error:
            outcomes[place] = error
    descents = search_together([each.plan for each in prepared.values()])
    for (place, each), descent in zip(prepared.items(), descents, strict=True):
        try:
            prior_fit = _described(summarise(each.plan, descent), prior, each.repaired)
            fitted = FittedChain(each.chain, prior_fit, each.repaired)
            outcomes[place] = _or_without_jumps(fitted) if prior == "jumps" else fitted
        except RmotError as error:
            outcomes[place] = error
    return [outcomes[place] for place in range(len(chains))]


def _or_without_jumps(fitted: FittedChain) -> FittedChain:
    """A narrow peak between long tails can be beyond the pricer, at the nearest expiry first."""
    try:
        fitted.tilts[0]
    except ConvergenceError:
        plain = fit_chain(fitted.chain, "paper")
        caveat = "The model with jumps is too peaked to price here, so the paper's prior is used."
        return replace(plain, prior=replace(plain.prior, warnings=(*plain.prior.warnings, caveat)))
    return fitted


def fitted_by(chain: Chain, calibrate: Callable[[Chain], Calibration]) -> FittedChain:
    """For a study that calibrates in its own way."""
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        calibration = calibrate(chain)
    repaired = _repaired(chain)
    return FittedChain(chain, _described(calibration, None, repaired), repaired)


def _repaired(chain: Chain) -> tuple[Smile, ...]:
    if not chain.smiles or not all(map(len, chain.smiles)):
        raise InputError("A surface needs at least one expiry, and a quote in each.")
    in_order = sorted(best_estimates(chain).smiles, key=lambda smile: (smile.maturity, smile.root))
    if chain.on_futures:
        return tuple(repair_across([smile])[0] for smile in in_order)
    return repair_across(in_order)


def _prepare(chain: Chain, prior: PriorChoice) -> _Prepared:
    repaired = _repaired(chain)
    # A bid that the repair only lowered for slack is still the best guide to its price.
    sound = []
    for smile, horizon in zip(repaired, prior_horizons(chain, repaired), strict=True):
        given = chain.smile(smile.expiry, smile.root)
        own = given.select(given.strikes.searchsorted(smile.strikes[smile.bids > 0]))
        sound.append(replace(own, maturity=horizon))
    steering = replace(chain, smiles=tuple(filter(len, sound)))
    has_a_clock = prior == "jumps" or isinstance(prior, RoughJumps)
    smiles = surface_smiles(steering) if has_a_clock else fitting_smiles(steering)
    with warnings.catch_warnings(action="ignore", category=RmotWarning):  # the tilt meets those too
        plan = plan_for(smiles, prior, "noise" if chain.has_wide_quotes else "vol")
    return _Prepared(chain, repaired, plan)


def _described(calibration: Calibration, prior: object, repaired: Sequence[Smile]) -> PriorFit:
    """The tilt meets the quotes whatever the parameters, so most doubts about those are notes."""
    concerns = {
        "The calibration did not converge.": not calibration.converged,
        "The prior fits poorly, so prices beyond the quotes are doubtful.": calibration.is_poor,
        "The quotes are few, so the fit is shrunk toward typical parameters.": calibration.shrunk,
    }
    vol = widest_total_vol(repaired)
    return PriorFit(
        name=prior if isinstance(prior, str) else type(calibration.model).__name__,
        source=calibration.model,
        params=parameter_values(calibration.model),
        iv_rmse=calibration.iv_rmse,
        by_expiry=calibration.by_expiry(),
        notes=tuple(caveats(calibration)),
        warnings=tuple(sentence for sentence, applies in concerns.items() if applies),
        reach=min(max(vol**2 / 2 + _GRID_DEVIATIONS * vol, DEFAULT_REACH), MOST_REACH),
        calibration=calibration,
    )
