from types import SimpleNamespace

from rmot_lib.paper.site import one_page
from rmot_lib.paper.site.pdf import with_contents


def test_contents_come_before_the_first_chapter_and_give_its_page():
    front = '<h2>Welcome<a class="headerlink" href="#welcome">#</a></h2>'
    chapter = '<h2>Tilts<a class="headerlink" href="#tilts">#</a></h2>'
    text = front + '<div class="toctree-wrapper">' + 2 * chapter
    page = with_contents(text, {"chapter-1": 7, "chapter-2": 19, "tilts": 3})
    contents, _, chapters = page.removeprefix(front).partition("toctree-wrapper")
    assert contents.count("<li>") == 2
    for anchor, start in (("chapter-1", 7), ("chapter-2", 19)):  # Though their titles are the same.
        assert f'<a href="#{anchor}">Tilts</a><span>{start}</span>' in contents
        assert chapters.count(f'<h2 id="{anchor}">Tilts<a') == 1


def test_the_one_page_builder_keeps_the_html_visitors_beside_its_own():
    visitors = {"html": {"cell": 1, "exercise": 2}, "singlehtml": {"exercise": 3}}
    app = SimpleNamespace(registry=SimpleNamespace(translation_handlers=visitors))
    app.connect = lambda event, call: call(app)
    one_page.setup(app)
    assert visitors["singlehtml"] == {"cell": 1, "exercise": 3}
