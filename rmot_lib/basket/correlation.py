"""Correlations of log-returns, each with an interval and a note of where it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market.calendar import DateLike, as_date
from rmot_lib.market.splits import mended
from rmot_lib.model.simulation import checks

HISTORY_YEARS = 3.0
MIN_RETURNS = 60
NORMAL_95 = 1.96
_LEAST_EIGENVALUE = 1e-6
_MOST_REPAIR = 0.05  # of a matrix that is given; rounding explains no more
_NOTABLE_REPAIR, _NOTABLE_GIVEN_REPAIR = 0.01, 1e-4
_LONGEST_STEP = 10
_STALE_DAYS = 14


@dataclass(frozen=True, eq=False)
class Correlation:
    """A valid correlation matrix of log-returns, and an interval about each entry.

    `prior_share` is how much of a change in the prior (history, or the matrix given) would pass
    into each entry: 1 where no option quote informs it. `repair` is the largest move that was
    needed to make the matrix positive definite.
    """

    tickers: tuple[str, ...]
    source: str
    matrix: Array = field(repr=False)
    lower: Array = field(repr=False)
    upper: Array = field(repr=False)
    prior_share: Array = field(repr=False)
    repair: float = 0.0

    @classmethod
    def of(cls, correlation: Any, tickers: Sequence[str]) -> "Correlation":
        """For these tickers, from a `Correlation`, a labelled frame, a matrix or one number."""
        if isinstance(correlation, Correlation):
            return correlation.select(tickers)
        if isinstance(correlation, pd.DataFrame):
            _positions(tickers, [name for name in correlation.index if name in correlation])
            correlation = correlation.loc[list(tickers), list(tickers)]
        given = checks.correlation_matrix("the correlation", correlation, len(tickers))
        matrix = (given + given.T) / 2
        np.fill_diagonal(matrix, 1)
        moved = np.abs(nearest_correlation(matrix) - matrix).max()
        if moved > _MOST_REPAIR or np.abs(matrix).max() > 1 + checks.CORRELATION_TOLERANCE:
            raise InputError(
                "The correlation is not positive semi-definite, and the nearest matrix that is "
                f"differs by up to {moved:.2g}. Check the entries, or use that matrix: "
                "rmot_lib.basket.correlation.nearest_correlation gives it."
            )
        return cls.repaired(tickers, "given", matrix, matrix, matrix, np.ones_like(matrix))

    @classmethod
    def repaired(
        cls,
        tickers: Sequence[str],
        source: str,
        estimate: Array,
        lower: Array,
        upper: Array,
        prior_share: Array,
    ) -> "Correlation":
        """Move to the nearest valid matrix, and stretch the intervals to hold it."""
        matrix = nearest_correlation(estimate)
        lower, upper = np.clip(lower, -1, matrix), np.clip(upper, matrix, 1)
        moved = float(np.abs(matrix - estimate).max())
        if moved > (_NOTABLE_GIVEN_REPAIR if source == "given" else _NOTABLE_REPAIR):
            warn(f"The correlations are inconsistent, and were moved by up to {moved:.2g}.")
        return cls(tuple(tickers), source, matrix, lower, upper, prior_share, moved)

    @property
    def condition_number(self) -> float:
        return float(np.linalg.cond(self.matrix))

    def select(self, tickers: Sequence[str]) -> "Correlation":
        """The block of these tickers, in their order."""
        block = np.ix_(*[_positions(tickers, self.tickers)] * 2)
        parts = (self.matrix, self.lower, self.upper, self.prior_share)
        matrix, lower, upper, share = (part[block] for part in parts)
        return Correlation(tuple(tickers), self.source, matrix, lower, upper, share, self.repair)

    def widened(self, margin: float) -> "Correlation":
        """With `margin` added to both ends of every interval, for what history cannot show."""
        check_margin(margin)
        room = margin * (1 - np.eye(len(self.tickers)))
        return replace(
            self, lower=np.maximum(self.lower - room, -1), upper=np.minimum(self.upper + room, 1)
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a pair."""
        pairs, names = np.triu_indices(len(self.tickers), 1), np.array(self.tickers)
        return pd.DataFrame(
            {
                "first": names[pairs[0]],
                "second": names[pairs[1]],
                "correlation": self.matrix[pairs],
                "lower": self.lower[pairs],
                "upper": self.upper[pairs],
                "prior_share": self.prior_share[pairs],
            }
        )

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format="{:.3f}".format, max_rows=30)


def with_typical_rows(known: Correlation, members: Sequence[str]) -> Correlation:
    """`known`, and after it any of the `members` that it lacks, each as an average member.

    A new entry is the mean of the other members' entries, and its interval spans all of theirs.
    """
    missing = [name for name in members if name not in known.tickers]
    if not missing:
        return known
    peers, count = (
        _positions([n for n in members if n in known.tickers], known.tickers),
        len(known.tickers),
    )

    def extended(part: Array, summary: Callable[..., Any]) -> Array:
        rows = np.where(np.eye(count, dtype=bool), np.nan, part)[peers]
        whole = np.full((count + len(missing),) * 2, summary(rows[:, peers]))
        whole[:count, :count] = part
        whole[count:, :count] = summary(rows, axis=0)
        whole[:count, count:] = whole[count:, :count].T
        np.fill_diagonal(whole, 1)
        return whole

    matrix = extended(known.matrix, np.nanmean)
    ends = extended(known.lower, np.nanmin), extended(known.upper, np.nanmax)
    tickers = [*known.tickers, *missing]
    whole = Correlation.repaired(tickers, known.source, matrix, *ends, np.ones_like(matrix))
    return replace(whole, repair=max(whole.repair, known.repair))


def check_margin(margin: float) -> None:
    if not 0 <= margin <= 2:
        raise InputError(f"The correlation margin must be between 0 and 2, not {margin}.")


def _positions(wanted: Sequence[str], known: Sequence[str]) -> list[int]:
    if missing := [ticker for ticker in wanted if ticker not in known]:
        raise InputError(f"The correlation matrix has no {', '.join(missing)}.")
    return [known.index(ticker) for ticker in wanted]


def nearest_correlation(matrix: Array, tolerance: float = 1e-6) -> Array:
    """The nearest positive definite matrix with a unit diagonal, by Higham's projections.

    They seek the shift of the diagonal after which clipping the eigenvalues leaves it at 1.
    The result is always valid, and `tolerance` is about how far it may lie from the nearest.
    """
    if np.linalg.eigvalsh(matrix)[0] >= _LEAST_EIGENVALUE / 2:
        return matrix
    shift, move, miss = np.zeros((3, len(matrix)))
    for _ in range(200):
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        positive = vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
        previous, miss = miss, 1 - positive.diagonal()
        if np.abs(miss).max() < tolerance:
            break
        # Higham's step is the miss itself. The last step's secant shows how much longer it may be.
        response = move @ (previous - miss)
        move = miss * (min(move @ move / response, _LONGEST_STEP) if response > 0 else 1)
        shift += move
    scale = np.sqrt(positive.diagonal())  # valid however far the iteration got
    return (positive + positive.T) / 2 / np.outer(scale, scale)


def recent_closes(closes: pd.DataFrame, until: DateLike | None, years: float) -> pd.DataFrame:
    """The last `years` up to `until`, with NaN for a close that is not positive."""
    if not isinstance(closes, pd.DataFrame) or closes.empty:
        raise InputError("Closes must be a DataFrame with a row a date and a column a ticker.")
    if not 0 < years <= 200:
        raise InputError(f"The years of history must be between 0 and 200, not {years}.")
    try:
        if pd.api.types.is_numeric_dtype(closes.index):
            raise TypeError
        days = pd.DatetimeIndex(closes.index).tz_localize(None).normalize()
        closes = closes.set_axis(days).astype(float).sort_index()
    except (TypeError, ValueError):
        raise InputError("Closes must be numbers, indexed by date.") from None
    end = closes.index[-1] if until is None else pd.Timestamp(as_date(until))
    closes = closes.loc[end - pd.Timedelta(days=round(365.25 * years)) : end]
    return closes.where((closes > 0) & (closes < np.inf))


def historical_correlation(
    closes: pd.DataFrame,
    *,
    until: DateLike | None = None,
    years: float = HISTORY_YEARS,
    trust_closes: bool = False,
) -> Correlation:
    """From the last `years` of closes up to `until`, with 95% intervals.

    Each pair uses the days on which both traded, so a return may span a gap, and a short history
    costs only its own pairs. The intervals allow for fat tails and clustered volatility. They
    measure sampling error, not how far correlation may move before an option expires.

    Splits and bad closes are mended, with a warning, unless `trust_closes` is set.
    """
    closes = recent_closes(closes, until, years)
    closes = closes if trust_closes else mended(closes)
    tickers, logs = [str(name) for name in closes], np.log(closes.to_numpy())
    estimate, lower, upper = (np.eye(len(tickers)) for _ in range(3))
    for pair in combinations(range(len(tickers)), 2):
        both = logs[:, pair]
        returns = np.diff(both[~np.isnan(both).any(axis=1)], axis=0)
        if len(returns) < MIN_RETURNS or not returns.std(axis=0).all():
            raise InputError(
                f"{tickers[pair[0]]} and {tickers[pair[1]]} share {len(returns)} daily returns in "
                f"the last {years:g} years; a correlation needs {MIN_RETURNS} that vary."
            )
        for part, value in zip((estimate, lower, upper), _with_interval(returns), strict=True):
            part[pair] = part[pair[::-1]] = value
    if closes.empty:
        raise InputError(f"There are no closes in the {years:g} years to {until}.")
    end = closes.index[-1] if until is None else pd.Timestamp(as_date(until))
    recent = closes.loc[end - pd.Timedelta(days=_STALE_DAYS) :].notna().any().to_numpy()
    if not recent.all():
        stale = ", ".join(np.array(tickers)[~recent])
        warn(f"The closes of {stale} end more than {_STALE_DAYS} days before {end.date()}.")
    source = f"daily closes from {closes.index[0].date()} to {closes.index[-1].date()}"
    return Correlation.repaired(tickers, source, estimate, lower, upper, np.ones_like(estimate))


def _with_interval(returns: Array) -> tuple[float, float, float]:
    """Pearson's estimate, and Fisher's interval with a Newey-West variance of its influence."""
    first, second = ((returns - returns.mean(axis=0)) / returns.std(axis=0)).T
    rho = float(np.mean(first * second))
    if abs(rho) > 1 - 1e-12:
        return rho, rho, rho
    influence = first * second - rho * (first**2 + second**2) / 2
    span = round(len(returns) ** (1 / 3)) + 1
    error = np.linalg.norm(np.convolve(influence, np.ones(span))) / np.sqrt(span) / len(returns)
    reach = NORMAL_95 * error / (1 - rho**2)
    return rho, np.tanh(np.arctanh(rho) - reach), np.tanh(np.arctanh(rho) + reach)
