"""The example book's charge as its size, its composition and the model's inputs change."""

import datetime as dt
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.basket import Correlation, JointMeasure
from rmot_lib.basket.copula import FarQuotesWarning
from rmot_lib.basket.references import HistoryAloneWarning
from rmot_lib.calibration import Calibration
from rmot_lib.frtb import Book, Capital, basel_charge, example_book, read_book
from rmot_lib.frtb.backtest.forecast import reference_smiles
from rmot_lib.frtb.capital.charges import assess
from rmot_lib.frtb.capital.example import EXAMPLE_FILE, spread_over
from rmot_lib.frtb.capital.inputs import Asset, Inputs, load_inputs
from rmot_lib.frtb.capital.stress import black_scholes_loss, historical_loss, rmot_loss
from rmot_lib.frtb.rules import TRADING_DAYS
from rmot_lib.market import Chain, DataFolder, Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.model import RoughHeston
from rmot_lib.paper.experiments.hurst import quiet_fit
from rmot_lib.paper.experiments.tilting import model_smile
from rmot_lib.transport import divergence_bounds, tilt

LIKENESS = 0.8  # the correlation of a synthetic asset with the one that it copies
_CHANGES = {
    f"{symbol} {sign}10%": (name, factor)
    for name, symbol in (("hurst", "H"), ("vol_of_vol", "ν"), ("rho", "ρ"))
    for sign, factor in (("−", 0.9), ("+", 1.1))
}
_LIMITS = {"hurst": (0, 0.5), "vol_of_vol": (0, np.inf), "rho": (-0.99, 0.99)}


def example_inputs(market: DataFolder, assets: int) -> Inputs:
    """The example book and its market, on at most so many assets, under the paper's copula."""
    book = example_book(market)
    with warnings.catch_warnings(action="ignore", category=HistoryAloneWarning):
        return load_inputs(_on(book, book.tickers[:assets]), market, references=[])


def _on(book: Book, tickers: Sequence[str]) -> Book:
    """The example's own baskets again, with this book's expiries, over these tickers."""
    pairs = zip(read_book(EXAMPLE_FILE), book, strict=True)
    dated = (replace(own, expiry=other.expiry, origin="") for own, other in pairs)
    return spread_over(Book(tuple(dated)), tickers)


def measures_of(inputs: Inputs, **sampling: Any) -> dict[dt.date, JointMeasure]:
    """Joint measures for a sweep, whose few paths cannot reach the farthest quotes."""
    with warnings.catch_warnings(action="ignore", category=FarQuotesWarning):
        return inputs.joint_measures(**sampling)


def summary(result: Capital) -> dict[str, float]:
    """The four charges, with RMOT's valuation uncertainty and its relief against classical."""
    charges, own = result.charges, result.to_frame().set_index("method").loc["rmot"]
    relief = 1 - charges["rmot"] / charges["classical"]
    brackets = {name: getattr(result, name) for name in ("classical_attained", "rmot_ceiling")}
    parts = {"valuation_uncertainty": own["valuation_uncertainty"], "relief": relief}
    return charges | brackets | parts


def held_to_expiry(result: Capital) -> float:
    """RMOT's charge if, as for classical MOT, the whole move to expiry may come at once."""
    book, forever = result.inputs.book, 100 * TRADING_DAYS
    losses = (
        rmot_loss(book.expiring(expiry), factor.measure, factor.lowest, result.radius, forever, 0)[
            0
        ]
        for expiry, factor in result.factors.items()
    )
    return basel_charge([loss.stress_loss for loss in losses])


def by_horizon(result: Capital, horizons: Iterable[int], seed: int) -> pd.DataFrame:
    """The charges that depend on the horizon, RMOT's also as calibrated to the stress year."""
    inputs, rows = result.inputs, {}
    for days in horizons:
        losses = defaultdict(list)
        for expiry, factor in result.factors.items():
            book, measure = inputs.book.expiring(expiry), factor.measure
            rmot = partial(rmot_loss, book, measure, factor.lowest, result.radius, days, seed)
            losses["black_scholes"].append(black_scholes_loss(book, measure, days, seed))
            losses["rmot"].append(factor.losses["rmot"] if days == factor.horizon else rmot()[0])
            if inputs.stress:
                losses["historical"].append(historical_loss(book, measure, inputs.stress, days))
                losses["stressed"].append(rmot(inputs.stress)[0])
        rows[days] = {
            method: basel_charge([max(loss.stress_loss, 0) for loss in own])
            for method, own in losses.items()
        }
    methods = ["historical", "black_scholes", "rmot", "stressed"]
    return pd.DataFrame.from_dict(rows, orient="index").reindex(columns=methods).rename_axis("days")


def by_radius(
    inputs: Inputs, radii: Iterable[float], horizon: int | None, **sampling: Any
) -> pd.DataFrame:
    measures = measures_of(inputs, **sampling)
    rows = {r: summary(assess(inputs, measures, r, horizon, sampling["seed"])) for r in radii}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("radius")


def by_size(inputs: Inputs, sizes: Iterable[int], radius: float, **sampling: Any) -> pd.DataFrame:
    """The same positions on the first so many assets, and on synthetic ones once those run out."""
    rows = {}
    for size in sizes:
        grown = with_copies(inputs, size, sampling["seed"])
        grown = replace(grown, book=_on(inputs.book, list(grown.assets)[:size]))
        result = assess(grown, measures_of(grown, **sampling), radius, seed=sampling["seed"])
        rows[size] = summary(result)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("assets")


def with_copies(inputs: Inputs, size: int, seed: int) -> Inputs:
    """Add synthetic assets up to `size`. Each has the smiles of a real one and follows it loosely.

    In the stress year, its own part is that asset's returns with their signs drawn at random.
    """
    names, count = list(inputs.assets), max(size - len(inputs.assets), 0)
    copied = {f"COPY{n + 1}": names[-1 - n % len(names)] for n in range(count)}
    known = inputs.correlation.select(names)
    places = [names.index(name) for name in (*names, *copied.values())]
    loadings = np.append(np.ones(len(names)), np.full(count, LIKENESS))
    matrix = known.matrix[np.ix_(places, places)] * np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1)
    margin = np.median(known.upper - known.lower) / 2 * (1 - np.eye(len(matrix)))
    lower, upper = matrix - margin, matrix + margin
    lower[: len(names), : len(names)], upper[: len(names), : len(names)] = known.lower, known.upper
    correlation = Correlation.repaired(
        [*names, *copied], known.source, matrix, lower, upper, np.ones_like(matrix)
    )
    stress, random = inputs.stress, np.random.default_rng(seed)
    if stress and copied:
        signs = random.choice([-1, 1], (len(stress.returns), count))
        returns = stress.returns[list(copied.values())].set_axis(list(copied), axis=1)
        returns *= LIKENESS + np.sqrt(1 - LIKENESS**2) * signs
        stress = replace(stress, returns=stress.returns.join(returns))
    assets = {**inputs.assets, **{new: inputs.assets[old] for new, old in copied.items()}}
    return replace(inputs, assets=assets, correlation=correlation, stress=stress)


def scaled(model: RoughHeston, name: str, factor: float) -> RoughHeston:
    """With one parameter multiplied, as far as its range allows."""
    return replace(model, **{name: float(np.clip(getattr(model, name) * factor, *_LIMITS[name]))})


def with_hurst(inputs: Inputs, hurst: float) -> Inputs:
    """Every asset refitted with H held, so that none sits on a bound where H cannot move."""

    def refitted(asset: Asset) -> Asset:
        fit = quiet_fit(asset.calibration.smiles, fixed={"hurst": hurst})
        marginals = {e: tilt(fit.model, m.smile) for e, m in asset.marginals.items()}
        return replace(asset, calibration=fit, marginals=marginals)

    return replace(inputs, assets={t: refitted(asset) for t, asset in inputs.assets.items()})


def _misspecified(inputs: Inputs, name: str, factor: float) -> Inputs:
    def changed(asset: Asset) -> Asset:
        model = scaled(asset.calibration.model, name, factor)
        return replace(
            asset, marginals={e: tilt(model, m.smile) for e, m in asset.marginals.items()}
        )

    return replace(inputs, assets={t: changed(asset) for t, asset in inputs.assets.items()})


def _recomposed(inputs: Inputs, shift: float) -> Inputs:
    """Short positions grow by `shift` and long ones shrink by it, at the same gross notional."""
    sizes = np.array([position.notional for position in inputs.book])
    sizes *= 1 - shift * np.sign(sizes)
    sizes *= inputs.book.gross_notional / np.abs(sizes).sum()
    pairs = zip(inputs.book, sizes.tolist(), strict=True)
    return replace(inputs, book=Book(tuple(replace(p, notional=size) for p, size in pairs)))


def _more_correlated(inputs: Inputs, share: float) -> Inputs:
    known = inputs.correlation
    parts = {n: (1 - share) * getattr(known, n) + share for n in ("matrix", "lower", "upper")}
    return replace(inputs, correlation=replace(known, **parts))


def sensitivities(inputs: Inputs, radius: float, **sampling: Any) -> pd.DataFrame:
    """One change a row, on the same random numbers but for the last."""
    seed, base = sampling["seed"], measures_of(inputs, **sampling)

    def rebuilt(changed: Inputs, seed: int = seed) -> Capital:
        return assess(changed, measures_of(changed, **sampling | {"seed": seed}), radius, seed=seed)

    rows = {"Base case": summary(assess(inputs, base, radius, seed=seed))}
    for case in ("H −10%", "H +10%", "ν +10%", "ρ +10%"):  # each costs two joint measures
        rows[case] = summary(rebuilt(_misspecified(inputs, *_CHANGES[case])))
    for case, shift in (("Shorts −20%, longs +20%", -0.2), ("Shorts +20%, longs −20%", 0.2)):
        rows[case] = summary(assess(_recomposed(inputs, shift), base, radius, seed=seed))
    for case, factor in (("Radius ÷ 10", 0.1), ("Radius × 10", 10)):
        rows[case] = summary(assess(inputs, base, factor * radius, seed=seed))
    rows["Correlation ¼ nearer 1"] = summary(rebuilt(_more_correlated(inputs, 0.25)))
    rows["Horizon 20 days"] = summary(assess(inputs, base, radius, 20, seed))
    rows["Another seed"] = summary(rebuilt(inputs, seed + 1))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


def width_changes(
    fit: Calibration, smile: Smile, payoffs: Mapping[str, str], radius: float
) -> pd.DataFrame:
    """The relative change in the width of each payoff's bounds, as one parameter moves by 10%."""
    return _width_changes(fit.model, smile, payoffs, radius)


def short_dated_changes(radius: float) -> pd.DataFrame:
    """`width_changes` of a far put a day from expiry, for a smooth model with its own quotes."""
    model, maturity = RoughHeston(0.4, 1.0, -0.3, 0.04, 1.0, 0.04), 1 / 365
    deviation = np.sqrt(model.v0 * maturity)
    smile = model_smile(model, maturity, deviation * np.linspace(-1.5, 1.5, 7))
    return _width_changes(model, smile, {"put, 3 sd": f"put:{np.exp(-3 * deviation)}"}, radius)


def _width_changes(
    prior: RoughHeston, smile: Smile, payoffs: Mapping[str, str], radius: float
) -> pd.DataFrame:
    def widths(model: RoughHeston) -> pd.Series:
        measure = tilt(model, smile)
        found = {k: divergence_bounds(measure, p, radius=radius).width for k, p in payoffs.items()}
        return pd.Series(found)

    base = widths(prior)
    rows = {case: widths(scaled(prior, *how)) / base - 1 for case, how in _CHANGES.items()}
    return pd.DataFrame(rows).T.rename_axis("case")


def far_width_changes(chain: Chain, hurst: float, radius: float) -> pd.DataFrame:
    """`width_changes` for options in and beyond the quotes within 1.5 deviations, with H held."""
    fit, smile = quiet_fit(chain, fixed={"hurst": hurst}), reference_smiles(chain)[0]
    deviation = at_the_money_vol(smile) * np.sqrt(smile.maturity)
    payoffs = {
        f"{kind}, {abs(z):g} sd": f"{kind}:{smile.forward * np.exp(z * deviation)}"
        for kind, z in [("put", -6), ("put", -3), ("put", -1), ("call", 2), ("call", 3)]
    }
    inner = smile.select(np.abs(np.log(smile.moneyness)) <= 1.5 * deviation)
    return width_changes(fit, inner, payoffs, radius)
