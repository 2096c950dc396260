"""Definition 2.3 and Proposition 2.1, tried on quotes from a known model."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, special

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.market import Smile
from rmot_lib.model import RoughHeston
from rmot_lib.model.jumps.lognormal import JumpModel
from rmot_lib.solvers.divergences import DivergenceName
from rmot_lib.transport import GridPrior, Payoff, RmotMeasure, tilt
from rmot_lib.transport.bounds import grid_bound
from rmot_lib.transport.constraints import instruments, price_limits


def model_smile(
    model: RoughHeston | JumpModel, maturity: float, log_strikes: Array, spread: float = 0.0
) -> Smile:
    """Synthetic quotes on a forward of 1, `spread` of the price either side of the model's."""
    prices = np.asarray(model.otm_price(np.exp(log_strikes), maturity))
    return Smile(
        expiry=dt.date(2030, 1, 1) + dt.timedelta(round(365 * maturity)),
        maturity=maturity,
        forward=1.0,
        strikes=np.exp(log_strikes),
        bids=prices * (1 - spread),
        asks=prices * (1 + spread),
    )


def literal_constraint(measure: RmotMeasure) -> Array:
    """E[(Φ − C)⁺] for each quoted option, which Definition 2.3 caps at the quote's noise."""
    smile = measure.smile
    return measure.weights @ np.maximum(instruments(smile, measure.nodes)[:, 2:] - smile.mids, 0)


def distance_from_a_tilt(
    smile: Smile, prior: GridPrior, nodes: int = 60, *, divergence: DivergenceName = "kl"
) -> float:
    """Minimise a divergence over the weights themselves, then regress log(dQ/dP) on the payoffs.

    The optimiser knows nothing of tilts. The result is the largest residual of the regression.
    """
    points = np.log(smile.moneyness[[0, -1]]) * 1.6
    points = np.linspace(points[0], points[1], nodes)
    reference, payoffs = (
        special.softmax(prior.log_density(points)),
        instruments(smile, np.exp(points)),
    )
    matrix, (lower, upper) = payoffs.T * np.sqrt(reference), price_limits(smile)
    root = np.sqrt(reference)  # weights over this make the problem well scaled

    def distance(z: Array) -> tuple[float, Array]:
        if divergence == "chi2":
            return float((z - root) @ (z - root)), 2 * (z - root)
        return special.rel_entr(z * root, reference).sum(), root * (np.log(z / root) + 1)

    found = optimize.minimize(
        distance,
        root,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(1e-9, np.inf),
        constraints=[
            optimize.LinearConstraint(matrix[:2], lower[:2], upper[:2]),
            optimize.LinearConstraint(matrix[2:], lower[2:], upper[2:]),
        ],
        options={"ftol": 1e-15, "maxiter": 500},
    )
    if not found.success:
        raise ConvergenceError(f"The direct minimisation failed: {found.message}")
    ratio = np.log(found.x / root)
    return float(np.abs(ratio - payoffs @ np.linalg.lstsq(payoffs, ratio)[0]).max())


def upper_bounds_by_reach(
    model: RoughHeston,
    smile: Smile,
    payoffs: Sequence[str],
    reaches: Sequence[float],
    radii: dict[DivergenceName, float],
) -> pd.DataFrame:
    """Upper bounds on grids of growing reach: what a solver returns if it trusts its grid."""
    rows = []
    for reach in reaches:
        wanted = [Payoff.of(payoff) for payoff in payoffs]
        measure = tilt(GridPrior(model, smile.maturity, reach=reach), smile)
        measure = measure.with_nodes([point for payoff in wanted for point in payoff.breaks])
        for payoff in wanted:
            values = payoff.at_nodes(measure.nodes, smile.forward)
            price = float(measure.weights @ values)
            uppers = {
                name: grid_bound(measure, values, 1, name, r).value for name, r in radii.items()
            }
            rows.append({"payoff": payoff.name, "reach": reach, "price": price} | uppers)
    return pd.DataFrame(rows)
