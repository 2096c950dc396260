"""Pieces of MyST that several kinds of page share."""

import re
from collections.abc import Mapping
from typing import Any

from rmot_lib.paper.markdown import plain


def styled(style: str, markdown: str, depth: int = 0) -> str:
    """`depth` is how many blocks lie one within another in `markdown`."""
    fence = ":" * (3 + depth)
    return f"{fence}{{div}} {style}\n{markdown}\n{fence}"


def tabs(contents: Mapping[str, str]) -> str:
    """One tab for each title, with the first one open."""
    items = [f"::::{{tab-item}} {title}\n\n{text}\n::::" for title, text in contents.items()]
    return "\n".join([":::::{tab-set}", *items, ":::::"])


def figure(image: str, caption: str) -> str:
    """Given a width, Sphinx links a picture to its full size, which a phone needs."""
    alt = re.sub(r"[^\w ,.()-]", "", caption.split("recomputed.**")[-1].split(". ")[0]).strip()
    return f":::{{figure}} {image}\n:alt: '{alt}'\n:width: 100%\n\n{caption or 'Figure.'}\n:::"


def run_line(run: Mapping[str, Any]) -> str:
    """One line on the data and settings behind a page."""
    settings = {key: run[key] for key in ("profile", "seed", "device")} | run.get("parameters", {})
    listed = ", ".join(f"{key} {value}" for key, value in settings.items())
    return plain(f"Data: {run['data']['label']}. Run with {listed}.")
