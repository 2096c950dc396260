"""The sample market's linked options: a fund with its members, and two leveraged funds.

All are priced on one set of simulated paths of the index. A member's log-return is a multiple of
the index's, plus a move of its sector, a move of its own, and one jump on its day of earnings.
"""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rmot_lib.arrays import Array
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.cleaning.quotes import QuoteTable
from rmot_lib.market.linked import LEVERAGED_FUNDS
from rmot_lib.market.synthetic.listing import list_quotes, listed_expiries

if TYPE_CHECKING:
    from rmot_lib.model.jumps.lognormal import JumpModel

FUND = "SYNFUND"
# Each member's weight, beta, sector, own vol, and the deviation of its earnings jump.
_MEMBERS = {
    "SYNA": (0.25, 1.2, 0, 0.20, 0.07),
    "SYNB": (0.20, 1.0, 0, 0.17, 0.06),
    "SYNC": (0.15, 1.3, 0, 0.24, 0.09),
    "SYND": (0.15, 0.7, 1, 0.15, 0.05),
    "SYNE": (0.15, 0.8, 1, 0.18, 0.08),
    "SYNF": (0.10, 0.6, 1, 0.16, 0.06),
}
WEIGHTS = {name: member[0] for name, member in _MEMBERS.items()}
_SECTOR_VOL, _SPOT = 0.08, 100.0
_PATHS, _WEEKS, _DAYS_A_WEEK = 30_000, 10, 5
_EARNINGS_DAY, _DAYS_A_QUARTER, _CLOSES = 15, 65, 800
_STEP = 7 / _DAYS_A_WEEK / DAYS_A_YEAR


@dataclass(frozen=True)
class _Simulated:
    """Equally likely values of S/F at each number of trading days."""

    values: dict[int, Array]

    def otm_price(self, moneyness: Array, maturity: Array) -> Array:
        prices, steps = np.empty(len(moneyness)), np.rint(maturity / _STEP)
        for step, values in self.values.items():
            strikes, ascending = moneyness[steps == step], np.sort(values / values.mean())
            below = np.searchsorted(ascending, strikes)
            puts = (below * strikes - np.append(0, ascending.cumsum())[below]) / len(values)
            prices[steps == step] = np.maximum(puts - np.maximum(strikes - 1, 0), 0)
        return prices

    @property
    def vol(self) -> float:
        last = max(self.values)
        return float(self.values[last].std() / np.sqrt(last * _STEP))


def linked_quotes(
    index: str, truth: "JumpModel", day: dt.date, rate: float, seed: int
) -> dict[str, QuoteTable]:
    """The European options of the members, their fund, and the leveraged funds on `index`."""
    random = np.random.default_rng([seed, 4])
    expiries = [each for each in listed_expiries(day) if (each - day).days <= 7 * _WEEKS]
    steps = [int(np.busday_count(day, expiry)) for expiry in expiries]
    returns = _daily_log_returns(truth, seed, random)
    laws: dict[str, dict[int, Array]] = {name: {} for name in (*_MEMBERS, FUND)}
    sectors = random.standard_normal((2, _PATHS))
    own, earnings = random.standard_normal((2, len(_MEMBERS), _PATHS))
    for step in steps:
        market, root_years = returns[:step].sum(axis=0), np.sqrt(step * _STEP)
        for place, (name, (_, beta, sector, vol, jump)) in enumerate(_MEMBERS.items()):
            rest = root_years * (_SECTOR_VOL * sectors[sector] + vol * own[place])
            values = np.exp(beta * market + rest + jump * earnings[place] * (step >= _EARNINGS_DAY))
            laws[name][step] = values / values.mean()
        laws[FUND][step] = np.sum([w * laws[name][step] for name, w in WEIGHTS.items()], axis=0)
    for name, (base, leverage) in LEVERAGED_FUNDS.items():
        if base == index:
            fund = np.maximum(1 + leverage * np.expm1(returns), 0).cumprod(axis=0)
            laws[name] = {step: fund[step - 1] for step in steps}
    tables = {}
    for name, values in laws.items():
        law = _Simulated(values)
        terms = {"rate": rate, "dividend": 0.0, "liquidity": 0.3}
        rows = list_quotes(
            law.otm_price, law.vol, day, expiries, _SPOT, american=False, random=random, **terms
        )
        tables[name] = QuoteTable(
            underlying=name,
            quote_date=day,
            spot=_SPOT,
            rows=rows.assign(root=name),
            exercise="european",
            synthetic=True,
        )
    return tables


def linked_closes(index: pd.Series, seed: int) -> dict[str, pd.Series]:
    """The members' closes, from those of the index."""
    random, index = np.random.default_rng([seed, 5]), index.iloc[-_CLOSES:]
    market = np.diff(np.log(index.to_numpy()), prepend=np.log(index.iloc[0]))
    sectors = _SECTOR_VOL * random.standard_normal((2, len(index)))
    reports = (np.arange(len(index)) - len(index) + 1 - _EARNINGS_DAY) % _DAYS_A_QUARTER == 0
    closes = {}
    for name, (_, beta, sector, vol, jump) in _MEMBERS.items():
        own, earnings = random.standard_normal((2, len(index)))
        rest = np.sqrt(_STEP) * (sectors[sector] + vol * own) + jump * earnings * reports
        path = np.cumsum(beta * market + rest)
        closes[name] = pd.Series(np.round(_SPOT * np.exp(path - path[-1]), 4), index.index)
    return closes


def _daily_log_returns(truth: "JumpModel", seed: int, random: np.random.Generator) -> Array:
    """Of the index over its forward, as (days, paths)."""
    from rmot_lib.model.simulation import simulate  # Late, as reading real data needs no PyTorch.

    times = _STEP * np.arange(1, _WEEKS * _DAYS_A_WEEK + 1)
    paths = simulate(truth.diffusion, times, paths=_PATHS, steps=32, seed=seed, device="cpu")
    returns = np.diff(np.log(paths.spots.cpu().numpy().T.astype(float)), axis=0, prepend=0)
    jumps = random.random(returns.shape) < truth.intensity * _STEP
    returns[jumps] += random.normal(truth.mean, truth.sd, jumps.sum())
    return returns - np.log(np.exp(returns).mean(axis=1, keepdims=True))
