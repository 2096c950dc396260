from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from rmot_lib.basket.classical import comonotone_bound
from rmot_lib.frtb import Book, Position
from rmot_lib.frtb.capital.classical import attained_payment, least_payment
from rmot_lib.model import black
from rmot_lib.transport import Payoff, classical_bounds

STRIKES = np.arange(70.0, 141, 5)
PAIR = {"A": 0.6, "B": 0.4}


@pytest.fixture(scope="module")
def smiles(smile_of):
    vols = {"A": 0.1, "B": 0.15}
    return {
        t: smile_of(lambda k, v=v: black.otm_price(k, v), 0.25, STRIKES) for t, v in vols.items()
    }


def book_of(*rows):
    names = ("basket", "payoff", "strike", "notional")
    return Book([Position(expiry="2026-09-18", **dict(zip(names, r, strict=True))) for r in rows])


def exact_least_payment(book, smiles, chance):
    """Over every joint law of the two assets on a grid, split into the event and the rest."""
    axis = np.union1d([0, 0.5, 2, 10, 1000], np.arange(0.6, 1.51, 0.025).round(3))
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    limits = [optimize.LinearConstraint(np.kron(np.eye(2), np.ones(len(points))), 1, 1)]
    for spots, smile in zip(points.T, smiles.values(), strict=True):
        options = np.maximum(np.where(smile.is_call, 1, -1) * (spots[:, None] - smile.moneyness), 0)
        rows = np.kron([chance, 1 - chance], np.vstack([spots, options.T]))
        limits.append(optimize.LinearConstraint(rows, [1, *smile.bids], [1, *smile.asks]))
    pays = book.pays(points, list(smiles))
    return optimize.milp(np.append(pays, 0 * pays), constraints=limits).fun


def test_one_asset_agrees_with_the_single_asset_bound(smiles):
    book = book_of(({"A": 1}, "call", 1.02, 3), ({"A": 1}, "straddle", 0.93, -1))
    payoff = Payoff("book", lambda s, f: book.pays(s[:, None] / f, ["A"]), (93, 102))
    expected = classical_bounds(smiles["A"], payoff).lower
    assert least_payment(book, smiles, 1) == pytest.approx(expected, abs=1e-6)


def test_a_short_basket_call_costs_the_comonotone_bound(smiles):
    bound = comonotone_bound(list(smiles.values()), np.array([0.6, 0.4]), 1.05)
    found = -least_payment(book_of((PAIR, "call", 1.05, -1)), smiles, 1)
    assert bound - 1e-9 <= found <= 1.01 * bound


@pytest.mark.parametrize(
    ("rows", "slack"),
    [
        ([(PAIR, "put", 0.95, -1)], 0.03),
        ([(PAIR, "put", 0.95, -2), (PAIR, "put", 0.85, 2), (PAIR, "call", 1.1, -1)], 0.1),
        (
            [(PAIR, "put", 0.95, -1), ({"A": 1}, "put", 0.95, 0.6), ({"B": 1}, "call", 1.1, -1)],
            None,
        ),
    ],
)
def test_the_exact_worst_case_lies_in_the_bracket(smiles, rows, slack):
    book = book_of(*rows)
    exact = exact_least_payment(book, smiles, 0.025)
    bound, attained = least_payment(book, smiles, 0.025), attained_payment(book, smiles)
    assert bound - 1e-6 <= exact <= attained + 1e-3
    if slack:
        assert bound == pytest.approx(exact, rel=slack)


def test_the_search_finds_a_loss_in_both_tails(smiles):
    book = book_of(({"A": 1}, "straddle", 1.02, -1))
    exact = least_payment(book, smiles, 0.025)
    assert attained_payment(book, smiles) == pytest.approx(exact, rel=0.005)


def test_opposite_positions_net_to_nothing(smiles):
    (sold,) = book_of((PAIR, "straddle", 1, -5))
    book = Book([sold, replace(sold, notional=5, basket={"B": 4, "A": 6})])
    assert least_payment(book, smiles, 0.025) == pytest.approx(0, abs=1e-9)
