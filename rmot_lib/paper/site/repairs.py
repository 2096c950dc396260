"""A Sphinx extension that corrects two things which other extensions do to the book."""

import re
from typing import Any

_LINK_TO_DOCS = re.compile(
    r'(?P<before>id="(?P<name>[\w.]+)">\s*<a class="viewcode-back" '
    r'href="[^"#]*reference/(?P<module>[\w.]+)\.html#)[\w.]+'
)
_AFTER_OTHER_EXTENSIONS = 900


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", _leave_figures_unnumbered, priority=_AFTER_OTHER_EXTENSIONS)
    app.connect("html-page-context", _mend_links_to_docs)
    return {"parallel_read_safe": True}


def _leave_figures_unnumbered(app: Any, config: Any) -> None:
    """Captions carry the paper's numbers. The extension for exercises turns on a second set."""
    config.numfig = False


def _mend_links_to_docs(app: Any, page: str, template: str, context: dict, doctree: Any) -> None:
    """viewcode assumes that one public module offers all of a file's names, but several may."""
    if page.startswith("_modules/") and "body" in context:
        context["body"] = _LINK_TO_DOCS.sub(r"\g<before>\g<module>.\g<name>", context["body"])
