"""Trading strategies on simulated paths. Under a martingale, none of them gains on average.

`spots` has a row a day, from today, and a column a path, in units of each day's forward.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rmot_lib.arrays import Array

_LEVELS = np.array([0.002, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.995])
_SCORES = np.arange(-2.0, 3.0)[:, None]
GAIN_SIZE = 0.05  # gains are scaled to about that of an option's payoff


def imposed_gains(spots: np.ndarray, expiries: np.ndarray, like: np.ndarray) -> Array:
    """A row for each of these strategies, whose knots are placed to suit the paths `like`:

    - hold from one expiry to the next a position that is a broken line in the spot at the first;
    - hold each day a broken line in the spot, or in its return since the last expiry, with its own
      line for each part of the period.
    """
    rows = []
    parts = min(max(6 // len(expiries), 1), 3)
    for start, end in pairwise([0, *expiries]):
        anchor = spots[start].astype(float)
        rows.append((spots[end] - anchor)[None])
        if start:
            knots = np.quantile(like[start].astype(float), _LEVELS)
            hats = [np.interp(anchor, knots, hat) for hat in np.eye(len(knots))]
            rows.append(hats * (spots[end] - anchor))
        for days in np.array_split(np.arange(start, end), parts):
            rows += [_daily_gains(spots, like, days, since) for since in sorted({0, start})]
    return np.concatenate(rows)


def _daily_gains(spots: np.ndarray, like: np.ndarray, days: np.ndarray, since: int) -> Array:
    gains = np.zeros((len(_SCORES), spots.shape[1]))
    for day in days:
        today = spots[day].astype(float)
        typical = np.abs(like[day].astype(float) / like[since] - 1).mean() or 1.0
        scores = np.clip((today / spots[since] - 1) / typical, -2, 2)
        gains += np.maximum(1 - np.abs(scores - _SCORES), 0) * (spots[day + 1] - today)
    return gains


def independent_mixtures(gains: Array) -> Array:
    """A column for each of some uncorrelated combinations that span the same strategies."""
    sizes, mixtures = np.linalg.eigh(gains @ gains.T / gains.shape[1])
    kept = sizes > 1e-10 * sizes[-1]
    return mixtures[:, kept] * GAIN_SIZE / np.sqrt(sizes[kept])


def held_out_events(
    spots: np.ndarray, expiries: np.ndarray
) -> Iterator[tuple[str, int, int, np.ndarray]]:
    """Events that no imposed strategy can single out: a name, the days from and to which the spot
    is then held, and the paths on which it happens. Each is a fifth of the paths."""
    for start, end in pairwise([0, *expiries]):
        for day in sorted({start, (start + end) // 2} - {0, 1}):
            past = np.log(spots[: day + 1].astype(float).clip(1e-30))
            signals = {
                "spot": past[-1],
                "realised variance": np.square(np.diff(past, axis=0)).sum(0),
                "last week's return": past[-1] - past[max(day - 5, 0)],
                "fall from the peak": past.max(0) - past[-1],
            }
            for name, signal in signals.items():
                order = np.argsort(signal, kind="stable")
                fifth = len(order) // 5
                yield f"low {name}", day, end, order[:fifth]
                yield f"high {name}", day, end, order[-fifth:]
