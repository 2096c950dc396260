import datetime as dt

import numpy as np
import pytest

from rmot_lib.calibration.quotes import FlatQuotes
from rmot_lib.market import Smile
from rmot_lib.model import black


@pytest.mark.parametrize("maturity", [0.04, 2.0])
def test_a_spread_of_one_vol_point_is_read_as_one_vol_point(maturity):
    strikes = np.exp(0.2 * np.sqrt(maturity) * np.linspace(-1.5, 1.5, 7))
    bids, asks = (black.otm_price(strikes, v * np.sqrt(maturity)).numpy() for v in (0.195, 0.205))
    smile = Smile(
        expiry=dt.date(2030, 1, 1),
        maturity=maturity,
        forward=1,
        strikes=strikes,
        bids=bids,
        asks=asks,
    )
    assert FlatQuotes.of([smile]).quote_noise("vol") == pytest.approx(0.01 / 12**0.5, rel=0.01)
