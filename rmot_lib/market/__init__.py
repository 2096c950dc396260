"""Option chains and closing prices: reading, cleaning, and a seeded sample market."""

from rmot_lib.market.chain import Chain, Smile
from rmot_lib.market.cleaning.filters import Filters
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.closes import load_closes, read_closes
from rmot_lib.market.folder import DataFolder
from rmot_lib.market.reading.reader import load_chain, read_quotes
from rmot_lib.market.remote.pinned import download
from rmot_lib.market.remote.today import Transfer, fetch
from rmot_lib.market.repair.within import Repair, calendar_arbitrage, repair_arbitrage
from rmot_lib.market.scan import MissingDataError
from rmot_lib.market.synthetic.sample import SampleMarket
from rmot_lib.moved import old_submodules

__all__ = [
    "Chain",
    "DataFolder",
    "Filters",
    "MissingDataError",
    "QuoteTable",
    "Repair",
    "SampleMarket",
    "Smile",
    "Transfer",
    "calendar_arbitrage",
    "download",
    "fetch",
    "load_chain",
    "load_closes",
    "read_closes",
    "read_quotes",
    "repair_arbitrage",
]

__getattr__ = old_submodules(__name__)
