from dataclasses import replace

import numpy as np
import pytest

from rmot_lib import InputError, RmotWarning
from rmot_lib.market import DataFolder
from rmot_lib.pricing.holdout import choose_radius, hide_wings, inner_range
from rmot_lib.transport import divergence_bounds


@pytest.fixture(scope="module")
def table():
    return DataFolder().flagship_quotes()


@pytest.fixture(scope="module")
def hidden(table):
    return list(hide_wings(table, inner_range(table), each_wing=1))


def test_nothing_from_a_hidden_quote_reaches_the_fit(table, hidden):
    low, high = inner_range(table)
    rows = table.rows.copy()
    rows.loc[~rows["strike"].between(low, high), ["bid", "ask"]] *= 1.02
    changed = replace(table, rows=rows)
    assert inner_range(changed) == (low, high)
    again = next(hide_wings(changed, (low, high), each_wing=1))
    assert again.bid != hidden[0].bid
    assert again.model == hidden[0].model
    assert again.measure.smile.forward == hidden[0].measure.smile.forward
    assert again.measure.price(hidden[0].payoff) == pytest.approx(
        hidden[0].measure.price(hidden[0].payoff)
    )


@pytest.mark.parametrize("factor", [0.5, 1.8])
def test_the_radius_needed_makes_the_interval_just_touch_the_quote(hidden, factor):
    price = hidden[0].measure.price(hidden[0].payoff)
    quote = replace(hidden[0], bid=0.99 * factor * price, ask=1.01 * factor * price)
    interval = divergence_bounds(quote.measure, quote.payoff, radius=quote.radius_needed())
    end, nearest = (interval.upper, quote.bid) if factor > 1 else (interval.lower, quote.ask)
    assert end == pytest.approx(nearest, rel=1e-3)


def test_a_quote_beyond_the_classical_bounds_is_out_of_reach(hidden):
    ceiling = hidden[0].classical().upper
    assert replace(hidden[0], bid=1.01 * ceiling, ask=2 * ceiling).radius_needed() == np.inf


def test_the_chosen_radius_meets_the_wanted_share(table):
    choice = choose_radius([table], coverage=0.8, each_wing=2)
    assert 0.8 <= (choice.needed["radius"] <= choice.radius).mean() < 1
    with pytest.warns(RmotWarning, match="too few"):
        choose_radius([table], coverage=0.999, each_wing=1)
    with pytest.raises(InputError, match="between 0 and 1"):
        choose_radius([table], coverage=99)
