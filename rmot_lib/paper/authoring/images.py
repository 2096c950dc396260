"""A figure as the files that a run saves."""

import base64
import io
from typing import Any

import matplotlib as mpl
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_DPI = 160
_RASTER_DPI = 300
_DENSE = 2_000  # marks, beyond which a picture of them is smaller than their outlines
# No dates or random names, so that the same figure gives the same bytes. Type 42 is TrueType,
# which journals ask for.
_VECTOR_SETTINGS: dict[Any, Any] = {"svg.hashsalt": "rmot", "pdf.fonttype": 42}
_NO_STAMPS = {"pdf": ("CreationDate", "Creator", "Producer"), "svg": ("Date", "Creator")}


def png(figure: Figure) -> str:
    """In base64."""
    return _saved(figure, format="png", dpi=_DPI, metadata={"Software": None})


def vectors(figure: Figure) -> dict[str, str]:
    """The PDF and the SVG in base64, by extension. Dense clouds of points become pictures."""
    for axes in figure.axes:
        for artist in axes.get_children():
            if isinstance(artist, Collection | Line2D) and _marks(artist) > _DENSE:
                artist.set_rasterized(True)
    with mpl.rc_context(_VECTOR_SETTINGS):
        return {
            kind: _saved(figure, format=kind, dpi=_RASTER_DPI, metadata=dict.fromkeys(stamps))
            for kind, stamps in _NO_STAMPS.items()
        }


def _marks(artist: Collection | Line2D) -> int:
    if isinstance(artist, Line2D):
        return len(artist.get_path().vertices)  # type: ignore[arg-type]
    return max(len(artist.get_offsets()), len(artist.get_paths()))  # type: ignore[arg-type]


def _saved(figure: Figure, **options: Any) -> str:
    content = io.BytesIO()
    figure.savefig(content, **options)
    return base64.b64encode(content.getvalue()).decode()
