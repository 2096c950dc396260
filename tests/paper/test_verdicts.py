import pytest

from rmot_lib.errors import InputError
from rmot_lib.paper.claims.catalogue import catalogue, claims, find_claim, parts
from rmot_lib.paper.claims.rule import verdict
from rmot_lib.paper.claims.verdicts import admitted
from rmot_lib.paper.running.execute import claims_named, read_notebook
from rmot_lib.paper.running.parameters import declared
from rmot_lib.paper.running.sources import notebook_paths


@pytest.mark.parametrize(
    ("claim", "data", "outcomes", "expected"),
    [
        ("ldp", "none", (True, True, False), "reproduced"),
        ("ldp", "synthetic", (False, True, False), "conditional"),
        ("ldp", "none", (False, True, True), "refuted"),
        ("backtest", "real", (False, False, False), "not-reproduced"),
        ("backtest", "synthetic", (True, False, False), "not-testable"),
        ("portfolio-conditioning", "none", (False, False, True), "refuted"),
    ],
)
def test_verdicts_follow_from_outcomes_and_data(claim, data, outcomes, expected):
    reproduced, conditional, refuted = outcomes
    claimed = verdict(reproduced=reproduced, conditional=conditional, refuted=refuted)
    found, reason = admitted(find_claim(claim), data, claimed)
    assert found == expected and bool(reason) == (expected == "not-testable")


def test_other_quotes_cannot_refute_a_market_figure():
    with pytest.raises(InputError, match="cannot refute"):
        admitted(find_claim("hurst-estimates"), "real", "refuted")


def test_the_catalogue_is_the_whole_paper():
    sizes = [len(catalogue()[kind]) for kind in ("figures", "tables", "algorithms")]
    assert (len(claims()), sizes) == (43, [15, 8, 3])


def test_an_unplanned_notebook_comes_last():
    grouped = parts(["mine", "capital", "tilting"])
    assert list(grouped.values()) == [["tilting"], ["capital"], ["mine"]]


def test_committed_notebooks_take_the_run_s_parameters_and_hold_no_images():
    tested = []
    for name, path in notebook_paths().items():
        notebook = read_notebook(path)
        assert {"data", "profile", "device", "seed"} <= set(declared(notebook)), name
        assert "image/png" not in path.read_text(), name
        tested += claims_named(notebook)
    assert sorted(tested) == sorted(set(tested)), "a claim belongs to one chapter"
