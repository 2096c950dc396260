import inspect
import json
import re
from dataclasses import asdict

import pandas as pd
import pytest

from rmot_lib.output.files import json_text
from rmot_lib.paper.claims.catalogue import claims
from rmot_lib.paper.claims.judging import find_rule, judge
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import REFUTED
from rmot_lib.paper.claims.verdicts import describe, finding_in, margins_of
from rmot_lib.paper.running.execute import claims_named, read_notebook
from rmot_lib.paper.running.sources import notebook_paths
from tests.paper.claims.cases import CASES, forecasts, held_out

IDS = [claim.id for claim in claims()]
EACH_CASE = [
    pytest.param(claim, base | changes, verdict, id=f"{claim}-{verdict}")
    for claim, (base, *cases) in CASES.items()
    for verdict, changes in cases
]


@pytest.mark.parametrize(("claim", "measurements", "verdict"), EACH_CASE)
def test_a_rule_gives_the_verdict_that_its_text_promises(claim, measurements, verdict):
    outcome = find_rule(claim).test(**measurements)
    assert outcome.verdict == verdict
    assert outcome.reason if verdict == "not-testable" else outcome.measured


@pytest.mark.parametrize("claim", IDS)
def test_the_cases_reach_every_outcome_of_a_rule(claim):
    source = inspect.getsource(find_rule(claim).test)
    possible = set(re.findall(r"\b(reproduced|conditional|refuted)=", source))
    possible |= {"not-testable"} if "untestable(" in source else set()
    possible |= {"reproduced", "conditional"} if "across(" in source else set()
    reached = {verdict for verdict, _ in CASES[claim][1:]}
    assert possible <= reached and len(reached - {"not-testable"}) >= 2
    assert not re.search(r"\b(reproduced|conditional|refuted)=(True|False)\b", source)


def measurements(claim, verdict):
    base, *cases = CASES[claim]
    return next(base | changes for found, changes in cases if found == verdict)


def test_synthetic_data_leaves_a_market_claim_open_and_keeps_the_measurement():
    fast, slow = measurements("runtime", "reproduced"), measurements("runtime", "not-reproduced")
    finding = judge("runtime", "synthetic", fast, slow)
    assert finding.verdict == "not-testable" and "CPU seconds" in finding.measured
    assert judge("runtime", "real", fast, slow).verdict == "reproduced"


@pytest.mark.parametrize("claim", IDS)
def test_a_verdict_that_the_control_gets_too_is_withheld(claim):
    rule = find_rule(claim)
    data = "real" if rule.data == "market" else rule.data
    ours = measurements(claim, rule.barred[0])
    failing = measurements(claim, "reproduced" if rule.barred == REFUTED else "not-reproduced")
    sound, fooled = judge(claim, data, ours, failing), judge(claim, data, ours, control={})
    assert (sound.verdict, sound.control["as_required"]) == (rule.barred[0], True)
    assert (fooled.verdict, fooled.control["as_required"]) == ("not-testable", False)


@pytest.mark.parametrize(
    ("claim", "broken"),
    [
        ("laplace-bridge", dict(corrected=9)),
        ("volatility-covariance", dict(order=1)),
        ("correlation-recovery", dict(with_quotes=pd.Series([0.2]))),
        ("cross-validation", dict(held_out=held_out(absurd=0.1))),
        ("backtest", dict(forecasts=forecasts("amber", forward="red"))),
    ],
)
def test_a_replacement_is_recorded_apart_and_never_raises_the_verdict(claim, broken):
    ours = measurements(claim, "not-reproduced")
    works, fails = (judge(claim, "real", ours | changes, {}) for changes in ({}, broken))
    assert (works.verdict, works.replacement) == ("not-reproduced", "works")
    assert (fails.verdict, fails.replacement) == ("not-reproduced", "fails")


@pytest.mark.parametrize("claim", [claim for claim in IDS if find_rule(claim).positive])
def test_a_verdict_against_a_claim_is_withheld_unless_the_positive_control_passes(claim):
    rule = find_rule(claim)
    data = "real" if rule.data == "market" else rule.data
    ours, true = measurements(claim, "not-reproduced"), measurements(claim, "reproduced")
    fair, harsh = judge(claim, data, ours, {}, true), judge(claim, data, ours, {}, positive={})
    assert (fair.verdict, fair.positive_control["verdict"]) == ("not-reproduced", "reproduced")
    assert (harsh.verdict, harsh.positive_control["as_required"]) == ("not-testable", False)


@pytest.mark.parametrize(("claim", "measurements", "verdict"), EACH_CASE)
def test_margins_are_saved_and_agree_with_the_verdict(claim, measurements, verdict):
    finding = judge(claim, "none", measurements, {})
    if finding.measured is None:
        return
    saved = finding_in(json.loads(json_text(asdict(finding))))
    met = [bool(margin) for margin in margins_of(saved)]
    assert met == [margin["met"] for margin in saved.margins] != []
    assert "and the claim needs" in describe(saved)
    # These two also show the margins of a fallback, which a reproduced claim need not meet.
    if verdict == "reproduced" and claim not in ("effective-dimension", "historical-correlations"):
        assert all(met)


def test_a_margin_says_what_was_found_and_what_is_needed():
    margin = Margin.within_factor("The width", 0.08, 0.123, 1.5, ".1%")
    assert not margin and str(margin) == "The width is 8.0%, and the claim needs 8.2% to 18.4%."
    assert not Margin("A failed measurement", float("nan"), most=1)


def test_a_saved_finding_without_margins_or_a_positive_control_is_still_shown():
    row = asdict(judge("ldp", "none", measurements("ldp", "refuted"), {"speed": 1.0}))
    del row["margins"], row["positive_control"]
    assert "The rule called it *not-reproduced*, as it should." in describe(finding_in(row))


def test_a_chapter_that_measures_something_else_leaves_the_claim_open():
    finding = judge("runtime", "real", {"pair_seconds": 2, "seconds": 20}, {})
    assert finding.verdict == "not-testable" and "rmot notebooks" in finding.reason


@pytest.mark.parametrize("claim", [claim for claim in IDS if find_rule(claim).data == "market"])
def test_a_market_verdict_says_what_it_rests_on(claim):
    finding = judge(claim, "real", measurements(claim, "not-reproduced"), {})
    assert re.search(r"Rests on:\*\* [\d,]+ days? and \d+ underlyings?\.", describe(finding))


def test_the_basis_names_the_chains_on_which_the_claim_holds_and_fails():
    finding = judge("deep-otm-error", "real", measurements("deep-otm-error", "conditional"), {})
    assert (
        "2 days and 1 underlying. The claim holds for SPY on 2024-06-14. "
        "The claim fails for SPY on 2026-07-10."
    ) in describe(finding)


def test_every_control_that_the_sample_market_can_run_fails_its_rule():
    """nbval keeps the saved outputs true. Timings are not saved, and the rest need real quotes."""
    unsaved = {"complexity", "runtime", "sample-statistics", "hurst-estimates", "spy-parameters"}
    unsaved |= {"historical-correlations", "deep-otm-error", "index-validation"}
    shown = [
        output.get("data", {}).get("text/markdown", "")
        for path in notebook_paths().values()
        for cell in read_notebook(path).cells
        for output in cell.get("outputs", [])
    ]
    for claim in (claim for claim in claims() if claim.id not in unsaved):
        (text,) = (text for text in shown if text.startswith(f"**{claim.title}: "))
        assert "*, as it should." in text, claim.id
        assert not re.search("which it must not|should have passed", text), claim.id
        if find_rule(claim.id).positive or text.split("**")[1].endswith(
            ("not-reproduced", "refuted")
        ):
            assert "**Positive control:**" in text, claim.id


def test_every_claim_cites_its_lines():
    assert all(re.fullmatch(r"lines? [\d, –]+", claim.lines) for claim in claims())


def test_the_book_judges_every_claim_by_the_library_s_rule():
    paths = notebook_paths().values()
    named = [claim for path in paths for claim in claims_named(read_notebook(path))]
    assert sorted(named) == sorted(IDS)
    assert not [path.name for path in paths if "chapter.claim(" in path.read_text()]
