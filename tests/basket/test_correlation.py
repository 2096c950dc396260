import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rmot_lib.basket import Correlation, historical_correlation
from rmot_lib.basket.correlation import nearest_correlation
from rmot_lib.errors import InputError, RmotWarning


def closes(rho=0.6, days=700, seed=0):
    """Fat-tailed returns: Student's t with 6 degrees of freedom."""
    random = np.random.default_rng(seed)
    matrix = [[1, rho, 0], [rho, 1, 0], [0, 0, 1]]
    returns = random.multivariate_normal(np.zeros(3), matrix, days, method="cholesky")
    returns /= np.sqrt(random.chisquare(6, (days, 1)) / 6)
    index = pd.bdate_range(end="2024-12-31", periods=days)
    return pd.DataFrame(100 * np.exp(0.01 * returns.cumsum(0)), index, list("ABC"))


def test_agrees_with_pandas():
    frame = closes()
    assert historical_correlation(frame).matrix == pytest.approx(np.log(frame).diff().corr().values)


def test_intervals_cover_the_truth_despite_fat_tails():
    found = [historical_correlation(closes(seed=seed)[["A", "B"]]) for seed in range(200)]
    covered = np.mean([each.lower[0, 1] < 0.6 < each.upper[0, 1] for each in found])
    assert covered == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / len(found)) ** 0.5)


def test_a_gap_is_spanned_by_both_assets():
    frame = closes()[["A", "B"]].copy()
    frame["B"] = frame["A"].where(np.arange(len(frame)) % 3 > 0)
    assert historical_correlation(frame).matrix[0, 1] == pytest.approx(1, abs=1e-4)


def test_a_short_history_costs_only_its_own_pairs():
    frame = closes()
    whole = historical_correlation(frame)
    frame.iloc[:600, 2] = np.nan
    short = historical_correlation(frame)
    assert short.matrix[0, 1] == whole.matrix[0, 1]
    assert (short.upper - short.lower)[0, 2] > 1.5 * (whole.upper - whole.lower)[0, 2]


def test_nothing_after_the_quote_date_is_used():
    frame = closes()
    before = historical_correlation(frame, until="2024-06-28").matrix
    frame.loc["2024-07-01":, "A"] *= 5
    assert (historical_correlation(frame.iloc[::-1], until="2024-06-28").matrix == before).all()


def test_stale_closes_are_named():
    frame = closes()
    frame.iloc[-40:, 1] = np.nan
    with pytest.warns(RmotWarning, match="closes of B end"):
        historical_correlation(frame)


def test_nearest_matches_highams_example():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert found[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


@given(st.integers(2, 12), st.integers(0, 1000))
def test_any_symmetric_matrix_becomes_valid(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    found = nearest_correlation(upper + upper.T + np.eye(size))
    assert found.diagonal() == pytest.approx(1)
    assert np.linalg.eigvalsh(found)[0] > 0


def test_a_labelled_frame_is_read_by_name():
    frame = pd.DataFrame([[1, 0.2, 0.5], [0.2, 1, 0], [0.5, 0, 1]], list("ABC"), list("ABC"))
    assert Correlation.of(frame, ["C", "A"]).matrix[0, 1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: historical_correlation(closes(days=30)), "share 29 daily returns"),
        (lambda: historical_correlation(closes().assign(B=1.0)), "that vary"),
        (lambda: historical_correlation(closes().reset_index(drop=True)), "indexed by date"),
        (lambda: historical_correlation(closes(), years=0), "years"),
        (lambda: Correlation.of(-0.9, "ABC"), "positive semi-definite"),
        (lambda: Correlation.of(0.5, "AB").select("AZ"), "has no Z"),
        (lambda: Correlation.of(0.5, "AB").widened(-1), "margin"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_rounded_matrix_is_repaired_aloud():
    given = np.array([[1, 0.6, 0.8], [0.6, 1, 0.97], [0.8, 0.97, 1]])
    with pytest.warns(RmotWarning, match="moved by up to 0.007"):
        matrix = Correlation.of(given, "ABC").matrix
    assert np.linalg.eigvalsh(given)[0] < 0 < np.linalg.eigvalsh(matrix)[0]
    assert np.abs(matrix - given).max() == pytest.approx(0.008, abs=5e-4)  # by CVXPY
