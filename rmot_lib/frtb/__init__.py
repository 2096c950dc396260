"""The paper's regulatory application: capital for a book of options, and the backtest."""

from rmot_lib.frtb.backtest.coverage import TrafficLight, traffic_light
from rmot_lib.frtb.backtest.judging import Backtest, backtest
from rmot_lib.frtb.capital.charges import Capital, capital
from rmot_lib.frtb.capital.example import example_book
from rmot_lib.frtb.capital.report import DailyReport, daily_report, save_scenarios
from rmot_lib.frtb.rules import Eligibility, basel_charge, eligibility, paper_charge
from rmot_lib.moved import old_submodules, reach_through
from rmot_lib.valuation.positions import Book, Position
from rmot_lib.valuation.reader import read_book

__all__ = [
    "Backtest",
    "Book",
    "Capital",
    "DailyReport",
    "Eligibility",
    "Position",
    "TrafficLight",
    "backtest",
    "basel_charge",
    "capital",
    "daily_report",
    "eligibility",
    "example_book",
    "paper_charge",
    "read_book",
    "save_scenarios",
    "traffic_light",
]

__getattr__ = old_submodules(__name__)
reach_through(backtest, f"{__name__}.backtest")
reach_through(capital, f"{__name__}.capital")
