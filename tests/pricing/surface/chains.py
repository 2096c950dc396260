"""Synthetic chains, and the checks that every surface must pass."""

import datetime as dt
from dataclasses import replace

import numpy as np

from rmot_lib.market import Chain, Smile
from rmot_lib.model import black

TODAY, SPOT, RATE, CARRY, VOL = dt.date(2030, 1, 4), 250.0, 0.05, 0.03, 0.25


def black_chain(days=(28, 56, 112), spot=SPOT, vol=VOL, skew=0.0, shorter=0.0):
    """`shorter` takes days off each maturity, and leaves the vol at each K/F as it was."""
    smiles = []
    for day in days:
        maturity = (day - shorter) / 365
        logs = np.linspace(-3.5, 3.5, 29) * VOL * np.sqrt(day / 365)
        prices = black.otm_price(np.exp(logs), (vol + skew * logs) * np.sqrt(maturity)).numpy()
        forward = spot * np.exp(CARRY * maturity)
        smiles.append(
            Smile(
                expiry=TODAY + dt.timedelta(day),
                maturity=maturity,
                forward=forward,
                discount=np.exp(-RATE * maturity),
                strikes=forward * np.exp(logs),
                bids=prices * (1 - 1e-5),
                asks=prices * (1 + 1e-5),
                root="SYN",
            )
        )
    return Chain(
        underlying="SYN", quote_date=TODAY, spot=spot, smiles=tuple(smiles), synthetic=True
    )


def ragged_chain(seed):
    """Close expiries whose noisy quotes cross, a thin expiry, and two roots on one date."""
    random = np.random.default_rng(seed)
    smiles = []
    for smile in black_chain(days=(20, 21, 24, 24, 60), skew=-0.2).smiles:
        noise = np.exp(random.normal(0, 0.04) + random.normal(0, 0.02, len(smile)))
        noisy = replace(smile, bids=0.99 * smile.bids * noise, asks=1.01 * smile.asks * noise)
        smiles.append(noisy.select(slice(random.integers(10), 29 - random.integers(10))))
    smiles[1] = smiles[1].select([7])
    smiles[2] = replace(smiles[2].select(slice(0, None, 2)), root="SYNA", maturity=23.7 / 365)
    return replace(black_chain(), smiles=tuple(smiles))


def check_no_arbitrage(surface, unlisted=()):
    moneyness = np.exp(0.02 * np.sinh(np.linspace(-5.5, 5, 1501)))
    dates = [(smile.expiry, smile.root) for smile in surface.repaired]
    dates = sorted(dates + [(day, None) for day in unlisted], key=lambda date: date[0])
    before = np.zeros(len(moneyness))
    for day, root in dates:
        smile = surface.smile(day, root=root)
        vols = surface.implied_vol(day, moneyness * smile.forward, root=root)
        prices = np.nan_to_num(black.otm_price(moneyness, vols * np.sqrt(smile.maturity)).numpy())
        slopes = np.diff(prices + np.maximum(1 - moneyness, 0)) / np.diff(moneyness)
        assert np.diff(slopes).min() > -1e-9, f"a negative butterfly at {day}"
        assert (prices >= before * (1 - 1e-7) - 1e-30).all(), f"a negative calendar at {day}"
        before = prices
        vols = surface.implied_vol(day, smile.strikes, root=root)
        own = black.otm_price(smile.moneyness, vols * np.sqrt(smile.maturity)).numpy()
        assert (own > smile.bids - 2e-8).all() and (own < smile.asks + 2e-8).all(), day
