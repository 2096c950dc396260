import re

from rmot_lib.paper.running.sources import notebook_paths, root
from rmot_lib.paper.running.start_page import START_PAGE


def test_the_start_page_lists_every_chapter_in_order():
    text = (root() / "notebooks" / START_PAGE).read_text(encoding="utf-8")
    assert re.findall(r"\((\w+)\.ipynb\)", text) == list(notebook_paths()), "run make notebooks"
