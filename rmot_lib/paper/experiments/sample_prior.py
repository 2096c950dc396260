"""Algorithm 1's prior, made of simulated paths, beside the grid prior."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.errors import ConvergenceError, InputError
from rmot_lib.market import Smile
from rmot_lib.model import RoughHeston
from rmot_lib.model.simulation import simulate
from rmot_lib.solvers.hinges import hinge_values
from rmot_lib.transport import DEFAULT_RADIUS, RmotMeasure, SamplePrior, tilt
from rmot_lib.transport.bounds import grid_bound


def paths_beyond(spots: np.ndarray, moneyness: np.ndarray) -> np.ndarray:
    """How many paths end in the money, for the out-of-the-money option at each strike."""
    below = np.searchsorted(np.sort(spots), moneyness)
    return np.where(moneyness < 1, below, len(spots) - below)


def _shortfall(reached: np.ndarray) -> dict[str, int]:
    return {
        "quotes with no path": int((reached == 0).sum()),
        "with under 30": int((reached < 30).sum()),
    }


def unreached(model: RoughHeston, smiles: Sequence[Smile], **options: Any) -> dict[str, int]:
    """How many quotes lie beyond all paths, or nearly all. `options` are those of `simulate`."""
    maturities, columns = np.unique([smile.maturity for smile in smiles], return_inverse=True)
    spots = simulate(model, maturities, **options).spots.cpu().numpy()
    pairs = zip(columns, smiles, strict=True)
    reached = np.concatenate([paths_beyond(spots[:, i], smile.moneyness) for i, smile in pairs])
    return {"quotes": len(reached), **_shortfall(reached)}


def reach_table(spots: np.ndarray, smile: Smile, counts: Sequence[int]) -> pd.DataFrame:
    """Whether the first so many paths reach every quote, and can be tilted to price them all."""
    rows = []
    for count in counts:
        sample = spots[:count]
        row: dict[str, Any] = {
            "paths": count,
            "lowest S/F": sample.min(),
            "highest S/F": sample.max(),
            **_shortfall(paths_beyond(sample, smile.moneyness)),
        }
        try:
            row["tilt"] = f"KL {tilt(SamplePrior(sample), smile).kl:.3f}"
        except (InputError, ConvergenceError):
            row["tilt"] = "none found"
        rows.append(row)
    return pd.DataFrame(rows)


def upper_bounds(measure: RmotMeasure, moneyness: np.ndarray) -> np.ndarray:
    """The χ² upper bound on the out-of-the-money option at each strike, in units of the forward.

    It is what the measure's own nodes say, even where `divergence_bounds` would find them too few.
    """
    measure = measure.with_nodes(moneyness)
    paid = hinge_values(measure.nodes, moneyness).T
    bounds = [grid_bound(measure, values, 1, "chi2", DEFAULT_RADIUS).value for values in paid]
    return np.array(bounds) / measure.smile.discount
