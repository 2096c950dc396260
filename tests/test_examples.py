import importlib
import re
from pathlib import Path

import pytest

import rmot_lib

ROOT = Path(__file__).parents[1]


@pytest.mark.filterwarnings("ignore::rmot_lib.errors.RmotWarning")
@pytest.mark.parametrize(
    "page", ["README.md", "book/manual/tutorial.md", "book/manual/api.md", "book/manual/models.md"]
)
def test_the_python_example_runs_and_its_bounds_nest(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    code = "".join(blocks) if "tutorial" in page else blocks[0]
    names = {}
    exec(code, names)
    for row in names["result"].to_frame().itertuples():
        assert row.classical_lower <= row.lower < row.price < row.upper < row.classical_upper
    if "tutorial" in page:
        valued, charged = names["valuation"].to_frame(), names["charge"].by_position()
        assert not names["valuation"].problems and charged["name"].equals(valued["name"])
        # Capital draws its paths from another prior, so it agrees only within their noise.
        assert (abs(charged["value"] - valued["price"]) < 1e-3 * charged["notional"] + 500).all()
        assert "crash put sold" in Path("capital.html").read_text("utf-8")
        assert Path("book.xlsx").exists()


def test_the_api_page_names_only_what_is_public():
    page = (ROOT / "book/manual/api.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(rmot_lib[\w.]+)` \| (.*) \|$", page, re.M)
    assert len(rows) > 5
    for module, names in rows:
        assert set(re.findall(r"`(\w+)`", names)) <= set(importlib.import_module(module).__all__)
    for name in rmot_lib.__all__:
        assert f"`{name}`" in page
        assert getattr(rmot_lib, name).__name__ == name


def test_the_manual_calibrates_through_torch_optim():
    page = (ROOT / "book/manual/methods.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    found = [value.item() for value in list(vars(names["model"]()).values())[:4]]
    assert found == pytest.approx([0.12, 0.35, -0.65, 0.03], rel=0.02)
