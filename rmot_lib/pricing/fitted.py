"""A chain with its calibrated prior, and the law that they give the spot at every date.

This is the one place where a calibration is paired with a tilt. It needs no PyTorch until a law
has to be made, so a saved surface, which holds its laws, opens quickly.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.errors import InputError
from rmot_lib.market import Chain, Smile
from rmot_lib.market.calendar import DateLike
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.pricing.coverage import LEVELS
from rmot_lib.pricing.request import read_date
from rmot_lib.pricing.surface.between import unlisted_slice
from rmot_lib.pricing.surface.slices import LEAST_SLACK, Slice
from rmot_lib.pricing.surface.tilting import Tilts, with_bids_cut
from rmot_lib.transport import GridPrior
from rmot_lib.transport.hull import AskHull
from rmot_lib.transport.priors import DEFAULT_REACH, SURFACE_TAIL_LENGTHS


@dataclass(frozen=True)
class SavedModel:
    """A built-in model as data."""

    kind: str
    parameters: Mapping[str, Any]

    def build(self) -> Any:
        from rmot_lib import model

        return getattr(model, self.kind)(**self.parameters)


@dataclass(frozen=True, eq=False)
class PriorFit:
    """What a fitted chain keeps of its calibration. `name` is "jumps", "paper" or a model's class.

    `notes` are all the doubts about the parameters, and `warnings` those that every job passes on.
    `reach` is that of the prior's grid. A fit that was read from a file has no `calibration`.
    """

    name: str
    source: Any = field(repr=False)
    params: dict[str, float]
    iv_rmse: float
    by_expiry: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reach: float = DEFAULT_REACH
    calibration: Any = field(default=None, repr=False)

    @cached_property
    def model(self) -> Any:
        return self.source.build() if isinstance(self.source, SavedModel) else self.source

    @property
    def is_built_in(self) -> bool:
        return self.name in LEVELS


def prior_horizons(chain: Chain, smiles: Sequence[Smile]) -> list[float]:
    """The time at which each expiry reads the prior, which is its maturity but for futures.

    A later future may have less variance than an earlier one, which no one process allows. So each
    gets the time in which the chain's typical vol would give its variance.
    """
    maturities = np.array([smile.maturity for smile in smiles])
    if not chain.on_futures:
        return maturities.tolist()
    variances = np.array([at_the_money_vol(smile) for smile in smiles]) ** 2
    return (maturities * variances / np.median(variances)).tolist()


@dataclass(frozen=True, eq=False, repr=False)
class FittedChain:
    """`repaired` holds the chain's smiles in order of maturity, freed of arbitrage.

    At a listed expiry the law is the prior, tilted to lie inside those bids and asks. Between
    expiries it is a blend of its neighbours. Laws are made on first use, and do not depend on the
    order of the questions.
    """

    chain: Chain
    prior: PriorFit
    repaired: tuple[Smile, ...]
    _slices: dict[Any, Slice] = field(default_factory=dict, init=False)

    @cached_property
    def tilts(self) -> Tilts:
        return Tilts(self._prior_at, self.repaired, linked=not self.chain.on_futures)

    def at(self, date: DateLike, root: str | None = None) -> Slice:
        """The law at any date up to the last expiry, with the quotes that bound it."""
        day = self._day(date)
        if day in self.chain.expiries:
            return self._linked(self._place(day, root))
        if root is not None:
            raise InputError(f"{day} is not a listed expiry, so it has no root: leave that out.")
        if day not in self._slices:
            made = unlisted_slice(day, self.chain, self._bands, self._linked, self.prior)
            self._slices[day] = made
        return self._slices[day]

    def alone(self, date: DateLike, root: str | None = None) -> Slice:
        """`at`, but with a listed expiry tilted to its own quotes only, as in the paper.

        That spares the tilts of all earlier expiries. It differs only beyond the quotes, where
        another expiry's law would have limited this one.
        """
        day = self._day(date)
        if day not in self.chain.expiries:
            return self.at(day, root)
        return self._listed(self._unlinked, self._place(day, root))

    def quotes_at(self, date: DateLike, root: str | None = None) -> Smile:
        """The repaired quotes of a date, or the limits that other expiries put on it."""
        day = self._day(date)
        is_listed = day in self.chain.expiries
        return self._bands[self._place(day, root)] if is_listed else self.at(day, root).smile

    @cached_property
    def _bands(self) -> list[Smile]:
        """What bounds must respect: the repaired quotes, widened again for cleaning's doubts."""
        bands = []
        for smile in self.repaired:
            given = self.chain.smile(smile.expiry, smile.root)
            kept = given.strikes.searchsorted(smile.strikes)
            bids, asks = (
                np.minimum(smile.bids, given.bids[kept]),
                np.maximum(smile.asks, given.asks[kept]),
            )
            bands.append(replace(smile, bids=bids, asks=asks))
        return bands

    @cached_property
    def _unlinked(self) -> Tilts:
        return Tilts(self._prior_at, self.repaired, linked=False)

    @cached_property
    def _horizons(self) -> list[float]:
        return prior_horizons(self.chain, self.repaired)

    def _prior_at(self, place: int) -> GridPrior:
        model, reach = self.prior.model, self.prior.reach
        return GridPrior(
            model, self._horizons[place], reach=reach, tail_lengths=SURFACE_TAIL_LENGTHS
        )

    def _linked(self, place: int) -> Slice:
        if place not in self._slices:
            self._slices[place] = self._listed(self.tilts, place)
        return self._slices[place]

    def _listed(self, tilts: Tilts, place: int) -> Slice:
        tilted = tilts[place]
        smile = _with_slack(with_bids_cut(self._bands[place], tilted.bid_cut))
        given = self.chain.smile(smile.expiry, smile.root)
        return Slice(smile, tilted.prior, tilted.law, given=given)

    def _place(self, day: dt.date, root: str | None) -> int:
        key = (day, self.chain.smile(day, root).root)
        return [(smile.expiry, smile.root) for smile in self.repaired].index(key)

    def _day(self, date: DateLike) -> dt.date:
        chain = self.chain
        today, last = chain.quote_date, chain.expiries[-1]
        day = read_date(date, today)
        if day > last:
            later = sorted(item for item in chain.dropped_expiries.items() if item[0] >= day)
            why = "".join(f" The quotes of {when} were dropped: {how}." for when, how in later[:1])
            raise InputError(
                f"{day} is after the last {'usable ' * bool(later)}expiry of {chain.underlying}, "
                f"{last}.{why} No quote caps a later option's price, so it has "
                f"no bounds: choose a date up to {last}."
            )
        if day <= today and day not in chain.expiries:
            raise InputError(
                f"{chain.underlying} lists no expiry {day}, and that is not after the quotes "
                f"of {today}: choose a later date, up to {last}."
            )
        return day


def _with_slack(smile: Smile) -> Smile:
    """A bid just under the line between two asks would pin every bound between them."""
    strikes = smile.moneyness
    ceilings = AskHull(smile).ceilings(strikes) - np.maximum(1 - strikes, 0)
    highest = np.maximum(ceilings - LEAST_SLACK * (smile.asks - smile.bids), 0)
    return replace(smile, bids=np.minimum(smile.bids, highest))
