"""Illiquid chains: how many give a surface, and what had to be assumed or dropped for it."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from rmot_lib import fit
from rmot_lib.errors import RmotError, RmotWarning
from rmot_lib.market import DataFolder, QuoteTable
from rmot_lib.market.scan import THIN_FOLDER
from rmot_lib.output.formats import cell_text

_STRIKE_STEP, _HALF_SPREAD, _TICK = 6, 0.25, 0.05
_COUNTS = {
    "expiries": "Expiries",
    "assumed": "Expiries whose forward is in doubt",
    "quotes": "Quotes used",
    "stale": "Quotes dropped as stale",
    "outside": "Quotes priced outside their bid and ask",
}


def thin_chains(market: DataFolder, count: int) -> tuple[dict[str, QuoteTable], bool]:
    """The chains of the folder's `thin`, and True; or else synthetic ones, and False."""
    folder = market.path and market.path / THIN_FOLDER
    is_own = folder is not None and folder.is_dir()
    source = DataFolder(folder if is_own else None)
    tables = {name: source.quotes(name) for name in sorted(source.tickers)[:count]}
    return (tables if is_own else {name: _thinned(own) for name, own in tables.items()}), is_own


def _thinned(table: QuoteTable) -> QuoteTable:
    """Few strikes, wide spreads, and no open interest."""
    rows = table.rows
    rows = rows[rows["strike"].isin(np.unique(rows["strike"])[::_STRIKE_STEP])]
    bids = np.floor(rows["bid"] * (1 - _HALF_SPREAD) / _TICK) * _TICK
    asks = np.ceil(rows["ask"] * (1 + _HALF_SPREAD) / _TICK) * _TICK
    return replace(table, rows=rows.assign(bid=bids, ask=asks, open_interest=rows.index % 12))


def survey(table: QuoteTable, filters: str) -> dict[str, float]:
    """Fit a chain, and bound a put 10% out of the money at each of its expiries."""
    with warnings.catch_warnings(action="ignore", category=RmotWarning):
        try:
            surface = fit(table.clean(filters))
            payoff = f"put:{0.9 * surface.chain.spot}"
            bounds = pd.concat(surface.bounds(day, payoff).to_frame() for day in surface.expiries)
        except RmotError:
            return {"answers": False}
    summary, smiles = surface.summary(), surface.chain.smiles
    classical = bounds["classical_upper"] - bounds["classical_lower"]
    return {
        "answers": True,
        "quotes": summary["quotes"].sum(),
        "expiries": len(smiles),
        "assumed": sum(smile.forward_doubt > 0 for smile in smiles),
        "stale": summary["stale"].sum(),
        "outside": summary["outside"].sum(),
        "width": ((bounds["upper"] - bounds["lower"]) / classical).median(),
    }


def summarise(surveys: dict[str, list[dict[str, float]]]) -> pd.DataFrame:
    """A column for each choice of filters."""
    columns = {}
    for name, own in surveys.items():
        rows = pd.DataFrame(own, columns=["answers", *_COUNTS, "width"])
        columns[name] = {"Chains that answer at every expiry": f"{rows['answers'].sum()}"}
        columns[name] |= {label: f"{rows[key].sum():,.0f}" for key, label in _COUNTS.items()}
        width = cell_text(rows["width"].median(), ".0%")
        columns[name]["A put's 99% interval, as a share of the classical"] = width
    return pd.DataFrame(columns).rename_axis("filters").reset_index()
