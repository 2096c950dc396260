import math

import pytest

from rmot_lib.model import RoughJumps
from rmot_lib.paper.experiments import roughness
from tests.smiles import smile_of

JUMPS = {"rho": -0.7, "v0": 0.04, "crash_share": 0.18, "rally_share": 0.07}
TRUTHS = {
    "rough": RoughJumps(hurst=0.08, vol_of_vol=0.3, **JUMPS),
    "classical": RoughJumps(hurst=0.5, vol_of_vol=1.2, kappa=6.0, **JUMPS),
}


@pytest.mark.parametrize("truth", TRUTHS)
def test_the_model_that_made_the_quotes_predicts_their_short_expiry_better(truth):
    short, *long = (
        smile_of(TRUTHS[truth], t, (-0.6 * math.sqrt(t), 0.3 * math.sqrt(t)), 11, 1e-3)
        for t in (0.008, 0.1, 0.3, 1.0)
    )
    errors = {
        name: roughness.short_error(fit(long).model, short)
        for name, fit in roughness.MODELS.items()
    }
    assert 2 * errors.pop(truth) < min(errors.values())
