"""Which closes a historical correlation uses, and how wide its interval is."""

import numpy as np
import pandas as pd
import pytest

from rmot_lib.basket import historical_correlation


def normal_closes(rho, days):
    returns = np.random.default_rng(0).multivariate_normal(
        [0, 0], [[1, rho], [rho, 1]], days, method="cholesky"
    )
    index = pd.bdate_range(end="2024-12-31", periods=days)
    return pd.DataFrame(np.exp(0.01 * returns.cumsum(0)), index, ["A", "B"])


def test_years_are_calendar_years():
    found = historical_correlation(normal_closes(0.5, 1_500), until="2024-12-18", years=4)
    assert found.source == "daily closes from 2020-12-18 to 2024-12-18"


def test_normal_returns_get_the_textbook_interval():
    found = historical_correlation(normal_closes(0.8, 20_000), years=100)
    reach = 1.96 * (1 - 0.8**2) / np.sqrt(20_000)
    assert (found.upper - found.lower)[0, 1] / 2 == pytest.approx(reach, rel=0.15)
