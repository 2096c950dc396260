"""The paper's figures and tables by number: their names, files, captions and place in its story."""

import base64
import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rmot_lib.errors import InputError
from rmot_lib.market import DataFolder, SampleMarket
from rmot_lib.market.usage import Usage
from rmot_lib.output.files import read_json
from rmot_lib.paper.authoring import chains, images
from rmot_lib.paper.authoring.cache import cached
from rmot_lib.paper.claims.catalogue import catalogue
from rmot_lib.paper.claims.exhibits import exhibits, full_caption
from rmot_lib.paper.latex import tabular
from rmot_lib.paper.markdown import frame_table
from rmot_lib.paper.running.execute import read_notebook
from rmot_lib.paper.running.sources import notebook_paths, root
from rmot_lib.paper.running.targets import find_target
from rmot_lib.paper.site.retelling import in_words


def test_the_retelling_holds_every_exhibit_in_order_and_every_claim_once():
    text = (root() / "book/paper.md").read_text(encoding="utf-8")
    for kind, count in (("figure", 15), ("table", 8)):
        assert re.findall(rf"% {kind}: (\d+)", text) == [str(n + 1) for n in range(count)]
    assert sorted(re.findall(r"% claim: (\S+)", text)) == sorted(catalogue()["claims"])


def test_each_published_verdict_is_put_into_words_that_no_other_verdict_gets():
    for row in read_json(root() / "figures/claims.json")["claims"]:
        measured = row["reason"] or row["measured"]
        assert in_words(row["id"], row) != measured, row["id"]
        assert in_words(row["id"], row | {"verdict": None}) == measured


def test_the_retelling_shares_no_run_of_nine_words_with_the_paper(shared):
    def runs(path):
        text = re.sub(r"\$[^$]*\$|\\\w+", " ", path.read_text(encoding="utf-8").replace(r"\$", ""))
        words = re.findall("[a-z]{2,}", text.lower())
        return {" ".join(words[start : start + 9]) for start in range(len(words) - 8)}

    assert not runs(root() / "book/paper.md") & runs(shared / "paper/rmot.tex")


def test_each_exhibit_is_made_by_its_chapter():
    for exhibit in exhibits():
        cells = read_notebook(notebook_paths()[exhibit.chapter]).cells
        assert any(f'"{exhibit.label}"' in cell.source for cell in cells), exhibit.name


@pytest.mark.parametrize(
    ("name", "chapter"),
    [
        ("figure-5", "hidden_wings"),
        ("Table-05", "hurst_estimates"),
        ("stretched-tails", "large_deviations"),
        ("notebooks/pair.ipynb", "pair"),
    ],
)
def test_a_name_leads_to_its_chapter(name, chapter):
    assert find_target(name).chapter == chapter


@pytest.mark.parametrize(
    ("name", "remedy"), [("figure-16", "figures 1 to 15"), ("stretched-tail", "stretched-tails")]
)
def test_a_wrong_name_gets_a_remedy(name, remedy):
    with pytest.raises(InputError, match=remedy):
        find_target(name)


@pytest.mark.parametrize(
    ("verdict", "answer"), [("reproduced", "yes"), ("conditional", "in part"), ("refuted", "no")]
)
def test_a_caption_follows_the_verdict(verdict, answer):
    item = {"kind": "figure", "label": "backtest_pilot", "caption": "Prices."}
    ledger = {"claims": [{"id": "backtest", "verdict": verdict}]}
    assert full_caption(item, ledger).endswith(f"The backtest: **{answer}**.")


def test_a_cached_call_still_names_the_chains_that_it_read(tmp_path, monkeypatch):
    monkeypatch.setenv("RMOT_CACHE", str(tmp_path))
    market = DataFolder(SampleMarket(assets=2))
    for _ in ("computed", "from the cache"):
        usage = Usage()
        day = market.snapshot_date
        cached(DataFolder.quotes, market, market.tickers[1])
        assert usage.chains == {(market.tickers[1], day)}


def test_a_caption_names_the_chains_of_a_table_s_rows():
    series = {("SPX", dt.date(2019, 5, day)) for day in (1, 2, 3)}
    read = series | {(ticker, dt.date(2024, 6, 14)) for ticker in ("SPY", "QQQ", "GLD")}
    used = chains.in_rows(read, pd.DataFrame({"ticker": ["SPY", "SPX", "QQQ"]}))
    assert chains.phrase(used) == (
        "SPX on 3 days from 2019-05-01 to 2019-05-03; QQQ and SPY on 2024-06-14"
    )


def test_vector_files_are_repeatable_and_hold_a_dense_cloud_as_a_picture():
    figure = Figure(figsize=(2, 2))
    figure.subplots().scatter(*np.random.default_rng(0).normal(size=(2, 5000)), s=1)
    files = images.vectors(figure)
    assert files == images.vectors(figure)
    svg = base64.b64decode(files["svg"])
    assert b"<image" in svg and svg.count(b"<use") < 100


def test_latex_keeps_text_as_text():
    frame = pd.DataFrame({"name": [r"a|b & \input{c}"], "ρ": [-0.1234], "share": [0.5]})
    latex = tabular(frame_table(frame, {"share": ".0%"}, 2), "One\nline")
    assert latex.startswith("% One line\n") and r"\begin{tabular}{lrr}" in latex
    assert r"name & $\rho$ & share \\" in latex
    assert r"a$|$b \& \textbackslash{}input\{c\} & $-$0.12 & 50\% \\" in latex
