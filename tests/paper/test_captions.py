import ast
import string

import pytest

from rmot_lib.errors import InputError
from rmot_lib.paper.authoring.captions import Caption, captions, find_caption
from rmot_lib.paper.running.execute import read_notebook
from rmot_lib.paper.running.sources import notebook_paths

PLACE_OF_NAME = {"chapter.show": 1, "explore": 4}


def shown_in_the_book():
    for path in notebook_paths().values():
        cells = [cell.source for cell in read_notebook(path).cells if cell.cell_type == "code"]
        for call in ast.walk(ast.parse("\n".join(cells))):
            if isinstance(call, ast.Call) and ast.unparse(call.func) in PLACE_OF_NAME:
                name = call.args[PLACE_OF_NAME[ast.unparse(call.func)]].value
                yield name, {keyword.arg for keyword in call.keywords}


def test_every_caption_is_shown_with_its_fields_even_in_branches_that_need_real_data():
    shown = list(shown_in_the_book())
    assert {name for name, _ in shown} == set(captions())
    for name, given in shown:
        fields = {field for _, field, _, _ in string.Formatter().parse(find_caption(name).text)}
        options = {"data", "formats", "digits", "volatile", "based_on"}
        assert fields - {None} == given - options, name


def test_every_caption_names_code_that_exists():
    for name, caption in captions().items():
        assert caption.function is None or callable(caption.code()), name


def test_text_from_a_file_stays_text():
    caption = Caption("$H$ of {ticker} on {paths:,} paths.", data="market")
    assert caption.filled(ticker="<b>", paths=2000) == r"$H$ of \<b\> on 2,000 paths."


def test_an_unknown_caption_says_where_captions_live():
    with pytest.raises(InputError, match="paper/captions"):
        find_caption("nothing")
