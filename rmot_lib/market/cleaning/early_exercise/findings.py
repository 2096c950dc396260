"""The dividends that have been found in a chain, and the interest rates that go with them."""

from dataclasses import dataclass, replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.market.cleaning.early_exercise.expiries import PASSES, Expiries
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash
from rmot_lib.market.cleaning.early_exercise.trials import Cases, Regression, Window
from rmot_lib.market.cleaning.rates import PLAUSIBLE

_RATE_SD = 0.007  # How far cash dividends bias a rate that is fitted with a yield.
_SETTLED_RATE = 0.002
_LISTED_SD = 0.02  # Of an announced dividend, as a share of it.
_TRUSTED = (0.3, 2.0)  # The factors by which one pass may change a dividend.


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

    @property
    def doubt(self) -> float:
        """Of its amount, as a share, while the rate is fitted."""
        return _LISTED_SD if self.source == "listed" else 1.0

    def effect(self, whole: Window) -> Array:
        """How parity would move, at each pair of the `whole` chain, if it were off by its doubt."""
        effect = -((self.best.times[0] < whole.maturities[whole.at, None]) @ self.best.values[0])
        effect[np.isin(whole.slices[whole.at], self.window.slices)] += self.premiums
        return effect * self.doubt

    def changed(self, doubts: float) -> "Finding":
        factor = np.clip(1 + doubts * self.doubt, *_TRUSTED)
        best = replace(self.best, amounts=self.best.amounts * factor)
        return replace(self, best=best, premiums=self.premiums * factor)


def cash_of(findings: list[Finding], spot: float) -> Cash:
    times = np.concatenate([[], *(finding.best.times[0] for finding in findings)])
    values = np.concatenate([[], *(finding.best.values[0] for finding in findings)])
    return Cash(spot, times[values > 0], values[values > 0])


def refitted_rates(
    expiries: Expiries, findings: list[Finding], spot: float | None, prior: Carry
) -> Carry:
    """The growth of the forwards between dividends pins the rate better than parity's slope.

    Gauss-Newton in a straight rate curve and the dividends' amounts, with their dates held. Only
    the level of the `prior` counts, as the dividends that it took for a yield have bent it.
    """
    doubt = float(np.hypot(_RATE_SD, prior.rate_errors.min()))
    level = prior.rates[expiries.slices].mean()
    for _ in range(PASSES):
        cash = cash_of(findings, expiries.size)
        window, none = expiries.window(np.arange(len(expiries.slices)), cash)
        effects = [finding.effect(window) for finding in findings]
        shifts, error, changes = Regression(window, none, cash, spot, doubt).rate_shifts(
            prior.maturities, effects, expiries.rates - level
        )
        expiries.keep(window, none)
        expiries.set_rates(np.clip(expiries.rates + shifts, *PLAUSIBLE))
        if np.abs(shifts).max() < _SETTLED_RATE:
            break
        findings = [each.changed(by) for each, by in zip(findings, changes, strict=True)]
    return replace(expiries.carry, rate_errors=np.full(len(prior.rates), error))
