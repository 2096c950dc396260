"""A Sphinx extension that lets the one-page builder, from which the PDF is printed, draw all nodes.

Sphinx gives that builder the HTML visitors only while it has none of its own, and the extension
for exercises gives it some.
"""

from typing import Any


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _share_visitors)
    return {"parallel_read_safe": True}


def _share_visitors(app: Any) -> None:
    visitors = app.registry.translation_handlers
    visitors["singlehtml"] = visitors.get("html", {}) | visitors.get("singlehtml", {})
