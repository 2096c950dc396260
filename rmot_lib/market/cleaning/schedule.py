"""Read cash dividends from an American chain, one after another.

The discounted forward falls from one expiry to the next by the dividends between them. But a
dividend just before an expiry hardly shows there, as calls are exercised to catch it; it comes to
light over the following weeks. So wherever the forward falls, dates in the last few expiries are
all tried. Those that fit about as well as the best say how far to widen the quotes.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from rmot_lib.arrays import Array, Index
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.cleaning.parity import Pairs, Stripped
from rmot_lib.market.cleaning.payouts import Carry, Cash
from rmot_lib.market.cleaning.rates import PLAUSIBLE
from rmot_lib.market.cleaning.trials import CARRY_DOUBT, SIGMAS, Cases, Regression, Window

_DAY = 1 / DAYS_A_YEAR
_MONTH, _QUARTER = 30.4 * _DAY, 91 * _DAY
_RATE_DOUBT = 0.03
_DAYS_BEFORE_EXPIRY = np.array([1.0, 4, 10, 22, 45])
_LAST_MOMENT = 0.25 * _DAY  # A share goes ex at the open, hours before its options expire.
_HIDDEN_FOR = 25 * _DAY
_LEAST_APART = 20 * _DAY
_PROJECTION_DAYS = 5
_PAIRS, _EXPIRIES_BACK, _PASSES, _BATCH = 12, 3, 4, 5
# Spreads grow with maturity and a dividend does not, so a coarser search serves far expiries.
_FAR, _FAR_PAIRS, _FAR_DAYS_BEFORE_EXPIRY = 0.6, 7, np.array([1.0, 20])
_HORIZON = 2.1  # Years. Expiries beyond it have the dividends found by then.
_REACH = 2.0  # Of the pairs used, in standard deviations from the forward.
_CHANGE = 0.25
_HINT = 4.0  # A candidate that fits better than none by this χ² is not ruled out.
_SETTLED = (5e-4, 4e-3)  # As shares of the spot.
_SMALLEST, _LARGEST = 3e-4, 0.15  # A dividend, as a share of the spot.
# Before the quotes are seen, a stale spot is as likely as an ex-date in so long a span.
_STALE_SPOT_ODDS = 20 * _DAY


@dataclass(frozen=True)
class Listed:
    """A dividend that is announced or projected: years to its ex-date's close, and its amount."""

    time: float
    amount: float
    projected: bool


@dataclass(frozen=True, eq=False)
class Finding:
    """A dividend, with its quarterly repeats up to an expiry, and the candidates that fit as well.

    `source` is "listed", "inferred", or "corrected" where an announced one did not fit.
    """

    window: Window
    best: Cases
    rivals: Cases
    source: str
    premiums: Array  # What it adds to the call's premium less the put's, by pair.


@dataclass(frozen=True, eq=False)
class Schedule:
    """The findings, their likeliest dividends, and the forwards and rates that go with those."""

    findings: list[Finding]
    cash: Cash
    carry: Carry


def find_dividends(
    pairs: Pairs, fit: Stripped, spot: float | None, listed: list[Listed], rate_doubt: float
) -> Schedule:
    """The dividends that `pairs` show, if the rates of `fit` are good to `rate_doubt`.

    `listed` ones stand if they fit. A doubt of zero says that the rate is given.
    """
    search = _Search(pairs, fit, spot, listed, rate_doubt)
    for place in range(len(search.slices)):
        search.look_at(place)
    return Schedule(search.findings, search.cash, search.refitted_carry())


def _near_money(pairs: Pairs, vols: Array, carry: Carry, index: int) -> Index:
    own = np.flatnonzero((pairs.slices == index) & (vols > 0))
    own = own[np.abs(np.log(pairs.strikes[own] / carry.forwards[index])) < _REACH * vols[own]]
    if len(own) < 3:
        return own[:0]
    # Dividends bend parity smoothly, so a pair far from its neighbours is stale.
    parity = pairs.calls[own] - pairs.puts[own] + carry.discounts[index] * pairs.strikes[own]
    errors = np.abs(parity - median_filter(parity, 5, mode="mirror"))
    own = own[errors <= 2 * pairs.noise[own] + 3 * np.median(np.abs(np.diff(parity)))]
    most = _PAIRS if carry.maturities[index] < _FAR else _FAR_PAIRS
    groups = np.array_split(own, min(most, len(own))) if len(own) >= 3 else []
    return np.array([group[pairs.noise[group].argmin()] for group in groups], dtype=np.intp)


class _Search:
    """The state of the walk along the expiries. A `place` counts those that have usable pairs."""

    def __init__(
        self,
        pairs: Pairs,
        fit: Stripped,
        spot: float | None,
        listed: list[Listed],
        rate_doubt: float,
    ) -> None:
        self.rate_doubt = rate_doubt
        self.pairs = pairs
        self.carry = carry = fit.carry
        self.vols = fit.vols.copy()
        self.levels = carry.forwards * carry.discounts
        self.size = carry.implied_spot()
        self.spot = spot if spot and abs(self.size / spot - 1) < _LARGEST else None
        self.listed = listed
        self.members = {
            int(index): own
            for index in np.unique(pairs.slices)
            if carry.maturities[index] < _HORIZON
            and len(own := _near_money(pairs, self.vols, carry, index))
        }
        self.slices = np.array(list(self.members), dtype=np.intp)
        self.maturities = carry.maturities[self.slices]
        self.findings: list[Finding] = []
        self.cash = Cash(self.size)
        self.errors: dict[int, float] = {}
        # The discounted forward if nothing more were paid, and its standard error.
        self.level, self.error = self.spot or self.size, self.size * _LARGEST

    def _set_findings(self, findings: list[Finding]) -> None:
        self.findings = findings
        self.errors = {}
        self.cash = Cash(self.size)
        for finding in findings:
            self.cash = self.cash.plus(finding.best.times[0], finding.best.values[0])

    def refitted_carry(self) -> Carry:
        """The growth of the forwards between dividends pins the rate better than parity's slope."""
        carry = self.carry
        if not self.rate_doubt or not len(self.slices):
            return replace(carry, forwards=self.levels / carry.discounts)
        window, none = self._window(np.arange(len(self.slices)))
        regression = Regression(window, none, self.cash, self.spot, _RATE_DOUBT)
        effects = [_amount_effect(finding, window) for finding in self.findings]
        shifts, error = regression.rate_shifts(carry.maturities, effects)
        rates = np.clip(carry.rates + shifts, *PLAUSIBLE)
        errors = np.full(len(rates), error)
        return replace(
            carry, forwards=self.levels / carry.discounts, rates=rates, rate_errors=errors
        )

    @property
    def period(self) -> float:
        """A quarter, unless the share has shown that it pays monthly."""
        paid = self.cash.times
        return _MONTH if len(paid) > 1 and np.diff(paid).min() < 1.6 * _MONTH else _QUARTER

    def look_at(self, place: int) -> None:
        """Follow the forward to this expiry, and seek a dividend if there is a sign of one."""
        end = self.maturities[place]
        start = self.maturities[place - 1] if place else 0.0
        level, error = self._level_at(place)
        error_before = np.hypot(self.error, CARRY_DOUBT * (end - start) * self.size)
        noise = SIGMAS * np.hypot(error_before, error)
        drop = self.level - level - _SMALLEST * self.size
        paid = self.cash.times
        due = [
            replace(each, amount=each.amount * np.exp(-self.carry.rates[0] * each.time))
            for each in self.listed
            if start + _DAY / 2 < each.time <= end + _DAY / 2
        ]
        # A share that has paid once is taken to pay each quarter, however faint the sign.
        expected = len(paid) > 0 and end - paid[-1] > self.period and drop > 0
        falls = drop > noise or expected or (not place and drop > _SMALLEST * self.size)
        # Nothing later can bring to light what hides before the last expiry.
        is_edge = place == len(self.slices) - 1 or (not place and end > 3 * _DAY)
        found = (falls or due or is_edge) and self._seek(place, max(drop, 0), due, sure=falls)
        if found:
            self.level, self.error = self.levels[self.slices[place]], error
        elif -drop > noise:
            self.level, self.error = level, error
        else:
            weights = np.array([error_before, error]) ** -2.0
            self.level = float(np.average([self.level, level], weights=weights))
            self.error = float(weights.sum() ** -0.5)

    def _window(self, places: Index) -> tuple[Window, Cases]:
        """The pairs of these expiries, and the case that no more is paid than is known."""
        slices = self.slices[places]
        own = np.concatenate([self.members[index] for index in slices])
        at = np.searchsorted(slices, self.pairs.slices[own])
        window = Window(
            slices=slices,
            maturities=self.carry.maturities[slices],
            rates=self.carry.rates[slices],
            at=at,
            strikes=self.pairs.strikes[own] * self.carry.discounts[slices][at],
            calls=self.pairs.calls[own],
            puts=self.pairs.puts[own],
            noise=self.pairs.noise[own],
        )
        nothing, by_pair = np.zeros((1, 1)), np.zeros((1, len(own)))
        none = Cases(
            times=nothing + np.inf,
            shares=nothing,
            odds=np.full(1, _STALE_SPOT_ODDS),
            amounts=np.zeros(1),
            limits=np.zeros((1, 2)),
            levels=self.levels[None, slices],
            vols=self.vols[None, own],
            calls=by_pair,
            puts=by_pair,
            misfits=np.zeros(1),
        )
        for _ in range(_PASSES):
            before, none = none.levels, window.settled(none, *window.premiums(none, self.cash))
            if np.abs(none.levels - before).max() < self._tolerance(window):
                break
        return window, none

    def _tolerance(self, window: Window) -> float:
        """A pass that moves the forwards by less than this is the last."""
        return float(np.clip(4 * np.median(window.noise), *(self.size * np.array(_SETTLED))))

    def _level_at(self, place: int) -> tuple[float, float]:
        """The discounted forward if no more is paid than is known, and its standard error."""
        if place not in self.errors:  # Several expiries at once cost little more than one.
            places = np.arange(place, min(place + _BATCH, len(self.slices)))
            window, none = self._window(places)
            self._keep(window, none)
            errors = window.parity - none.calls[0] + none.puts[0] - none.levels[0, window.at]
            squares = np.bincount(window.at, (errors / window.noise) ** 2)
            variances = (squares + 0.25) / (np.bincount(window.at) - 1)
            means = np.sqrt(variances / np.bincount(window.at, window.noise**-2))
            self.errors = dict(zip(places.tolist(), means, strict=True))
        return float(self.levels[self.slices[place]]), float(self.errors[place])

    def _keep(self, window: Window, case: Cases) -> None:
        self.levels[window.slices] = case.levels[0]
        self.vols[np.concatenate([self.members[index] for index in window.slices])] = case.vols[0]

    def _seek(self, place: int, drop: float, due: list[Listed], sure: bool) -> bool:
        """Try dates up to this expiry. Unless `sure` of a dividend, the quotes must ask for it."""
        end = self.maturities[place]
        last = self.findings[-1] if self.findings else None
        # A fall so soon after a dividend is more of the same one coming to light.
        if (
            last
            and sure
            and not due
            and last.source == "inferred"
            and 0 < end - _first(last) < _HIDDEN_FOR
        ):
            drop += last.best.amounts[0] / 2
            self._set_findings(self.findings[:-1])
        paid = self.cash.times
        earliest = paid[-1] + _LEAST_APART if len(paid) else 0.0
        recent = np.searchsorted(self.maturities, end - _HIDDEN_FOR)
        first = max(min(recent, place - 1), place - _EXPIRIES_BACK, 0)
        first = max(first, min(np.searchsorted(self.maturities, earliest), place))
        soon = place + 1 < len(self.slices) and self.maturities[place + 1] - end < _LEAST_APART
        window, none = self._window(np.arange(max(first - 1, 0), place + 1 + soon))
        regression = Regression(
            window, none, self.cash, None if first else self.spot, max(self.rate_doubt, CARRY_DOUBT)
        )
        edges = np.r_[0.0, self.maturities][first : place + 2]
        dates = _dates(np.maximum(edges, earliest))
        if len(paid):
            again = paid[-1] + self.period * np.arange(1, 4)
            dates = _distinct(np.r_[dates, again[(again > edges[0]) & (again < end)][:1]])
        guess = max(1.3 * drop, last.best.amounts[0] if last else 0, 5 * _SMALLEST * self.size)
        limit = self._most(place, drop)
        cases = _joined([none, _repeating(none, dates, end, self.period, guess, limit)])
        if len(paid):  # Most shares go ex at the same point of each quarter.
            lag = (np.minimum(cases.times[:, 0], end) - paid[-1] + self.period / 2) % self.period
            on_time = np.abs(lag - self.period / 2) < _DAY / 4
            cases = replace(cases, odds=np.where(on_time, 2 * self.period, cases.odds))
        unlisted = len(cases.amounts)
        if due:
            cases = _joined([cases, _as_listed(none, due, edges[-2], end)])
        cases = self._fitted(regression, cases)
        if last and last.best.amounts[0] > 0:  # And one dividend is much like the last.
            change = np.log(np.maximum(cases.amounts / last.best.amounts[0], 1e-3)) / _CHANGE
            cases = replace(cases, odds=cases.odds * (np.exp(-(change**2) / 2) + 0.02))
        source = "inferred"
        fits = cases.misfits[unlisted:] < 3 * cases.misfits.min() + 2 * SIGMAS**2
        if fits.any() and due[0].amount < 2 * limit + 5 * _SMALLEST * self.size:
            cases, source = cases.select(slice(unlisted, None)), "listed"
        else:
            cases = cases.select(slice(unlisted))
            source = "corrected" if any(not each.projected for each in due) else source
            hinted = sure or cases.misfits[0] > cases.misfits.min() + _HINT
            if 0 in cases.plausible and not hinted:
                cases = cases.select(slice(1))
            elif len(finer := _finer(cases, dates)):
                start = cases.select(np.array([cases.likeliest]))
                cases = _joined(
                    [none, _repeating(start, finer, end, self.period, start.amounts[0], limit)]
                )
                cases = self._fitted(regression, cases).select(slice(1, None))
        best = cases.select(np.array([cases.likeliest]))
        largest = cases.amounts[cases.plausible].max()
        if largest < _SMALLEST * self.size * (1 if sure else 4) and source == "inferred":
            return False
        premiums = best.calls[0] - best.puts[0] - regression.base
        finding = Finding(window, best, cases.select(cases.plausible), source, premiums)
        self._set_findings([*self.findings, finding])
        self._keep(window, best)
        return True

    def _most(self, place: int, drop: float) -> float:
        """The largest dividend that later forwards leave room for, and earlier ones suggest."""
        most = _LARGEST * self.size
        later = self.slices[self.maturities > self.maturities[place] + _HIDDEN_FOR / 2]
        if len(later):
            most = min(most, 2 * (self.level - self.levels[later[0]] + SIGMAS * self.error))
        if self.findings:
            most = min(most, 1.5 * max(drop, *(each.best.amounts[0] for each in self.findings)))
        return max(most, 1.5 * drop)

    def _fitted(self, regression: Regression, cases: Cases) -> Cases:
        for _ in range(_PASSES):
            before, cases = cases, regression.refit(cases)
            moves = np.abs(cases.amounts - before.amounts) / 2
            moves = np.maximum(moves, np.abs(cases.levels - before.levels).max(axis=1))
            if moves[cases.plausible].max() < self._tolerance(regression.window):
                break
        return cases


def _first(finding: Finding) -> float:
    return float(finding.best.times[0, 0])


def _amount_effect(finding: Finding, whole: Window) -> Array:
    """How parity would move, at each pair of the `whole` chain, if this dividend were off."""
    best = finding.best
    effect = -((best.times[0] < whole.maturities[whole.at, None]) @ best.values[0])
    effect[np.isin(whole.slices[whole.at], finding.window.slices)] += finding.premiums
    return effect * (0.02 if finding.source == "listed" else 1.0)


def _dates(edges: Array) -> Array:
    """Candidate ex-dates between expiries, closer together toward each. Earlier spans get fewer."""
    dates = []
    for start, end in pairwise(edges):
        is_last = end == edges[-1]
        gaps = (_DAYS_BEFORE_EXPIRY if edges[-1] < _FAR else _FAR_DAYS_BEFORE_EXPIRY) * _DAY
        gaps = gaps if is_last else gaps[gaps < _HIDDEN_FOR / 2]
        dates += [date for date in end - gaps if date > start + _DAY / 2]
        if end > start and (is_last or end - start < 2 * _DAY):
            dates.append(min(start + _DAY / 2, end - _LAST_MOMENT))
    return np.unique([date for date in dates if date > 0])


def _distinct(dates: Array) -> Array:
    return dates[np.unique(np.round(dates / _DAY, 2), return_index=True)[1]]


def _finer(cases: Cases, dates: Array) -> Array:
    """Where the quotes tell neighbouring candidates apart, the days between them."""
    chosen = cases.times[cases.plausible, 0]
    if len(chosen) > 2 or not np.isin(chosen, dates).all():
        return dates[:0]
    low, high = np.searchsorted(dates, [chosen.min(), chosen.max()])
    first, last = dates[max(low - 1, 0)], dates[min(high + 1, len(dates) - 1)]
    steps = np.round((np.linspace(first, last, 9) - chosen[0]) / _DAY)
    finer = np.unique(np.clip(chosen[0] + steps * _DAY, first, last))
    return finer if len(finer) > high - low + 3 else dates[:0]


def _repeating(
    none: Cases, dates: Array, end: float, period: float, guess: float, limit: float
) -> Cases:
    """Each date alone and, where the span is longer than a quarter, as one of a quarterly run."""
    odds = np.gradient(dates) if len(dates) > 1 else np.full(len(dates), _QUARTER)
    start = dates.min(initial=end)
    runs = [np.arange(date - (date - start) // period * period, end, period) for date in dates]
    runs = [run[run < end - _LAST_MOMENT / 2] for run in runs]
    # Outside the US, many shares pay once a year.
    once = [place for place, run in enumerate(runs) if len(run) > 1]
    runs += [dates[[place]] for place in once]
    odds = np.r_[odds, odds[once] / 4]
    return _candidates(none, runs, [np.ones(len(run)) for run in runs], odds, guess, (0, limit))


def _as_listed(none: Cases, due: list[Listed], start: float, end: float) -> Cases:
    """The last day to exercise is the eve of the ex-date, but many models use the day itself."""
    projected = any(each.projected for each in due)
    shifts = np.array([-1, 0, *([-_PROJECTION_DAYS, _PROJECTION_DAYS] * projected)]) * _DAY
    times = np.array([each.time for each in due])
    runs = list(np.clip(times + shifts[:, None], start + _DAY / 100, end - _LAST_MOMENT))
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


def _joined(groups: list[Cases]) -> Cases:
    width = max(cases.times.shape[1] for cases in groups)
    padded = []
    for cases in groups:
        spare = ((0, 0), (0, width - cases.times.shape[1]))
        times = np.pad(cases.times, spare, constant_values=np.inf)
        padded.append(vars(cases) | {"times": times, "shares": np.pad(cases.shares, spare)})
    return Cases(**{name: np.concatenate([each[name] for each in padded]) for name in padded[0]})
