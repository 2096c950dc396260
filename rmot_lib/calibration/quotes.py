"""The quotes that a fit uses, as flat arrays, and the residuals of a model against them."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any, Literal

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError, warn
from rmot_lib.market import Chain, Smile, load_chain
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.chain import best_estimates, liquid_quotes
from rmot_lib.model import black

Weights = Literal["vol", "spread", "noise"]

_WINDOW = (14 / 365, 200 / 365)
_ENOUGH_EXPIRIES = 3
_MOST_EXPIRIES = 8
_MAX_LOG_MONEYNESS = 0.7
_MOST_AN_EXPIRY = 40  # neighbouring quotes err alike, so more add time and no information
_A_WEEK, _MOST_WITHIN_A_WEEK = 7 / 365, 5
_MODEL_ERROR = 0.04  # of the vol: about what a good prior misses a tight quote by


def as_chain(quotes: Any, reading: Mapping[str, Any], expiry: DateLike | None = None) -> Chain:
    """A chain as it is, or a path or DataFrame read with the options in `reading`.

    `expiry` serves a file that has none.
    """
    known = list(inspect.signature(load_chain).parameters)[1:]
    if unknown := sorted(set(reading) - set(known)):
        raise InputError(
            f"There is no option {unknown[0]!r}. Those for reading: {', '.join(known)}."
        )
    if not isinstance(quotes, Chain | Smile | list | tuple):
        return load_chain(quotes, **{"expiry": expiry, **reading})
    if reading or not isinstance(quotes, Chain):
        raise InputError("Reading options, such as filters or strikes, need a path or a DataFrame.")
    return quotes


def fitting_smiles(chain: Chain) -> tuple[Smile, ...]:
    """The monthly expiries from two weeks to 200 days, or more if that leaves fewer than three.

    Six parameters cannot follow a term structure from days to years, nor the penny quotes of the
    far wings. This is about the range that the paper uses.
    """
    every = steering_smiles(chain)
    near = [s for s in every if _WINDOW[0] <= s.maturity <= _WINDOW[1]]
    for smiles in ([s for s in near if s.monthly], near, list(every)):
        if len({s.expiry for s in smiles}) >= _ENOUGH_EXPIRIES:
            break
    fullest = sorted(smiles, key=len, reverse=True)[:_MOST_EXPIRIES]
    return tuple(without_far_wings(s) for s in sorted(fullest, key=lambda smile: smile.maturity))


def steering_smiles(chain: Chain) -> tuple[Smile, ...]:
    """The quotes that may steer a prior: the liquid ones, unless filters have chosen already."""
    smiles = best_estimates(chain).smiles
    return tuple(filter(len, map(liquid_quotes, smiles))) if chain.has_wide_quotes else smiles


def surface_smiles(chain: Chain) -> tuple[Smile, ...]:
    """Some quotes of every expiry, for a prior with a term structure.

    An expiry within a week gives only its level, as no model of months follows its wings.
    """
    smiles = []
    for smile in map(without_far_wings, steering_smiles(chain)):
        picked = np.linspace(0, len(smile) - 1, _MOST_AN_EXPIRY).round().astype(int)
        if smile.maturity < _A_WEEK:
            picked = np.argsort(np.abs(smile.moneyness - 1))[:_MOST_WITHIN_A_WEEK]
        smiles.append(smile.select(picked))
    return tuple(smiles)


def has_a_spread(spreads: Array, mids: Array) -> np.ndarray:
    """False where the bid is the ask, even if cleaning has left a rounding error between them."""
    return spreads > 1e-9 * mids


def without_far_wings(smile: Smile) -> Smile:
    near = np.abs(np.log(smile.moneyness)) <= _MAX_LOG_MONEYNESS
    return smile.select(near) if near.any() else smile


@dataclass(frozen=True)
class FlatQuotes:
    """Mids and spreads in units of the forward, with their implied vols and vegas."""

    strikes: Array
    maturities: Array
    mids: Array
    spreads: Array
    vols: Array
    vegas: Array

    @classmethod
    def of(cls, smiles: Sequence[Smile]) -> "FlatQuotes":
        if not sum(map(len, smiles)):
            raise InputError("There are no quotes to calibrate to.")
        columns = [
            [s.moneyness, np.full(len(s), s.maturity), s.mids, s.asks - s.bids, s.implied_vols]
            for s in smiles
        ]
        table = np.concatenate(columns, axis=1)
        usable = np.isfinite(table[4])
        if not usable.any():
            raise InputError("No quote has an implied volatility: every mid is zero or too high.")
        if not usable.all():
            warn(
                f"{(~usable).sum()} quotes have no implied volatility and are left out of the fit."
            )
        strikes, maturities, mids, spreads, vols = table[:, usable]
        root = np.sqrt(maturities)
        vegas = black.vega(strikes, vols * root).numpy() * root
        return cls(strikes, maturities, mids, spreads, vols, vegas)

    def __len__(self) -> int:
        return len(self.strikes)

    def take(self, rows: np.ndarray) -> "FlatQuotes":
        """Some of the quotes, possibly repeated, in their original order."""
        return FlatQuotes(*(column[np.sort(rows)] for column in astuple(self)))

    def weighed(self, vols: Array, jacobian: Array, weights: Weights) -> tuple[Array, Array]:
        """Weighted errors and their derivatives, from a model's implied vols and theirs.

        "spread" is the paper's: price errors over bid-ask spreads. It is rescaled by one constant
        so that it, too, is about the size of an error in implied vol. "noise" is the error in vol,
        discounted for a quote whose spread is wider than a model's usual error.
        """
        if weights == "vol":
            return vols - self.vols, jacobian
        if weights == "noise":
            return (vols - self.vols) * self.trust, jacobian * self.trust[:, None]
        root, scale = np.sqrt(self.maturities), self._typical_vol_spread / self.spreads
        prices = black.otm_price(self.strikes, vols * root).numpy()
        vegas = black.vega(self.strikes, vols * root).numpy() * root
        return (prices - self.mids) * scale, jacobian * (vegas * scale)[:, None]

    @property
    def trust(self) -> Array:
        """From 1, for a quote with no spread, toward 0."""
        model_error = _MODEL_ERROR * np.median(self.vols)
        return model_error / np.hypot(model_error, self.spreads / self.vegas / np.sqrt(12))

    def at_the_money_variance(self, maturity: float) -> float:
        own = self.maturities == maturity
        order = np.argsort(self.strikes[own], kind="stable")  # two roots may share a maturity
        return float(np.interp(1, self.strikes[own][order], self.vols[own][order])) ** 2

    def quote_noise(self, weights: Weights) -> float:
        """The spread of a residual if the true price is uniform between bid and ask."""
        if weights == "spread":
            return self._typical_vol_spread / np.sqrt(12)
        spreads = self.spreads / self.vegas * (self.trust if weights == "noise" else 1)
        return float(np.sqrt(np.mean(spreads**2) / 12))

    @property
    def _typical_vol_spread(self) -> float:
        return float(np.median(self.spreads / self.vegas))
