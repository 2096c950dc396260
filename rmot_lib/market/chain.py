"""Cleaned option quotes: one expiry is a `Smile`, one day of one underlying is a `Chain`."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rmot_lib.arrays import Array
from rmot_lib.errors import InputError
from rmot_lib.market import black
from rmot_lib.market.calendar import DateLike, as_date

LIQUID_SPREAD = 0.25  # as a share of the mid
_FEWEST_LIQUID = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Smile:
    """The out-of-the-money quotes of one expiry of one option root, one a strike.

    `strikes` are in currency and increasing. `bids` and `asks` are European, undiscounted and in
    units of the forward: puts below the forward, calls from it upward. Multiply by
    `forward * discount` for a present value. `maturity` is in years of 365 days, and `monthly`
    marks the standard third-Friday contract. A bid of zero is an ask with no bid. Where the quotes
    do not pin the forward, `forward_doubt` is how far off it may be, in currency.
    """

    expiry: dt.date
    maturity: float
    forward: float
    strikes: Array
    bids: Array
    asks: Array
    discount: float = 1.0
    root: str = ""
    monthly: bool = True
    forward_doubt: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "expiry", as_date(self.expiry))
        for name in ("strikes", "bids", "asks"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float).copy())
        if self.strikes.ndim != 1 or not self.strikes.shape == self.bids.shape == self.asks.shape:
            raise InputError("A smile needs one bid and one ask for each strike.")
        if not (np.diff(self.strikes, prepend=0.0) > 0).all():
            raise InputError("A smile's strikes must be positive and increasing.")
        if not (self.bids <= self.asks).all():
            raise InputError("Each bid of a smile must be a number no higher than its ask.")
        if not (self.maturity > 0 and self.forward > 0 and self.discount > 0):
            raise InputError("A smile's maturity, forward and discount factor must be positive.")

    def __len__(self) -> int:
        return len(self.strikes)

    @property
    def moneyness(self) -> Array:
        """Strikes as fractions of the forward."""
        return self.strikes / self.forward

    @property
    def is_call(self) -> NDArray[np.bool_]:
        return self.moneyness >= 1

    @property
    def mids(self) -> Array:
        return (self.bids + self.asks) / 2

    @property
    def implied_vols(self) -> Array:
        """Black volatilities of the mids."""
        return self.vols_of(self.mids)

    def vols_of(self, prices: Array) -> Array:
        """Black volatilities of out-of-the-money prices at these strikes, such as `bids`."""
        return black.implied_total_vol(self.moneyness, prices) / np.sqrt(self.maturity)

    def select(self, mask: ArrayLike | slice) -> "Smile":
        """The quotes picked by a boolean mask, indices or a slice; the forward is unchanged."""
        picked: Any = mask
        keep = np.unique(np.arange(len(self))[picked])
        return replace(self, strikes=self.strikes[keep], bids=self.bids[keep], asks=self.asks[keep])

    def to_frame(self) -> pd.DataFrame:
        """One row a quote, with `bid` and `ask` as present values in currency."""
        to_currency = self.forward * self.discount
        return pd.DataFrame(
            {
                "expiry": self.expiry,
                "root": self.root,
                "maturity": self.maturity,
                "forward": self.forward,
                "discount": self.discount,
                "type": np.where(self.is_call, "call", "put"),
                "strike": self.strikes,
                "moneyness": self.moneyness,
                "bid": self.bids * to_currency,
                "ask": self.asks * to_currency,
                "implied_vol": self.implied_vols,
            }
        )

    def __repr__(self) -> str:
        return (
            f"Smile({self.root} {self.expiry}, {len(self)} quotes, maturity={self.maturity:.4f}, "
            f"forward={self.forward:.6g}, discount={self.discount:.5f})"
        )


def at_the_money_vol(smile: Smile) -> float:
    """The liquid mids' implied vol, interpolated to the forward."""
    smile = liquid_quotes(smile) or smile
    return float(np.interp(1, smile.moneyness, smile.implied_vols))


def liquid_quotes(smile: Smile) -> Smile:
    """The quotes whose mids are prices: the tight ones, or the five tightest that have a bid."""
    has_bid = smile.bids > 0
    spreads = np.where(has_bid, smile.asks - smile.bids, np.inf) / np.where(has_bid, smile.mids, 1)
    widest = np.sort(spreads)[:_FEWEST_LIQUID].max(initial=LIQUID_SPREAD + 1e-9)
    return smile.select(has_bid & (spreads <= widest))


def widest_total_vol(smiles: Iterable[Smile]) -> float:
    """The largest of the expiries' typical σ√T, which says how far their laws reach."""
    vols = (black.implied_total_vol(smile.moneyness, smile.bids) for smile in smiles)
    return max((float(np.nanmedian(own)) for own in vols if np.isfinite(own).any()), default=0.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain:
    """One underlying's cleaned quotes on one day, as smiles in order of maturity.

    Each quote read is either in a smile or counted in `dropped` under one reason.
    `dropped_expiries` says why a listed expiry has no smile, `rate_source` where the discount
    factors came from, and `early_exercise_removed` whether quotes were converted from American.
    `inferred` has a sentence for each thing that was worked out and not stated.

    With `has_wide_quotes`, no filter has kept to the liquid quotes, so a fit picks those itself.
    With `on_futures`, each expiry is on a future of its own. `altered` holds the quotes that
    cleaning dropped as stale or widened, as they stood before. `dropped_strikes` has the
    strikes of the out-of-the-money quotes that were dropped, by "EXPIRY ROOT" and then by reason.
    `payouts` are the dividends for which early exercise was removed. `listed_asks` has the
    strikes and asks of all the file's calls and puts, by "EXPIRY ROOT" and then by type.
    `listed_bids` has their bids in the same way.
    """

    underlying: str
    quote_date: dt.date
    spot: float
    smiles: tuple[Smile, ...]
    dropped: Mapping[str, int] = field(default_factory=dict)
    dropped_expiries: Mapping[dt.date, str] = field(default_factory=dict)
    rate_source: str = "given"
    early_exercise_removed: bool = False
    synthetic: bool = False
    inferred: tuple[str, ...] = ()
    has_wide_quotes: bool = False
    on_futures: bool = False
    altered: tuple[Smile, ...] = ()
    dropped_strikes: Mapping[str, Mapping[str, list[float]]] = field(default_factory=dict)
    payouts: Mapping[str, Any] = field(default_factory=dict)
    listed_asks: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    listed_bids: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def quotes(self) -> int:
        """The number of quotes kept."""
        return sum(len(smile) for smile in self.smiles)

    @property
    def expiries(self) -> tuple[dt.date, ...]:
        return tuple(sorted({smile.expiry for smile in self.smiles}))

    def is_between_expiries(self, day: dt.date) -> bool:
        """Whether no option was listed for this day, though one is for a later day."""
        is_listed = day in self.expiries or day in self.dropped_expiries
        return self.quote_date < day < self.expiries[-1] and not is_listed

    def smile(self, expiry: DateLike, root: str | None = None) -> Smile:
        """The smile of an expiry. Where roots share it, the default is the one with most quotes."""
        day = as_date(expiry)
        found = [smile for smile in self.smiles if smile.expiry == day]
        if not found:
            problem = (
                f"Expiry {day} of {self.underlying} was dropped: {self.dropped_expiries[day]}."
                if day in self.dropped_expiries
                else f"{self.underlying} lists no expiry {day}."
            )
            raise InputError(f"{problem} Usable expiries: {', '.join(map(str, self.expiries))}.")
        matching = [s for s in found if root is None or s.root.upper() == root.upper()]
        if not matching:
            roots = ", ".join(smile.root for smile in found)
            raise InputError(f"Expiry {day} has no root {root}; it has {roots}.")
        return max(matching, key=len)

    def summary(self) -> pd.DataFrame:
        """One row a smile."""
        names = ["expiry", "root", "monthly", "maturity", "forward", "discount"]
        rows = [[*(getattr(smile, name) for name in names), len(smile)] for smile in self.smiles]
        return pd.DataFrame(rows, columns=[*names, "quotes"])

    def to_frame(self) -> pd.DataFrame:
        """One row a quote, as in `Smile.to_frame`."""
        return pd.concat([smile.to_frame() for smile in self.smiles], ignore_index=True)

    def __repr__(self) -> str:
        return (
            f"Chain({self.underlying}{' (synthetic)' if self.synthetic else ''} on "
            f"{self.quote_date}, spot {self.spot:.6g}: {self.quotes} quotes in "
            f"{len(self.smiles)} smiles, {sum(self.dropped.values())} dropped)"
        )

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, float_format="{:.4f}".format)


def before_cleaning(chain: Chain, smile: Smile) -> Smile:
    """The expiry's quotes that cleaning dropped as stale or widened, as they stood."""
    own = (s for s in chain.altered if (s.expiry, s.root) == (smile.expiry, smile.root))
    return next(own, smile.select(slice(0)))


def best_estimates(chain: Chain) -> Chain:
    """The chain without the widening for doubts about dividends and rates.

    Bounds must allow for those doubts, but a price should lie inside the likeliest bid and ask.
    """
    smiles = []
    for smile in chain.smiles:
        before, bids, asks = before_cleaning(chain, smile), smile.bids.copy(), smile.asks.copy()
        _, here, there = np.intersect1d(smile.strikes, before.strikes, return_indices=True)
        # A quote that has since been moved, by the user or by its twin's ask, stays as it is.
        inside = (before.bids[there] >= bids[here]) & (before.asks[there] <= asks[here])
        bids[here[inside]], asks[here[inside]] = (
            before.bids[there[inside]],
            before.asks[there[inside]],
        )
        smiles.append(replace(smile, bids=bids, asks=asks))
    return replace(chain, smiles=tuple(smiles), altered=())
