"""H from real quotes: with bootstrap errors, under other choices, and day by day."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.calibration import Calibration, bootstrap, calibrate, fitting_smiles
from rmot_lib.calibration.quotes import has_a_spread
from rmot_lib.errors import InputError, RmotWarning
from rmot_lib.market import Chain, QuoteTable, Smile
from rmot_lib.market.chain import at_the_money_vol


def quiet_fit(quotes: Chain | Sequence[Smile], **options: Any) -> Calibration:
    """`calibrate` for many fits, whose tables show what its warnings would say."""
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        return calibrate(quotes, **options)


def estimates(chain: Chain, resamples: int, seed: int) -> pd.DataFrame:
    """Each parameter and the paper's ν, with Cramér-Rao and bootstrap errors."""
    fit = quiet_fit(chain)
    draws = bootstrap(fit, resamples, seed).assign(nu=lambda f: f["vol_of_vol"] / f["kappa"])
    columns = {
        "estimate": fit.params | {"nu": fit.model.nu},
        "cramer_rao": dict(fit.std_errors),
        "bootstrap": draws.std(),
        "low": draws.quantile(0.05),
        "high": draws.quantile(0.95),
    }
    frame = pd.DataFrame(columns).loc[list(draws)]
    return frame.assign(on_bound=frame.index.isin(fit.at_bound), iv_rmse=fit.iv_rmse)


def hurst_by_choice(table: QuoteTable) -> dict[str, float]:
    """H under the default fit and under one change at a time; NaN where no quotes are left."""
    chain = table.clean()
    smiles = list(fitting_smiles(chain))
    level = at_the_money_vol(smiles[-1]) ** 2
    choices = {
        "default": lambda: quiet_fit(smiles),
        "spread weights": lambda: quiet_fit(_unlocked(smiles), weights="spread"),
        "|k| ≤ 0.3": lambda: quiet_fit(_within(smiles, 0.3)),
        "|k| ≤ 0.1": lambda: quiet_fit(_within(smiles, 0.1)),
        "κ = 1": lambda: quiet_fit(smiles, fixed={"kappa": 1.0}),
        "paper's recipe": lambda: quiet_fit(
            _unlocked(fitting_smiles(table.clean("paper"))),
            weights="spread",
            fixed={"kappa": 1.0, "theta": level},
        ),
    }
    found = {}
    for name, fit in choices.items():
        try:
            found[name] = fit().model.hurst
        except InputError:
            found[name] = np.nan
    return found


def _unlocked(smiles: Iterable[Smile]) -> list[Smile]:
    """Without quotes whose bid is their ask, which spread weights would weigh infinitely."""
    cut = [smile.select(has_a_spread(smile.asks - smile.bids, smile.mids)) for smile in smiles]
    return [smile for smile in cut if len(smile)]


def _within(smiles: list[Smile], reach: float) -> list[Smile]:
    cut = [smile.select(np.abs(np.log(smile.moneyness)) <= reach) for smile in smiles]
    return [smile for smile in cut if len(smile)]


def daily_hurst(chains: Iterable[Chain]) -> pd.DataFrame:
    """H on each day, with all six parameters free and with κ held at 1."""
    rows = []
    for chain in chains:
        free = quiet_fit(chain)
        held = quiet_fit(chain, fixed={"kappa": 1.0})
        rows.append(
            {
                "date": chain.quote_date,
                "hurst": free.model.hurst,
                "cramer_rao": free.std_errors["hurst"],
                "kappa": free.model.kappa,
                "iv_rmse": free.iv_rmse,
                "held_hurst": held.model.hurst,
                "held_iv_rmse": held.iv_rmse,
                "converged": free.converged and held.converged,
            }
        )
    return pd.DataFrame(rows)


def hurst_of_heston_quotes(chain: Chain) -> float:
    """The H fitted to a chain's own strikes, requoted by its fitted model with H set to ½."""
    fit = quiet_fit(chain)
    heston, smiles = replace(fit.model, hurst=0.5), []
    for smile in fit.smiles:
        prices = heston.otm_price(smile.moneyness, smile.maturity).numpy()
        smiles.append(replace(smile, bids=0.99 * prices, asks=1.01 * prices))
    return quiet_fit(smiles).model.hurst
