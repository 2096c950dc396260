import importlib

from rmot_lib.paper.site import reference


def test_every_public_name_is_on_its_modules_page():
    for name, page in reference.pages().items():
        for member in importlib.import_module(name).__all__:
            assert f":: {member}\n" in page or f".{member}`" in page


def test_only_backticks_are_markup_in_a_docstring():
    lines = reference.as_rst(["|x| under Q*, for `a_b`s and `c`"])
    assert lines[0] == r"\|x\| under Q\*, for ``a_b``\ s and ``c``"
