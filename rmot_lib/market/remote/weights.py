"""The weights of the pinned funds' members, worked out from the downloaded chains and closes."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from rmot_lib.market.folder import DataFolder
from rmot_lib.output.files import csv_text, write_atomic

MEMBERS = {
    "DIA": "AAPL AMGN AMZN AXP BA CAT CRM CSCO CVX DIS GOOGL GS HD HON IBM JNJ JPM KO MCD MMM MRK "
    "MSFT NKE NVDA PG SHW TRV UNH V WMT",
    "SMH": "ADI AMAT AMD ARM ASML AVGO CDNS INTC KLAC LRCX MCHP MPWR MRVL MU NVDA NXPI QCOM SNPS "
    "STM TER TSM TXN",
    "XLE": "APA BKR COP CVX DVN EOG EQT EXE FANG HAL KMI MPC OKE OXY PSX SLB TPL TRGP VLO WMB XOM",
}
_ONE_SHARE_EACH = {"DIA"}
_FITTED_DAYS = 110


def write_weights(data: DataFolder, path: Path) -> None:
    rows = [
        (fund, ticker, round(weight, 5))
        for fund, members in MEMBERS.items()
        for ticker, weight in member_weights(data, fund, members.split()).items()
        if weight > 0
    ]
    write_atomic(path, csv_text(pd.DataFrame(rows, columns=["fund", "ticker", "weight"])))


def member_weights(data: DataFolder, fund: str, members: list[str]) -> dict[str, float]:
    """Each member's share of the fund's value, for the holdings that best track its closes."""
    if fund in _ONE_SHARE_EACH:
        values = np.array([data.quotes(name).spot for name in members])
    else:
        closes = data.closes([fund, *members]).dropna().iloc[-_FITTED_DAYS - 1 :]
        moves = (closes / closes.iloc[-1]).diff().dropna()
        values, _ = scipy.optimize.nnls(moves[members].to_numpy(), moves[fund].to_numpy())
    return dict(zip(members, (values / values.sum()).tolist(), strict=True))
