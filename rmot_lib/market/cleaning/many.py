"""Reading and cleaning many chains at once, in workers that start quickly for lack of PyTorch."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import joblib

from rmot_lib.errors import RmotError, RmotWarning
from rmot_lib.market.chain import Chain
from rmot_lib.market.cleaning.quotes import QuoteTable

Reader = Callable[[], QuoteTable]


class Cleaned(NamedTuple):
    """A chain with the warnings that it gave, as text, since a worker's own would be lost."""

    chain: Chain
    warnings: tuple[str, ...]


def clean_each(
    readers: Iterable[Reader], cleaning: Mapping[str, Any], workers: int
) -> Iterator[Cleaned | str]:
    """In the readers' order, each chain or why it was refused. Workers run ahead of the caller."""
    tasks = (joblib.delayed(_attempt)(read, cleaning) for read in readers)
    return joblib.Parallel(workers, return_as="generator")(tasks)


def _attempt(read: Reader, cleaning: Mapping[str, Any]) -> Cleaned | str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RmotWarning)
        try:
            chain = read().clean(**cleaning)
        except RmotError as error:
            return str(error)
    return Cleaned(chain, tuple(str(warning.message) for warning in caught))
