"""A book of positions: its file, its value, and how that has changed."""

from rmot_lib.valuation.positions import Book, Position
from rmot_lib.valuation.reader import read_book
from rmot_lib.valuation.valuing import Valuation, value

__all__ = ["Book", "Position", "Valuation", "read_book", "value"]
