import datetime as dt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import rmot_lib
from rmot_lib import InputError
from rmot_lib.pricing.request import read_date
from tests.pricing.surface.chains import (
    CARRY,
    RATE,
    SPOT,
    TODAY,
    VOL,
    check_no_arbitrage,
    ragged_chain,
)


@pytest.mark.parametrize(("days", "within"), [(56, 2e-4), (84, 2e-3), (14, 2e-2)])
def test_black_quotes_give_the_lognormal_law_at_and_between_expiries(flat, days, within):
    day, years = TODAY + dt.timedelta(days), days / 365
    forward, total = SPOT * np.exp(CARRY * years), VOL * np.sqrt(years)
    law = stats.lognorm(total, scale=forward * np.exp(-(total**2) / 2))
    levels = np.array([0.1, 0.3, 0.5, 0.9])
    spots = law.ppf(levels)
    assert flat.smile(day).forward == pytest.approx(forward)
    assert flat.smile(day).discount == pytest.approx(np.exp(-RATE * years))
    assert flat.implied_vol(day, spots) == pytest.approx(VOL, abs=within / 2)
    assert flat.cdf(day, spots) == pytest.approx(levels, abs=within)
    assert flat.quantile(day, levels) == pytest.approx(spots, rel=within)
    assert flat.density(day, spots) == pytest.approx(law.pdf(spots), rel=max(0.02, 8 * within))


@pytest.mark.parametrize("day", ["5d", "21d", "24d", "40d"])
def test_the_density_integrates_to_one_the_forward_and_the_prices(ragged, day):
    smile = ragged.smile(day)
    spots = smile.forward * np.exp(0.1 * np.sinh(np.linspace(-4, 3.5, 40_001)))
    density = ragged.density(day, spots)
    assert integrate.simpson(density, x=spots) == pytest.approx(1, abs=2e-4)
    assert integrate.simpson(density * spots, x=spots) == pytest.approx(smile.forward, rel=2e-4)
    put = smile.discount * integrate.simpson(density * np.maximum(245 - spots, 0), x=spots)
    assert ragged.price(day, "put:245") == pytest.approx(put, rel=5e-4)
    levels = [1e-6, 0.2, 0.999]
    assert ragged.cdf(day, ragged.quantile(day, levels)) == pytest.approx(levels, rel=1e-3)


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_crossed_quotes_give_a_surface_free_of_arbitrage(seed):
    unlisted = [TODAY + dt.timedelta(days) for days in (1, 9, 22, 23, 59)]
    check_no_arbitrage(rmot_lib.fit(ragged_chain(seed), "paper"), unlisted)


def test_answers_do_not_depend_on_the_order_of_the_questions(ragged):
    days, strikes = ["5d", "21d", "40d", "60d"], [150, 240, 330]
    forwards = [ragged.implied_vol(day, strikes) for day in days]
    other = rmot_lib.fit(ragged_chain(0))
    backwards = [other.implied_vol(day, strikes) for day in reversed(days)]
    assert np.array(forwards) == pytest.approx(np.array(backwards[::-1]), rel=1e-9)


def test_each_root_has_its_own_law(ragged):
    assert ragged.smile("24d").root == "SYN"
    assert ragged.price("24d", "call:250", root="syna") < ragged.price("24d", "call:250")


@pytest.mark.parametrize(
    "text",
    ["2030-03-15", "15 Mar 2030", "March 15, 2030", "3/15/2030", "15.03.2030", "20300315", "10w"],
)
def test_dates_are_read_as_people_write_them(text):
    assert read_date(text, TODAY) == dt.date(2030, 3, 15)


@pytest.mark.parametrize(
    ("day", "message"),
    [
        ("2030-04-27", "after the last expiry of SYN, 2030-04-26"),
        ("2030-01-04", "not after the quotes"),
        ("02/03/2030", "could be 2030-02-03 or 2030-03-02"),
        ("March 2030", "not a date"),
        (0.25, "not a date"),
    ],
)
def test_a_date_that_has_no_answer_is_refused_with_the_reason(flat, day, message):
    with pytest.raises(InputError, match=message):
        flat.implied_vol(day, 250)


def test_results_have_the_shape_of_their_arguments(flat):
    assert isinstance(flat.implied_vol("4w", 250), float)
    assert flat.density("5w", np.full((2, 3), 250)).shape == (2, 3)
    assert flat.cdf("5w", [-1, 0, np.inf]).tolist() == [0, 0, 1]


@pytest.mark.parametrize("name", ["SPY", "JNJ"])
def test_real_chains_give_surfaces_free_of_arbitrage(shared, name):
    surface = rmot_lib.fit(shared / "market" / "2026-07-10" / f"{name}.json")
    check_no_arbitrage(surface, [dt.date(2026, 7, 12), dt.date(2026, 10, 22)])
