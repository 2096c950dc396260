"""American options: the European interval, plus the premium that cleaning takes off the quotes.

That premium is Black-Scholes's, at the implied vol of each end of the interval. It is a model's,
and no bound. The classical bounds need no model, so they allow the most that it could be.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import warn
from rmot_lib.market import Chain, Smile, black
from rmot_lib.market.cleaning.early_exercise.payouts import Carry, payouts_of
from rmot_lib.pricing.caveats import listed_ask
from rmot_lib.transport import Bound, Interval, Payoff, RmotMeasure
from rmot_lib.transport.payoffs import EarlyExercise

_LEAST_VOL = 1e-3  # as σ√T, for an option with no time value


def with_premium(rmot: Interval, payoff: Payoff, chain: Chain, measure: RmotMeasure) -> Interval:
    """Each end gains the premium at the vols of the measure that attains it."""
    if not payoff.early:
        return rmot
    smile = measure.smile
    measure = measure.with_nodes([point / smile.forward for point in payoff.breaks])

    caps = {leg: american_limits(chain, measure, _alone(leg))[1] for leg in payoff.early}

    def premium(spots: Array, weights: Array) -> float:
        return sum(
            leg.quantity * _premium(leg, chain, smile, spots, weights, caps[leg])
            for leg in payoff.early
        )

    def at_end(end: Bound) -> float:
        return end.value + (premium(end.spots, end.weights) if math.isfinite(end.value) else 0)

    price = rmot.price + premium(measure.nodes * smile.forward, measure.weights)
    # In a netted position the premium can outweigh the rest, and so exchange the ends.
    values = at_end(rmot.low), price, at_end(rmot.high)
    low, high = replace(rmot.low, value=min(values)), replace(rmot.high, value=max(values))
    return replace(rmot, price=price, low=low, high=high)


def with_any_premium(classical: Interval, payoff: Payoff, chain: Chain, smile: Smile) -> Interval:
    """Early exercise is worth at least nothing, and at most the interest or the dividends."""
    if not payoff.early:
        return classical
    most = [leg.quantity * _most_premium(leg, chain, smile) for leg in payoff.early]
    lower = classical.lower + sum(min(each, 0) for each in most)
    upper = classical.upper + sum(max(each, 0) for each in most)
    low, high = replace(classical.low, value=lower), replace(classical.high, value=upper)
    return replace(classical, low=low, high=high)


def american_limits(chain: Chain, measure: RmotMeasure, payoff: Payoff) -> tuple[float, float]:
    """What one American option would pay now, and its own ask. Other payoffs have no limits.

    The ask is better evidence than a model's premium, unless it is under the European or the
    exercise value.
    """
    if not payoff.name.startswith("american-"):
        return -np.inf, np.inf
    ask = listed_ask(chain, measure.smile, payoff)
    at_once = _exercise_value(payoff.early[0], chain, measure.smile)
    return at_once, ask if ask >= max(measure.price(payoff), at_once) else np.inf


def exercise_notes(chain: Chain, payoffs: Sequence[Payoff]) -> list[str]:
    notes = []
    if any(payoff.early for payoff in payoffs):
        notes.append(
            "An American option is the European one plus Black-Scholes's premium for early "
            "exercise. That premium is a model's, not a bound, and the hedges leave it out."
        )
        if chain.early_exercise_removed and not chain.payouts:
            warn(
                "This saved surface holds no dividend dates, so the premium for early exercise "
                "assumes a steady yield. Fit the chain again to use them."
            )
    if chain.early_exercise_removed and not all(payoff.early for payoff in payoffs):
        notes.append(
            f"The listed options of {chain.underlying} are American, but a payoff here is "
            "European unless it is named american-put or american-call."
        )
    return notes


def _alone(leg: EarlyExercise) -> Payoff:
    european = Payoff.of(f"{'call' if leg.is_call else 'put'}:{leg.strike}")
    return replace(european, name=f"american-{european.name}", early=(leg._replace(quantity=1),))


def _premium(
    leg: EarlyExercise, chain: Chain, smile: Smile, spots: Array, weights: Array, cap: float
) -> float:
    """As a present value, under the law with these `weights` on `spots`.

    It does not lift the option above its `cap`.
    """
    forward, discount, strike = smile.forward, smile.discount, np.array([leg.strike])
    side = 1 if leg.strike >= forward else -1
    time_value = float(weights @ np.maximum(side * (spots - leg.strike), 0))
    vol = black.implied_total_vol(strike / forward, np.array([time_value / forward]))
    rate = -math.log(discount) / smile.maturity
    carry = Carry(*np.array([[smile.maturity], [forward], [rate], [0.0]]))
    premium = payouts_of(chain.payouts, chain.spot, chain.on_futures).premium(
        carry, np.zeros(1, np.intp), strike / forward, leg.is_call, np.fmax(vol, _LEAST_VOL)
    )
    gain = forward - leg.strike if leg.is_call else leg.strike - forward
    european = discount * (time_value + max(gain, 0))
    exercised_now = _exercise_value(leg, chain, smile) - european
    modelled = min(discount * forward * float(premium[0]), _most_premium(leg, chain, smile))
    modelled = max(modelled, exercised_now)
    return max(min(modelled, cap - european), 0)


def _exercise_value(leg: EarlyExercise, chain: Chain, smile: Smile) -> float:
    spot = smile.forward if chain.on_futures else chain.spot
    return max(spot - leg.strike if leg.is_call else leg.strike - spot, 0)


def _most_premium(leg: EarlyExercise, chain: Chain, smile: Smile) -> float:
    """A put gains at most the interest on its strike, and a call at most the dividends.

    A negative rate or yield is a gain to the other kind of option.
    """
    spot = smile.forward if chain.on_futures else chain.spot
    interest = leg.strike * (1 - smile.discount)
    dividends = spot - smile.discount * smile.forward
    gained, given_up = (dividends, interest) if leg.is_call else (interest, dividends)
    return max(gained, 0) + max(-given_up, 0)
