"""Models other than rough Heston go through every job, and meet closed forms."""

import datetime as dt
import math
from dataclasses import astuple, dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rmot_lib import InputError, RoughHeston, calibrate, path_bounds, price_bounds
from rmot_lib.basket import joint_bounds, joint_measure
from rmot_lib.calibration import fisher_information
from rmot_lib.errors import RmotWarning
from rmot_lib.market import Chain, Smile
from rmot_lib.model import FourierModel, expectation, simulate
from rmot_lib.model.fields import parameter_values
from rmot_lib.model.jumps.lognormal import JumpModel
from rmot_lib.transport import divergence_bounds, tilt
from tests.model.own_models import BlackScholes, Merton, lognormal_otm, merton_otm
from tests.model.references import EXAMPLE
from tests.mps_checks import mps_rules, stray_tensors

pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
MERTON = Merton(0.16, 1.3, -0.12, 0.09)
TODAY, FORWARD, DISCOUNT = dt.date(2030, 1, 7), 80.0, 0.97


def quoted(prices, maturity, count=9, spread=1e-4):
    moneyness = np.exp(np.sqrt(maturity) * np.linspace(-0.45, 0.25, count))
    mids = prices(moneyness, maturity)
    return Smile(
        expiry=TODAY + dt.timedelta(round(365 * maturity)),
        maturity=maturity,
        forward=FORWARD,
        discount=DISCOUNT,
        strikes=FORWARD * moneyness,
        bids=mids * (1 - spread),
        asks=mids * (1 + spread),
    )


def chain_of(prices, **options):
    smiles = tuple(quoted(prices, maturity, **options) for maturity in (0.1, 0.25, 0.5))
    return Chain(underlying="ABC", quote_date=TODAY, spot=FORWARD, smiles=smiles, synthetic=True)


def merton_prices(strikes, maturity):
    return merton_otm(MERTON, strikes, maturity)


def flat_prices(vol):
    return lambda strikes, maturity: lognormal_otm(strikes, vol * math.sqrt(maturity))


@pytest.mark.parametrize("seed", range(20))
def test_fourier_prices_match_mertons_series_far_into_the_tails(seed):
    ends = [0.05, 0.05, -0.3, 0.03, -4], [0.6, 8, 0.1, 0.4, 0.7]
    *parameters, log_maturity = np.random.default_rng(seed).uniform(*ends)
    model, maturity = Merton(*parameters), math.exp(log_maturity)
    strikes = np.exp(np.linspace(-0.8, 0.5, 9))
    expected = merton_otm(model, strikes, maturity)
    assert_allclose(model.otm_price(strikes, maturity), expected, rtol=3e-3, atol=1e-200)
    assert_allclose(model.otm_price(strikes, maturity), expected, rtol=0, atol=1e-8)


def test_a_users_model_calibrates_and_bounds_its_own_far_price():
    chain = chain_of(merton_prices)
    start = Merton(0.2, 0.5, -0.05, 0.15)
    result = price_bounds(chain, chain.expiries[1], ["put:52", "call:100"], prior=start)
    assert_allclose(astuple(result.calibration.model), astuple(MERTON), rtol=1e-3)
    exact = FORWARD * DISCOUNT * merton_prices(np.array([52, 100]) / FORWARD, 0.25)
    frame = result.to_frame()
    assert_allclose(frame["price"], exact, rtol=2e-3)
    assert (frame["lower"] < exact).all()
    assert (exact < frame["upper"]).all()


def test_with_no_quotes_to_meet_a_chi_squared_bound_is_cauchy_schwarz():
    """Only the forward can hedge S², so the width is 2√(radius · the variance left over)."""
    variance, radius = 0.3**2 * 0.25, 1e-4
    smile = quoted(flat_prices(0.3), 0.25).select([])
    found = divergence_bounds(tilt(BlackScholes(0.3), smile), "power:2", radius=radius)
    m2, m3, m4 = (math.exp(variance * p * (p - 1) / 2) for p in (2, 3, 4))
    left_over = m4 - m2**2 - (m3 - m2) ** 2 / (m2 - 1)
    assert found.price == pytest.approx(DISCOUNT * m2, rel=1e-6)
    assert found.width == pytest.approx(2 * DISCOUNT * math.sqrt(radius * left_over), rel=1e-2)


def test_the_information_about_a_flat_vol_is_the_number_of_quotes_over_the_noise():
    fisher = fisher_information(BlackScholes(0.3), np.linspace(0.8, 1.2, 16), 0.5, noise=0.002)
    assert fisher.std_errors["vol"] == pytest.approx(0.002 / 4, rel=1e-5)


def test_the_jump_model_calibrates_and_tilts_to_mertons_prices():
    still = RoughHeston(0.3, 1e-3, 0.0, 0.04, 0.0, 0.04)
    held = {name: value for name, value in parameter_values(still).items() if name != "v0"}
    chain = chain_of(merton_prices)
    fit = calibrate(chain, prior=JumpModel(still, 1.0, -0.1, 0.1), fixed=held)
    found = [fit.params["v0"] ** 0.5, *(fit.params[n] for n in ("intensity", "mean", "sd"))]
    assert_allclose(found, astuple(MERTON), rtol=2e-3)
    far = divergence_bounds(tilt(fit.model, chain.smiles[1]), "put:52")
    exact = FORWARD * DISCOUNT * merton_prices([52 / FORWARD], 0.25)[0]
    assert far.price == pytest.approx(exact, rel=3e-3)
    assert far.lower < exact < far.upper


def test_the_jump_models_tilt_and_paths_agree_with_its_own_quadrature():
    model, strikes = JumpModel(EXAMPLE, 2.0, -0.08, 0.05), np.array([0.7, 0.9, 1.0, 1.12])
    exact = model.otm_price(strikes, 0.25)
    assert_allclose(
        tilt(model, quoted(model.otm_price, 0.25)).otm_prices(strikes), exact, rtol=1e-3
    )

    def payoffs(chunk):
        sides = chunk.spots.new_tensor([-1, -1, 1, 1])
        return (sides * (chunk.spots - chunk.spots.new_tensor(strikes))).relu()

    found = expectation(payoffs, model, 0.25, paths=60_000, steps=32, device="cpu")
    assert (abs(found.value.numpy() - exact) < 5 * found.std_error.numpy()).all()


@dataclass(frozen=True)
class Lognormal(RoughHeston):
    def cumulant(self, moments, maturity):
        return self.v0 * maturity * moments * (moments - 1) / 2


@dataclass(frozen=True)
class NormalDensity(RoughHeston):
    def density(self, log_moneyness, maturity):
        variance = self.v0 * maturity
        return stats.norm.pdf(log_moneyness, -variance / 2, math.sqrt(variance))


@pytest.mark.parametrize("kind", [Lognormal, NormalDensity])
def test_a_subclass_that_changes_the_law_is_not_taken_for_rough_heston(kind):
    model, prices = kind(*astuple(EXAMPLE)), flat_prices(EXAMPLE.v0**0.5)
    measure = tilt(model, quoted(prices, 0.25, count=3, spread=0.01))
    assert measure.kl < 1e-6
    assert_allclose(measure.otm_prices([0.75]), prices(np.array([0.75]), 0.25), rtol=1e-2)
    with pytest.raises(InputError, match="log_spots"):
        simulate(model, 0.25, device="cpu")


@dataclass(frozen=True)
class WithCrashes(RoughHeston):
    def cumulant(self, moments, maturity):
        jumps = 4 / (4 + moments) - 1 + moments / 5
        return super().cumulant(moments, maturity).numpy() + 0.3 * maturity * jumps


def test_a_subclass_with_a_heavier_tail_than_it_inherits_gets_that_tail():
    model = WithCrashes(*astuple(EXAMPLE))
    measure = tilt(model, quoted(flat_prices(0.2), 0.25).select([]))
    inherited = EXAMPLE.critical_moments(0.25)
    assert measure.prior.critical_moments == pytest.approx((-4, inherited[1]), rel=1e-3)
    assert divergence_bounds(measure, "power:-2.5").upper == math.inf


def test_a_forward_start_call_on_a_users_paths_has_its_black_price():
    chain = chain_of(flat_prices(0.3), count=5, spread=0.002)
    result = path_bounds(
        chain,
        chain.expiries[:2],
        "forward-call:1",
        prior=BlackScholes(0.2),
        paths=8_000,
        device="cpu",
    )
    exact = FORWARD * DISCOUNT * lognormal_otm(np.array(1.0), 0.3 * math.sqrt(0.15))
    assert abs(result.rmot[0].price - exact) < 5 * result.rmot[0].price_error


def test_a_spread_of_a_users_assets_has_margrabes_price():
    marginals = {
        name: tilt(BlackScholes(vol), quoted(flat_prices(vol), 0.25, count=3, spread=0.01))
        for name, vol in {"A": 0.25, "B": 0.35}.items()
    }
    found = joint_bounds(joint_measure(marginals, 0.6, paths=8_000, device="cpu"), "spread:0")
    deviation = math.sqrt((0.25**2 + 0.35**2 - 2 * 0.6 * 0.25 * 0.35) * 0.25)
    exact = DISCOUNT * lognormal_otm(np.array(1.0), deviation)
    assert abs(found.price - exact) < 5 * found.price_error


def test_models_of_different_kinds_simulate_together_under_mps_rules():
    models = [BlackScholes(0.2), BlackScholes(0.3), JumpModel(EXAMPLE, 2.0, -0.08, 0.05)]
    with mps_rules(host_elements=1_000):
        spots = simulate(models, 0.25, paths=4_000, steps=4, correlation=0.7, device="cpu").spots
    with stray_tensors():
        simulate(models, 0.25, paths=10, steps=4, correlation=0.7, device="cpu")
    correlation = np.corrcoef(spots[:, 0].log().numpy().T)[0, 1]
    assert correlation == pytest.approx(0.7, abs=5 * (1 - 0.7**2) / math.sqrt(4_000))


@dataclass(frozen=True)
class Drifting(BlackScholes):
    def cumulant(self, moments, maturity):
        return self.vol**2 * maturity * moments**2 / 2


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (Drifting(0.2), "must be 0 at p = 1"),
        (object(), "needs the methods cumulant"),
        (Merton, "not its class"),
        ("merton", "Unknown prior"),
    ],
)
def test_what_is_not_a_model_is_refused_with_the_reason(prior, message):
    with pytest.raises(InputError, match=message):
        calibrate(chain_of(merton_prices), prior=prior)


@dataclass(frozen=True)
class Kou(FourierModel):
    left_end: float
    offset: float = 0.0

    def cumulant(self, moments, maturity):
        def growth(p):
            return (0.15 * p) ** 2 / 2 + 0.3 * 25 / (25 - p) + 0.7 * 6 / (6 + p) - 1

        return maturity * (growth(moments) - moments * growth(1)) + self.offset * (moments - 1)

    def critical_moments(self, maturity):
        return self.left_end, 25


def test_mistakes_in_a_users_model_are_named():
    assert Kou(-6).call(1.0, 0.25).item() == pytest.approx(Kou(-3).call(1.0, 0.25).item())
    with pytest.raises(InputError, match=r"stops being convex near p = -[56]"):
        Kou(-25).call(1.0, 0.25)
    with pytest.raises(InputError, match="0 at p = 0"):
        Kou(-6, offset=0.02).call(1.0, 0.25)

    class Misspelt(BlackScholes):
        limits = {"volatility": (0.1, 1)}  # noqa: RUF012

    with pytest.raises(InputError, match="limits names volatility"):
        calibrate(chain_of(flat_prices(0.3)), prior=Misspelt(0.2))
    with pytest.raises(InputError, match="not both"):
        calibrate(chain_of(flat_prices(0.3)), prior="jumps", start=EXAMPLE)
    with pytest.raises(InputError, match="give a radius"):
        path_bounds(chain_of(flat_prices(0.3)), ["2030-02-12"] * 2, "variance", coverage=0.99)


def test_paths_that_drift_are_reported():
    class Drifting(BlackScholes):
        def log_spots(self, times, normals):
            return super().log_spots(times, normals) + 0.08

    with pytest.warns(RmotWarning, match="must average 1"):
        simulate(Drifting(0.2), [0.5], paths=4000, device="cpu")
