"""The commands that run notebooks, on two small notebooks of the tests' own."""

import json
import pickle
import re
import shutil
import subprocess
import sys
import zipfile
from html import escape

import nbformat
import pytest
from click.testing import CliRunner

from rmot_lib.cli import main
from rmot_lib.errors import InputError
from rmot_lib.market import SampleMarket
from rmot_lib.paper.claims.catalogue import claims
from rmot_lib.paper.running import published, runner
from rmot_lib.paper.running.execute import read_notebook
from rmot_lib.paper.running.refresh import for_commit, from_script
from rmot_lib.paper.running.sources import root
from rmot_lib.paper.site.pdf import find_browser
from tests.paper.browser import ask

AWKWARD = '"; raise SystemExit # <b>$x$ | {download}`y`'
TILTING = """
# %% [markdown]
# # Tilting
# It builds on [the data](data.ipynb) and <cite data-cite="csiszar1975">Csiszár (1975)</cite>.
# %% [markdown] tags=["theorem"]
# **Theorem 3.2 of the paper (tails).** They are thin.
# %% [markdown] tags=["proof"]
# **Proof.** Look.
# %% [markdown] tags=["exercise"]
# **Exercise 1.** Why?
# %% tags=["parameters"]
data = None
profile = "quick"
seed = 0
ticker = "SPY"
# %%
import time
from rmot_lib.errors import warn
from rmot_lib.paper import Chapter, diagram
chapter = Chapter(data, profile, seed=seed)
warn("a thin chain")
figure = diagram({"Quotes": (0, 0, "", "blue"), "Fit": (1, 0, "", "green")}, [("Quotes", "Fit")])
chapter.figure(figure, "rmot_pipeline", "The steps.", data="none", function=diagram)
chapter.table([{"ticker": ticker, "H": 0.123456}], "hurst_estimates", data="market")
outcome = dict(measured="Close.", values={"error": 0.5}, rule="Under 1.", reproduced=True)
chapter.claim("ldp", data="none", **outcome)
chapter.claim("backtest", data="market", **outcome)
# %%
chapter.table([{"seconds": time.time()}], "timings", data="none", volatile=True)
"""
PAIR = """
# %% tags=["parameters"]
divisor = 1
# %%
1 / divisor
# %% [markdown]
# $$a_1 + a_2 + a_3 + a_4 + a_5 + a_6 + a_7 + a_8 + a_9 + b_1 + b_2 + b_3 + b_4 + b_5 + b_6 = 0$$
# %% tags=["hide-cell", "solution"]
print(f"The answer is {6 * 7}.")
# %%
class MissingDataError(Exception): ...
raise MissingDataError("no closes")
# %%
chapter.claim("basket-spreads")
"""


def rmot(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for name, script in {"tilting": TILTING, "pair": PAIR}.items():
        nbformat.write(from_script(script), folder / f"{name}.ipynb")
    return folder


@pytest.fixture(scope="module")
def first_run(sources, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    result = rmot("reproduce", "--notebooks", sources, "--out", out, "-p", "ticker", AWKWARD)
    assert result.exit_code == 0, result.output
    return out


@pytest.fixture
def out(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "out", ignore=shutil.ignore_patterns("book"))


@pytest.fixture
def rerun(sources, out):
    return lambda *more: rmot("reproduce", "--notebooks", sources, "--out", out, "--no-book", *more)


def ledger(folder):
    return json.loads((folder / "claims.json").read_text())


def verdicts(folder):
    return {row["id"]: row["verdict"] for row in ledger(folder)["claims"] if row["verdict"]}


def test_the_ledger_holds_verdicts_only_for_what_was_tested(first_run):
    assert verdicts(first_run) == {
        "ldp": "reproduced",
        "backtest": "not-testable",
        "basket-spreads": "not-testable",
    }
    assert len(ledger(first_run)["claims"]) == len(claims())
    provenance = ledger(first_run)["provenance"]
    assert (provenance["data"]["kind"], provenance["seed"]) == ("synthetic", 0)
    assert "0.123456" in (first_run / "figures/hurst_estimates.csv").read_text()
    assert (first_run / "figures/rmot_pipeline.png").read_bytes().startswith(b"\x89PNG")


def test_pages_show_results_and_keep_text_as_text(first_run):
    page = (first_run / "book/notebooks/tilting.html").read_text()
    assert "a thin chain" in page and "<p>0.123</p>" in page
    assert escape(AWKWARD[AWKWARD.index("<b>") :]) in page
    assert "no closes" in (first_run / "book/notebooks/pair.html").read_text()
    assert "1 reproduced as stated" in (first_run / "book/index.html").read_text()
    assert "not yet tested" in (first_run / "book/verdicts.html").read_text()
    for path in [first_run / "claims.json", *first_run.rglob("*.html")]:
        text = path.read_text()
        assert sys.prefix not in text and str(first_run.parent) not in text
        assert 'src="http' not in text


def test_prose_that_jupyterlab_can_show_is_typeset_in_the_book(first_run):
    page = (first_run / "book/notebooks/tilting.html").read_text()
    assert "data-cite" not in page and 'href="../references.html#' in page
    assert "Theorem 3.2 of the paper (tails)" in page and "<strong>Proof" not in page
    assert 'class="proof theorem' in page and 'class="exercise admonition' in page


def test_a_page_offers_its_notebook_without_this_run_s_parameters(first_run):
    (offered,) = (first_run / "book/_downloads").rglob("tilting.ipynb")
    assert offered.parent.name in (first_run / "book/notebooks/tilting.html").read_text()
    sources = [cell.source for cell in read_notebook(offered).cells]
    unlinked = TILTING.replace("[the data](data.ipynb)", "the data (`data.ipynb`)")
    assert sources == [cell.source for cell in from_script(unlinked).cells]


def test_every_link_works_among_the_notebooks_downloaded_together(first_run, tmp_path):
    (offered,) = (first_run / "book/_downloads").rglob("*.zip")
    zipfile.ZipFile(offered).extractall(tmp_path)
    folder = tmp_path / "rmot/notebooks"
    text = "".join(path.read_text(encoding="utf-8") for path in folder.iterdir())
    links = set(re.findall(r"\]\(([\w./-]+\.(?:ipynb|md))", text))
    assert {"data.ipynb", "../book/manual/data.md"} <= links
    assert [link for link in links if not (folder / link).exists()] == []


def test_the_retold_paper_shows_the_published_run(first_run):
    page = (first_run / "book/paper.html").read_text()
    assert page.count("of the paper, recomputed") == page.count("Do we agree with") == 15 + 8
    assert page.count("<figure") == 15 and "caption-number" not in page
    for claim, verdict in verdicts(root() / "figures").items():
        (line,) = [line for line in page.splitlines() if f'#verdict-{claim}"' in line]
        assert f'verdict-label {verdict}"' in line


def test_links_from_the_source_to_the_docs_land(first_run):
    pages = {path.name: path.read_text() for path in (first_run / "book/reference").iterdir()}
    text = "".join(path.read_text() for path in (first_run / "book/_modules").rglob("*.html"))
    links = re.findall(r'viewcode-back" href="[^"]*/([^/"]+)#([^"]+)"', text)
    assert links and [name for page, name in links if f'id="{name}"' not in pages[page]] == []


OVERFLOW = """
const article = document.querySelector(".bd-article");
const wide = [...article.querySelectorAll("mjx-math, table")].filter(
  (each) => each.getBoundingClientRect().right > article.getBoundingClientRect().right + 2
);
const says = (box) => box && getComputedStyle(box, "::before").content.includes("scroll");
({
  page: document.documentElement.scrollWidth,
  formulas: article.querySelectorAll("mjx-math").length,
  errors: article.querySelectorAll("mjx-merror").length,
  wide: wide.map((each) => each.localName),
  silent: wide.filter((each) => !says(each.closest(".scrolls"))).length,
})"""
SOLUTION = """
const cell = document.querySelector(".tag_solution"), closed = cell.innerText;
cell.querySelector("summary").click();
[closed, cell.innerText]"""
FIRST_RESULT = 'document.querySelector("ul.search li a").getAttribute("href")'


def test_in_a_browser_at_the_width_of_a_phone(first_run, tmp_path):
    try:
        browser = find_browser()
    except InputError:
        pytest.skip("no Chromium or Chrome: install one, or name it in RMOT_BROWSER")
    book = (first_run / "book").as_uri()
    questions = [
        (f"{book}/{name}.html", OVERFLOW) for name in ("notebooks/pair", "paper", "verdicts")
    ]
    questions.append((f"{book}/notebooks/pair.html", SOLUTION))
    questions.append((f"{book}/search.html?q=Proposition+2.1", FIRST_RESULT))
    chapter, paper, listed, (closed, opened), found = ask(browser, questions, tmp_path)
    for page in (chapter, paper, listed):
        assert page["page"] <= 390 and page["formulas"], page
        assert page["errors"] == page["silent"] == 0, page
    assert "mjx-math" in chapter["wide"] and "table" in paper["wide"]
    assert "table" not in listed["wide"]
    assert "42" not in closed and "The answer is 42." in opened and "6 * 7" not in opened
    assert found.startswith("notebooks/tilting.html")


def test_a_book_without_data_shows_the_published_run_beside_its_own(first_run):
    real = json.loads((root() / "figures/claims.json").read_text())
    row = next(row for row in real["claims"] if row["id"] == "basket-spreads")
    page = (first_run / "book/notebooks/pair.html").read_text()
    from_the_link = page.partition('id="claim-basket-spreads"')[2]
    first, second = re.findall(r'verdict-label ([\w-]+)"', from_the_link)[:2]
    assert (first, second) == (row["verdict"], "not-testable")
    assert "<table" in page.partition("More from the published run")[2]
    assert "Published run" in (first_run / "book/verdicts.html").read_text()
    assert "In the published run" in (first_run / "book/index.html").read_text()


def test_a_failing_notebook_is_named_and_changes_nothing(rerun, out):
    before = contents(out)
    result = rerun("-p", "divisor", "0")
    assert result.exit_code == 1
    assert "notebook pair failed in cell 2: ZeroDivisionError" in result.stderr
    assert contents(out) == before


def test_a_partial_run_keeps_the_other_chapters(rerun, out):
    before = verdicts(out)
    assert rerun("--only", "pair", "--profile", "paper").exit_code == 0
    assert verdicts(out) == before
    assert ledger(out)["provenance"]["profile"] == "mixed"
    assert (out / "figures/rmot_pipeline.png").exists()


def test_one_rerun_claim_is_printed_beside_the_published_one(rerun, out, tmp_path, monkeypatch):
    published = shutil.copytree(out / "figures", tmp_path / "figures")
    saved = ledger(out)
    saved["provenance"]["profile"] = "paper"
    next(row for row in saved["claims"] if row["id"] == "ldp")["values"]["error"] = 0.25
    (published / "claims.json").write_text(json.dumps(saved))
    monkeypatch.chdir(tmp_path)
    printed = rerun("--only", "ldp", "-p", "seed", "3").stdout
    assert re.search(r"large deviations +reproduced +reproduced\nerror +0.250* +0.50*\n", printed)
    assert "backtest" not in printed and "Add --profile paper" in printed
    assert "seed is 3, where the published run had 0" in printed


def test_partial_runs_that_overlap_keep_each_other_s_chapters(sources, out, tmp_path, monkeypatch):
    def run(name):
        runner.run_notebooks(runner.Run(only=[name], notebooks=sources), tmp_path / "shared")

    def execute(name, *_):
        if name == "tilting":
            run("pair")  # from start to end, while the other is at work
        return read_notebook(out / "notebooks" / f"{name}.ipynb")

    monkeypatch.setattr(runner, "execute", execute)
    for name in ("tilting", "pair"):
        run(name)
        assert verdicts(tmp_path / "shared") == verdicts(out)


def test_a_partial_run_does_not_mix_data(rerun, tmp_path):
    SampleMarket(assets=2, days=2).write(tmp_path / "other")
    result = rerun("--only", "pair", "--data", tmp_path / "other")
    assert result.exit_code == 2 and "other data" in result.stderr


@pytest.mark.parametrize(
    "arguments", [("--only", "nothing"), ("-p", "nothing", "1"), ("--device", "nothing")]
)
def test_unknown_names_are_refused(rerun, arguments):
    result = rerun(*arguments)
    assert result.exit_code == 2 and "'nothing'" in result.stderr


def test_a_folder_without_chains_is_refused(rerun, tmp_path):
    (tmp_path / "empty").mkdir()
    result = rerun("--data", tmp_path / "empty")
    assert result.exit_code == 2 and "no option chain" in result.stderr


def test_keep_going_saves_the_chapters_that_ran(sources, tmp_path):
    (tmp_path / "own").mkdir()
    nbformat.write(from_script("# %%\n1 / 0"), tmp_path / "own/broken.ipynb")
    shutil.copy(sources / "pair.ipynb", tmp_path / "own")
    options = ("--notebooks", tmp_path / "own", "--out", tmp_path / "out", "--no-book")
    result = rmot("reproduce", *options, "--keep-going")
    assert result.exit_code == 1 and "notebook broken failed" in result.stderr
    assert list(ledger(tmp_path / "out")["provenance"]["notebooks"]) == ["pair"]


def test_a_pdf_without_a_browser_says_what_it_needs(out, monkeypatch):
    monkeypatch.setenv("RMOT_BROWSER", str(out / "no-browser"))
    result = rmot("book", "--out", out, "--pdf")
    assert result.exit_code == 2 and "Chromium" in result.stderr


def test_verify_reports_what_differs_and_ignores_timings(sources, out):
    saved = ledger(out)
    row = next(row for row in saved["claims"] if row["id"] == "ldp")
    row["verdict"], row["values"]["error"] = "refuted", 0.501
    (out / "claims.json").write_text(json.dumps(saved))
    table = out / "figures/hurst_estimates.csv"
    table.write_text(table.read_text().replace("0.123456", "0.13"))
    result = rmot(
        "verify", "--published", out, "--notebooks", sources, "--only", "tilting", "--json"
    )
    assert result.exit_code == 1
    differing = [difference["item"] for difference in json.loads(result.stdout)["differences"]]
    assert differing == ["ldp verdict", "hurst_estimates.csv [1] H"]


def test_only_a_whole_run_on_real_data_is_published(out, tmp_path, monkeypatch):
    command = ("publish", "--out", out, "--to", tmp_path / "figures")
    assert "synthetic data" in rmot(*command).stderr
    saved = ledger(out)
    saved["provenance"]["data"]["kind"] = "real"
    (out / "claims.json").write_text(json.dumps(saved))
    assert "run every notebook" in rmot(*command).stderr
    assert not (tmp_path / "figures").exists()
    monkeypatch.setattr(published, "notebook_paths", lambda: ["tilting", "pair"])
    assert rmot(*command).exit_code == 0
    names = {path.name for path in (tmp_path / "figures").glob("[!.]*")}
    assert names - {"claims.json", "README.md"} == {
        "rmot_pipeline.png",
        "hurst_estimates.csv",
        "timings.csv",
        "paper",
    }
    by_number = {path.name: path.read_bytes() for path in (tmp_path / "figures/paper").iterdir()}
    assert by_number["figure-01.pdf"].startswith(b"%PDF") and b"<svg" in by_number["figure-01.svg"]
    assert by_number["figure-01.png"] == (out / "figures/rmot_pipeline.png").read_bytes()
    assert b"0.123456" in by_number["table-01.csv"] and b"& 0.123 " in by_number["table-01.tex"]
    assert "(rmot_pipeline.png)\n\n**Figure 1" in (tmp_path / "figures/README.md").read_text()


def test_nbval_fails_on_a_changed_result_and_on_nothing_else(first_run, tmp_path):
    committed = nbformat.writes(for_commit(read_notebook(first_run / "notebooks/tilting.ipynb")))
    assert "image/png" not in committed and "papermill" not in committed
    assert "vectors" not in committed
    assert committed.count("Close.") == 3  # once in the source, and in two verdicts

    notebook = nbformat.reads(committed, as_version=4)
    for number in (1, 2):
        notebook.cells.append(
            nbformat.v4.new_code_cell(f"chapter.say('{number}')", execution_count=9)
        )
        notebook.cells[-1].outputs = [
            nbformat.v4.new_output("display_data", {"text/markdown": "1"})
        ]
    nbformat.write(notebook, tmp_path / "tilting.ipynb")
    command = [sys.executable, "-m", "pytest", "-q", "--nbval", "--nbval-current-env"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 failed, 5 passed" in done.stdout, done.stdout


def test_a_cache_in_the_run_folder_is_never_read(tmp_path):
    script = """
# %%
import statistics
from rmot_lib.paper import Chapter
assert Chapter().cached(statistics.mean, [1, 3]) == 2
"""
    nbformat.write(from_script(script), tmp_path / "tilting.ipynb")
    out = tmp_path / "out"
    arguments = "reproduce", "--notebooks", tmp_path, "--out", out, "--no-book"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RMOT_CACHE", str(tmp_path / "theirs"))
        assert rmot(*arguments).exit_code == 0
    (entry,) = (tmp_path / "theirs").rglob("*.pickle")
    entry.write_bytes(pickle.dumps(("planted", [], set())))
    (tmp_path / "theirs").rename(out / ".cache")
    planted = contents(out / ".cache")
    assert rmot(*arguments).exit_code == 0
    assert contents(out / ".cache") == planted
