"""The daily report of §6.3, and the checklist of §6.4 evaluated from its results."""

import html
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.calibration.quotes import steering_smiles
from rmot_lib.errors import ConvergenceError, InputError, RmotWarning, warn
from rmot_lib.frtb.capital.charges import DISCLAIMER, Capital
from rmot_lib.frtb.capital.stress import book_bound
from rmot_lib.market import Smile
from rmot_lib.model import RoughJumps
from rmot_lib.output.files import FORMAT_VERSION, csv_text, write_atomic
from rmot_lib.output.formats import cell_text, counted
from rmot_lib.pricing.fitting import fit_chain
from rmot_lib.pricing.many import Asset
from rmot_lib.transport import divergence_bounds
from rmot_lib.valuation.positions import by_name

REPORT_MARK = '<!DOCTYPE html>\n<meta name="rmot-capital-report" content="format_version '
SCENARIOS_MARK = "format_version,expiry,probability,loss,"

_LEAST_STRIKES, _WIDEST_SPREAD = 50, 0.05
_HIDDEN_SHARE = 5  # one quote in so many, from each end
_PRECISE_ENOUGH = 0.05
_STYLE = "<style>body{font-family:sans-serif}td,th{padding:2px 10px;text-align:right}</style>"
_SECTIONS = {
    "charges": "Charges",
    "risk_factors": "Stress losses by risk factor",
    "positions": "Positions",
    "checklist": "Checklist",
    "data": "1. Data validation",
    "calibration": "2. Calibration",
    "correlation": "3. Correlation",
    "bounds": "4. Bounds and stress losses, netted by expiry",
    "errors": "5. Extrapolation errors, on hidden quotes",
}


@dataclass(frozen=True, eq=False)
class DailyReport:
    """A table for each of the five steps, with the charges, the positions and the checklist."""

    summary: str
    charges: pd.DataFrame = field(repr=False)
    checklist: pd.DataFrame = field(repr=False)
    data: pd.DataFrame = field(repr=False)
    calibration: pd.DataFrame = field(repr=False)
    correlation: pd.DataFrame = field(repr=False)
    bounds: pd.DataFrame = field(repr=False)
    errors: pd.DataFrame = field(repr=False)
    risk_factors: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    positions: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(self.summary)}</p>"]
        for name, title in _SECTIONS.items():
            cells = getattr(self, name).map(cell_text)
            parts += [f"<h2>{title}</h2>", cells.to_html(index=False, border=0)]
        return "\n".join(parts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As one HTML page. Only an earlier report is overwritten."""
        head = (
            f'{FORMAT_VERSION}">\n<meta charset="utf-8">\n<title>Capital report</title>\n{_STYLE}'
        )
        body = f"<h1>Capital report</h1>\n{self._repr_html_()}\n"
        write_atomic(free_path(path, REPORT_MARK), f"{REPORT_MARK}{head}\n{body}")


def save_scenarios(result: Capital, path: str | os.PathLike[str]) -> None:
    """Write RMOT's stress scenarios as CSV. Only an earlier file of scenarios is overwritten."""
    frame = result.scenarios
    frame.insert(0, "format_version", FORMAT_VERSION)
    write_atomic(free_path(path, SCENARIOS_MARK), csv_text(frame))


def free_path(path: str | os.PathLike[str], mark: str) -> Path:
    """The path, unless it holds something that does not begin with `mark`."""
    path = Path(path)
    if path.exists() and not (path.is_file() and path.read_bytes().startswith(mark.encode())):
        raise InputError(f"{path} exists and was not written by this option: name another file.")
    return path


def describe(result: Capital) -> str:
    """What was charged, on what data and with which settings, in a few sentences."""
    inputs, book = result.inputs, result.inputs.book
    factors, charges = result.risk_factors or result.factors.values(), result.charges
    horizons = " or ".join(map(str, sorted({factor.horizon for factor in factors})))
    basis = "The charge nets each expiry across assets, as the paper does and Basel does not allow."
    if result.risk_factors:
        basis = (
            "The charge is Basel's, with a risk factor for each asset or basket at each expiry. "
            "The netted charge and the paper's formula net across assets, as Basel does not allow."
        )
    text = [
        f"{counted(len(by_name(book)), 'position')} on {counted(len(book.tickers), 'asset')}, "
        f"with a gross notional of {book.gross_notional:,.0f}; "
        f"{'synthetic' if inputs.synthetic else 'market'} quotes of {inputs.quote_date}.",
        basis,
        f"Expected shortfall at 97.5% over {horizons} trading days, or to an earlier expiry; "
        f"χ² radius {result.radius:g}.",
        f"RMOT's scenarios are calibrated to {'the stress year' if result.stressed else 'today'}.",
        "The classical charge bounds every law that prices today's quotes, and the worst one found "
        f"gives {result.classical_attained:,.0f}. A stress year is no such law, and may exceed it.",
    ]
    if result.stressed and charges["rmot"] > charges["classical"]:
        text.append(
            "Here it does: stressed RMOT is above the classical charge, and gives no relief."
        )
    if inputs.stress:
        proxies = [f"{t} by {b:.2f} × {p}" for t, (p, b) in inputs.stress.proxies.items()]
        text.append(f"Stress year {inputs.stress.year}; proxies: {', '.join(proxies) or 'none'}.")
    if free := [str(e) for e, factor in result.factors.items() if factor.eligibility.modellable]:
        text.append(f"Modellable, and so not charged here: {', '.join(free)}.")
    return "\n".join([*text, DISCLAIMER])


def daily_report(result: Capital) -> DailyReport:
    """Add the upper bounds and a test on hidden quotes to a result, and check it."""
    assets = result.inputs.assets
    hidden = [row for t, asset in assets.items() for row in _hidden_quotes(t, asset, result.radius)]
    columns = ["ticker", "expiry", "payoff", "bid", "ask", "lower", "upper", "error", "covered"]
    report = DailyReport(
        describe(result),
        charges=result.to_frame(),
        checklist=pd.DataFrame(),
        data=pd.DataFrame(_quality(ticker, asset) for ticker, asset in assets.items()),
        calibration=pd.DataFrame(_fit(ticker, asset) for ticker, asset in assets.items()),
        correlation=_correlations(result),
        bounds=pd.DataFrame(_bounds(result)),
        errors=pd.DataFrame(hidden, columns=columns),
        risk_factors=result.by_risk_factor(),
        positions=result.by_position(),
    )
    checks = pd.DataFrame(_checks(report), columns=["item", "test", "passed", "of"])
    met = (checks["passed"] == checks["of"]) & (checks["of"] > 0)
    return replace(report, checklist=checks.assign(met=met))


def _correlations(result: Capital) -> pd.DataFrame:
    """Those behind the charge. History's hold at every expiry, and references give each its own."""
    if result.inputs.references is None:
        return result.inputs.correlation.to_frame()
    frames = {day: factor.measure.correlation.to_frame() for day, factor in result.factors.items()}
    return pd.concat(frames, names=["expiry"]).reset_index(0).reset_index(drop=True)


def _quality(ticker: str, asset: Asset) -> dict[str, Any]:
    """Of the quotes that the fit used."""
    spreads = np.concatenate([(s.asks - s.bids) / s.mids for s in asset.calibration.smiles])
    tight = int((spreads < _WIDEST_SPREAD).sum())
    return {
        "ticker": ticker,
        "quotes": len(spreads),
        "median_spread": float(np.median(spreads)),
        "tight_quotes": tight,
        "widened": sum(marginal.repair.repaired for marginal in asset.marginals.values()),
        "passed": tight >= _LEAST_STRIKES,
    }


def _fit(ticker: str, asset: Asset) -> dict[str, Any]:
    fit = asset.calibration
    loose = {*fit.at_bound, *fit.fisher.unidentified}
    return {
        "ticker": ticker,
        "hurst": fit.model.hurst,
        "hurst_error": fit.std_errors["hurst"],
        "vol_of_vol": fit.model.vol_of_vol,
        "rho": fit.model.rho,
        "iv_rmse": fit.iv_rmse,
        "d_eff": fit.d_eff,
        "converged": fit.converged,
        "identified": fit.converged and not loose & {"hurst", "rho"},
    }


def _bounds(result: Capital) -> Iterator[dict[str, Any]]:
    for expiry, factor in result.factors.items():
        low, own = factor.lowest, factor.losses["rmot"]
        high = book_bound(result.inputs.book.expiring(expiry), factor.measure, 1, result.radius)
        yield {
            "expiry": expiry,
            "real_prices": factor.eligibility.observations,
            "modellable": factor.eligibility.modellable,
            "lower": low.value,
            "value": own.value,
            "upper": high.value,
            "converged": low.converged and high.converged,
            "valuation_uncertainty": own.valuation_uncertainty,
            "market_move": own.market_move,
            "stress_loss": own.stress_loss,
            "std_error": own.std_error,
            "gap": own.gap,
            "historical_loss": factor.losses["historical"].stress_loss,
        }


def _hidden_quotes(ticker: str, asset: Asset, radius: float) -> list[tuple[Any, ...]]:
    """Fit and tilt again without the outer quotes, and bound the outermost on each side."""
    chain, model, rows = asset.chain, asset.calibration.model, []
    quoted = steering_smiles(chain)
    held = {(marginal.smile.expiry, marginal.smile.root) for marginal in asset.marginals.values()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RmotWarning)  # they are about fits that are not used
            # The clock of a prior with jumps comes from the quotes, so that one starts afresh.
            prior = "jumps" if isinstance(model, RoughJumps) else model
            fitted = fit_chain(replace(chain, smiles=tuple(map(_inner, quoted))), prior)
            for smile in quoted:
                if (smile.expiry, smile.root) not in held or len(smile) < _HIDDEN_SHARE:
                    continue
                measure = fitted.alone(smile.expiry, smile.root).measure
                quotes = smile.to_frame().iloc[[0, -1]]
                for kind, strike, bid, ask in quotes[["type", "strike", "bid", "ask"]].to_numpy():
                    found = divergence_bounds(measure, f"{kind}:{strike}", radius=radius)
                    prices = bid, ask, found.lower, found.upper, 2 * found.price / (bid + ask) - 1
                    covered = bool(found.lower <= ask and bid <= found.upper)
                    rows.append((ticker, smile.expiry, found.payoff, *prices, covered))
    except ConvergenceError as error:
        warn(f"{ticker} is not tested on hidden quotes. {error}")
    return rows


def _inner(smile: Smile) -> Smile:
    outer = len(smile) // _HIDDEN_SHARE
    return smile.select(slice(outer, len(smile) - outer))


def _checks(report: DailyReport) -> Iterator[tuple[str, str, int, int]]:
    bounds = report.bounds
    tests = [
        ("Data", "Assets with 50 quotes whose spread is under 5%", report.data["passed"]),
        (
            "Finite bounds",
            "Expiries whose bounds are finite and converged",
            np.isfinite(bounds["upper"] - bounds["lower"]) & bounds["converged"],
        ),
        (
            "Explicit error",
            "Expiries whose stress loss has a standard error under 5%",
            bounds["std_error"] <= _PRECISE_ENOUGH * bounds["stress_loss"].abs(),
        ),
        ("Conservatism", "Hidden quotes that their bounds reach", report.errors["covered"]),
        (
            "Conservatism",
            "Expiries whose stress loss is at least the stress year's (MAR33.16)",
            (bounds["stress_loss"] >= bounds["historical_loss"])[bounds["historical_loss"].notna()],
        ),
        ("Explainability", "Assets whose H and ρ are identified", report.calibration["identified"]),
    ]
    for item, test, outcomes in tests:
        yield item, test, int(outcomes.sum()), len(outcomes)
