"""Algorithm 2 of the paper: from several assets' quotes to a correlation and basket bounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.basket import joint_bounds, joint_measure, simulate_rough_covariance
from rmot_lib.basket.correlation import nearest_correlation
from rmot_lib.basket.sampling import STEPS
from rmot_lib.errors import warn
from rmot_lib.market import Smile
from rmot_lib.model import RoughHeston
from rmot_lib.model.simulation import simulate
from rmot_lib.paper.algorithms.newton import Dual, Search, algorithm_3
from rmot_lib.paper.algorithms.one_asset import KL_RADIUS, PATHS, algorithm_1, well_sampled
from rmot_lib.solvers.hinges import hinge_values
from rmot_lib.transport import Interval, RmotMeasure, tilt

_EPSILON = 0.05
_LEAST_SHARE = 0.02  # of the paths, between two strikes at which a marginal is matched


@dataclass(frozen=True)
class ManyAssets:
    """What Algorithm 2 returns, with the `search` that found the `correlation`."""

    correlation: Array
    search: Search
    bounds: tuple[Interval, ...]


def algorithm_2(
    smiles: Mapping[str, Smile],
    leverages: Mapping[str, float],
    history: Array,
    payoffs: Sequence[str],
    *,
    gamma: float = 1.0,
    paths: int = PATHS,
    newton: Callable[[Dual], Search] = algorithm_3,
    **sampling: Any,
) -> ManyAssets:
    """Algorithm 2, line by line. The listing leaves these points open, and we read them so:

    Line 3. Each asset's surface is its smile at the basket's expiry, as Algorithm 1 takes one
    maturity. `leverages` start those fits. They run in turn, so that CPU time can be counted.
    Line 4. J is the dual of the paper's Equation 8, as `dual_objective` explains.
    Line 6. The copula is the library's joint measure, with the covariance ρΨ of Definition 2.4.
    Line 7. The bounds range over the laws within a relative entropy of 0.01 of the copula.
    """
    sampling["paths"] = paths
    # Line 3: calibrate the marginals by Algorithm 1.
    assets = [algorithm_1(smile, leverages[name], **sampling) for name, smile in smiles.items()]
    models = [asset.fit.model for asset in assets]
    # Line 4: form the dual objective, with the rough covariance functional Ψ.
    measures = [asset.measure for asset in assets]
    dual, psi = dual_objective(models, measures, history, gamma, **sampling)
    # Line 5: solve for ρ by the block-sparse Newton method, from the historical ρ.
    search = newton(dual)
    if not search.converged:
        warn(f"Algorithm 2's search for ρ had not converged after {search.steps} steps.")
    correlation = correlation_at(search, history)
    # Line 6: construct the rough copula.
    marginals = {name: tilt(m, smiles[name]) for name, m in zip(smiles, models, strict=True)}
    of_returns = correlation * psi / np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    copula = joint_measure(marginals, nearest_correlation(of_returns), **sampling)
    # Line 7: Monte Carlo bounds on the basket.
    bounds = [joint_bounds(copula, each, divergence="kl", radius=KL_RADIUS) for each in payoffs]
    return ManyAssets(correlation, search, tuple(bounds))


def dual_objective(
    models: Sequence[RoughHeston],
    marginals: Sequence[RmotMeasure],
    history: Array,
    gamma: float = 1.0,
    **sampling: Any,
) -> tuple[Dual, Array]:
    """J(λ, ρ), which is the dual of Equation 8, and the matrix Ψ that it uses.

    Equation 8 minimises  KL(Q‖P) + γ Σ (ρ − history)² / (|H_i − H_j| + ε), and we take ε = 0.05.
    P is the models' joint paths, with drivers at the historical correlation. Q must keep each
    marginal's forward and option prices, whose multipliers are λ, and have the covariances ρΨ.
    A covariance's multiplier is proportional to ρ − history, which is therefore J's first argument.
    """
    maturity, sampling = marginals[0].smile.maturity, sampling | {"steps": STEPS}
    paths = simulate(list(models), maturity, correlation=history, **sampling)
    spots = paths.spots[:, 0].cpu().double().numpy()
    psi = simulate_rough_covariance(models, maturity, history, **sampling).psi.numpy()
    first, second = np.triu_indices(len(models), 1)
    hursts = np.array([model.hurst for model in models])
    ridge = 2 * gamma / (np.abs(hursts[first] - hursts[second]) + _EPSILON)
    returns = np.log(spots) - np.log(spots).mean(axis=0)
    implied = returns[:, first] * returns[:, second] / psi[first, second]
    pairs = ridge * (implied - history[first, second])
    assets = [_mispricings(marginal, own) for marginal, own in zip(marginals, spots.T, strict=True)]
    ends = np.cumsum([part.shape[1] for part in (pairs, *assets)])
    return Dual(np.hstack([pairs, *assets]), ridge, list(map(slice, ends[:-1], ends[1:]))), psi


def correlation_at(search: Search, history: Array) -> Array:
    """The matrix ρ at the end of a search of `dual_objective`."""
    pairs, change = np.triu_indices(len(history), 1), np.zeros_like(history)
    change[pairs] = search.point[: len(pairs[0])]
    return history + change + change.T


def _mispricings(marginal: RmotMeasure, spots: Array) -> Array:
    """What the forward and the options pay on each path, less their prices under the marginal."""
    quoted = marginal.smile.moneyness
    strikes = quoted[well_sampled(quoted, spots, round(_LEAST_SHARE * len(spots)))]
    return np.column_stack([spots - 1, hinge_values(spots, strikes) - marginal.otm_prices(strikes)])
