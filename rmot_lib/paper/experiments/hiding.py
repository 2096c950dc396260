"""The ways in which a chain's quotes are hidden from `fit`, to learn and to test a coverage."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib.calibration import fitting_smiles
from rmot_lib.market import QuoteTable, Smile
from rmot_lib.market.chain import at_the_money_vol, liquid_quotes
from rmot_lib.pricing.fitting import fit_chain
from rmot_lib.pricing.holdout import HiddenQuote, hide_wings, inner_range, sample_hidden

_MOST_EXPIRIES = 4  # of a cut chain
_KEPT_DEVIATIONS = (-1.25, 1.0)


def wings(table: QuoteTable, prior: str, each: int) -> list[HiddenQuote]:
    """Quotes beyond the inner strikes, at the usual expiries and at the first and the last."""
    table = replace(table, filters="all")
    whole = table.clean()
    smiles = {
        (s.expiry, s.root): s
        for s in (*fitting_smiles(whole), *whole.smiles[:: len(whole.smiles) - 1 or 1])
    }
    return list(
        hide_wings(table, inner_range(table), each, smiles.values(), prior=prior, outermost=True)
    )


def cut_to(table: QuoteTable, count: int, prior: str, each: int) -> list[HiddenQuote]:
    """The paper's own case: a few expiries, with `count` strikes each and the others hidden.

    The strikes are spread around the forward. In every other chain they are the nearest to it.
    """
    table = replace(table, filters="all")
    whole = table.clean()
    smiles = [liquid_quotes(whole.smile(s.expiry, s.root)) for s in fitting_smiles(whole)]
    smiles = smiles[:: -(-len(smiles) // _MOST_EXPIRIES)]
    kept = [_kept(smile, count, are_nearest=len(table) % 2 == 1) for smile in smiles]
    rows, is_kept = table.rows, np.zeros(len(table), dtype=bool)
    for smile, places in zip(smiles, kept, strict=True):
        is_own = (rows["expiry"] == pd.Timestamp(smile.expiry)) & (rows["root"] == smile.root)
        is_kept |= is_own & rows["strike"].isin(smile.strikes[places])
    fitted = fit_chain(replace(table, rows=rows[is_kept]).clean(), prior)
    quotes = []
    for smile, places in zip(smiles, kept, strict=True):
        if smile.expiry in fitted.chain.expiries:
            between = np.setdiff1d(np.arange(places[0], places[-1]), places)
            regions = [np.arange(places[0])[::-1], between, np.arange(places[-1] + 1, len(smile))]
            quotes += sample_hidden(fitted, fitted.at(smile.expiry), smile, regions, each)
    return quotes


def _kept(smile: Smile, count: int, are_nearest: bool) -> np.ndarray:
    deviations = np.log(smile.moneyness) / (at_the_money_vol(smile) * smile.maturity**0.5)
    targets = np.zeros(count) if are_nearest else np.linspace(*_KEPT_DEVIATIONS, count)
    free, places = list(range(len(smile))), []
    for target in targets[: len(smile)]:
        places.append(free.pop(int(np.argmin(np.abs(deviations[free] - target)))))
    return np.sort(places)
