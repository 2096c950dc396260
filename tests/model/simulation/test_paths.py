from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from rmot_lib.errors import InputError
from rmot_lib.model import RoughHeston
from rmot_lib.model.simulation import expectation, simulate, simulate_chunks
from rmot_lib.model.simulation.scheme import time_grid
from tests.mps_checks import mps_rules, needs_mps, stray_tensors

MODEL = RoughHeston(hurst=0.1, vol_of_vol=0.4, rho=-0.7, v0=0.04, kappa=0.3, theta=0.04)
WILD = RoughHeston(hurst=0.02, vol_of_vol=1.5, rho=-0.9, v0=0.02, kappa=2.0, theta=0.06)
CLASSICAL = RoughHeston(hurst=0.5, vol_of_vol=1.0, rho=-0.5, v0=0.04, kappa=4.0, theta=0.25)
UPWARD = RoughHeston(hurst=0.07, vol_of_vol=0.3, rho=0.3, v0=0.05, kappa=1.0, theta=0.03)
STRIKES = np.array([0.8, 0.95, 1.0, 1.05])


def calls(chunk):
    return (chunk.spots[..., None] - chunk.spots.new_tensor(STRIKES)).relu()


def assert_within_error(estimate, exact):
    assert ((estimate.value - exact).abs() / estimate.std_error).max() < 5


@pytest.mark.parametrize("model", [MODEL, WILD, CLASSICAL, UPWARD])
def test_prices_match_fourier_at_uneven_dates(model):
    dates = np.array([0.03, 0.21, 0.5])
    estimate = expectation(calls, model, dates, paths=150_000, steps=40)
    exact = model.call(STRIKES, dates[:, None])
    assert_within_error(estimate, exact)


def test_each_marginal_of_a_joint_run_matches_fourier():
    models = [MODEL, WILD, UPWARD]
    estimate = expectation(
        calls, models, 0.25, paths=100_000, steps=20, correlation=0.8, variance_correlation=-0.3
    )
    assert_within_error(estimate, torch.stack([model.call(STRIKES, 0.25) for model in models]))


@pytest.mark.parametrize("model", [WILD, UPWARD])
def test_the_spot_is_a_martingale_even_on_two_steps(model):
    def gains(chunk):
        early, late = chunk.spots.T
        return torch.stack(
            (early - 1, (late - early) * (early > 1), (late - early) * (early < 1)), 1
        )

    assert_within_error(expectation(gains, model, [0.25, 0.5], paths=1_000_000, steps=1), 0)


def test_variance_has_the_forward_variance_as_its_mean():
    model = replace(MODEL, kappa=3.0, theta=0.1)
    estimate = expectation(
        lambda chunk: torch.cat((chunk.variances, chunk.integrated_variances), 1),
        model,
        0.5,
        steps=50,
        paths=60_000,
        variance=True,
    )
    curve = model.forward_variance((np.arange(500) + 0.5) / 1000)
    assert_within_error(estimate, torch.stack((curve[-10:].mean(), curve.mean() * 0.5)))


def test_realised_correlation_is_what_was_asked_when_volatility_is_steady():
    asked = np.array([[1, 0.8, -0.5], [0.8, 1, -0.1], [-0.5, -0.1, 1]])
    models = [replace(model, vol_of_vol=1e-3, kappa=0.0) for model in (MODEL, WILD, UPWARD)]
    returns = simulate(models, 0.25, correlation=asked, steps=5, paths=100_000).spots[:, 0].log()
    assert torch.corrcoef(returns.T).cpu().numpy() == pytest.approx(asked, abs=0.012)


def test_twins_move_as_one_only_if_their_variance_drivers_do():
    def gap(**correlations):
        spots = simulate([MODEL, MODEL], 0.25, paths=500, steps=10, **correlations).spots
        return (spots[..., 0] - spots[..., 1]).abs().mean()

    assert gap(correlation=1) < 1e-5
    assert gap(correlation=1, variance_correlation=0) > 0.01


@given(
    st.builds(
        RoughHeston,
        hurst=st.floats(0.02, 0.5),
        vol_of_vol=st.floats(0.01, 3),
        rho=st.floats(-0.999, 0.2),
        v0=st.floats(1e-4, 1),
        kappa=st.floats(0, 20),
        theta=st.floats(1e-4, 1),
    ),
    st.lists(st.integers(1, 730), min_size=1, max_size=5, unique=True),
)
def test_variance_is_never_negative_and_spots_are_finite(model, days):
    paths = simulate(model, np.sort(days) / 365, paths=200, steps=16, variance=True)
    assert paths.variances.min() >= 0
    assert (paths.integrated_variances.diff(dim=1) >= 0).all()
    assert paths.spots.isfinite().all()


def test_the_grid_holds_every_date_and_refines_early_ones():
    dates = np.array([1 / 365, 0.3, 1.0])
    times, stops = time_grid(dates, 100)
    assert (times[stops] == dates).all()
    assert np.diff(times).max() <= 0.01 + 1e-12
    assert stops[0] == 25
    assert len(time_grid(np.array([0.7]), 100)[0]) == 101


def test_chunks_join_into_the_seeded_whole_and_leave_the_global_stream_alone():
    options = {"paths": 20_000, "steps": 4, "correlation": 0.5, "device": "cpu"}
    state = torch.get_rng_state()
    whole = simulate([MODEL, WILD], [0.1, 0.2], **options).spots
    chunks = [chunk.spots for chunk in simulate_chunks([MODEL, WILD], [0.1, 0.2], **options)]
    assert len(chunks) > 1
    assert torch.equal(whole, torch.cat(chunks))
    assert not torch.equal(whole, simulate([MODEL, WILD], [0.1, 0.2], seed=1, **options).spots)
    assert torch.equal(state, torch.get_rng_state())
    estimate = expectation(lambda chunk: chunk.spots, [MODEL, WILD], [0.1, 0.2], **options)
    torch.testing.assert_close(estimate.value, whole.double().mean(0))
    torch.testing.assert_close(estimate.std_error, whole.double().std(0) / 20_000**0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dates": [0.5, 0.25]}, "increasing"),
        ({"dates": [0.0, 0.25]}, "positive"),
        ({"dates": float("nan")}, "finite"),
        ({"dates": "2026-09-18"}, "years"),
        ({"dates": np.datetime64("2026-09-18")}, "years"),
        ({"paths": 0}, "paths"),
        ({"steps": 2.5}, "steps"),
        ({"seed": -1}, "seed"),
        ({"paths": 10**13}, "GB"),
        ({"steps": 10**12}, "GB"),
        ({"models": []}, "non-empty"),
        ({"models": [MODEL] * 201}, "at most 200"),
        ({"correlation": np.eye(2)}, "3 by 3"),
        ({"correlation": -0.9}, "semi-definite"),
        ({"variance_correlation": np.triu(np.ones((3, 3)))}, "symmetric"),
        ({"models": replace(UPWARD, rho=0.9, vol_of_vol=3.0), "steps": 1}, "more steps"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**({"models": [MODEL] * 3, "dates": 1.0} | changes))


@pytest.mark.parametrize("payoff", [lambda c: c.spots.mean(), lambda c: (c.spots - 1).log()])
def test_a_bad_payoff_is_refused(payoff):
    with pytest.raises(InputError, match="payoff"):
        expectation(payoff, MODEL, 0.25, paths=100, steps=2)


@pytest.mark.parametrize("check", [lambda: mps_rules(host_elements=16**2), stray_tensors])
def test_fit_for_mps(check):
    with check():
        paths = simulate(
            [MODEL, WILD], 0.25, paths=500, steps=15, correlation=0.5, variance=True, device="cpu"
        )
    assert paths.spots.dtype == torch.float32


@needs_mps
def test_mps_agrees_with_the_cpu():
    cpu, mps = (expectation(calls, MODEL, 0.25, device=name) for name in ("cpu", "mps"))
    assert ((cpu.value - mps.value).abs() < 4 * cpu.std_error.hypot(mps.std_error)).all()
