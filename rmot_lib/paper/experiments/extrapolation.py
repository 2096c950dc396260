"""Theorem 3.2's bound as written, and the χ² bound, against errors that are known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError
from rmot_lib.model import RoughHeston
from rmot_lib.model.jumps.lognormal import JumpModel
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.large_deviations import log_price
from rmot_lib.paper.experiments.tilting import model_smile
from rmot_lib.transport import GridPrior, RmotMeasure, divergence_bounds, tilt
from rmot_lib.transport.bounds import grid_bound

_MOST_JUMPS = 12
_STEP = 1e-3


def log_tail(measure: RmotMeasure, log_strikes: Array) -> Array:
    """log P(X > k) under the prior."""
    tails = np.logaddexp.accumulate(measure.log_prior[::-1])[::-1]
    return np.interp(log_strikes, np.log(measure.nodes), tails)


def stretched_exponent(measure: RmotMeasure, hurst: float, log_strikes: Array) -> Array:
    """I(k)/T^(2H) = c·k^(1−H). The paper gives no c; this one is exact at the last quote."""
    last = np.log(measure.smile.moneyness[-1:])
    return -log_tail(measure, last) * (log_strikes / last) ** (1 - hurst)


def paper_bound(misfit: float, log_strikes: Array, exponent: Array) -> Array:
    """√(2C/λ)·exp(k − I(k)/2T^(2H)) in units of the forward, with λ = 1 and no remainder."""
    return np.sqrt(2 * misfit) * np.exp(log_strikes - exponent / 2)


def turning_point(measure: RmotMeasure, hurst: float) -> float:
    """The k beyond which `paper_bound` with the stretched exponent grows."""
    constant = stretched_exponent(measure, hurst, np.ones(1))[0]
    return float((constant * (1 - hurst) / 2) ** (1 / hurst))


def chi_squared_bound(measure: RmotMeasure, radius: float, log_strikes: Array) -> Array:
    """√(χ²·Var(call)) under Q*, in units of the forward."""
    calls = np.maximum(measure.nodes[:, None] - np.exp(log_strikes), 0)
    return np.sqrt(radius * (measure.weights @ calls**2 - (measure.weights @ calls) ** 2))


def reverse_kl(measure: RmotMeasure, log_weights: Array) -> float:
    """KL(prior‖Q), the paper's C."""
    return float(np.exp(measure.log_prior) @ (measure.log_prior - log_weights))


def errors_against_truth(
    truth: JumpModel, maturities: Sequence[float], points: int = 25
) -> pd.DataFrame:
    """Fit to quotes from −2 to 1 standard deviations, and price calls from there out to 5."""
    deviations = {t: float(np.sqrt(truth.diffusion.v0 * t)) for t in maturities}
    smiles = [
        model_smile(truth, t, np.linspace(-2, 1, 13) * s, 0.005) for t, s in deviations.items()
    ]
    model = quiet_fit(smiles).model
    frames = []
    for smile in smiles:
        k = np.linspace(1.1, 5, points) * deviations[smile.maturity]
        measure = tilt(model, smile).with_nodes(np.exp(k))
        log_true = _true_log_weights(truth, measure)
        radius = float(np.expm1(special.logsumexp(2 * log_true - measure.log_weights)))
        misfit = reverse_kl(measure, log_true)
        error = measure.otm_prices(np.exp(k)) - truth.otm_price(np.exp(k), smile.maturity)
        columns = {
            "maturity": smile.maturity,
            "k": k,
            "error": np.abs(error),
            "paper": paper_bound(misfit, k, stretched_exponent(measure, model.hurst, k)),
            "chi2": chi_squared_bound(measure, radius, k),
            "radius": radius,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def counterexample(model: RoughHeston, measure: RmotMeasure, log_strikes: Array) -> pd.DataFrame:
    """A market that fits every quote and is close to the prior, yet far from it in one call.

    It is half Q* and half the measure that maximises the furthest call within a KL of 0.05.
    """
    measure = measure.with_nodes(np.exp(log_strikes))
    calls = np.maximum(measure.nodes[:, None] - np.exp(log_strikes), 0)
    bound = grid_bound(measure, calls[:, -1], 1, "kl", 0.05)
    if not bound.converged:
        raise ConvergenceError("The counterexample's measure was not found.")
    extreme = bound.weights
    log_true = np.logaddexp(np.log(np.maximum(extreme, 1e-300)), measure.log_weights) - np.log(2)
    misfit = reverse_kl(measure, log_true)
    stretched = stretched_exponent(measure, model.hurst, log_strikes)
    return pd.DataFrame(
        {
            "k": log_strikes,
            "error": (extreme - measure.weights) @ calls / 2,
            "stretched": paper_bound(misfit, log_strikes, stretched),
            "exact": paper_bound(misfit, log_strikes, -log_tail(measure, log_strikes)),
            "misfit": misfit,
        }
    )


def smooth_market(
    model: RoughHeston, truth: RoughHeston, maturity: float, quoted: Array, log_strikes: Array
) -> pd.DataFrame:
    """RMOT's error by log-strike when the market is another rough Heston model.

    The bound is `exact` with the prior's actual tail, `truth's` with the truth's, and `stretched`
    with the paper's. `remainder` is the ε with which the first would equal the error, as a share
    of the exponent I/T^(2H).
    """
    smile = model_smile(truth, maturity, quoted, spread=0.001)
    prior = GridPrior(model, maturity, reach=2 * log_strikes[-1])
    measure = tilt(prior, smile).with_nodes(np.exp(log_strikes))
    true_logs = log_price(truth, log_strikes, maturity)
    true_prices = np.exp(true_logs)
    # A tail probability is the size of the call's slope in the strike.
    slopes = (true_logs - log_price(truth, log_strikes + _STEP, maturity)) / _STEP
    true_exponent = log_strikes - true_logs - np.log(slopes)
    error = np.abs(true_prices - measure.otm_prices(np.exp(log_strikes)))
    misfit = divergences(model, truth, maturity, reach=4)["KL"]
    exponent = -log_tail(measure, log_strikes)
    exact = paper_bound(misfit, log_strikes, exponent)
    stretched = stretched_exponent(measure, model.hurst, log_strikes)
    columns = {
        "error": error,
        "exact": exact,
        "truth's": paper_bound(misfit, log_strikes, true_exponent),
        "stretched": paper_bound(misfit, log_strikes, stretched),
        "remainder": 2 * np.log(error / exact) / exponent,
        "misfit": misfit,
    }
    return pd.DataFrame(columns, index=log_strikes)


def divergences(
    model: RoughHeston, truth: RoughHeston, maturity: float, reach: float
) -> dict[str, float]:
    """KL(model‖truth) and χ²(truth‖model), over log-prices from −2·`reach` to `reach`."""
    nodes, log_model = (prior := GridPrior(model, maturity, reach=reach)).discretise([])
    x = np.log(nodes)
    log_ratio = GridPrior(truth, maturity, reach=reach).log_density(x) - prior.log_density(x)
    return {
        "KL": float(-np.exp(log_model) @ log_ratio),
        "χ²": float(np.expm1(special.logsumexp(log_model + 2 * log_ratio))),
    }


def attained_share(measure: RmotMeasure, radius: float, log_strikes: Array) -> Array:
    """How much of √(χ²·Var(call)) the upper bound reaches, with the quotes imposed."""
    measure = measure.with_nodes(np.exp(log_strikes))
    found = [
        divergence_bounds(measure, f"call:{strike}", radius=radius)
        for strike in np.exp(log_strikes)
    ]
    room = np.array([interval.upper - interval.price for interval in found])
    return room / chi_squared_bound(measure, radius, log_strikes)


def _true_log_weights(truth: JumpModel, measure: RmotMeasure) -> Array:
    """The truth on the measure's nodes: the diffusion, blurred by each number of jumps."""
    assert isinstance(measure.prior, GridPrior)
    maturity, x = measure.smile.maturity, np.log(measure.nodes)
    diffusion, arrivals = GridPrior(truth.diffusion, maturity), truth.intensity * maturity
    nodes, log_weights = diffusion.discretise([])
    centred = x + arrivals * np.expm1(truth.mean + truth.sd**2 / 2)
    parts = [diffusion.log_density(centred) - arrivals]
    for jumps in range(1, _MOST_JUMPS):
        gaps = (centred[:, None] - np.log(nodes) - jumps * truth.mean) / truth.sd
        blurred = np.logaddexp.reduce(log_weights - gaps**2 / (2 * jumps), axis=1)
        scale = np.log(2 * np.pi * jumps * truth.sd**2) / 2
        parts.append(blurred - scale + stats.poisson.logpmf(jumps, arrivals))
    rule = measure.log_prior - measure.prior.log_density(x)
    return special.log_softmax(special.logsumexp(parts, axis=0) + rule)
