import datetime
import math

import numpy as np
import pytest
import torch

from rmot_lib.output.formats import cell_text, jsonable, roughly


def test_results_become_strict_json():
    result = {"x": torch.tensor([1.0, math.inf]), "n": np.int64(2), 3: datetime.date(2019, 6, 12)}
    assert jsonable(result) == {"x": [1.0, None], "n": 2, "3": "2019-06-12"}


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (0.012345, None, "0.0123"),
        (0.09999, None, "0.100"),
        (12345.6, None, "12,346"),
        (2.346e-7, None, "2.35e-7"),
        (torch.tensor(0.25), ".1%", "25.0%"),
        (3.0, "d", "3"),
        (math.inf, ".2f", "unbounded"),
        (math.nan, ".2f", "–"),
        (np.True_, None, "yes"),
        (3e-9, "at_most", "≤ 1e-8"),
        (0.0, "at_most", "≤ 1e-10"),
    ],
)
def test_cells_are_rounded(value, spec, text):
    assert cell_text(value, spec) == text


def test_a_rough_figure_has_one_digit_and_no_machine_notation():
    shown = [roughly(value) for value in (0.26, 2_840.0, 1.9e6, 2.2e12)]
    assert shown == ["0.3", "3,000", "2,000,000", r"$2 \times 10^{12}$"]
