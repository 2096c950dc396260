import datetime as dt

import numpy as np
import pytest

from rmot_lib import RoughHeston
from rmot_lib.frtb.backtest.forecast import _Tomorrow, marked_price, marks
from rmot_lib.frtb.moves import simulate_moves
from rmot_lib.market import Chain, Smile

MODEL = RoughHeston(hurst=0.1, vol_of_vol=0.35, rho=-0.7, v0=0.03, kappa=1, theta=0.04)
MATURITY, STRIKES = 0.12, np.arange(85.0, 111)
PRICES = MODEL.otm_price(STRIKES / 100, MATURITY).numpy()
SMILE = Smile(
    expiry="2026-02-20", maturity=MATURITY, forward=100, strikes=STRIKES, bids=PRICES, asks=PRICES
)


@pytest.mark.parametrize(("kind", "strike"), [("put", 94), ("put", 101), ("call", 105)])
def test_tomorrows_price_is_on_average_todays(kind, strike):
    moves = simulate_moves(MODEL, 1 / 252, MATURITY - 1 / 252, paths=50_000)
    today = 100 * float(getattr(MODEL, kind)(strike / 100, MATURITY))
    prices = _Tomorrow(MODEL, SMILE, moves, np.array([strike / 100])).prices(kind, strike, today)
    error = prices.std() / len(prices) ** 0.5
    assert prices.std() > 0.15 * today
    assert prices.mean() == pytest.approx(today, abs=0.01 * today + 4 * error)


def test_a_contract_is_marked_across_the_forward_and_between_quotes():
    smile = SMILE.select(STRIKES != 94)
    chain = Chain(underlying="X", quote_date=dt.date(2026, 1, 7), spot=100, smiles=(smile,))
    (mark,) = marks(chain).values()
    for strike, tolerance in ((103, 1e-9), (94, 2e-3)):
        expected = 100 * float(MODEL.put(strike / 100, MATURITY))
        assert marked_price(mark, "put", strike) == pytest.approx(expected, rel=tolerance)
    assert 0 < marked_price(mark, "put", 80) < marked_price(mark, "put", 85)
