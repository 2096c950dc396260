"""A forward and a discount factor for every expiry, from parity and whatever else is known."""

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.cleaning import one_sided, parity, thin
from rmot_lib.market.cleaning.early_exercise.candidates import Listed
from rmot_lib.market.cleaning.early_exercise.findings import Finding
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, Cash, Futures, Yield
from rmot_lib.market.cleaning.early_exercise.style import STALE_SPOT, Account, Evidence
from rmot_lib.market.cleaning.rates import ASSUMED_RATE_ERROR, PRIOR_RATE
from rmot_lib.market.dividends import Dividend
from rmot_lib.market.notes import Notes
from rmot_lib.market.venues import family
from rmot_lib.output.formats import counted

_MAX_SLICES = 1000
_PINNED_RATE, _VAGUE_RATE = 0.01, 0.015  # standard errors
_PINNED_FORWARD, _PINNING_SPAN = 3e-4, 0.2  # such forwards, so many years apart, give a rate
_USUAL_RATES = (0.0, 0.08)
_WRONG_SPOT, _NOTABLE_MOVE = 0.05, 0.015
_WRONG_FORWARD = 0.005
_POOR_FIT = 1.2  # As `parity.scatter` has it: errors of over two half spreads.
_WRONG_RATE = 0.03


@dataclass(frozen=True, kw_only=True, eq=False)
class Known:
    """What is known of a chain besides its quotes. `forwards` are the user's, by slice."""

    underlying: str
    quote_date: dt.date
    spot: float | None
    rate: float | None
    exercise: str
    forwards: Array
    dividend_yield: float | None
    dividends: tuple[Dividend, ...]
    pays_cash: bool
    on_futures: bool

    @property
    def anchor(self) -> float | None:
        """The spot, if forwards grow from it."""
        return None if self.on_futures else self.spot

    def listed(self, slices: pd.DataFrame) -> list[Listed]:
        """The dividends on the clock of the maturities."""
        first = slices.iloc[0]
        offset = first["maturity"] - first["days"] / DAYS_A_YEAR
        return [
            Listed((d.ex_date - self.quote_date).days / DAYS_A_YEAR + offset, d.amount, d.projected)
            for d in self.dividends
        ]


@dataclass(frozen=True, eq=False)
class Forwards:
    """The carry by slice, with where it came from. `payouts` is None for European options.

    `doubts` say how far off each forward may be, and are zero for those that the quotes pin.
    """

    spot: float
    carry: Carry
    rate_source: str
    payouts: Yield | None
    doubts: Array
    findings: list[Finding] = field(default_factory=list)


def find_forwards(
    quotes: pd.DataFrame, slices: pd.DataFrame, known: Known, in_vols: bool, notes: Notes
) -> Forwards:
    """Fit parity to two-sided `quotes`. Where it is silent, use what the file or user states."""
    if len(slices) > _MAX_SLICES:
        raise InputError(
            f"{known.underlying} has {len(slices)} expiries; is that the right column?"
        )
    # Expired slices have no quotes left, and any positive maturity will do for them.
    maturities = slices["maturity"].where(slices["maturity"] > 0, 1.0).to_numpy()
    pairs = every_pair = parity.find_pairs(quotes.iloc[:0] if in_vols else quotes)
    if known.anchor:
        pairs = pairs.select(thin.is_informative(pairs, maturities, known.anchor))
    european = parity.european_carry(pairs, maturities, known.rate)
    if np.isnan(european.forwards).all():
        return _without_parity(quotes, every_pair, slices, maturities, known, in_vols, notes)
    pairs = pairs.select(np.isfinite(european.forwards[pairs.slices]))
    _check_spot(known, european, notes)
    dividends = known.listed(slices) if known.pays_cash else None
    account = Evidence(pairs, european, known.spot, known.rate, dividends).account(known.exercise)
    if known.rate is None and _rate_is_noise(account.carry, pairs):
        assumed = parity.european_carry(pairs, maturities, PRIOR_RATE)
        account = Evidence(pairs, assumed, known.spot, PRIOR_RATE, dividends).account(
            known.exercise
        )
        errors = np.full(len(maturities), ASSUMED_RATE_ERROR)
        account = replace(account, carry=replace(account.carry, rate_errors=errors))
    _note_exercise(account, known, notes)
    if account.scatter > _POOR_FIT and known.exercise == "european":
        notes.append("Most pairs miss put-call parity, as stale quotes or American options do.")
    elif account.scatter > _POOR_FIT:
        notes.warn(
            known.underlying,
            "most pairs miss put-call parity by more than their spreads, as when quotes are stale "
            "or of different times. The forwards are no better than that.",
        )
    spot = _spot(account, known, notes)
    source = _rate_source(account, pairs, known, notes)
    carry, doubts = account.carry, np.zeros(len(maturities))
    if not (known.on_futures or isinstance(account.payouts, Futures)):
        is_guess = np.isnan(carry.forwards) & np.isnan(known.forwards)
        carry = thin.fill_gaps(carry, spot, account.payouts)
        carry, doubts = thin.weigh_guesses(carry, is_guess, every_pair)
        doubts = np.maximum(doubts, thin.parity_doubts(carry, pairs))
        if known.pays_cash and account.payouts is not None:
            doubts = np.maximum(doubts, _zigzags(carry, slices, known, notes))
        doubts = np.where(np.isnan(known.forwards), doubts, 0)
    carry = _with_given(carry, known, notes)
    return Forwards(spot, carry, source, account.payouts, doubts, account.findings)


def _zigzags(carry: Carry, slices: pd.DataFrame, known: Known, notes: Notes) -> Array:
    gaps = thin.zigzags(carry)
    if gaps.any():
        notes.warn(
            known.underlying,
            "some forwards rise faster than interest, and that of "
            f"{slices['expiry'].iloc[gaps.argmax()].date()} is most out of line. Either quotes are "
            "stale or of different times, or the rate is too low (`rate=`). Bounds are widened.",
        )
    return gaps


def _rate_is_noise(carry: Carry, pairs: parity.Pairs) -> bool:
    """A rate far from any usual one, which neither parity nor the forwards' growth fixes."""
    errors = parity.forward_errors(pairs, len(carry.rates)) / carry.forwards
    pinned = carry.maturities[errors < _PINNED_FORWARD]
    span = np.ptp(pinned) if len(pinned) else 0
    is_usual = (carry.rates >= _USUAL_RATES[0]) & (carry.rates <= _USUAL_RATES[1])
    return bool(
        carry.rate_errors.min() >= _PINNED_RATE and span < _PINNING_SPAN and not is_usual.all()
    )


def _check_spot(known: Known, carry: Carry, notes: Notes) -> None:
    if known.spot is None or known.on_futures:
        return
    implied = carry.implied_spot()
    nearest = carry.maturities[np.isfinite(carry.forwards)].min()
    if abs(np.log(known.spot / implied)) > _WRONG_SPOT + 0.2 * nearest:
        notes.warn(
            known.underlying,
            f"the spot is given as {known.spot:g}, but put-call parity implies {implied:.6g}. "
            "Forwards follow parity.",
        )


def _note_exercise(account: Account, known: Known, notes: Notes) -> None:
    if isinstance(account.payouts, Futures) and known.exercise != "futures":
        notes.warn(
            known.underlying,
            "the quotes fit American options on futures best, and are treated so. Pass "
            '`exercise="futures"` to say so, or european if they cannot be exercised early.',
        )
    elif known.exercise == "auto" and account.payouts is None:
        notes.warn(
            known.underlying,
            "the quotes show no early-exercise premium, so they are treated as European. Pass "
            '`exercise="european"` to say so, or american or futures if they are not.',
        )
    elif known.exercise == "auto":
        notes.append(
            "Exercise is taken to be American: nothing states it, and the quotes allow it."
        )


def _spot(account: Account, known: Known, notes: Notes) -> float:
    """The stated spot, unless the American options were priced on another."""
    payouts = account.payouts
    if known.spot is None:
        spot = payouts.spot if isinstance(payouts, Cash) else account.carry.implied_spot()
        notes.append(f"No spot is stated; {spot:.6g} is implied by the nearest forward.")
        return spot
    if payouts is None or abs(payouts.spot / known.spot - 1) < STALE_SPOT:
        return known.spot
    sentence = (
        f"the options imply a spot of {payouts.spot:.6g}, which is used. The stated "
        f"{known.spot:g} is from another time, or includes a dividend that is about to go."
    )
    if abs(payouts.spot / known.spot - 1) > _NOTABLE_MOVE:
        notes.warn(known.underlying, f"{sentence} If it is right, pass `dividend_yield=`.")
    else:
        notes.append(sentence[0].upper() + sentence[1:])
    return payouts.spot


def _with_given(carry: Carry, known: Known, notes: Notes) -> Carry:
    gaps = np.nan_to_num(np.abs(np.log(known.forwards / carry.forwards)))
    if gaps.max() > _WRONG_FORWARD:
        worst = gaps.argmax()
        notes.warn(
            known.underlying,
            f"a forward is given as {known.forwards[worst]:g} and is used, but put-call parity "
            f"implies {carry.forwards[worst]:.6g}. Leave out `forward=` to follow parity.",
        )
    if known.dividend_yield is not None:
        notes.append("Forwards follow put-call parity, which overrides the dividend yield.")
    forwards = np.where(np.isnan(known.forwards), carry.forwards, known.forwards)
    return replace(carry, forwards=forwards)


def _rate_source(account: Account, pairs: parity.Pairs, known: Known, notes: Notes) -> str:
    carry, paired = account.carry, np.unique(pairs.slices)
    if known.rate is not None:
        if account.payouts is None:
            _check_rate(parity.european_carry(pairs, carry.maturities, None), known, notes)
        return "given"
    error = carry.rate_errors[paired].min()
    if error < _VAGUE_RATE:
        return f"put-call parity, pooled over {counted(len(paired), 'smile')}"
    notes.warn(
        known.underlying,
        f"put-call parity fixes the interest rate only to ±{error:.1%}, so it leans on an assumed "
        f"{PRIOR_RATE:.0%} and is taken as {carry.rates[paired].mean():.2%}. "
        "Pass `rate=` to set it.",
    )
    return f"put-call parity (±{error:.1%}), leaning on an assumed {PRIOR_RATE:.0%}"


def _check_rate(fitted: Carry, known: Known, notes: Notes) -> None:
    best = fitted.rate_errors.argmin()
    if abs(fitted.rates[best] - known.rate) > _WRONG_RATE + 3 * fitted.rate_errors[best]:
        notes.warn(
            known.underlying,
            f"the rate is given as {known.rate:.2%} and is used, but put-call parity implies "
            f"{fitted.rates[best]:.2%}. Check the quote date, or leave out `rate=`.",
        )


def _without_parity(
    quotes: pd.DataFrame,
    pairs: parity.Pairs,
    slices: pd.DataFrame,
    maturities: Array,
    known: Known,
    in_vols: bool,
    notes: Notes,
) -> Forwards:
    """Forwards from the user, else from the file's column, else from the spot."""
    forwards = known.forwards
    if "forward" in quotes and known.dividend_yield is None:
        stated = quotes[quotes["forward"] > 0].groupby("slice")["forward"].median()
        forwards = np.where(np.isnan(forwards), stated.reindex(slices.index), forwards)
    has_forwards = bool(np.isfinite(forwards).any())
    problem = "no strike has both a call and a put quoted"
    if in_vols or len(pairs.slices):
        problem = "the quotes are vols" if in_vols else "calls and puts are too few or too wide"
    if family(known.underlying) == "VIX" and not has_forwards:
        raise InputError(
            f"{known.underlying}: {problem}, and each expiry has a future of its own, which the "
            'spot does not give. Pass `rate=` and `forward=`, or `columns={"forward": NAME}`.'
        )
    if known.spot is None and not has_forwards:
        needed = ["`rate=`"] * (known.rate is None) + ["`spot=` (or `forward=`)"]
        raise InputError(
            f"{known.underlying}: {problem}, so put-call parity gives neither forward nor rate. "
            f"Pass {' and '.join(needed)}."
        )
    rate, error, source = known.rate, 0.0, "given"
    if rate is None and in_vols and has_forwards:
        rate, source = 0.0, "none, so zero"
        notes.warn(known.underlying, f"{problem}, so prices are undiscounted. Pass `rate=`.")
    elif rate is None:
        rate, error, source = PRIOR_RATE, ASSUMED_RATE_ERROR, f"assumed to be {PRIOR_RATE:.0%}"
        notes.warn(
            known.underlying,
            f"{problem}, so put-call parity gives no interest rate, and it is {source}. Pass "
            "`rate=` to set it.",
        )
    rates, doubts = np.full(len(maturities), rate), np.zeros(len(maturities))
    carry = Carry(maturities, forwards, rates, np.full(len(rates), error))
    spot = known.spot or carry.implied_spot()
    payouts = Futures(spot) if known.exercise == "futures" else Yield(spot)
    if has_forwards:
        notes.append(f"Forwards are as stated, since {problem}.")
    elif known.on_futures:
        notes.warn(known.underlying, f"{problem}, so the spot is taken for every expiry's future.")
        carry = replace(carry, forwards=np.full(len(rates), spot))
    else:
        # Deep options show a yield only beside a known rate, and if no pair says otherwise.
        deep = quotes.iloc[:0] if in_vols or known.rate is None or len(pairs.slices) else quotes
        carry, payouts = _grown(deep, slices, carry, known, notes)
        is_stated = known.rate is not None and (known.dividend_yield is not None or known.dividends)
        if not is_stated:
            carry, doubts = thin.weigh_guesses(carry, np.isfinite(carry.forwards), pairs)
    american = known.exercise != "european" and not in_vols
    if american and known.exercise == "auto":
        notes.append('Exercise is taken to be American; pass `exercise="european"` if it is not.')
    return Forwards(spot, carry, source, payouts if american else None, doubts)


def _grown(
    quotes: pd.DataFrame, slices: pd.DataFrame, carry: Carry, known: Known, notes: Notes
) -> tuple[Carry, Yield]:
    """The spot grown at the rate, less the dividends that are given or that deep options show."""
    assert known.spot is not None
    spot, maturities = known.spot, carry.maturities
    grown = spot / carry.discounts
    if known.dividend_yield is not None:
        forwards = grown * np.exp(-known.dividend_yield * maturities)
        return replace(carry, forwards=forwards), Yield(spot)
    if listed := known.listed(slices):
        times = np.array([each.time for each in listed]) - 0.5 / DAYS_A_YEAR
        values = np.array([each.amount for each in listed]) * np.exp(-carry.rates[0] * times)
        cash = Cash(spot, np.maximum(times, 1e-6), values)
        projected = " or projected from those" if any(each.projected for each in listed) else ""
        notes.append(f"Forwards are the spot less the dividends as listed{projected}.")
        left = spot - cash.paid(maturities)
        return replace(carry, forwards=np.where(left > 0, left / carry.discounts, np.nan)), cash
    paid = one_sided.implied_total_yields(quotes, grown, carry.discounts)
    advice = (
        "Pass `dividend_yield=` to set them. A single chain also takes `dividends=` and `forward=`."
    )
    if not one_sided.shows_a_yield(paid):
        notes.warn(
            known.underlying,
            "without tight call-put pairs, forwards are the spot grown at the interest rate, with "
            f"no dividends. {advice}",
        )
        return replace(carry, forwards=grown), Yield(spot)
    seen = np.isfinite(paid)
    pooled = paid[seen] @ maturities[seen] / (maturities[seen] @ maturities[seen])
    notes.warn(
        known.underlying,
        "without call-put pairs, forwards come from the options deep in the money, which imply a "
        f"dividend yield of {pooled:.2%}. {advice}",
    )
    forwards = grown * np.exp(-np.where(seen, paid, pooled * maturities))
    return replace(carry, forwards=forwards), Yield(spot)
