import numpy as np
import pytest
from numpy.testing import assert_allclose

from rmot_lib.errors import ConvergenceError
from rmot_lib.market import read_quotes
from rmot_lib.paper.experiments import svi
from rmot_lib.pricing.holdout import inner_range

# Quotes that stop before the smile turns up, so that they leave the right wing open.
K = np.linspace(-0.14, 0.06, 15)
FAR = np.array([-0.4, 0.15])


def raw_svi(k):
    return 0.002 + 0.035 * (-0.57 * (k - 0.08) + np.hypot(k - 0.08, 0.07))


def noisy(seed):
    return np.sqrt(raw_svi(K)) * (1 + 1e-3 * np.random.default_rng(seed).normal(size=len(K)))


@pytest.mark.parametrize("seed", range(4))
def test_an_open_wing_stays_sensible_and_ignores_rounding(seed):
    fitted = svi.fit(K, noisy(seed))
    assert_allclose(np.sqrt(fitted(K)), np.sqrt(raw_svi(K)), rtol=5e-3)
    assert_allclose(np.sqrt(fitted(FAR)), np.sqrt(raw_svi(FAR)), rtol=0.5)
    assert_allclose(svi.fit(K, noisy(seed) * (1 + 1e-13 * K))(FAR), fitted(FAR), rtol=1e-4)


def test_wings_keep_to_lees_limit():
    fitted = svi.fit(K, np.sqrt(0.05 + 3 * abs(K)))
    assert (fitted(np.array([-1e4, 1e4])) / 1e4 < 2.001).all()


def test_a_fit_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(svi, "_MOST_EVALUATIONS", 2)
    with pytest.raises(ConvergenceError, match="SVI"):
        svi.fit(K, noisy(0))


def test_real_smiles_are_fitted_to_a_fraction_of_a_vol_point(shared):
    table = read_quotes(shared / "market" / "2026-07-10" / "IWM.json")
    smiles = [smile for smile in table.clean(strikes=inner_range(table)).smiles if len(smile) > 9]
    for smile in smiles[-4:]:
        k = np.log(smile.moneyness)
        fitted = svi.fit(k, smile.implied_vols * smile.maturity**0.5)
        assert np.std(np.sqrt(fitted(k) / smile.maturity) - smile.implied_vols) < 0.005
