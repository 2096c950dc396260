"""Each limit of the filters at its very edge, and small conventions, against values by hand."""

import datetime as dt

import numpy as np
import pytest

from rmot_lib import InputError
from rmot_lib.market import Filters, calendar, load_chain, read_closes
from tests.market.quote_sheets import EXPIRIES, TODAY, plain_sheet

JUNE = EXPIRIES[2]
FIRST, LAST = ((expiry - TODAY).days for expiry in (EXPIRIES[0], EXPIRIES[-1]))
pytestmark = pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")


def june_put(sheet, strike):
    return (sheet["strike"] == strike) & (sheet["type"] == "put") & (sheet["expiry"] == str(JUNE))


@pytest.mark.parametrize(("inside", "kept"), [(0, EXPIRIES), (1, EXPIRIES[1:-1])])
def test_an_expiry_exactly_at_a_limit_on_days_is_kept(inside, kept):
    filters = Filters(min_days=FIRST + inside, max_days=LAST - inside)
    assert load_chain(plain_sheet(), filters=filters).expiries == kept


def test_open_interest_exactly_at_the_limit_is_enough():
    sheet = plain_sheet()
    sheet.loc[june_put(sheet, 90), "open_interest"] = 10
    sheet.loc[june_put(sheet, 85), "open_interest"] = 9
    strikes = load_chain(sheet, filters="relaxed").smile(JUNE).strikes
    assert (90 in strikes, 85 in strikes) == (True, False)


def test_a_spread_is_a_share_of_the_mid_and_a_locked_quote_is_kept():
    sheet = plain_sheet()
    for strike, share in {90: 0.25, 85: 0.26, 80: 0.0}.items():
        mid = sheet.loc[june_put(sheet, strike), ["bid", "ask"]].to_numpy().mean()
        sheet.loc[june_put(sheet, strike), ["bid", "ask"]] = mid * (
            1 + np.array([-1, 1]) * share / 2
        )
    strikes = load_chain(sheet, filters="relaxed").smile(JUNE).strikes
    assert (90 in strikes, 85 in strikes, 80 in strikes) == (True, False, True)


def test_the_limit_on_moneyness_is_in_logarithms():
    chain = load_chain(plain_sheet(), filters=Filters(max_log_moneyness=0.225))
    assert chain.smile(JUNE).strikes[[0, -1]].tolist() == [80, 125]


def test_a_smiles_table_gives_back_the_quoted_prices():
    sheet = plain_sheet()
    table = load_chain(sheet).smile(JUNE).to_frame().set_index("strike")
    quoted = sheet.loc[june_put(sheet, 90), ["bid", "ask"]].to_numpy()[0]
    assert table.loc[90, ["bid", "ask"]].tolist() == pytest.approx(quoted)


def test_a_monthly_expiry_moves_to_the_thursday_before_juneteenth():
    assert calendar.is_monthly(dt.date(2026, 6, 18))
    assert not calendar.is_monthly(dt.date(2020, 6, 18))  # before it was an exchange holiday


def test_two_closes_for_one_day_are_refused_unless_they_agree(tmp_path):
    path = tmp_path / "A.csv"
    path.write_text("date,close\n2025-03-03,10\n2025-03-04,11\n2025-03-04,11\n")
    assert read_closes(path).tolist() == [10, 11]
    path.write_text("date,close\n2025-03-03,10\n2025-03-04,12\n2025-03-04,11\n")
    with pytest.raises(InputError, match="different closes for 2025-03-04"):
        read_closes(path)
