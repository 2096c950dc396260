"""Model-free bounds on best-of and worst-of options, from each asset's own quotes.

A call on the best pays ∫ 1{any asset ends above t} dt over t beyond the strike, and one on the
worst pays the same for all assets; puts are alike below the strike. If p_i(t) is the chance for
one asset, Fréchet's bounds are

    max p_i ≤ P(any) ≤ min(1, Σ p_i),    max(Σ p_i − (n − 1), 0) ≤ P(all) ≤ min p_i,

and one dependence attains each for every t at once (Lai and Robbins). What is left is a linear
programme over the p_i that price the quotes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from rmot_lib.arrays import Array
from rmot_lib.basket.payoffs import Rainbow
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile

# Assets times cells. With more strikes than that, cells are merged, which can only widen a bound.
_MOST_CELLS = 1_500
_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def rainbow_bounds(smiles: Sequence[Smile], rainbow: Rainbow) -> tuple[float, float]:
    """The least and greatest undiscounted price for a notional of 1, over all joint laws."""
    edges = _edges(smiles, rainbow)
    laws = [_Law.of(smile, edges, is_call=rainbow.is_call) for smile in smiles]
    widths = np.diff(edges)
    if rainbow.is_call:
        widths = np.append(widths, np.inf)
    return _extreme(laws, widths, rainbow, side=-1), _extreme(laws, widths, rainbow, side=1)


def _edges(smiles: Sequence[Smile], rainbow: Rainbow) -> Array:
    """The strike, and the quoted strikes on the side where the option pays."""
    strikes = np.unique(np.concatenate([[0], *(smile.moneyness for smile in smiles)]))
    paying = strikes[strikes > rainbow.strike if rainbow.is_call else strikes < rainbow.strike]
    count = min(len(paying), max(_MOST_CELLS // len(smiles), 20))
    kept = np.linspace(0, len(paying) - 1, count).round().astype(int)
    return np.union1d(paying[kept], [rainbow.strike])


@dataclass(frozen=True)
class _Law:
    """One asset's unknowns: its call prices at some strikes, then its chance of passing each.

    Times the unknowns, `equations` give zero, `falling` no less, and `cells` its ∫ p dt over each.
    """

    limits: Array
    equations: sparse.csr_array
    falling: sparse.csr_array
    cells: sparse.csr_array

    @classmethod
    def of(cls, smile: Smile, edges: Array, *, is_call: bool) -> "_Law":
        strikes = np.unique(np.concatenate([[0], smile.moneyness, edges]))
        count = len(strikes)
        intrinsic = np.maximum(1 - strikes, 0)
        limits = np.tile([0.0, 1.0], (2 * count - 1, 1))
        limits[0] = 1
        quoted = np.searchsorted(strikes, smile.moneyness)
        limits[quoted] = np.column_stack([smile.bids, smile.asks]) + intrinsic[quoted, None]
        # Calls fall at the rate of that chance, and the chance itself falls.
        equations = sparse.hstack([_falls(count), -sparse.diags_array(np.diff(strikes))])
        falling = _falls(len(limits))[count:]
        at_edges = sparse.eye_array(count, len(limits), format="csr")[
            np.searchsorted(strikes, edges)
        ]
        cells = _falls(len(edges)) @ at_edges
        if is_call:
            return cls(limits, equations, falling, sparse.vstack([cells, at_edges[[-1]]]))
        # The first unknown is 1, which turns the chance of ending above into that of ending below.
        whole = sparse.csr_array(np.diff(edges)[:, None]) @ sparse.eye_array(1, len(limits))
        return cls(limits, equations, falling, whole - cells)


def _falls(count: int) -> sparse.csr_array:
    """Each of `count` numbers less the next."""
    identity = sparse.eye_array(count, format="csr")
    return identity[:-1] - identity[1:]


def _extreme(laws: Sequence[_Law], widths: Array, rainbow: Rainbow, side: int) -> float:
    """The last unknowns are what the option collects in each cell."""
    cells = len(widths)
    identity = sparse.eye_array(cells)
    allowance = np.zeros(cells)
    if rainbow.pays_on_any == (side > 0):  # Fréchet's bound is by the sum
        chances = sparse.hstack([law.cells for law in laws])
        collected = identity
        if side < 0 and len(laws) > 1:
            allowance = (len(laws) - 1) * widths
    else:
        chances = sparse.block_diag([law.cells for law in laws])
        collected = sparse.vstack([identity] * len(laws))
        allowance = np.tile(allowance, len(laws))
    unused = sparse.csr_array((0, cells))
    equations = sparse.block_diag([*(law.equations for law in laws), unused])
    falling = sparse.block_diag([*(law.falling for law in laws), unused])
    frechet = side * sparse.hstack([-chances, collected], format="csr")[np.isfinite(allowance)]
    limits = np.vstack([*(law.limits for law in laws), np.column_stack([np.zeros(cells), widths])])
    result = optimize.linprog(
        np.append(np.zeros(len(limits) - cells), np.full(cells, -side)),
        A_ub=sparse.vstack([-falling, frechet]),
        b_ub=np.append(np.zeros(falling.shape[0]), allowance[np.isfinite(allowance)]),
        A_eq=equations,
        b_eq=np.zeros(equations.shape[0]),
        bounds=limits,
        options=_TOLERANCES,
    )
    if not result.success:
        raise ConvergenceError(f"The classical bound on a best or worst failed: {result.message}")
    return float(result.x[-cells:].sum())
