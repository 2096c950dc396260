"""Which chains a data folder has handed out, so that a result can name the ones it used."""

import datetime as dt
from collections.abc import Collection
from weakref import WeakSet

from rmot_lib.market.cleaning.quotes import QuoteTable

ChainName = tuple[str, dt.date]


class Usage:
    """The ticker and day of each chain handed out in this process since the object was made."""

    def __init__(self) -> None:
        self.chains: set[ChainName] = set()
        _watching.add(self)


_watching: WeakSet[Usage] = WeakSet()


def note(chains: Collection[ChainName]) -> None:
    for usage in list(_watching):
        usage.chains.update(chains)


def noted(table: QuoteTable) -> QuoteTable:
    note([(table.underlying, table.quote_date)])
    return table
