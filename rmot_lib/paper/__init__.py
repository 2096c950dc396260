"""What a chapter of the book needs: its set-up, figures, tables and verdicts."""

import sys

from rmot_lib.moved import old_submodules
from rmot_lib.output.formats import at_most
from rmot_lib.paper.authoring.chapter import Chapter
from rmot_lib.paper.authoring.diagram import diagram
from rmot_lib.paper.authoring.style import COLORS, subplots
from rmot_lib.paper.markdown import plain

__all__ = ["COLORS", "Chapter", "at_most", "diagram", "plain", "subplots"]

__getattr__ = old_submodules(__name__)
# Importing the old module of this name later would put it in the place of the function.
sys.modules[f"{__name__}.diagram"] = sys.modules[diagram.__module__]
