"""Market scenarios at the liquidity horizon, and a book's value in each of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rmot_lib.arrays import Array
from rmot_lib.basket import JointMeasure
from rmot_lib.basket.classical import at_the_money_vols
from rmot_lib.basket.sampling import least_move
from rmot_lib.frtb.capital.history import StressYear
from rmot_lib.frtb.moves import simulate_moves, total_variance
from rmot_lib.frtb.rules import TRADING_DAYS
from rmot_lib.model.simulation.checks import correlation_root
from rmot_lib.transport import GridPrior
from rmot_lib.valuation.kinds import DIGITALS, VANILLAS
from rmot_lib.valuation.positions import Book, Position

_RANKS, _DRAWS_A_RANK = 512, 32
_FEW_PATHS = 256


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Each row is one state of the market at the horizon, and each column an asset.

    `forwards` are in units of today's. `vols` are the volatility to expiry, in units of what was
    expected for that time, which holds the share `left` of today's variance to expiry.
    """

    forwards: Array
    vols: Array
    left: Array | float
    weights: Array


@dataclass(frozen=True, eq=False)
class Law:
    """A pricing measure: `weights` on values of S/F at expiry, as (paths, assets)."""

    tickers: Sequence[str]
    moneyness: Array
    weights: Array
    discount: float

    def value(self, book: Book) -> float:
        return self.discount * float(self.weights @ book.pays(self.moneyness, self.tickers))

    def values(self, book: Book, scenarios: Scenarios) -> Array:
        """The present value of the book in each scenario.

        A basket keeps the shape of its law, shifted and stretched to the mean and the variance
        that the scenario gives it. That makes a million revaluations a look-up each.
        """
        total = np.zeros(len(scenarios.weights))
        for same in book.by_basket():
            weights = same.positions[0].weights(self.tickers)
            held = np.flatnonzero(weights)
            weights, paths = weights[held], self.moneyness[:, held] - 1
            covariance = (paths.T * self.weights) @ paths
            at_risk = (
                weights * (scenarios.forwards * scenarios.vols * np.sqrt(scenarios.left))[:, held]
            )
            variances = ((at_risk @ covariance) * at_risk).sum(1)
            stretch = np.sqrt(variances / (weights @ covariance @ weights))
            level = scenarios.forwards[:, held] @ weights
            call = _Calls(paths @ weights, self.weights)
            for position in same:
                if position.kind in VANILLAS:
                    total += position.value(level, call(position.strike - level, stretch))
                elif position.kind in DIGITALS:
                    above = call.chance(position.strike - level, stretch)
                    total += position.notional * (
                        above if position.kind == "digital" else 1 - above
                    )
                else:
                    total += self._revalued(position, scenarios)
        return self.discount * total

    def _revalued(self, position: Position, scenarios: Scenarios) -> Array:
        """Any other payoff, on a few paths that span what it pays.

        Each asset's log-return is stretched, so that spots stay positive. The few paths' error on
        today's value is taken off, in the measure in which variance is left.
        """
        tickers = list(position.basket)
        held = [list(self.tickers).index(ticker) for ticker in tickers]
        paid = position.pays_on(self.moneyness, self.tickers)
        order = paid.argsort()
        levels = (np.arange(_FEW_PATHS) + 0.5) / _FEW_PATHS
        logs = np.log(self.moneyness[order[np.cumsum(self.weights[order]).searchsorted(levels)]])

        def mean_paid(forwards: Array, powers: Array) -> Array:
            forwards = forwards / sum(np.exp(powers * path) / _FEW_PATHS for path in logs[:, held])
            spots = (forwards * np.exp(powers * path) for path in logs[:, held])
            return (
                sum((position.pays_on(each, tickers) for each in spots), np.zeros(1)) / _FEW_PATHS
            )

        powers = (scenarios.vols * np.sqrt(scenarios.left))[:, held]
        error = mean_paid(*np.ones((2, 1, len(held)))) - self.weights @ paid
        return mean_paid(scenarios.forwards[:, held], powers) - error * powers.mean(1)


class _Calls:
    """E(stretch·X − strike)⁺ for a discrete X, from sums over its upper tail."""

    def __init__(self, values: Array, weights: Array) -> None:
        order = values.argsort()
        self.values = values[order]
        self.mass, self.mean = (
            np.append(np.cumsum(terms[order][::-1])[::-1], 0)
            for terms in (weights, weights * values)
        )

    def __call__(self, strikes: Array, stretch: Array) -> Array:
        first = self._first_above(strikes, stretch)
        return stretch * self.mean[first] - strikes * self.mass[first]

    def chance(self, strikes: Array, stretch: Array) -> Array:
        """That the call ends in the money."""
        return self.mass[self._first_above(strikes, stretch)]

    def _first_above(self, strikes: Array, stretch: Array) -> np.ndarray:
        return np.searchsorted(self.values, strikes / np.maximum(stretch, 1e-100))


def elapsed(measure: JointMeasure, days: int) -> float:
    """The share of the time to expiry that `days` trading days take up, at most all of it."""
    return min(days / TRADING_DAYS / measure.marginals[0].smile.maturity, 1.0)


def rough_scenarios(measure: JointMeasure, days: int, seed: int) -> Scenarios:
    """The paths of a joint measure, shortened to the horizon.

    Under rough volatility the shape of the law of returns changes only slowly with the horizon,
    so each log-return is scaled by the root of its share of the variance. Its move in volatility
    is drawn from its own model, given the rank of the return, with residuals as correlated as the
    returns are.
    """
    share, paths, weights = elapsed(measure, days), measure.moneyness, measure.weights
    if share == 1:
        return Scenarios(paths, np.ones_like(paths), 0.0, weights)
    residuals = _normals(measure, seed)
    variances, passed = np.empty_like(paths), np.empty(paths.shape[1])
    for asset, marginal in enumerate(measure.marginals):
        assert isinstance(marginal.prior, GridPrior)
        model, maturity = marginal.prior.model, marginal.smile.maturity
        passed[asset] = total_variance(model, share * maturity) / total_variance(model, maturity)
        moves = simulate_moves(
            model, share * maturity, (1 - share) * maturity, _RANKS * _DRAWS_A_RANK, seed
        )
        table = np.sort(moves.variances[moves.forwards.argsort()].reshape(_RANKS, -1), axis=1)
        rank = np.empty(len(paths), dtype=int)
        rank[paths[:, asset].argsort()] = np.arange(len(paths)) * _RANKS // len(paths)
        draw = np.rint(special.ndtr(residuals[:, asset]) * _DRAWS_A_RANK - 0.5).astype(int)
        variances[:, asset] = table[rank, draw.clip(0, _DRAWS_A_RANK - 1)]
    forwards = paths ** np.sqrt(passed)
    return Scenarios(forwards / (weights @ forwards), np.sqrt(variances), 1 - passed, weights)


def calibrated_to(
    stress: StressYear, scenarios: Scenarios, measure: JointMeasure, days: int
) -> Scenarios:
    """The same scenarios, moved as little as gives them a stress year's sizes (MAR33.16).

    Log-returns get the covariance of the year's daily returns over the horizon, and each asset's
    log-change in vol the deviation of its realised vol's. Their skew and tails stay RMOT's.
    """
    weights, window = scenarios.weights, _window(measure, days)
    returns = _centred(np.log(scenarios.forwards), weights)
    wanted = window * stress.daily_covariance(measure.tickers)
    forwards = np.exp(returns @ least_move((returns.T * weights) @ returns, wanted))
    changes = _centred(np.log(scenarios.vols), weights)
    own = np.sqrt(weights @ changes**2)
    realised = np.log(stress.moves(measure.tickers, window)[1]).std(axis=0)
    vols = np.exp(changes * np.divide(realised, own, out=np.zeros_like(own), where=own > 1e-12))
    vols /= np.sqrt(weights @ vols**2)
    return Scenarios(forwards / (weights @ forwards), vols, scenarios.left, weights)


def _centred(values: Array, weights: Array) -> Array:
    return values - weights @ values


def lognormal(measure: JointMeasure, days: int, seed: int) -> tuple[Law, Scenarios]:
    """Black-Scholes at each asset's at-the-money vol, with the same correlations."""
    share, logs = elapsed(measure, days), _normals(measure, seed) * at_the_money_vols(measure)
    ends, forwards = np.exp(logs), np.exp(np.sqrt(share) * logs)
    equal = np.full(len(logs), 1 / len(logs))
    return (
        Law(measure.tickers, ends / ends.mean(0), equal, measure.discount),
        Scenarios(forwards / forwards.mean(0), np.ones_like(logs), 1 - share, equal),
    )


def historical_scenarios(measure: JointMeasure, stress: StressYear, days: int) -> Scenarios:
    """Every window of the stress year. Closes hold no implied vol, so realised vol stands in."""
    forwards, vols = stress.moves(measure.tickers, _window(measure, days))
    return Scenarios(forwards, vols, 1 - elapsed(measure, days), np.full(len(vols), 1 / len(vols)))


def _window(measure: JointMeasure, days: int) -> int:
    """The trading days to the horizon, or to expiry if that is sooner."""
    maturity = measure.marginals[0].smile.maturity
    return max(round(elapsed(measure, days) * maturity * TRADING_DAYS), 1)


def _normals(measure: JointMeasure, seed: int) -> Array:
    root = correlation_root("the correlation", measure.correlation.matrix, len(measure.tickers))
    return np.random.default_rng(seed).standard_normal(measure.moneyness.shape) @ root.T
