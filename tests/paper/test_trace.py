import re
from dataclasses import replace

import pytest

from rmot_lib.paper.site import trace
from rmot_lib.paper.site.pdf import BookError


@pytest.mark.parametrize(
    "dead",
    [
        {"function": "model.absent"},
        {"test": "model/test_prices.py::test_absent"},
        {"chapter": "absent"},
        {"section": "absent"},
    ],
)
def test_a_dead_entry_stops_the_build(dead):
    with pytest.raises(BookError, match="absent, which does not exist"):
        trace.page([replace(trace.entries()[0], **dead)], {})


def test_everything_that_the_paper_numbers_is_traced(shared):
    source = (shared / "paper" / "rmot.tex").read_text(encoding="utf-8")
    names = " ".join(entry.name for entry in trace.entries())
    for kind in ("theorem", "lemma", "proposition", "definition", "algorithm"):
        assert names.count(kind.title()) == source.count(rf"\begin{{{kind}}}")
    # Its one align environment numbers two lines.
    equations = len(re.findall(r"\\begin\{(?:equation|multline)\}", source))
    equations += 2 * source.count(r"\begin{align}")
    assert re.findall(r"Equation (\d+)", names) == [str(n + 1) for n in range(equations)]
    assert "def cumulant" in trace.page(trace.entries(), {})
