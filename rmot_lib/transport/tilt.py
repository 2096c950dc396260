"""The RMOT measure (Definition 2.3): the prior, tilted exponentially to meet the quotes.

Beyond the last strike the exponent is linear in S. If it rises, no power tail can carry it: the
minimiser does not exist, and on a grid its mass runs to the top node. So from where the prior has
fallen by 1e-4 past the last strike, the tail is reweighted as one piece and keeps its shape. That
is the exact projection among measures with the prior's far tail, and it ignores the grid's end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.errors import ConvergenceError, InputError
from rmot_lib.market import Repair, Smile, repair_arbitrage
from rmot_lib.runtime.threads import one_thread
from rmot_lib.solvers.dual import project
from rmot_lib.solvers.hinges import hinge_values
from rmot_lib.transport.constraints import SmileConstraints
from rmot_lib.transport.hull import AskHull
from rmot_lib.transport.payoffs import Payoff, PayoffLike
from rmot_lib.transport.priors import GridPrior, Prior, SamplePrior

if TYPE_CHECKING:
    from rmot_lib.model import CharacteristicModel


@dataclass(frozen=True, eq=False)
class RmotMeasure:
    """Q* as weights on `nodes`, which are values of S_T/F.

    `kl` is its divergence from the prior and `residual` its largest miss of a bid, an ask or the
    forward, in units of the forward. `repair` holds the quotes as widened to remove arbitrage.
    """

    kl: float
    residual: float
    gap: float
    repair: Repair
    prior: Prior = field(repr=False)
    nodes: Array = field(repr=False)
    log_weights: Array = field(repr=False)
    log_prior: Array = field(repr=False)
    tail_start: float = field(repr=False)

    @property
    def smile(self) -> Smile:
        return self.repair.smile

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    @property
    def constraints(self) -> SmileConstraints:
        return SmileConstraints.of(self.smile, self.nodes)

    def price(self, payoff: PayoffLike) -> float:
        """The present value, in currency."""
        payoff = Payoff.of(payoff)
        measure = self.with_nodes([point / self.smile.forward for point in payoff.breaks])
        values = payoff.at_nodes(measure.nodes, self.smile.forward)
        return self.smile.discount * float(measure.weights @ values)

    def otm_prices(self, moneyness: Array) -> Array:
        """Out-of-the-money prices at strikes K/F, undiscounted and in units of the forward."""
        strikes = np.asarray(moneyness, dtype=float)
        measure = self.with_nodes(strikes)
        return measure.weights @ hinge_values(measure.nodes, strikes)

    def with_nodes(self, moneyness: Sequence[float] | Array) -> "RmotMeasure":
        """The same measure on a grid that also has nodes at these values of S/F."""
        if isinstance(self.prior, SamplePrior) or np.isin(moneyness, self.nodes[::2]).all():
            return self
        breaks = np.concatenate([self.nodes[::2], moneyness])
        return _project(self.prior, self.repair, breaks, self.tail_start)

    def panels(self) -> tuple[Array, Array, Array]:
        """The grid's edges, and the probability and mean of S/F between each two."""
        weights, edges, middles = self.weights, self.nodes[::2], self.nodes[1::2]
        low, high = edges[:-1], edges[1:]
        widths = np.maximum(np.log(high / low), 1e-17)
        shared = weights[::2] / (np.append(widths, 0) + np.append(0, widths))
        masses = (shared[:-1] + shared[1:]) * widths + weights[1::2]
        excesses = shared[1:] * widths * (high - low) + weights[1::2] * (middles - low)
        return edges, masses, low + excesses / np.maximum(masses, 1e-300)

    def to_frame(self) -> pd.DataFrame:
        """One row a node: the spot in currency, and its probability under the prior and Q*."""
        spots = self.nodes * self.smile.forward
        return pd.DataFrame({"spot": spots, "prior": np.exp(self.log_prior), "rmot": self.weights})


@one_thread()
def tilt(
    prior: "CharacteristicModel | Prior", smile: Smile, *, keep_tail: bool = True
) -> RmotMeasure:
    """Minimise KL(Q‖prior) subject to E_Q[S_T] = F and bid ≤ E_Q[option] ≤ ask.

    Quotes that contain arbitrage are first widened by the least amount that removes it.
    `keep_tail=False` tilts the whole grid, as the paper does, and the result may then depend on
    where the grid ends.
    """
    if not isinstance(prior, Prior):
        prior = GridPrior(prior, smile.maturity)
    repair = repair_arbitrage(smile)
    start = tail_start_for(prior, repair.smile) if keep_tail else np.inf
    breaks = np.append(smile.moneyness, [start] if np.isfinite(start) else [])
    return _project(prior, repair, breaks, start)


def tail_start_for(prior: Prior, smile: Smile) -> float:
    """The S/F from which the tail is reweighted as one piece, for quotes free of arbitrage."""
    last = float(np.max(smile.moneyness, initial=1))
    return max(prior.tail_start(last), last + 3 * (_support_needed(smile) - last))


def _project(prior: Prior, repair: Repair, breaks: Array, tail_start: float) -> RmotMeasure:
    smile = repair.smile
    nodes, log_prior = prior.discretise(breaks)
    _check_reach(smile, nodes)
    spots, tail = nodes.copy(), nodes >= tail_start
    if tail.any():
        spots[tail] = special.softmax(log_prior[tail]) @ nodes[tail]
    constraints = SmileConstraints.of(smile, spots)
    found = project(log_prior, constraints)
    if not found.converged:
        raise ConvergenceError(
            f"No tilt of the prior prices the {len(smile)} quotes of {smile.expiry}: "
            f"after {found.steps} Newton steps they are missed by {found.residual:.1e} of the "
            "forward. A prior made of paths may have too few between the outer strikes."
        )
    log_weights = log_prior - constraints.portfolio(found.positions)
    held = found.weights > 1e-300
    log_weights[held] = np.log(found.weights[held])
    return RmotMeasure(
        found.divergence,
        found.residual,
        found.gap,
        repair,
        prior,
        nodes,
        log_weights,
        log_prior,
        tail_start,
    )


def _support_needed(smile: Smile) -> float:
    """The least upper end of S/F that lets call prices fall convexly from the quotes to zero."""
    hull = AskHull(smile)
    falls = np.maximum(-hull.slopes_from_below[1:], 1e-300)
    return float(np.max(hull.strikes[1:] + hull.bids[1:] / falls, initial=1))


def _check_reach(smile: Smile, nodes: Array) -> None:
    beyond = np.where(smile.is_call, smile.moneyness >= nodes[-1], smile.moneyness <= nodes[0])
    unreached = smile.strikes[beyond & (smile.bids > 0)]
    if len(unreached):
        raise InputError(
            f"The prior has no mass beyond {len(unreached)} strikes that are bid for, such as "
            f"{unreached[0]:.6g}: it spans {nodes[0] * smile.forward:.6g} to "
            f"{nodes[-1] * smile.forward:.6g}."
        )
