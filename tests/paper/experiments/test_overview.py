from rmot_lib.market import SampleMarket
from rmot_lib.paper.experiments.overview import bounded_wings


def test_the_picture_s_bands_nest_and_its_hidden_quotes_lie_outside_the_used_ones():
    frame = bounded_wings(SampleMarket().quotes("SYNIDX"), coverage=0.99, each_wing=3)
    hidden, used = frame[frame["hidden"]], frame[~frame["hidden"]]
    assert len(hidden) >= 6
    assert not hidden["strike"].between(used["strike"].min(), used["strike"].max()).any()
    ends = hidden[["classical_lower", "lower", "upper", "classical_upper"]]
    assert (ends.diff(axis=1).iloc[:, 1:] > -1e-4).all(axis=None)
    assert (
        (hidden["classical_lower"] < hidden["ask"]) & (hidden["bid"] < hidden["classical_upper"])
    ).all()
    assert (hidden["upper"] < hidden["classical_upper"] - 0.01).any()
