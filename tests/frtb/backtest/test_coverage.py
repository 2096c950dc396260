import math

import numpy as np
import pytest
from scipy import stats

from rmot_lib import InputError
from rmot_lib.frtb import traffic_light


def spaced(exceptions, days):
    series = np.zeros(days)
    series[5 : 5 + 10 * exceptions : 10] = 1
    return series


def test_zones_at_250_days_are_basels_table():
    zones = [traffic_light(spaced(count, 250)).zone for count in range(12)]
    assert zones == 5 * ["green"] + 5 * ["amber"] + 2 * ["red"]


def test_zones_follow_the_number_of_days():
    # Over 52 days, P(at most 1) = 0.904, P(at most 4) = 0.99982 and P(at most 5) = 0.99999.
    zones = [traffic_light(spaced(count, 52)).zone for count in range(6)]
    assert zones == 2 * ["green"] + 3 * ["amber"] + ["red"]
    assert traffic_light([False, False]).zone == "green"


def test_kupiec_accepts_his_published_range_for_255_days():
    accepted = [n for n in range(1, 12) if traffic_light(spaced(n, 255)).kupiec_p > 0.05]
    assert accepted == [1, 2, 3, 4, 5, 6]


def test_independence_is_the_g_test_of_the_transition_table():
    days = (np.random.default_rng(0).random(400) < 0.2).astype(int)
    table = stats.contingency.crosstab(days[:-1], days[1:]).count
    g_test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    light = traffic_light(days)
    assert light.independence_p == pytest.approx(g_test.pvalue)
    both = stats.chi2.isf(light.kupiec_p, 1) + g_test.statistic
    assert math.log(light.christoffersen_p) == pytest.approx(-both / 2)


def test_exceptions_either_side_of_a_gap_are_not_neighbours():
    quiet = [0] * 100
    assert traffic_light([*quiet, 1, 1, 1, *quiet]).independence_p < 0.001
    apart = traffic_light([*quiet, 1, math.nan, 1, math.nan, 1, *quiet])
    assert (apart.observations, apart.exceptions) == (203, 3)
    assert apart.independence_p > 0.05


def test_worst_year_finds_a_bad_stretch_in_a_long_run():
    light = traffic_light(np.concatenate([np.zeros(800), spaced(11, 250), np.zeros(800)]))
    assert (light.zone, light.worst_year) == ("green", 11)
    assert traffic_light(spaced(1, 249)).worst_year is None


@pytest.mark.parametrize("days", [[], [math.nan], [2], [[0, 1]]])
def test_refuses_what_is_not_a_series_of_outcomes(days):
    with pytest.raises(InputError, match="true or false"):
        traffic_light(days)


def test_flags_are_read_as_a_csv_holds_them():
    assert traffic_light(["True", "false", "", " 1 "]) == traffic_light([1, 0, float("nan"), 1])
    with pytest.raises(InputError, match="maybe"):
        traffic_light(["True", "maybe"])
