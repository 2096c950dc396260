"""The record of everything that was inferred about a chain, and not stated in its file."""

from collections.abc import Iterable

from rmot_lib.errors import warn


class Notes(list[str]):
    """Sentences for `Chain.inferred`. Those that a user must not miss are `warnings` too."""

    def __init__(self, sentences: Iterable[str] = ()) -> None:
        super().__init__(sentences)
        self.warnings: list[str] = []

    def warn(self, subject: str, sentence: str) -> None:
        self.append(sentence[0].upper() + sentence[1:])
        self.warnings.append(f"{subject}: {sentence}")
        warn(self.warnings[-1])
