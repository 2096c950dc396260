"""For each kind of prior: where its search starts, what is held, and what it shrinks toward."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rmot_lib.calibration.objective import Problem
from rmot_lib.calibration.quotes import FlatQuotes, Weights, has_a_spread
from rmot_lib.calibration.spaces import parameter_indices
from rmot_lib.calibration.starts import paper_starts, typical_jumps
from rmot_lib.errors import InputError
from rmot_lib.market import Smile
from rmot_lib.model import CharacteristicModel, RoughHeston, RoughJumps
from rmot_lib.model.fields import parameter_values, plain, with_parameters
from rmot_lib.model.fourier.transform import transform_of

PriorChoice = str | CharacteristicModel
PRIORS = ("paper", "jumps")
_THIN_QUOTES, _THIN_EXPIRIES = 40, 3
_SWITCHES = {
    "kappa": ("kappa",),
    "crash_share": ("crash_share", "crash_rate"),
    "rally_share": ("rally_share", "rally_rate"),
}


@dataclass(frozen=True)
class Plan:
    smiles: tuple[Smile, ...]
    problem: Problem
    starts: Sequence[Any]
    shrunk: bool  # whether the anchor, and not the quotes, is what settles much of the fit


def check_prior(prior: PriorChoice) -> None:
    if isinstance(prior, type):
        raise InputError(f"Give a model to start from, as {prior.__name__}(...), not its class.")
    if not isinstance(prior, str):
        transform_of(prior)
    elif prior not in PRIORS:
        raise InputError(f"Unknown prior {prior!r}: use {' or '.join(PRIORS)}.")


def plan_for(
    smiles: Sequence[Smile],
    prior: Any,
    weights: Weights = "vol",
    fixed: Mapping[str, float] | None = None,
    shrink: bool | None = None,
) -> Plan:
    quotes, held = FlatQuotes.of(smiles), dict(fixed or {})
    if weights == "spread" and not has_a_spread(quotes.spreads, quotes.mids).all():
        raise InputError("Spread weights need every ask above its bid: use weights='vol'.")
    thin = len(quotes) < _THIN_QUOTES or len(set(quotes.maturities)) < _THIN_EXPIRIES
    starts: Sequence[Any]
    if prior == "paper" or type(prior) is RoughHeston:
        starts = paper_starts(quotes)
        anchored = shrunk = thin if shrink is None else shrink
    elif prior == "jumps" or type(prior) is RoughJumps:
        starts = [typical_jumps(quotes) if prior == "jumps" else plain(prior)]
        anchored, shrunk = shrink is not False, thin and shrink is not False
        # The clock's speeds set the level, which leaves V₀ only a unit. What starts at 0 stays off.
        level = {"v0": starts[0].v0} if starts[0].knots else {}
        off = [name for name in _SWITCHES if not getattr(starts[0], name)]
        unused = {name: getattr(starts[0], name) for switch in off for name in _SWITCHES[switch]}
        held = level | unused | held
    else:
        starts = [plain(prior)]
        anchored = shrunk = bool(shrink)
    names = tuple(parameter_values(starts[0]))
    if len(parameter_indices(list(held), names)) == len(names):
        raise InputError("All the parameters are fixed, so there is nothing to calibrate.")
    anchor = with_parameters(starts[0], held) if anchored else None
    problem = Problem(quotes, weights, held, anchor, names)
    return Plan(tuple(smiles), problem, starts if isinstance(prior, str) else [prior], shrunk)
