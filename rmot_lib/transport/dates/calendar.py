"""Several expiries' quotes as one martingale must see them: in order, and on common strikes."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Smile
from rmot_lib.market.repair.across import changed_strikes, repair_across


def check_order(smiles: Sequence[Smile]) -> None:
    for early, late in pairwise(smiles):
        if not early.maturity < late.maturity:
            raise InputError(
                f"Expiries must differ and increase: {late.expiry} follows {early.expiry}."
            )


def knot_masses(knots: Array) -> tuple[Array, sparse.csr_array]:
    """A law with mean 1 on `knots` has masses `base + response @ prices`, where `prices` are those
    of the out-of-the-money options at the inner knots: masses are butterflies."""
    gaps, count = np.diff(knots), len(knots)
    slopes = sparse.diags_array([-1 / gaps, 1 / gaps], offsets=[0, 1], shape=(count - 1, count))
    bends = -(sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count)).T @ slopes)
    base = np.diff(np.r_[0, np.clip((knots[1:] - 1) / gaps, 0, 1), 1])
    return base, sparse.csr_array(bends)[:, 1:-1]


def repair_calendar(smiles: Sequence[Smile]) -> tuple[Smile, ...]:
    """`repair_across`, with a warning for each expiry that it changes.

    Strikes are compared as fractions of the forward, which takes dividends to be proportional.
    """
    check_order(smiles)
    quoted = iter(repair_across(quoting) if (quoting := list(filter(len, smiles))) else ())
    repaired = tuple(next(quoted) if len(smile) else smile for smile in smiles)
    for given, mended in zip(smiles, repaired, strict=True):
        dropped, widened = changed_strikes(given, mended)
        if len(dropped) + len(widened):
            is_own = any(map(len, changed_strikes(given, repair_across([given])[0])))
            cause = f"Calendar arbitrage: the quotes of {given.expiry} clash with another expiry's"
            warn(
                f"{f'The quotes of {given.expiry} contain arbitrage' if is_own else cause}. "
                f"{len(dropped)} were dropped as stale, and {len(widened)} widened."
            )
    return repaired


def common_strikes(smiles: Sequence[Smile]) -> Array:
    """Every expiry's strikes as fractions of its forward, and the forward itself."""
    strikes = np.unique(np.concatenate([[1.0], *(smile.moneyness for smile in smiles)]))
    return strikes[np.diff(strikes, prepend=0) > 1e-10]
