"""Read cash dividends from an American chain, one after another.

The discounted forward falls from one expiry to the next by the dividends between them. But a
dividend just before an expiry hardly shows there, as calls are exercised to catch it; it comes to
light over the following weeks. So wherever the forward falls, dates in the last few expiries are
all tried. Those that fit about as well as the best say how far to widen the quotes.
"""

from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.market.cleaning.early_exercise import candidates
from rmot_lib.market.cleaning.early_exercise.candidates import DAY, MONTH, QUARTER, Listed
from rmot_lib.market.cleaning.early_exercise.expiries import PASSES, Expiries
from rmot_lib.market.cleaning.early_exercise.findings import Finding, cash_of, refitted_rates
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash
from rmot_lib.market.cleaning.early_exercise.trials import CARRY_SD, SIGMAS, Cases, Regression
from rmot_lib.market.cleaning.parity import Pairs, Stripped

_HIDDEN_FOR, _LEAST_APART = 25 * DAY, 20 * DAY
_EXPIRIES_BACK, _BATCH = 3, 5
_SMALLEST, _LARGEST = 3e-4, 0.15  # The dividends sought, as shares of the spot.
_CHANGE = 0.25  # From one dividend to the next, as a share.
_HINT = 4.0  # A candidate that fits better than none by this χ² is not ruled out.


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
    rate_sd: float,
    prior: Carry,
) -> Schedule:
    """The dividends that `pairs` show, if the rates of `fit` are good to `rate_sd`.

    `listed` ones stand if they fit. A doubt of zero says that the rate is given. `prior` has
    the rates from before any dividend was sought, to whose level the new ones are held.
    """
    search = _Search(Expiries(pairs, fit), spot, listed, rate_sd)
    for place in range(len(search.expiries.slices)):
        search.look_at(place)
    carry = search.expiries.carry
    if rate_sd and len(search.expiries.slices):
        carry = refitted_rates(search.expiries, search.findings, search.spot, prior)
    return Schedule(search.findings, search.cash, carry)


class _Search:
    """The state of the walk along the expiries. A `place` counts those that have usable pairs."""

    def __init__(
        self, expiries: Expiries, spot: float | None, listed: list[Listed], rate_sd: float
    ) -> None:
        self.expiries = expiries
        self.maturities = expiries.maturities
        self.size = expiries.size
        self.rate_sd = rate_sd
        self.spot = spot if spot and abs(self.size / spot - 1) < _LARGEST else None
        self.listed = listed
        self._set_findings([])
        # The discounted forward if nothing more were paid, and its standard error.
        self.level, self.error = self.spot or self.size, self.size * _LARGEST

    def _set_findings(self, findings: list[Finding]) -> None:
        self.findings = findings
        self.errors: dict[int, float] = {}
        self.cash = cash_of(findings, self.size)
        gaps = np.diff(self.cash.times)
        # A quarter, unless the share has shown that it pays monthly.
        self.period = MONTH if len(gaps) and np.median(gaps) < 1.6 * MONTH else QUARTER

    def look_at(self, place: int) -> None:
        """Follow the forward to this expiry, and seek a dividend if there is a sign of one."""
        end = self.maturities[place]
        start = self.maturities[place - 1] if place else 0.0
        level, error = self._level_at(place)
        error_before = np.hypot(self.error, CARRY_SD * (end - start) * self.size)
        noise = SIGMAS * np.hypot(error_before, error)
        drop = self.level - level - _SMALLEST * self.size
        paid = self.cash.times
        due = [
            replace(each, amount=each.amount * np.exp(-self.expiries.rates[0] * each.time))
            for each in self.listed
            if start + DAY / 2 < each.time <= end + DAY / 2
        ]
        # A share that has paid once is taken to pay each quarter, however faint the sign.
        expected = len(paid) > 0 and end - paid[-1] > self.period and drop > 0
        falls = drop > noise or expected or (not place and drop > _SMALLEST * self.size)
        # Nothing later can bring to light what hides before the last expiry.
        is_edge = place == len(self.maturities) - 1 or (not place and end > 3 * DAY)
        # Within an announced list, the quotes must ask for one more.
        sure = falls and all(each.projected or each.time < start for each in self.listed)
        found = (falls or due or is_edge) and self._seek(place, max(drop, 0), due, sure)
        if found:
            self.level, self.error = self.expiries.level(place), error
        elif -drop > noise:
            self.level, self.error = level, error
        else:
            weights = np.array([error_before, error]) ** -2.0
            self.level = float(np.average([self.level, level], weights=weights))
            self.error = float(weights.sum() ** -0.5)

    def _level_at(self, place: int) -> tuple[float, float]:
        """The discounted forward if no more is paid than is known, and its standard error."""
        if place not in self.errors:  # Several expiries at once cost little more than one.
            places = np.arange(place, min(place + _BATCH, len(self.maturities)))
            window, none = self.expiries.window(places, self.cash)
            self.expiries.keep(window, none)
            errors = window.parity - none.calls[0] + none.puts[0] - none.levels[0, window.at]
            squares = np.bincount(window.at, (errors / window.noise) ** 2)
            variances = (squares + 0.25) / (np.bincount(window.at) - 1)
            means = np.sqrt(variances / np.bincount(window.at, window.noise**-2))
            self.errors = dict(zip(places.tolist(), means, strict=True))
        return self.expiries.level(place), float(self.errors[place])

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
            self.expiries.keep(finding.window, finding.best)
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
        places = np.arange(max(first - 1, 0), place + 1 + soon.sum())
        window, none = self.expiries.window(places, self.cash)
        rate_sd = max(self.rate_sd, CARRY_SD)
        regression = Regression(window, none, self.cash, None if first else self.spot, rate_sd)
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
            premiums=best.calls[0] - best.puts[0] - regression.net_premiums,
        )

    def _most(self, place: int, drop: float) -> float:
        """The largest dividend that later forwards leave room for, and earlier ones suggest."""
        most = _LARGEST * self.size
        later = np.flatnonzero(self.maturities > self.maturities[place] + _HIDDEN_FOR / 2)
        if len(later):
            most = min(most, 2 * (self.level - self.expiries.level(later[0]) + SIGMAS * self.error))
        if self.findings:
            most = min(most, 1.5 * max(2 * drop, *(each.best.amounts[0] for each in self.findings)))
        return max(most, 1.5 * drop)

    def _fitted(self, regression: Regression, cases: Cases) -> Cases:
        for _ in range(PASSES):
            before, cases = cases, regression.refit(cases)
            moves = np.abs(cases.amounts - before.amounts) / 2
            moves = np.maximum(moves, np.abs(cases.levels - before.levels).max(axis=1))
            if moves[cases.plausible].max() < regression.window.tolerance:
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
