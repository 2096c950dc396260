import math
from dataclasses import replace

import numpy as np
import pytest

from rmot_lib import RmotWarning
from rmot_lib.basket import JointBound, JointInterval
from rmot_lib.transport import Bound, Interval
from rmot_lib.transport.ball import judged_by_reach
from rmot_lib.transport.dates.results import PathInterval


def test_the_released_names_take_their_released_arguments():
    low = JointBound(1.0, 0.1, 1e-6, True, 0.02, np.ones(3))
    high = replace(low, value=3.0, std_error=0.2)
    joint = JointInterval("call:1", 2.0, 0.05, low, high)
    on_paths = PathInterval("call:1", 2.0, Bound(1.0), Bound(3.0), 0.05, 0.1, 0.2)
    for interval in (joint, replace(joint, price=2.5), on_paths, replace(on_paths, price=2.5)):
        assert isinstance(interval, Interval)
        assert (interval.lower, interval.upper, interval.resolved) == (1, 3, True)
        assert (interval.price_error, interval.lower_error, interval.upper_error) == (
            0.05,
            0.1,
            0.2,
        )
    assert (low.gap, low.divergence) == (1e-6, 0.02)
    assert isinstance(Bound(1.0), JointBound)
    assert not isinstance(joint, JointBound)


@pytest.mark.parametrize(
    ("paid", "ends"),
    [
        ([], (-1, math.inf)),
        ([2.0] * 29, (-1, math.inf)),
        ([-2.0], (-math.inf, 1)),
        ([-2.0, 2.0], (-math.inf, math.inf)),
    ],
)
def test_a_payoff_that_few_paths_reach_is_unbounded_where_it_pays(paid, ends):
    interval = Interval("rare", 0.0, Bound(-1.0), Bound(1.0), price_error=0.1)
    with pytest.warns(RmotWarning, match=f"Only {len(paid)} paths reach rare"):
        judged = judged_by_reach(interval, np.append(paid, np.zeros(100)))
    assert (judged.lower, judged.upper) == ends
    assert not judged.resolved
    assert judged_by_reach(interval, np.ones(30)) is interval
