from types import SimpleNamespace

from rmot_lib.paper.site import one_page
from rmot_lib.paper.site.pdf import with_contents


def test_contents_come_before_the_first_chapter_and_give_its_page():
    front = '<h2>Welcome<a class="headerlink" href="#welcome">#</a></h2>'
    chapters = (
        '<div class="toctree-wrapper"><h2>Tilts<a class="headerlink" href="#tilts">#</a></h2>'
    )
    page = with_contents(front + chapters, {"tilts": 7, "welcome": 1})
    contents = page.removeprefix(front).removesuffix(chapters)
    assert contents.count("<li>") == 1
    assert '<a href="#tilts">Tilts</a><span>7</span>' in contents


def test_the_one_page_builder_keeps_the_html_visitors_beside_its_own():
    visitors = {"html": {"cell": 1, "exercise": 2}, "singlehtml": {"exercise": 3}}
    app = SimpleNamespace(registry=SimpleNamespace(translation_handlers=visitors))
    app.connect = lambda event, call: call(app)
    one_page.setup(app)
    assert visitors["singlehtml"] == {"cell": 1, "exercise": 3}
