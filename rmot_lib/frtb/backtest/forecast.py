"""The intervals that one day's chain gives for the next day. Nothing here sees another day."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline

from rmot_lib.arrays import Array
from rmot_lib.calibration.quotes import steering_smiles
from rmot_lib.errors import InputError
from rmot_lib.frtb.backtest.coverage import COVERAGE
from rmot_lib.frtb.moves import Moves, Prior, simulate_moves, total_variance
from rmot_lib.frtb.rules import TRADING_DAYS
from rmot_lib.market import Chain, Smile
from rmot_lib.model import black
from rmot_lib.pricing.fitting import fit_chain
from rmot_lib.transport import Interval, divergence_bounds

# Each reference contract's kind, and its log-strike in at-the-money standard deviations.
CONTRACTS = {"put": ("put", -1.0), "at-the-money": ("put", 0.0), "call": ("call", 1.0)}

_TARGET_MATURITY, _LEAST_MATURITY = 45 / 365, 7 / 365
_LEAST_QUOTES = 5
_KEPT_SMILES = 6  # enough to include whichever was the reference a day earlier
_PATHS = 2**16
_DAY = 1 / TRADING_DAYS
_ENDS = np.array([1 - COVERAGE, 1 + COVERAGE]) / 2


def reference_smiles(chain: Chain) -> list[Smile]:
    """Smiles in order of preference: monthly, near 45 days, and with most quotes."""
    usable = [
        smile
        for smile in steering_smiles(chain)
        if len(smile) >= _LEAST_QUOTES and smile.maturity >= _LEAST_MATURITY
    ]
    if not usable:
        raise InputError(f"No expiry a week or more away has {_LEAST_QUOTES} usable quotes.")

    def rank(smile: Smile) -> tuple[bool, float, int]:
        days = (smile.expiry - chain.quote_date).days
        return not smile.monthly, abs(days / 365 - _TARGET_MATURITY), -len(smile)

    return sorted(usable, key=rank)[:_KEPT_SMILES]


def marks(chain: Chain) -> dict[str, Any]:
    """The day's mid prices, as plain data, against which the day before is judged."""
    kept = {}
    for smile in reference_smiles(chain):
        vols = black.implied_total_vol(smile.moneyness, smile.mids).numpy()
        known = np.isfinite(vols)
        kept[_name(smile)] = {
            "forward": smile.forward,
            "discount": smile.discount,
            "strikes": smile.strikes[known].tolist(),
            "total_vols": vols[known].tolist(),
        }
    return kept


def marked_price(mark: dict[str, Any], kind: str, strike: float) -> float:
    """The mid or, for a strike that is no longer quoted, the price at its neighbours' vol.

    Quotes vanish after the largest moves, so to leave such a day out would hide exceptions.
    """
    vol = np.interp(strike, mark["strikes"], mark["total_vols"])
    price = getattr(black, kind)(strike / mark["forward"], vol)
    return mark["forward"] * mark["discount"] * float(price)


def forecast(chain: Chain, radius: float, prior: str = "paper") -> dict[str, Any]:
    """Today's valuation intervals and tomorrow's 99% intervals, as plain data."""
    smile = reference_smiles(chain)[0]
    fitted = fit_chain(chain, prior)
    fit, measure = fitted.prior.calibration, fitted.alone(smile.expiry, smile.root).measure
    moves = simulate_moves(fit.model, _DAY, smile.maturity - _DAY, _PATHS)
    strikes = _reference_strikes(smile)
    surface = _Tomorrow(fit.model, smile, moves, strikes / smile.forward)
    contracts, converged = {}, fit.converged
    for (name, (kind, _)), strike in zip(CONTRACTS.items(), strikes.tolist(), strict=True):
        today = divergence_bounds(measure, f"{kind}:{strike}", radius=radius)
        converged &= today.converged
        contracts[name] = {
            "strike": strike,
            "price": today.price,
            "valuation": [today.lower, today.upper],
            "next_day": _next_day(today, surface.prices(kind, strike, today.price)),
        }
    return {
        "smile": _name(smile),
        "forward": smile.forward,
        "next_day": (smile.forward * np.quantile(moves.forwards, _ENDS)).tolist(),
        "contracts": contracts,
        "fit": fit.params | {"iv_rmse": fit.iv_rmse, "converged": bool(converged)},
    }


def _name(smile: Smile) -> str:
    return f"{smile.root} {smile.expiry}".strip()


def _reference_strikes(smile: Smile) -> Array:
    vols = smile.implied_vols
    known = np.isfinite(vols)
    deviation = np.interp(1, smile.moneyness[known], vols[known]) * math.sqrt(smile.maturity)
    targets = deviation * np.array([distance for _, distance in CONTRACTS.values()])
    return smile.strikes[np.abs(np.log(smile.moneyness) - targets[:, None]).argmin(1)]


def _next_day(today: Interval, prices: Array) -> list[float]:
    """The quantiles of the move, each widened by today's doubt about the price on its side."""
    low, high = np.quantile(prices, _ENDS).tolist()
    return [max(low - (today.price - today.lower), 0), high + (today.upper - today.price)]


def _rescaled(model: Prior, scale: float) -> Prior:
    levels = {name: value for name, value in vars(model).items() if name in ("v0", "theta")}
    return replace(model, **{name: value * scale for name, value in levels.items()})


class _Tomorrow:
    """Option prices after a day's move: the model again, with its variance level rescaled."""

    def __init__(self, model: Prior, smile: Smile, moves: Moves, strikes: Array) -> None:
        self.model, self.smile, self.moves = model, smile, moves
        left = smile.maturity - _DAY
        remaining = total_variance(model, smile.maturity) - total_variance(model, _DAY)
        self.levels = np.log(moves.variances * remaining / total_variance(model, left))
        # The spline holds its edge values beyond these, far outside the quantiles that are used.
        outer = [1e-4, 1 - 1e-4]
        lowest, highest = np.quantile(self.levels, outer)
        levels = np.linspace(lowest - 0.01, highest + 0.01, 7)
        fall, rise = np.log(np.quantile(moves.forwards, outer))
        points = np.linspace(math.log(strikes.min()) - rise, math.log(strikes.max()) - fall, 48)
        vols = [
            _rescaled(model, scale).implied_vol(np.exp(points), left).numpy()
            for scale in np.exp(levels).tolist()
        ]
        self.total_vols = RectBivariateSpline(levels, points, np.array(vols) * math.sqrt(left))

    def prices(self, kind: str, strike: float, today: float) -> Array:
        """Present values, keeping today's ratio of the market's implied vol to the model's."""
        smile, forwards = self.smile, self.moves.forwards
        unit, moneyness = smile.forward * smile.discount, strike / smile.forward
        intrinsic = max((1 - moneyness) * (1 if kind == "call" else -1), 0)
        market = black.implied_total_vol(moneyness, today / unit - intrinsic)
        own = self.model.implied_vol(moneyness, smile.maturity) * math.sqrt(smile.maturity)
        vols = self.total_vols.ev(self.levels, np.log(moneyness / forwards)) * float(market / own)
        return unit * forwards * getattr(black, kind)(moneyness / forwards, vols).numpy()
