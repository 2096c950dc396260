"""Read cash dividends from an American chain, one after another.

The discounted forward falls from one expiry to the next by the dividends between them. But a
dividend just before an expiry hardly shows there, as calls are exercised to catch it; it comes to
light over the following weeks. So wherever the forward falls, dates in the last few expiries are
all tried. Those that fit about as well as the best say how far to widen the quotes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from rmot_lib.arrays import Array, Index
from rmot_lib.market.cleaning import candidates
from rmot_lib.market.cleaning.candidates import DAY, FAR, MONTH, QUARTER, Listed
from rmot_lib.market.cleaning.parity import Pairs, Stripped
from rmot_lib.market.cleaning.payouts import Carry, Cash
from rmot_lib.market.cleaning.rates import PLAUSIBLE
from rmot_lib.market.cleaning.trials import CARRY_DOUBT, SIGMAS, Cases, Regression, Window

_HIDDEN_FOR, _LEAST_APART = 25 * DAY, 20 * DAY
_HORIZON = 2.1  # Years. Expiries beyond it have the dividends found by then.
_PAIRS, _FAR_PAIRS = 12, 7
_REACH = 2.0  # Of the pairs used, in standard deviations from the forward.
_EXPIRIES_BACK, _PASSES, _BATCH = 3, 4, 5
# As shares of the spot: the dividends sought, and the last move of a forward that has settled.
_SMALLEST, _LARGEST = 3e-4, 0.15
_SETTLED = (5e-4, 4e-3)
_RATE_DOUBT = 0.007  # How far cash dividends bias a rate that is fitted with a yield.
_CHANGE = 0.25  # From one dividend to the next, as a share.
_HINT = 4.0  # A candidate that fits better than none by this χ² is not ruled out.
# Before the quotes are seen, a stale spot is as likely as an ex-date in so long a span.
_STALE_SPOT_ODDS = 20 * DAY


@dataclass(frozen=True, eq=False)
class Finding:
    """A dividend, with its quarterly repeats up to an expiry, and the candidates that fit as well.

    `source` is "listed", "inferred", or "corrected" where an announced one did not fit.
    """

    window: Window
    first: int  # The place of the first expiry that it may precede.
    best: Cases
    rivals: Cases
    source: str
    hinted: bool  # Whether the quotes fit better with it than without.
    premiums: Array  # What it adds to the call's premium less the put's, by pair.


@dataclass(frozen=True, eq=False)
class Schedule:
    """The findings, their likeliest dividends, and the forwards and rates that go with those."""

    findings: list[Finding]
    cash: Cash
    carry: Carry


def find_dividends(
    pairs: Pairs,
    fit: Stripped,
    spot: float | None,
    listed: list[Listed],
    rate_doubt: float,
    prior: Carry,
) -> Schedule:
    """The dividends that `pairs` show, if the rates of `fit` are good to `rate_doubt`.

    `listed` ones stand if they fit. A doubt of zero says that the rate is given. `prior` has
    the rates from before any dividend was sought, to which the new ones are held.
    """
    search = _Search(pairs, fit, spot, listed, rate_doubt)
    for place in range(len(search.slices)):
        search.look_at(place)
    return Schedule(search.findings, search.cash, search.refitted_carry(prior))


def _near_money(pairs: Pairs, vols: Array, carry: Carry, index: int) -> Index:
    own = np.flatnonzero((pairs.slices == index) & (vols > 0))
    own = own[np.abs(np.log(pairs.strikes[own] / carry.forwards[index])) < _REACH * vols[own]]
    if len(own) < 3:
        return own[:0]
    # Dividends bend parity smoothly, so a pair far from its neighbours is stale.
    parity = pairs.calls[own] - pairs.puts[own] + carry.discounts[index] * pairs.strikes[own]
    errors = np.abs(parity - median_filter(parity, 5, mode="mirror"))
    own = own[errors <= 2 * pairs.noise[own] + 3 * np.median(np.abs(np.diff(parity)))]
    most = _PAIRS if carry.maturities[index] < FAR else _FAR_PAIRS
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

    def refitted_carry(self, prior: Carry) -> Carry:
        """The growth of the forwards between dividends pins the rate better than parity's slope."""
        carry = self.carry
        if not self.rate_doubt or not len(self.slices):
            return replace(carry, forwards=self.levels / carry.discounts)
        window, none = self._window(np.arange(len(self.slices)))
        doubt = float(np.hypot(_RATE_DOUBT, prior.rate_errors.min()))
        moved = float((carry.rates - prior.rates)[self.slices].mean())
        regression = Regression(window, none, self.cash, self.spot, doubt)
        effects = [_amount_effect(finding, window) for finding in self.findings]
        shifts, error = regression.rate_shifts(carry.maturities, effects, moved)
        rates = np.clip(carry.rates + shifts, *PLAUSIBLE)
        errors = np.full(len(rates), error)
        return replace(
            carry, forwards=self.levels / carry.discounts, rates=rates, rate_errors=errors
        )

    @property
    def period(self) -> float:
        """A quarter, unless the share has shown that it pays monthly."""
        paid = self.cash.times
        return MONTH if len(paid) > 1 and np.median(np.diff(paid)) < 1.6 * MONTH else QUARTER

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
            if start + DAY / 2 < each.time <= end + DAY / 2
        ]
        # A share that has paid once is taken to pay each quarter, however faint the sign.
        expected = len(paid) > 0 and end - paid[-1] > self.period and drop > 0
        falls = drop > noise or expected or (not place and drop > _SMALLEST * self.size)
        # Nothing later can bring to light what hides before the last expiry.
        is_edge = place == len(self.slices) - 1 or (not place and end > 3 * DAY)
        # Within an announced list, the quotes must ask for one more.
        sure = falls and all(each.projected or each.time < start for each in self.listed)
        found = (falls or due or is_edge) and self._seek(place, max(drop, 0), due, sure)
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
            slack=by_pair,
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
        recent = np.searchsorted(self.maturities, end - _HIDDEN_FOR)
        first = max(min(recent, place - 1), place - _EXPIRIES_BACK, 0)
        standing = self.findings
        if standing and not due and self._may_be_more_of(standing[-1], place, sure):
            first = min(first, standing[-1].first)
            drop += standing[-1].best.amounts[0] / 2
            self._set_findings(standing[:-1])
        finding = self._weigh(first, place, drop, due)
        is_revision = len(self.findings) < len(standing)
        if finding and (sure or is_revision or finding.source != "inferred" or finding.hinted):
            self._set_findings([*self.findings, finding])
            self._keep(finding.window, finding.best)
            return True
        if is_revision:
            self._set_findings(standing)
        return False

    def _may_be_more_of(self, last: Finding, place: int, sure: bool) -> bool:
        """Whether a fall at this expiry may be the last dividend coming to light."""
        if last.source != "inferred" or place - last.first > _EXPIRIES_BACK:
            return False
        latest = last.rivals.times[:, 0][np.isfinite(last.rivals.times[:, 0])].max(initial=0)
        is_open = np.ptp(last.rivals.amounts) > _CHANGE * last.best.amounts[0]
        reach = 0.75 * self.period if is_open else _HIDDEN_FOR * sure
        return bool(self.maturities[place] - latest < reach)

    def _weigh(self, first: int, place: int, drop: float, due: list[Listed]) -> Finding | None:
        """Fit candidates from the span that ends at `first` to the one that ends at `place`."""
        paid = self.cash.times
        earliest = paid[-1] + _LEAST_APART if len(paid) else 0.0
        first = max(first, min(int(np.searchsorted(self.maturities, earliest)), place))
        edges = np.r_[0.0, self.maturities][first : place + 2]
        # The next expiry shows what this one hides, unless another dividend may come between.
        ahead = self.period / 2 if drop and place and not due else _LEAST_APART * bool(drop or due)
        announced = [each.time - DAY for each in self.listed if each.time > edges[-1] + DAY / 2]
        soon = self.maturities[place + 1 : place + 2] < min([edges[-1] + ahead, *announced])
        window, none = self._window(np.arange(max(first - 1, 0), place + 1 + soon.sum()))
        rate_doubt = max(self.rate_doubt, CARRY_DOUBT)
        regression = Regression(window, none, self.cash, None if first else self.spot, rate_doubt)
        last = self.findings[-1].best.amounts[0] if self.findings else 0.0
        plan = candidates.Plan(
            expiries=window.maturities,
            period=self.period,
            paid=paid,
            most=self._most(place, drop),
        )
        dates = plan.dates(np.maximum(edges, earliest))
        guess = max(1.3 * drop, last, 5 * _SMALLEST * self.size)
        unlisted = candidates.joined([none, plan.runs(none, dates, guess)])
        count = len(unlisted.amounts)
        listed = [candidates.as_listed(none, due, edges[-2], edges[-1])] if due else []
        cases = self._fitted(regression, candidates.joined([unlisted, *listed]))
        hinted = bool(cases.misfits[0] > cases.misfits.min() + _HINT)
        fits = cases.misfits[count:] < 3 * cases.misfits.min() + 2 * SIGMAS**2
        if fits.any() and due[0].amount < 2 * plan.most + 5 * _SMALLEST * self.size:
            cases, source = cases.select(slice(count, None)), "listed"
        else:
            source = "corrected" if any(not each.projected for each in due) else "inferred"
            cases = _like(last, plan, cases.select(slice(count)))
            if 0 not in cases.plausible and len(finer := candidates.finer(cases, dates)):
                start = cases.select(np.array([cases.likeliest]))
                runs = candidates.joined([none, plan.runs(start, finer, start.amounts[0])])
                cases = _like(last, plan, self._fitted(regression, runs).select(slice(1, None)))
        largest = cases.amounts[cases.plausible].max() / self.size
        if largest < _SMALLEST and source == "inferred":
            return None
        best = cases.select(np.array([cases.likeliest]))
        return Finding(
            window=window,
            first=first,
            best=best,
            rivals=cases.select(cases.plausible),
            source=source,
            hinted=hinted and largest > 4 * _SMALLEST,
            premiums=best.calls[0] - best.puts[0] - regression.base,
        )

    def _most(self, place: int, drop: float) -> float:
        """The largest dividend that later forwards leave room for, and earlier ones suggest."""
        most = _LARGEST * self.size
        later = self.slices[self.maturities > self.maturities[place] + _HIDDEN_FOR / 2]
        if len(later):
            most = min(most, 2 * (self.level - self.levels[later[0]] + SIGMAS * self.error))
        if self.findings:
            most = min(most, 1.5 * max(2 * drop, *(each.best.amounts[0] for each in self.findings)))
        return max(most, 1.5 * drop)

    def _fitted(self, regression: Regression, cases: Cases) -> Cases:
        for _ in range(_PASSES):
            before, cases = cases, regression.refit(cases)
            moves = np.abs(cases.amounts - before.amounts) / 2
            moves = np.maximum(moves, np.abs(cases.levels - before.levels).max(axis=1))
            if moves[cases.plausible].max() < self._tolerance(regression.window):
                break
        return cases


def _like(last: float, plan: candidates.Plan, cases: Cases) -> Cases:
    """One dividend is likely to be much like the last, and to come no sooner than is usual."""
    payments = np.count_nonzero(cases.times < cases.times[:, :1] + plan.period / 2, axis=1)
    cases = replace(cases, misfits=cases.misfits + SIGMAS**2 * (payments > 1))
    if not last:
        return cases
    change = np.log(np.maximum(cases.amounts / last, 1e-3)) / _CHANGE
    return replace(cases, odds=cases.odds * (np.exp(-(change**2) / 2) + 0.02))


def _amount_effect(finding: Finding, whole: Window) -> Array:
    """How parity would move, at each pair of the `whole` chain, if this dividend were off."""
    best = finding.best
    effect = -((best.times[0] < whole.maturities[whole.at, None]) @ best.values[0])
    effect[np.isin(whole.slices[whole.at], finding.window.slices)] += finding.premiums
    return effect * (0.02 if finding.source == "listed" else 1.0)
