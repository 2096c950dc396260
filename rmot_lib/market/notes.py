"""The record of everything that was inferred about a chain, and not stated in its file."""

from rmot_lib.errors import warn


class Notes(list[str]):
    """Sentences for `Chain.inferred`. Those that a user must not miss are warnings too."""

    def warn(self, subject: str, sentence: str) -> None:
        self.append(sentence[0].upper() + sentence[1:])
        warn(f"{subject}: {sentence}")
