import numpy as np
import pytest
from scipy.stats import norm

from rmot_lib.market import black


@pytest.mark.parametrize("start", [None, 1e-3, 0.9, 1.1, 30.0, np.nan])
def test_implied_vols_invert_the_textbook_formula_from_any_start(start):
    random = np.random.default_rng(0)
    vols = np.exp(random.uniform(np.log(0.005), np.log(4), 2000))
    strikes = np.exp(vols * random.uniform(-6, 6, 2000))
    side, d1 = np.where(strikes >= 1, 1, -1), vols / 2 - np.log(strikes) / vols
    prices = side * (norm.cdf(side * d1) - strikes * norm.cdf(side * (d1 - vols)))
    found = black.implied_total_vol(strikes, prices, None if start is None else start * vols)
    np.testing.assert_allclose(found, vols, rtol=1e-9)


def test_a_price_that_no_vol_gives_has_none():
    prices = np.array([0.0, -0.1, 0.9, np.nan])
    assert np.isnan(black.implied_total_vol(np.full(4, 0.9), prices, np.full(4, 0.2))).all()
