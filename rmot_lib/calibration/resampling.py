"""Standard errors that allow for misfit, by resampling blocks of quotes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib.calibration.fit import Calibration
from rmot_lib.calibration.search import descend_together
from rmot_lib.errors import InputError, warn
from rmot_lib.model.fields import parameter_values

_BLOCKS_AN_EXPIRY = 4


def bootstrap(fit: Calibration, resamples: int = 100, seed: int = 0) -> pd.DataFrame:
    """The parameters refitted to each resample, one row each; `.std()` gives their errors.

    A model's misses at neighbouring strikes are alike, so quotes are drawn in blocks: each expiry
    is cut into four runs of strikes. Drawing them one by one would understate the error, as the
    Cramér-Rao bound does.
    """
    if resamples < 2:
        raise InputError("A bootstrap needs at least two resamples.")
    problem, generator = fit.problem, np.random.default_rng(seed)
    quotes = problem.quotes
    expiries = [np.flatnonzero(quotes.maturities == t) for t in np.unique(quotes.maturities)]
    blocks = [b for rows in expiries for b in np.array_split(rows, _BLOCKS_AN_EXPIRY) if len(b)]
    draws = generator.integers(len(blocks), size=(resamples, len(blocks)))
    drawn = [quotes.take(np.concatenate([blocks[block] for block in draw])) for draw in draws]
    problems = [replace(problem, quotes=resampled) for resampled in drawn]
    descents = descend_together(problems, [fit.model] * resamples)
    if failed := sum(not descent.converged for descent in descents):
        warn(f"{failed} of {resamples} bootstrap fits stopped before they converged.")
    return pd.DataFrame([parameter_values(descent.model) for descent in descents])
