"""A flat smile in the place of a member whose own options cannot be used."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib.market import Chain, Smile, black
from rmot_lib.market.calendar import DAYS_A_YEAR
from rmot_lib.market.chain import at_the_money_vol

_DEVIATIONS = np.linspace(-2, 2, 9)  # of the strikes from the forward
_SPREAD = 1.25  # the vols of the bids and asks lie this factor below and above
_RECENT_CLOSES = 250


def stand_in(
    name: str,
    own: Chain | None,
    closes: pd.Series | None,
    peers: Sequence[tuple[Chain, pd.Series | None]],
    expiry: dt.date,
) -> tuple[Chain, str]:
    """A made-up chain, and a sentence on it. It needs the member's `own` chain or its `closes`.

    The `peers` are the sound members, with their closes.
    """
    if own is not None:
        spot, vol = own.spot, at_the_money_vol(own.smiles[-1])
        origin = "that of its last expiry"
    else:
        assert closes is not None
        premiums = [
            at_the_money_vol(_nearest(chain, expiry)) / _daily_vol(history)
            for chain, history in peers
            if history is not None
        ]
        spot, vol = float(closes.iloc[-1]), float(np.median(premiums)) * _daily_vol(closes)
        origin = "that of its closes, scaled as the other members' options scale theirs"
    like = peers[0][0]
    smiles = [_nearest(chain, expiry) for chain, _ in peers]
    maturity = smiles[0].maturity + (expiry - smiles[0].expiry).days / DAYS_A_YEAR
    discount = float(np.median([each.discount ** (maturity / each.maturity) for each in smiles]))
    total_vol = vol * np.sqrt(maturity)
    moneyness = np.exp(total_vol * _DEVIATIONS)
    smile = Smile(
        expiry=expiry,
        maturity=maturity,
        forward=spot / discount,
        discount=discount,
        strikes=moneyness * (spot / discount),
        bids=black.otm_price(moneyness, total_vol / _SPREAD),
        asks=black.otm_price(moneyness, total_vol * _SPREAD),
    )
    chain = Chain(underlying=name, quote_date=like.quote_date, spot=spot, smiles=(smile,))
    sentence = (
        f"A flat smile stands in for its options, with vols from {vol / _SPREAD:.0%} to "
        f"{vol * _SPREAD:.0%}. Its middle is {origin}. The classical bounds rest on it too."
    )
    return replace(chain, synthetic=like.synthetic), sentence


def _nearest(chain: Chain, expiry: dt.date) -> Smile:
    """A sound member need not list the date."""
    return min(chain.smiles, key=lambda smile: abs(smile.expiry - expiry))


def _daily_vol(closes: pd.Series) -> float:
    """From the mean absolute return, on which one split or bad close has little effect."""
    returns = np.diff(np.log(closes.to_numpy()[-_RECENT_CLOSES:]))
    return float(np.sqrt(np.pi / 2) * np.abs(returns).mean())
