"""The prior with jumps, against routes that share none of its code."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import integrate, optimize

from rmot_lib import InputError, RoughHeston
from rmot_lib.calibration import fisher_information
from rmot_lib.frtb.moves import simulate_moves
from rmot_lib.model import RoughJumps, black, expectation
from rmot_lib.model.fields import parameter_values, with_parameters
from rmot_lib.model.heston.adams import AdamsScheme
from rmot_lib.transport import GridPrior
from tests.model.references import heston_explosion_time

MODEL = RoughJumps(0.1, 0.3, -0.7, 0.03, 0.4, 0.2, 3.5, 0.1, 11.0, (0.1, 0.4), (0.7, 1.4))
CLASSICAL = replace(MODEL, hurst=0.5, vol_of_vol=0.8, kappa=2.0)
STRIKES = np.array([0.5, 0.8, 0.95, 1.0, 1.06, 1.25])
MATURITY, CLOCK = 0.6, 0.1 * 0.7 + 0.5 * 1.4


def jump_cumulants(model, p):
    """From each jump's own moment generating function, per unit of variance."""
    down, up = model.crash_rate, model.rally_rate
    crash = down / (down + p) - 1 + p / (down + 1)
    rally = up / (up - p) - 1 - p / (up - 1)
    return model.crash_share * crash * down * (down + 1) / 2, model.rally_share * rally * up * (
        up - 1
    ) / 2


def as_heston(model, p):
    """The constant and linear terms of the Riccati equation."""
    share = 1 - model.crash_share
    constant = share * p * (p - 1) / 2 + jump_cumulants(model, p)[0]
    return constant, model.rho * math.sqrt(share) * model.vol_of_vol * p - model.kappa


def classical_cumulant(model, p, time):
    """At H = ½ the equation has constant coefficients, and Heston's (1993) solution."""
    constant, linear = as_heston(model, p)
    square = model.vol_of_vol**2
    root = np.sqrt(linear**2 - 2 * square * constant + 0j)
    ratio, decay = (linear + root) / (linear - root), np.exp(-root * time)
    value = -(linear + root) * (1 - decay) / (1 - ratio * decay)
    mean = -(linear + root) * time - 2 * np.log((1 - ratio * decay) / (1 - ratio))
    return model.v0 * ((value + model.kappa * mean) / square + time * jump_cumulants(model, p)[1])


def lewis_calls(cumulant, strikes, top):
    u = np.sinh(np.linspace(0, np.arcsinh(top), 4001))
    terms = np.exp(cumulant(0.5 + 1j * u) - 1j * u * np.log(strikes)[:, None]).real / (u * u + 0.25)
    return 1 - np.sqrt(strikes) / np.pi * integrate.trapezoid(terms * np.hypot(1, u), np.arcsinh(u))


def test_with_no_jumps_and_no_knots_it_is_rough_heston():
    plain, heston = (
        RoughJumps(0.1, 0.3, -0.7, 0.03, 0.4),
        RoughHeston(0.1, 0.3, -0.7, 0.03, 0.4, 0.03),
    )
    assert_allclose(
        plain.otm_price(STRIKES, [[0.05], [1]]), heston.otm_price(STRIKES, [[0.05], [1]]), rtol=1e-4
    )
    assert plain.critical_moments(0.3) == pytest.approx(heston.critical_moments(0.3), rel=1e-6)


def test_at_one_half_it_has_hestons_closed_form():
    exact = lewis_calls(lambda p: classical_cumulant(CLASSICAL, p, CLOCK), STRIKES, 2000)
    assert_allclose(CLASSICAL.call(STRIKES, MATURITY), exact, rtol=0, atol=2e-8)
    batch = replace(CLASSICAL, rho=torch.tensor([CLASSICAL.rho], dtype=torch.float64))
    assert_allclose(batch.call(STRIKES, MATURITY), exact, rtol=0, atol=1e-6)
    moments = np.array([-2.5, 0.3, 6.0])
    assert_allclose(
        CLASSICAL.cumulant(moments, MATURITY),
        classical_cumulant(CLASSICAL, moments, CLOCK).real,
        rtol=1e-6,
    )


def test_the_rough_cumulant_agrees_with_adams_steps():
    """Each moment is one of rough Heston's, with a vol-of-vol and a drift to match its terms."""
    for p in (0.5 + 7j, -1.5 + 2j, 3.0 + 20j):
        constant, linear = as_heston(MODEL, p)
        scale = constant / (p * (p - 1) / 2)
        stand_in = type("Terms", (), vars(MODEL) | {"alpha": 0.6, "theta": MODEL.v0})()
        stand_in.vol_of_vol = MODEL.vol_of_vol * np.sqrt(scale)
        stand_in.rho = (linear + MODEL.kappa) / (stand_in.vol_of_vol * p)
        rough = scale * AdamsScheme(stand_in, CLOCK, 300).cumulant(np.array([p]))[0]
        expected = rough + MODEL.v0 * CLOCK * jump_cumulants(MODEL, p)[1]
        assert complex(MODEL.cumulant(p, MATURITY)) == pytest.approx(expected, rel=2e-4)


def test_the_left_tail_explodes_before_the_crashes_pole_and_the_right_at_the_rallies():
    def explosion_time(p):
        constant, linear = as_heston(CLASSICAL, p)
        sigma = CLASSICAL.vol_of_vol * math.sqrt(2 * constant / (p * (p - 1)))
        same = RoughHeston(0.5, sigma, (linear + 2.0) / (sigma * p), 0.03, 2.0, 0.03)
        return heston_explosion_time(same, p)

    lowest = optimize.brentq(lambda p: 1 / explosion_time(p) - 1 / CLOCK, -3.4999, -0.1)
    assert CLASSICAL.critical_moments(MATURITY) == pytest.approx((lowest, 11.0), rel=1e-5)


def test_far_tails_keep_their_relative_accuracy():
    for log_strike, shift in ((-3.0, -2.7), (1.5, 10.0)):
        p = shift + 1j * np.linspace(0, 1500, 150_001)
        exponent = classical_cumulant(CLASSICAL, p, CLOCK) - (p - 1) * log_strike
        exact = integrate.trapezoid((np.exp(exponent) / (p * (p - 1))).real, p.imag) / np.pi
        assert exact < 1e-6
        found = CLASSICAL.otm_price(math.exp(log_strike), MATURITY)
        assert float(found) == pytest.approx(exact, rel=1e-3, abs=0)


@pytest.mark.parametrize("maturity", [2 / 365, MATURITY])
def test_the_density_has_the_forward_and_the_log_contract_of_the_curve(maturity):
    nodes, log_weights = GridPrior(MODEL, maturity).discretise([])
    times = np.linspace(0, maturity, 601)
    curve = MODEL.forward_variance((times[1:] + times[:-1]) / 2).numpy() @ np.diff(times)
    assert np.exp(log_weights) @ nodes == pytest.approx(1, abs=1e-6)
    assert -2 * np.exp(log_weights) @ np.log(nodes) == pytest.approx(curve, rel=1e-3)


def test_the_jacobian_and_the_information_match_differences():
    maturities, columns = [[0.05], [MATURITY]], []
    for name, value in parameter_values(MODEL).items():
        up, down = (with_parameters(MODEL, {name: value * (1 + h)}) for h in (1e-3, -1e-3))
        change = up.implied_vol(STRIKES, maturities) - down.implied_vol(STRIKES, maturities)
        columns.append(change.numpy() / (2e-3 * value))
    slopes, roots = np.stack(columns, axis=-1), np.sqrt(maturities)
    vegas = (
        black.vega(STRIKES, MODEL.implied_vol(STRIKES, maturities).numpy() * roots).numpy() * roots
    )
    by_vol = MODEL.jacobian(STRIKES, maturities).numpy() / vegas[..., None]
    assert (np.abs(by_vol - slopes).max((0, 1)) < 2e-3 * np.abs(slopes).max((0, 1))).all()
    flat = slopes.reshape(-1, len(columns)) / 0.002
    fisher = fisher_information(MODEL, STRIKES, maturities, 0.002)
    assert_allclose(fisher.matrix.diagonal(), np.square(flat).sum(0), rtol=5e-3)


def test_paths_reprice_the_fourier_prices_at_two_dates():
    def payoffs(chunk):
        sides = chunk.spots.new_tensor(np.where(STRIKES >= 1, 1, -1))
        return (sides * (chunk.spots[..., None] - chunk.spots.new_tensor(STRIKES))).relu()

    found = expectation(payoffs, MODEL, [0.2, MATURITY], paths=80_000, steps=32, device="cpu")
    exact = MODEL.otm_price(STRIKES, [[0.2], [MATURITY]])
    assert ((found.value - exact).abs() < 5 * found.std_error).all()


def test_a_days_moves_have_mean_one_and_hold_the_crashes():
    moves = simulate_moves(MODEL, 0.08, 0.3, 40_000)
    put = np.maximum(0.8 - moves.forwards, 0)
    for sample, mean in ((moves.forwards, 1), (moves.variances, 1), (put, MODEL.put(0.8, 0.08))):
        assert abs(sample.mean() - float(mean)) < 5 * sample.std() / 200


@pytest.mark.parametrize("seed", range(6))
def test_prices_are_free_of_arbitrage_however_the_curve_falls(seed):
    random = np.random.default_rng(seed)
    core = random.uniform(
        [0.02, 0.1, -0.95, 0.01, 0, 0, 1, 0, 3], [0.5, 1, 0.5, 0.2, 3, 0.7, 20, 1, 50]
    )
    model = RoughJumps(*core, knots=(0.05, 0.06, 0.5), speed=(1.0, 30.0, 0.05))
    strikes = np.exp(np.linspace(-0.7, 0.5, 25))
    prices = model.call(strikes, [[0.04], [0.06], [0.07], [0.5]]).numpy()
    assert (np.diff(prices, axis=0) > -1e-9).all()
    assert (np.diff(np.diff(prices) / np.diff(strikes)) > -1e-7).all()
    batch = replace(model, hurst=torch.tensor([model.hurst], dtype=torch.float64))
    assert_allclose(batch.call(strikes, [[0.04], [0.06], [0.07], [0.5]]), prices, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"crash_share": 1.0}, "crash_share must be in"),
        ({"rally_rate": 1.0}, "rally_rate must be above 1"),
        ({"knots": (0.4, 0.1)}, "knots must be increasing"),
        ({"speed": (1.0,)}, "one speed for each"),
        ({"speed": (1.0, 0.0)}, "speed must be positive"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(InputError, match=message):
        replace(MODEL, **change)
