import datetime as dt

import matplotlib.pyplot as plt
import pandas as pd

from rmot_lib.frtb.backtest.plots import exceptions


def test_exceptions_are_marked_as_changes_in_price():
    days = pd.DataFrame(
        {"series": "SYN", "name": "option", "contract": "put", "price": 4.0, "lower": 3.0}
        | {"upper": 5.0, "realised": [4.0, 6.0], "exception": [False, True]}
        | {"next_date": [dt.date(2030, 1, 7), dt.date(2030, 1, 8)]}
    )
    figure, ax = plt.subplots()
    assert exceptions(days, ax, None, None, synthetic=True) is figure
    drawn = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
    assert drawn == {"Next price": [0], "Exception": [50]}
    assert "(synthetic)" in ax.get_title() and "1 of 2" in ax.get_title()
    plt.close(figure)
