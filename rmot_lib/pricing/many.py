"""Many chains fitted at once: one pool, one rule for `jobs`, and one list of notes."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from rmot_lib.calibration import Calibration
from rmot_lib.calibration.plans import PriorChoice
from rmot_lib.errors import RmotError, warn
from rmot_lib.market import Chain
from rmot_lib.pricing.fitted import FittedChain
from rmot_lib.pricing.fitting import fit_chains
from rmot_lib.runtime.workers import in_processes, processes
from rmot_lib.transport import RmotMeasure

_FITS_A_WORKER = 50  # It must import PyTorch first.
_ASSETS_A_BATCH = 11


@dataclass(frozen=True, eq=False)
class Asset:
    """One chain's calibration, its law at each date that was asked for, and what to warn of."""

    calibration: Calibration
    marginals: Mapping[dt.date, RmotMeasure]
    chain: Chain
    warnings: tuple[str, ...]


def fit_many(
    chains: Mapping[str, Chain],
    dates: Mapping[str, Sequence[dt.date]],
    prior: PriorChoice,
    jobs: int | None,
) -> dict[str, Asset | RmotError]:
    """Each chain's asset, or what stopped it. Pass the warnings on with `warn_by_cause`.

    A group's fits share their batches, so the groups do not depend on `jobs`.
    """
    names = list(chains)
    count = max(len(names) // _ASSETS_A_BATCH, min(len(names), 2), 1)
    edges = [len(names) * group // count for group in range(count + 1)]
    tasks = [
        partial(_fit_group, [(chains[name], dates[name]) for name in names[start:end]], prior)
        for start, end in pairwise(edges)
    ]
    groups = in_processes(tasks, processes(jobs, len(names) // _FITS_A_WORKER), "Calibrating")
    return dict(zip(names, (outcome for group in groups for outcome in group), strict=True))


def warn_by_cause(sentences: Mapping[str, Sequence[str]]) -> None:
    """One line a cause, with the tickers that it applies to."""
    causes = defaultdict(list)
    for name, own in sentences.items():
        for cause in {sentence.removeprefix(f"{name}: ") for sentence in own}:
            causes[cause].append(name)
    for cause, names in sorted(causes.items()):
        warn(f"{', '.join(names)}: {cause}")


def _fit_group(
    wanted: Sequence[tuple[Chain, Sequence[dt.date]]], prior: PriorChoice
) -> list[Asset | RmotError]:
    fits = fit_chains([chain for chain, _ in wanted], prior)
    return [
        fitted if isinstance(fitted, RmotError) else _asset(fitted, dates)
        for fitted, (_, dates) in zip(fits, wanted, strict=True)
    ]


def _asset(fitted: FittedChain, dates: Sequence[dt.date]) -> Asset | RmotError:
    try:
        parts = {day: fitted.alone(day) for day in dates}
    except RmotError as error:
        return error
    repairs = ["Quotes were dropped or widened to remove arbitrage."] * any(
        part.was_repaired for part in parts.values()
    )
    marginals = {day: part.measure for day, part in parts.items()}
    return Asset(
        fitted.prior.calibration, marginals, fitted.chain, (*fitted.prior.warnings, *repairs)
    )
