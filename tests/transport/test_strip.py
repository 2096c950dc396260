from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rmot_lib import InputError, calibrate, load_chain
from rmot_lib.market import repair_arbitrage
from rmot_lib.transport import Payoff, divergence_bounds, strip_bounds, tilt
from rmot_lib.transport.classical import classical_strip
from rmot_lib.transport.constraints import instruments, price_limits
from tests.smiles import TRUTH, smile_of

SMILE = replace(
    smile_of(replace(TRUTH, vol_of_vol=0.4), span=(-0.3, 0.15), count=60, spread=0.02, forward=80),
    discount=0.97,
)


def test_a_strip_gives_each_payoff_its_own_bounds_at_its_own_radius():
    measure = tilt(TRUTH, SMILE)
    payoffs = ["put:45", "put:48", "put:51", "put:54", "put:77", "call:96", "call:99", "log"]
    radii = [0.5, 0.001, 0, 0.02, 0.02, 0.1, 0.3, 0.01]
    strip = strip_bounds(measure, payoffs, radius=radii)
    for found, payoff, radius in zip(strip, payoffs, radii, strict=True):
        alone = divergence_bounds(measure, payoff, radius=radius)
        assert found.converged
        ends = pytest.approx((alone.lower, alone.upper), rel=2e-4, abs=1e-7)
        assert (found.lower, found.upper) == ends
    with pytest.raises(InputError, match="one for each payoff"):
        strip_bounds(measure, payoffs, radius=[0.1, 0.2])


@given(
    seed=st.integers(0, 1000),
    span=st.sampled_from([(-0.3, 0.15), (-0.3, -0.05), (0.02, 0.2)]),
    count=st.integers(1, 25),
)
def test_the_hull_agrees_with_the_linear_programme_and_proves_its_bounds(seed, span, count):
    random = np.random.default_rng(seed)
    smile = replace(smile_of(span=span, count=count, forward=80), discount=0.97)
    noise = random.uniform(-0.02, 0.2, (2, count))
    bids = smile.bids * (1 - noise[0])
    smile = replace(smile, bids=bids, asks=np.maximum(bids, smile.asks * (1 + noise[1])))
    smile = repair_arbitrage(smile).smile
    strike = random.choice([random.uniform(40, 120), random.choice(smile.strikes)])
    payoff = Payoff.of(f"{random.choice(['call', 'put', 'straddle'])}:{strike}")
    if random.random() < 0.3:
        payoff = Payoff("covered", lambda spots, _: np.minimum(spots, strike), (strike,))
    # A second break hides the payoff's form, and sends it to the programme.
    ours, programme = classical_strip(smile, [payoff, replace(payoff, breaks=(strike, 1.0))])
    assert (ours.lower, ours.upper) == pytest.approx((programme.lower, programme.upper), abs=1e-7)

    spots = np.concatenate([[0, strike, 1e4], smile.strikes])
    bids, asks = price_limits(smile)
    for side, bound in ((-1, ours.low), (1, ours.high)):
        assert (side * (bound.hedge.payoff(spots) - payoff(spots, 80)) > -1e-9).all()
        assert abs(bound.gap) < 1e-9
        prices = bound.weights @ instruments(smile, bound.spots / 80)
        prices[1:] -= prices[1] * np.append(1, smile.is_call)  # what escapes pays every call
        assert ((bids - 1e-11 < prices) & (prices < asks + 1e-11)).all()


@pytest.mark.filterwarnings("ignore::rmot_lib.RmotWarning")
def test_every_expiry_of_a_real_chain_converges_inside_its_classical_bounds(shared):
    chain = load_chain(shared / "market/2026-07-10/SPY.json")
    model = calibrate(chain).model
    for smile in chain.smiles[::4]:
        measure = tilt(model, smile)
        strikes = np.linspace(0.9 * smile.strikes[0], 1.05 * smile.strikes[-1], 5)
        payoffs = [f"put:{strike}" for strike in strikes]
        outers = classical_strip(measure.smile, payoffs)
        for inner, outer in zip(strip_bounds(measure, payoffs), outers, strict=True):
            assert inner.converged
            assert outer.lower - 1e-6 <= inner.lower <= inner.upper <= outer.upper + 1e-6
