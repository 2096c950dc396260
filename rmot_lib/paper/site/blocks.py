"""Pieces of MyST that several kinds of page share."""

import re
from collections.abc import Mapping
from typing import Any

from rmot_lib.paper.markdown import plain


def styled(style: str, markdown: str) -> str:
    return f":::{{div}} {style}\n{markdown}\n:::"


def figure(image: str, caption: str) -> str:
    alt = re.sub(r"[^\w ,.()-]", "", caption.split("**")[-1]).strip()
    return f":::{{figure}} {image}\n:alt: '{alt}'\n\n{caption or 'Figure.'}\n:::"


def run_line(run: Mapping[str, Any]) -> str:
    """One line on the data and settings behind a page."""
    settings = {key: run[key] for key in ("profile", "seed", "device")} | run.get("parameters", {})
    listed = ", ".join(f"{key} {value}" for key, value in settings.items())
    return plain(f"Data: {run['data']['label']}. Run with {listed}.")
