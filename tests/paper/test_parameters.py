import pytest

from rmot_lib.errors import InputError
from rmot_lib.paper.running.parameters import assign, parse
from rmot_lib.paper.running.refresh import from_script


@pytest.mark.parametrize(
    ("text", "default", "value"),
    [
        ("2", 0.1, 2.0),
        ("-3", 5, -3),
        ("False", True, False),
        ("123", "SPY", "123"),
        ("SPY,BRK-B", ["QQQ"], ["SPY", "BRK-B"]),
        ("0.1, 1", [0.5], [0.1, 1.0]),
        ("[1, 2]", (3,), [1, 2]),
        ("0.3", None, 0.3),
        ("2019-09-20", None, "2019-09-20"),
        ("print(1)", None, "print(1)"),
    ],
)
def test_a_value_takes_the_kind_of_its_default(text, default, value):
    assert repr(parse("x", text, default)) == repr(value)


@pytest.mark.parametrize(
    ("text", "default"), [("1+1", 0.1), ("2.5", 1), ("nan", 0.1), ("1e999", 0.1), ("1,a", [1.0])]
)
def test_a_value_of_another_kind_is_refused(text, default):
    with pytest.raises(InputError, match="parameter x must be"):
        parse("x", text, default)


def test_a_parameter_goes_only_to_notebooks_that_have_it():
    notebooks = {
        "a": from_script('# %% tags=["parameters"]\nhurst = 0.1\nprofile = "quick"'),
        "b": from_script('# %% tags=["parameters"]\npaths: int = 10'),
    }
    assert assign({"hurst": "0.2"}, notebooks) == {"a": {"hurst": 0.2}, "b": {}}
    with pytest.raises(InputError, match="'hurts': hurst, paths"):
        assign({"hurts": "0.2"}, notebooks)
    with pytest.raises(InputError, match="--profile"):
        assign({"profile": "paper"}, notebooks)
