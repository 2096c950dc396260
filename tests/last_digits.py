"""Compares printed results as another machine's arithmetic may round them."""

import re

_NUMBER = re.compile(r"([-+]?\d(?:,?\d)*(?:\.\d+)?%?)")


def agree(text, expected):
    """The same words, and numbers within one in their last place. Small counts must be equal."""
    ours, theirs = _NUMBER.split(text), _NUMBER.split(expected)
    return ours[::2] == theirs[::2] and all(map(_close, ours[1::2], theirs[1::2]))


def _close(ours, theirs):
    if theirs.lstrip("+-").isdigit() and abs(int(theirs)) < 100:
        return ours == theirs
    values = [text.replace(",", "").removesuffix("%") for text in (ours, theirs)]
    places = min(len(value.partition(".")[2]) for value in values)
    same_unit = ours.endswith("%") == theirs.endswith("%")
    return same_unit and abs(float(values[0]) - float(values[1])) < 1.01 * 10**-places
