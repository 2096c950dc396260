"""A sweep hides the one warning that it expects, whatever its wording, and no other."""

from types import SimpleNamespace

import pytest

from rmot_lib.basket.copula import FarQuotesWarning
from rmot_lib.errors import RmotWarning, warn
from rmot_lib.paper.experiments.capital import measures_of


def test_a_sweep_on_few_paths_hides_only_the_missed_far_quotes():
    def joint_measures():
        warn("Reworded.", FarQuotesWarning)
        warn("The tilt leaves few paths.")

    with pytest.warns(RmotWarning) as caught:
        measures_of(SimpleNamespace(joint_measures=joint_measures))
    assert [str(each.message) for each in caught] == ["The tilt leaves few paths."]
