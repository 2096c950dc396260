import numpy as np
import pandas as pd
import pytest

from rmot_lib.basket import JointQuote, read_joint_quotes
from rmot_lib.basket.payoffs import BasketPayoff, parse_weights
from rmot_lib.errors import InputError


@pytest.mark.parametrize(
    ("name", "weights", "paid"),
    [
        ("call:1", None, 0.05),
        (" Call : 1.05", [75, 25], 7.5),
        ("put:1", {"b": 10}, 1),
        ("put:1.1", pd.Series({"B": 3, "A": 1}), 0.5),
        ("spread:0.1", None, 0.2),
        ("spread:0.1", [2, -1], 1.3),
        ("best-of:1", None, 0.2),
        ("worst-of:0.8", None, 0.1),
        ("worst-of-put:1", None, 0.1),
        ("best-of-put:1.25", None, 0.05),
        (lambda spots: spots[:, 0] - spots[:, 1], None, 75),
    ],
)
def test_what_is_paid_when_one_rises_20_percent_and_one_falls_10(name, weights, paid):
    payoff = BasketPayoff.of(name, ["A", "B"], weights)
    assert payoff(np.array([[1.2, 0.9]]), np.array([100, 50])) == pytest.approx([paid])


@pytest.mark.parametrize(
    ("name", "weights", "cause"),
    [
        ("asian:1", None, "Unknown payoff"),
        ("call", None, "fraction of the forward"),
        ("call:750", None, "fraction of the forward"),
        ("call:1", [1], "1 weights for 2"),
        ("call:1", [1, -1], "spread:K"),
        ("call:1", [0, 0], "not all zero"),
        ("call:1", [1, np.nan], "finite"),
        (3, None, "name such as"),
    ],
)
def test_bad_payoffs_name_their_cause(name, weights, cause):
    with pytest.raises(InputError, match=cause):
        BasketPayoff.of(name, ["A", "B"], weights)


@pytest.mark.parametrize("text", ["", "half", "A=1,2", "A=1,A=2"])
def test_unreadable_weights_are_refused(text):
    with pytest.raises(InputError, match="not like"):
        parse_weights(text)


def test_joint_quotes_are_read_and_a_bad_row_is_named(tmp_path):
    path, good = tmp_path / "quotes.csv", "Payoff,Bid,Ask,Weights\ncall:1,0.03,0.04,A=0.6 B=0.4\n"
    path.write_text(good)
    assert read_joint_quotes(path) == [JointQuote("call:1", 0.03, 0.04, {"A": 0.6, "B": 0.4})]
    path.write_text(good + "put:1,0.05,0.04,A=1 B=1\n")
    with pytest.raises(InputError, match=r"line 3.*bid no higher"):
        read_joint_quotes(path)


def test_a_strike_of_zero_is_refused_with_a_reason():
    with pytest.raises(InputError, match=r"must be above 0.* best-of:0.0001"):
        BasketPayoff.of("best-of:0", ("A", "B"), None)
