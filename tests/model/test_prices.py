from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rmot_lib import InputError, RoughHeston
from rmot_lib.model import black
from rmot_lib.model.heston.adams import adams_call
from rmot_lib.model.heston.parameters import PARAMETER_NAMES
from tests.model.references import EXAMPLE, heston_tail

STRIKES = np.exp(np.linspace(-0.7, 0.7, 15))
# Boyarchenko, de Innocentis and Levendorskii, arXiv:2508.15080, Tables 1 and 12.
PUBLISHED = RoughHeston(0.12, 0.0331, -0.681, 0.0392, 0.1, 0.3156)

models = st.builds(
    RoughHeston,
    st.floats(0.02, 0.5),
    st.floats(0.01, 1.5),
    st.floats(-0.95, 0.5),
    st.floats(0.01, 0.3),
    st.floats(0, 5),
    st.floats(0.01, 0.2),
)


def test_published_one_day_prices():
    expected = [2.4557955e-07, 0.000129117047, 0.0050111443104, 9.16277402e-05, 3.3118e-08]
    prices = PUBLISHED.otm_price([0.95, 0.975, 1, 1.025, 1.05], 1 / 252)
    assert_allclose(prices, expected, rtol=0, atol=1e-10)


def test_published_one_month_vols():
    expected = [0.228, 0.2226, 0.2173, 0.2123, 0.2075, 0.203, 0.1986, 0.1945]
    vols = PUBLISHED.implied_vol(np.linspace(0.8, 1.15, 8), 1 / 12)
    assert_allclose(vols, expected, rtol=0, atol=6e-5)


def test_the_prices_in_quantlibs_test_suite():
    expected = [
        [25.7624, 3.793313, 0.001586],
        [28.394103, 8.336634, 0.202295],
        [31.5206, 12.722717, 1.28582],
    ]
    maturities = np.array([[0.25], [1], [2]])
    strikes = np.array([0.75, 1, 1.3]) * np.exp(-0.03 * maturities)
    prices = RoughHeston(0.1, 0.4, -0.7, 0.04, 0.3, 0.04).call(strikes, maturities)
    assert_allclose(100 * prices, expected, rtol=0, atol=1e-5)


def test_lewiss_heston_prices():
    expected = [26.774758743999, 20.933349000597, 16.070154917029, 12.13221151671, 9.024913483458]
    strikes = np.linspace(0.8, 1.2, 5) * np.exp(0.01)
    prices = RoughHeston(0.5, 1, -0.5, 0.04, 4, 0.25).call(strikes, 1)
    assert_allclose(100 * np.exp(-0.02) * prices, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("hurst", "vol_of_vol", "rho", "maturity"),
    [
        (0.1, 0.3, -0.7, 0.5),
        (0.02, 1.5, -0.95, 2),
        (0.02, 1.5, 0.5, 2),
        (0.03, 0.6, -0.7, 1 / 12),
        (0.02, 1.5, -0.95, 1 / 52),
        (0.5, 1.5, -0.95, 2),
        (0.3, 0.05, 0.5, 1 / 52),
    ],
)
def test_agrees_with_adams_and_gauss_kronrod(hurst, vol_of_vol, rho, maturity):
    model = replace(EXAMPLE, hurst=hurst, vol_of_vol=vol_of_vol, rho=rho)
    strikes = np.exp(np.array([-0.5, -0.1, 0, 0.05, 0.5]) * np.sqrt(maturity))
    reference = adams_call(model, strikes, maturity, steps=150, tolerance=1e-8)
    assert_allclose(model.call(strikes, maturity), reference, rtol=0, atol=1e-7)


@pytest.mark.parametrize("maturity", [1 / 52, 0.25])
@pytest.mark.parametrize("vol_of_vol", [0.2, 1.0])
def test_deep_tails_keep_relative_accuracy(vol_of_vol, maturity):
    model = RoughHeston(0.5, vol_of_vol, -0.6, 0.06, 1.5, 0.05)
    points = [-0.7, -0.3, 0.3, 0.7]
    prices = [heston_tail(model, k, maturity) for k in points]
    assert min(prices) < 1e-6
    assert_allclose(model.otm_price(np.exp(points), maturity), prices, rtol=1e-3)
    density = heston_tail(model, 0.7, maturity, density=True)
    assert float(model.density(0.7, maturity)) == pytest.approx(density, rel=1e-3, abs=0)


@given(models, st.floats(1 / 52, 2))
def test_prices_are_free_of_arbitrage(model, maturity):
    near, far = model.otm_price(STRIKES, [[maturity], [1.1 * maturity]]).numpy()
    assert (near >= 0).all()
    assert (far >= near).all()
    slopes = np.diff(near + np.maximum(1 - STRIKES, 0)) / np.diff(STRIKES)
    assert (np.diff(np.r_[-1, slopes, 0]) > -1e-7).all()


def test_no_vol_of_vol_is_black():
    model = replace(EXAMPLE, vol_of_vol=0, theta=EXAMPLE.v0)
    assert_allclose(model.implied_vol(STRIKES, [[1 / 52], [1]]), model.v0**0.5, rtol=1e-5)


@pytest.mark.parametrize("model", [EXAMPLE, RoughHeston(0.04, 1.2, 0.3, 0.08, 2, 0.05)])
def test_jacobian_matches_finite_differences(model):
    strikes, maturities = STRIKES[3:-3], [[0.05], [1.5]]
    jacobian = model.jacobian(strikes, maturities)
    for column, name in enumerate(PARAMETER_NAMES):
        step = 1e-3 * abs(getattr(model, name))
        up, down = (replace(model, **{name: getattr(model, name) + h}) for h in (step, -step))
        slope = (up.call(strikes, maturities) - down.call(strikes, maturities)) / (2 * step)
        assert_allclose(jacobian[..., column], slope, rtol=0, atol=1e-4 * slope.abs().max())


def test_array_likes_broadcast_in_any_order():
    strikes, maturities = np.array([1.1, 0.9, 1.0, 0.9]), np.array([1.0, 0.1, 0.5, 1.0])
    alone = [float(EXAMPLE.put(k, t)) for k, t in zip(strikes, maturities, strict=True)]
    assert_allclose(EXAMPLE.put(torch.tensor(strikes), list(maturities)), alone, atol=1e-8)
    assert EXAMPLE.call(1, np.linspace(0.1, 1, 40)).diff().min() > 0
    assert EXAMPLE.call([], 1).shape == (0,)
    assert EXAMPLE.call([0, 0.75, 2], [1, 0, 0]).tolist() == [1, 0.25, 0]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: replace(EXAMPLE, hurst=0.7), "hurst must be in"),
        (lambda: replace(EXAMPLE, v0=float("nan")), "v0 must be positive"),
        (lambda: replace(EXAMPLE, rho="high"), "rho must be a number"),
        (lambda: EXAMPLE.call(-1, 1), "strikes must be"),
        (lambda: EXAMPLE.call(1, np.inf), "maturities must be finite"),
        (lambda: EXAMPLE.call([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: EXAMPLE.call(1, 1, device="abacus"), "unknown device"),
    ],
)
def test_bad_input_names_its_cause(action, message):
    with pytest.raises(InputError, match=message):
        action()


@given(st.floats(-2, 2), st.floats(0.08, 4))
def test_black_agrees_with_quantlib_and_inverts(log_strike, total_vol):
    strike = np.exp(log_strike)
    expected = ql.blackFormula(ql.Option.Call, strike, 1.0, total_vol)
    assert float(black.call(strike, total_vol)) == pytest.approx(expected, abs=1e-13)
    implied = black.implied_total_vol(strike, black.otm_price(strike, total_vol))
    assert float(implied) == pytest.approx(total_vol, rel=1e-10)


def test_an_impossible_price_has_no_implied_vol():
    assert black.implied_total_vol(0.9, [0, -1, 0.9]).isnan().all()
