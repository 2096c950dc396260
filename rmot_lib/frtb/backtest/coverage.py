"""Whether an interval is missed as often as it should be: Basel's zones, and two tests."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rmot_lib.errors import InputError

COVERAGE = 0.99
BASEL_DAYS = 250
# A zone begins where the probability of so many exceptions or fewer reaches this.
_AMBER, _RED = 0.95, 0.9999
_WORDS = {
    **dict.fromkeys(("true", "yes"), 1.0),
    **dict.fromkeys(("false", "no"), 0.0),
    **dict.fromkeys(("", "none", "na", "<na>"), math.nan),
}


@dataclass(frozen=True)
class TrafficLight:
    """The exceptions of a 99% interval, and what they say about it.

    `kupiec_p` tests their rate and `independence_p` whether one makes the next likelier;
    `christoffersen_p` tests both at once. All three are asymptotic, so rough with few exceptions.
    `worst_year` is the most exceptions in any 250 successive observations, if there are so many.
    """

    observations: int
    exceptions: int
    expected: float
    zone: str
    kupiec_p: float
    independence_p: float
    christoffersen_p: float
    worst_year: int | None


def traffic_light(exceptions: ArrayLike) -> TrafficLight:
    """Judge a series of days: true or 1 for an exception, and NaN for a day that was not seen."""
    days = _flags(exceptions)
    seen = days[~np.isnan(days)]
    if days.ndim != 1 or not len(seen) or not np.isin(seen, (0, 1)).all():
        raise InputError("A traffic light needs a series of at least one true or false.")
    count, missed = len(seen), int(seen.sum())
    promised = missed * math.log(1 - COVERAGE) + (count - missed) * math.log(COVERAGE)
    rate = max(2 * (_best_log_likelihood(seen) - promised), 0)  # rounding may leave it below 0
    clustering = max(_clustering(days), 0)
    years = np.convolve(seen, np.ones(BASEL_DAYS), "valid")
    return TrafficLight(
        observations=count,
        exceptions=missed,
        expected=round(count * (1 - COVERAGE), 10),
        zone=basel_zone(missed, count),
        kupiec_p=float(special.chdtrc(1, rate)),
        independence_p=float(special.chdtrc(1, clustering)),
        christoffersen_p=float(special.chdtrc(2, rate + clustering)),
        worst_year=int(years.max()) if count >= BASEL_DAYS else None,
    )


def _flags(exceptions: ArrayLike) -> np.ndarray:
    """Numbers as they are, and words as a CSV holds them."""
    cells = np.asarray(exceptions, dtype=object)
    words = [str(cell).strip().lower() for cell in cells.ravel()]
    try:
        values = [_WORDS[word] if word in _WORDS else float(word) for word in words]
    except ValueError as error:
        raise InputError(f"A traffic light needs true, false or a blank a day: {error}.") from None
    return np.reshape(values, cells.shape)


def basel_zone(exceptions: int, observations: int) -> str:
    """Green, amber or red, by the binomial rule that gives Basel's table at 250 days."""
    probability = special.bdtr(exceptions, observations, 1 - COVERAGE)
    # Over five days or fewer the rule alone would fault a series with no exception.
    if exceptions == 0 or probability < _AMBER:
        return "green"
    return "amber" if probability < _RED else "red"


def _best_log_likelihood(outcomes: np.ndarray) -> float:
    counts = np.array([outcomes.sum(), (1 - outcomes).sum()])
    return float(special.xlogy(counts, counts / max(len(outcomes), 1)).sum())


def _clustering(days: np.ndarray) -> float:
    """Christoffersen's likelihood ratio for a Markov chain, from neighbouring days only."""
    paired = ~np.isnan(days[:-1] + days[1:])
    before, after = days[:-1][paired], days[1:][paired]
    markov = sum(_best_log_likelihood(after[before == state]) for state in (0, 1))
    return 2 * (markov - _best_log_likelihood(after))
