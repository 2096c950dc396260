"""Decide how a chain's options are exercised, by which account of it fits parity best."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rmot_lib.market.cleaning import parity
from rmot_lib.market.cleaning.early_exercise.candidates import Listed
from rmot_lib.market.cleaning.early_exercise.findings import Finding
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash, Futures, Yield
from rmot_lib.market.cleaning.early_exercise.schedule import find_dividends
from rmot_lib.market.cleaning.parity import Pairs, Stripped

# One account displaces a likelier one only if its parity errors are smaller by this ratio.
_BETTER = 0.65
# Among fewer pairs another account may win by chance, so one that is well inside the spreads stays.
_TELLING_PAIRS, _WELL_INSIDE = 12, 0.4
STALE_SPOT = 0.0025
# So many pairs can overrule a spot, if an error this large in the rate would not explain them.
_FEWEST_PAIRS, _RATE_ROOM = 3, 0.03
# A dividend over this share of the spot must fit better than a yield, by this ratio.
_USUAL_DIVIDEND, _CLEARLY = 0.02, 0.85
_MOST_CASH_ROUNDS = 5
_SETTLED_RATE = 0.003
_FIRST_RATE_SD = 0.01


@dataclass(frozen=True, eq=False)
class Account:
    """Forwards and rates, and the `payouts` behind early exercise; None if there is none."""

    carry: Carry
    payouts: Yield | None
    scatter: float
    findings: list[Finding] = field(default_factory=list)

    @property
    def is_far_fetched(self) -> bool:
        """Whether it infers an unusually large dividend.

        Calls are exercised to catch one, so it hardly shows in parity and can absorb any noise.
        """
        inferred = [each.best.amounts[0] for each in self.findings if each.source != "listed"]
        return max(inferred, default=0) > _USUAL_DIVIDEND * self.carry.implied_spot()


@dataclass(frozen=True, eq=False)
class Evidence:
    """A chain's pairs, their fit as they stand, and what else is known.

    `dividends` is None for an underlying that is known to pay a yield and no cash.
    """

    pairs: Pairs
    european: Carry
    spot: float | None
    rate: float | None
    dividends: list[Listed] | None

    def account(self, exercise: str) -> Account:
        """The best account that `exercise` allows. "auto" is American unless the quotes object."""
        european = Account(self.european, None, parity.scatter(self._pairs, self.european))
        if exercise == "european":
            return european
        if exercise == "futures":
            return self._on_futures()
        best = self._on_share()
        if len(self.pairs.strikes) < _TELLING_PAIRS and best.scatter < _WELL_INSIDE:
            return best
        # A futures curve is free to wander, so it fits as European quotes better than as a share's.
        if self.dividends is not None and european.scatter < best.scatter:
            on_futures = self._on_futures()
            if on_futures.scatter < min(_BETTER * best.scatter, european.scatter):
                best = on_futures
        return (
            european if exercise == "auto" and european.scatter < _BETTER * best.scatter else best
        )

    @cached_property
    def _pairs(self) -> Pairs:
        return parity.thinned(self.pairs)

    def _on_futures(self) -> Account:
        payouts = Futures(self.spot or self.european.implied_spot())
        fit = self._strip(payouts)
        return Account(fit.carry, payouts, fit.scatter)

    def _strip(self, payouts: Yield) -> Stripped:
        return parity.american_carry(self._pairs, self.european, payouts, self.rate)

    def _on_share(self) -> Account:
        payouts = stated = Yield(self.spot or self.european.implied_spot())
        fit = self._strip(payouts)
        if self.dividends is None:
            return Account(fit.carry, payouts, fit.scatter)
        fresh = Yield(_spot_of(fit.carry))
        if abs(fresh.spot / payouts.spot - 1) > STALE_SPOT:
            refit = self._strip(fresh)
            if refit.scatter < _BETTER * fit.scatter or self._is_too_low(payouts.spot, fit.carry):
                fit, payouts = refit, Yield(_spot_of(refit.carry))
        with_cash = self._with_cash(fit, even_if_none=payouts is not stated)
        with_yield = Account(fit.carry, payouts, fit.scatter)
        if with_cash is None:
            return with_yield
        if with_cash.is_far_fetched:
            return with_cash if with_cash.scatter < _CLEARLY * fit.scatter else with_yield
        return with_yield if fit.scatter < _BETTER * with_cash.scatter else with_cash

    def _is_too_low(self, spot: float, carry: Carry) -> bool:
        """A share is worth at least its discounted forward, whatever it pays out."""
        errors = parity.forward_errors(self.pairs, len(carry.rates))
        counts = np.bincount(self.pairs.slices, minlength=len(errors))
        nearest = np.where(counts > 0, carry.maturities, np.inf).argmin()
        room = STALE_SPOT + _RATE_ROOM * carry.maturities[nearest]
        least = carry.levels[nearest] - errors[nearest]
        return bool(counts[nearest] >= _FEWEST_PAIRS and least > spot * (1 + room))

    def _with_cash(self, fit: Stripped, even_if_none: bool) -> Account | None:
        """Dividends given the rates, and rates given the dividends, until they settle."""
        doubt = 0.0 if self.rate is not None else _FIRST_RATE_SD
        prior = fit.carry
        for _ in range(_MOST_CASH_ROUNDS):
            found = find_dividends(self._pairs, fit, self.spot, self.dividends or [], doubt, prior)
            if not found.findings and not even_if_none:
                return None
            move = np.abs(found.carry.rates - fit.carry.rates).max()
            fit = replace(fit, carry=found.carry)
            fit = parity.strip_again(self._pairs, fit, found.cash, fit_rates=False)
            error = found.carry.rate_errors.max()
            if move < max(_SETTLED_RATE, error):
                break
            doubt = max(error, move / 2)
        else:  # The last move is then the rate's error, which widens the quotes and is reported.
            errors = np.full_like(fit.carry.rates, move)
            fit = replace(fit, carry=replace(fit.carry, rate_errors=errors))
        cash = replace(found.cash, spot=_spot_with(found.cash, fit.carry))
        return Account(fit.carry, cash, fit.scatter, found.findings)


def _spot_of(carry: Carry) -> float:
    """The nearest discounted forward, grown back at the yield that the later ones show."""
    known = np.isfinite(carry.forwards)
    times, levels = carry.maturities[known], np.log(carry.levels)[known]
    later = times > times[0] + 0.02
    yields = (levels[0] - levels[later]) / (times[later] - times[0])
    return float(np.exp(levels[0] + times[0] * (max(np.median(yields), 0) if later.any() else 0)))


def _spot_with(cash: Cash, carry: Carry) -> float:
    nearest = carry.maturities[np.isfinite(carry.forwards)].min()
    return carry.implied_spot() + float(cash.paid(np.array([nearest]))[0])
