"""The ex-dates that are tried for a dividend, and how likely each is before the quotes are seen."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.cleaning.early_exercise.trials import Cases

DAY = 1 / DAYS_A_YEAR
MONTH, QUARTER = 30.4 * DAY, 91 * DAY
# Spreads grow with maturity and a dividend does not, so fewer dates serve beyond so many years.
FAR = 0.6
# A share may go ex on the day of an expiry, and many models allow exercise until that moment.
_LAST_MOMENT = 0.02 * DAY
_DAYS_BEFORE_EXPIRY = np.array([_LAST_MOMENT / DAY, 1, 4, 10, 22, 45])
_DAYS_BEFORE_FAR_EXPIRY = np.array([_LAST_MOMENT / DAY, 1, 20])
_WELL_HIDDEN, _SAME_WEEK = 12 * DAY, 3 * DAY
_PROJECTION_DAYS = 5
_MONTHLY_GAP = 1.5 * MONTH  # A share that has paid, and then not for so long, is no monthly payer.
# Against a quarterly dividend: a single one, as is usual outside the US, and a monthly one.
_ODDS_OF_ONE, _ODDS_OF_MONTHLY = 0.25, 0.1


@dataclass(frozen=True)
class Listed:
    """A dividend that is announced or projected: years to its ex-date's close, and its amount."""

    time: float
    amount: float
    projected: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """Dividends of up to `most` may recur each `period` over the `expiries`, after those `paid`."""

    expiries: Array
    period: float
    paid: Array
    most: float

    def dates(self, edges: Array) -> Array:
        """Dates between the expiries in `edges`, closer together toward each.

        In all but the last span only those are tried at which a dividend could have gone unseen.
        """
        gaps = (_DAYS_BEFORE_EXPIRY if edges[-1] < FAR else _DAYS_BEFORE_FAR_EXPIRY) * DAY
        dates = []
        for start, end in pairwise(edges):
            is_whole = end == edges[-1] or not start
            own = gaps if is_whole else gaps[gaps < _WELL_HIDDEN]
            dates += [date for date in end - own if date > start + DAY / 2]
            if end > start and (is_whole or end - start < 2 * DAY):
                dates.append(min(start + DAY / 2, end - _LAST_MOMENT))
        again = self.paid[-1:] + self.period * np.arange(1, 4)[:, None]
        found = np.r_[dates, again[(again > edges[0]) & (again < edges[-1])][:1]]
        found = found[found > 0]
        return found[np.unique(np.round(found / DAY, 2), return_index=True)[1]]

    def runs(self, start: Cases, dates: Array, guess: float) -> Cases:
        """Each date as one of a regular run and, where that is different, in rarer patterns."""
        widths = np.gradient(dates) if len(dates) > 1 else np.full(len(dates), QUARTER)
        if len(self.paid):  # Most shares go ex at the same point of each period.
            lags = (dates - self.paid[-1] + self.period / 2) % self.period - self.period / 2
            widths = np.where(np.abs(lags) < DAY / 4, 2 * self.period, widths)
        may_be_monthly = len(self.paid) < 2 and (dates[:1] - self.paid < _MONTHLY_GAP).all()
        runs, odds = [], []
        for date, width in zip(dates, widths, strict=True):
            regular = self._run(date, dates[0], self.period)
            patterns = [(regular, 1.0)]
            if len(regular) > 1:
                patterns.append((np.array([date]), _ODDS_OF_ONE))
            if may_be_monthly and len(monthly := self._run(date, dates[0], MONTH)) > 1:
                patterns.append((monthly, _ODDS_OF_MONTHLY))
            runs += [run for run, _ in patterns]
            odds += [width * factor for _, factor in patterns]
        shares = [np.ones(len(run)) for run in runs]
        return _candidates(start, runs, shares, np.array(odds), guess, (0, self.most))

    def _run(self, date: float, earliest: float, period: float) -> Array:
        first = date - (date - earliest) // period * period
        run = np.arange(first, self.expiries[-1] + _SAME_WEEK, period)
        # Index funds go ex at an expiry each quarter, though a holiday may move that by a day.
        if 0 < (lag := self.expiries[np.abs(self.expiries - date).argmin()] - date) < 1.5 * DAY:
            nearest = self.expiries[np.abs(self.expiries - run[:, None]).argmin(axis=1)]
            run = np.where(np.abs(nearest - run) < _SAME_WEEK, nearest - lag, run)
        return run[run < self.expiries[-1] - _LAST_MOMENT / 2]


def finer(cases: Cases, dates: Array) -> Array:
    """Where the quotes tell neighbouring candidates apart, the days between them."""
    chosen = cases.times[cases.plausible, 0]
    if len(chosen) > 2 or not np.isin(chosen, dates).all():
        return dates[:0]
    low, high = np.searchsorted(dates, [chosen.min(), chosen.max()])
    first, last = dates[max(low - 1, 0)], dates[min(high + 1, len(dates) - 1)]
    steps = np.round((np.linspace(first, last, 9) - chosen[0]) / DAY)
    finer = np.unique(np.clip(chosen[0] + steps * DAY, first, last))
    return finer if len(finer) > high - low + 3 else dates[:0]


def as_listed(none: Cases, due: list[Listed], start: float, end: float) -> Cases:
    """The last day to exercise is the eve of the ex-date, but many models use the day itself."""
    projected = any(each.projected for each in due)
    shifts = np.array([-1, 0, *([-_PROJECTION_DAYS, _PROJECTION_DAYS] * projected)]) * DAY
    times = np.array([each.time for each in due])
    runs = list(np.clip(times + shifts[:, None], start + DAY / 100, end - _LAST_MOMENT))
    amount = due[0].amount
    shares = [np.array([each.amount for each in due]) / amount] * len(runs)
    limits = (0.9 * amount, 1.2 * amount) if projected else (amount, amount)
    odds = np.r_[2.0, np.ones(len(runs) - 1)]
    return _candidates(none, runs, shares, odds, amount, limits)


def _candidates(
    none: Cases,
    runs: list[Array],
    shares: list[Array],
    odds: Array,
    amount: float,
    limits: tuple[float, float],
) -> Cases:
    width = max(map(len, runs), default=1)
    times, weights = np.full((len(runs), width), np.inf), np.zeros((len(runs), width))
    for row, run in enumerate(runs):
        times[row, : len(run)] = run
        weights[row, : len(run)] = shares[row]
    return replace(
        none.select(np.zeros(len(runs), np.intp)),
        times=times,
        shares=weights,
        odds=odds,
        amounts=np.full(len(runs), np.clip(amount, *limits)),
        limits=np.tile(limits, (len(runs), 1)),
    )


def joined(groups: list[Cases]) -> Cases:
    rows = sum(len(cases.amounts) for cases in groups)
    width = max(cases.times.shape[1] for cases in groups)
    times, shares = np.full((rows, width), np.inf), np.zeros((rows, width))
    first = 0
    for cases in groups:
        own = np.s_[first : first + len(cases.times), : cases.times.shape[1]]
        times[own], shares[own] = cases.times, cases.shares
        first += len(cases.times)
    rest = {
        name: np.concatenate([vars(cases)[name] for cases in groups])
        for name in vars(groups[0]).keys() - {"times", "shares"}
    }
    return Cases(times=times, shares=shares, **rest)
