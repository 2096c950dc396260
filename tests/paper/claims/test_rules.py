import inspect
import re

import pytest

from rmot_lib.paper.claims.catalogue import claims
from rmot_lib.paper.claims.judging import find_rule, judge
from rmot_lib.paper.running.execute import claims_named, read_notebook
from rmot_lib.paper.running.sources import notebook_paths
from tests.paper.claims.cases import CASES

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
    reached = {verdict for verdict, _ in CASES[claim][1:]}
    assert possible <= reached and len(reached - {"not-testable"}) >= 2
    assert not re.search(r"\b(reproduced|conditional|refuted)=(True|False)\b", source)


def test_synthetic_data_leaves_a_market_claim_open_and_keeps_the_measurement():
    finding = judge("runtime", "synthetic", CASES["runtime"][0])
    assert finding.verdict == "not-testable" and "CPU seconds" in finding.measured
    assert judge("runtime", "real", CASES["runtime"][0]).verdict == "reproduced"


def test_the_book_judges_every_claim_by_the_library_s_rule():
    paths = notebook_paths().values()
    named = [claim for path in paths for claim in claims_named(read_notebook(path))]
    assert sorted(named) == sorted(IDS)
    assert not [path.name for path in paths if "chapter.claim(" in path.read_text()]
