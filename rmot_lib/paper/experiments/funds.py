"""Baskets against the market: a fund's options, priced from those of its members."""

import datetime as dt
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rmot_lib.basket import BasketBounds, JointMeasure, basket_bounds, joint_bounds, joint_measure
from rmot_lib.basket.correlation import historical_correlation, with_typical_rows
from rmot_lib.basket.fund import joint_quotes
from rmot_lib.basket.payoffs import read_weights
from rmot_lib.basket.references import KNOWN_FUNDS, Candidates
from rmot_lib.errors import RmotWarning
from rmot_lib.frtb.capital.charges import assess
from rmot_lib.frtb.capital.inputs import Inputs
from rmot_lib.market import DataFolder, Smile
from rmot_lib.market.chain import at_the_money_vol
from rmot_lib.market.linked import WEIGHTS_FILE
from rmot_lib.paper.authoring.style import COLORS
from rmot_lib.paper.experiments.capital import measures_of
from rmot_lib.paper.experiments.linked import (
    in_vols,
    meets,
    nearest_expiry,
    option_names,
    spread_out,
    tested_quotes,
)

_BROAD = (("SPY", "QQQ"), ("SPY",))
_ALMOST_ALL = 0.95  # of a basket's variance


@dataclass(frozen=True, eq=False)
class FundTest:
    """A fund's `tested` quotes, and the `result` of bounding the `bounded` ones without them."""

    data: DataFolder
    fund: str
    weights: Mapping[str, float]
    tested: Smile
    bounded: Smile
    result: BasketBounds

    @classmethod
    def run(cls, data: DataFolder, fund: str, days: int, count: int, **sampling: Any) -> "FundTest":
        """At the members' common expiry nearest to `days`, with every other fund as a reference."""
        weights = read_weights(_weights_file(data), fund)
        expiry = _common_expiry(data, [fund, *weights], days)
        tested = tested_quotes(data.chain(fund).smile(expiry))
        bounded = spread_out(tested, count)
        others = [name for name in data.tickers if name in KNOWN_FUNDS and name != fund]
        references = [name for name in others if data.has_closes(name)]
        # The chapter shows the fallbacks, and the notes on thirty fits would bury them.
        with warnings.catch_warnings(action="ignore", category=RmotWarning):
            result = basket_bounds(
                data,
                expiry,
                option_names(bounded),
                weights=weights,
                references=references,
                jobs=1,
                **sampling,
            )
        return cls(data, fund, weights, tested, bounded, result)

    @property
    def band(self) -> pd.DataFrame:
        """The bounded quotes beside our interval and the classical one, in vol points."""
        columns = ["price", "lower", "upper", "classical_lower", "classical_upper"]
        values = self.result.to_frame()[columns] / self._unit
        return in_vols(self.bounded, **{name: values[name].to_numpy() for name in columns})

    def band_of(self, measure: JointMeasure) -> pd.DataFrame:
        """The same for another measure, without the classical bounds."""
        with warnings.catch_warnings(action="ignore", category=RmotWarning):
            names = option_names(self.bounded)
            found = [joint_bounds(measure, name, weights=self.weights) for name in names]
        ends = np.array([(each.price, each.lower, each.upper) for each in found]).T / self._unit
        return in_vols(self.bounded, price=ends[0], lower=ends[1], upper=ends[2])

    def scores(self, measure: JointMeasure, band: pd.DataFrame) -> dict[str, Any]:
        """Errors are of all the tested quotes, and the rest of those in the `band`."""
        prices = [measure.price(name, self.weights) for name in option_names(self.tested)]
        vols = in_vols(self.tested, price=np.array(prices) / self._unit)
        errors, factors = vols["price"] - vols["mid"], measure.factors
        return {
            "fund": self.fund,
            "expiry": self.tested.expiry,
            "references": ", ".join(factors.history.references) if factors else "none",
            "explained": factors.history.explained(self.result.weights) if factors else 0.0,
            "mean error": errors.abs().mean(),
            "bias": errors.mean(),
            "met": int(meets(band).sum()),
            "of": len(band),
            "width": (band["upper"] - band["lower"]).mean() / 100 / at_the_money_vol(self.tested),
        }

    def with_references(self, names: Sequence[str], **sampling: Any) -> JointMeasure:
        """The same marginals, joined by other references or, with none, by the paper's copula."""
        universe, data = self.result.universe, self.data
        with warnings.catch_warnings(action="ignore", category=RmotWarning):
            chosen = Candidates.of(data, names, universe.tickers).choose(
                data, universe.assets, universe.closes, self.result.weights, cleaning={}
            )
            if chosen:
                dependence: Any = chosen.dependence(universe.marginals)
            else:
                known = historical_correlation(data.closes(universe.closes))
                dependence = with_typical_rows(known, universe.tickers)
            return joint_measure(universe.marginals, dependence, **sampling)

    def poorer_references(self) -> list[list[str]]:
        """The broad funds, and all the others if one of ours is almost the fund itself."""
        used, offered = self.result.references, self.result.unused_references
        choices = [list(names) for names in _BROAD if set(names) <= {*used, *offered}]
        if self.result.explained > _ALMOST_ALL and offered:
            choices.insert(0, list(offered))
        return [names for names in choices if set(names) != set(used)]

    def narrowing(self, **sampling: Any) -> pd.DataFrame:
        """The intervals of quotes that stay hidden, and of two other payoffs, as quotes are given.

        The first is nearest the money, and then come the lowest strike and the highest.
        """
        own, quotes = self.result.measure, self.bounded
        given = [int(np.abs(quotes.moneyness - 1).argmin()), 0, len(quotes) - 1]
        hidden = replace(self, bounded=quotes.select(~np.isin(np.arange(len(quotes)), given)))
        largest = dict(Counter(self.weights).most_common(len(self.weights) // 3))
        others = {
            "worst-of": ("worst-of-put:0.85", self.weights),
            "sub-basket": ("call:1", largest),
        }
        rows = []
        for count in range(len(given) + 1):
            told = joint_quotes(
                quotes.select(np.array(given[:count], int)), self.weights, own.discount
            )
            with warnings.catch_warnings(action="ignore", category=RmotWarning):
                marginals = self.result.universe.marginals
                measure = joint_measure(marginals, own.factors, quotes=told, **sampling)
                found = {n: joint_bounds(measure, p, weights=w) for n, (p, w) in others.items()}
            band = hidden.band_of(measure)
            row = {
                "quotes given": count,
                "mean error": (band["price"] - band["mid"]).abs().mean(),
                "met": int(meets(band).sum()),
                "of": len(band),
                "width": (band["upper"] - band["lower"]).mean(),
            }
            for name, each in found.items():
                row |= {f"{name} lower": each.lower, f"{name} upper": each.upper}
            rows.append(row)
        return pd.DataFrame(rows)

    @property
    def _unit(self) -> float:
        return self.result.measure.discount * sum(self.weights.values())


def fund_names(data: DataFolder) -> list[str]:
    return list(pd.read_csv(_weights_file(data), dtype=str)["fund"].unique())


def _weights_file(data: DataFolder) -> Any:
    assert data.path is not None
    return data.path / WEIGHTS_FILE


def _common_expiry(data: DataFolder, tickers: Sequence[str], days: int) -> dt.date:
    """Of the expiries that most of them list."""
    counts = Counter(day for t in tickers for day in set(data.quotes(t).rows["expiry"].dt.date))
    most = [day for day, count in counts.items() if count == max(counts.values())]
    return nearest_expiry(most, data.snapshot_date, days)


def draw_smile(axes: Axes, test: FundTest, papers: pd.DataFrame) -> None:
    """The fund's quotes, with our band, the paper's and the classical one."""
    ours, quotes = test.band, in_vols(test.tested)
    bands = [
        (ours, "classical_lower", "classical_upper", "grey", 0.25, "Classical bounds"),
        (papers, "lower", "upper", "red", 0.45, "The paper's copula"),
        (ours, "lower", "upper", "blue", 0.45, "With references"),
    ]
    for frame, low, high, colour, alpha, label in bands:
        style: dict[str, Any] = {
            "color": COLORS[colour],
            "alpha": alpha,
            "linewidth": 0,
            "label": label,
        }
        axes.fill_between(frame["strike"], frame[low], frame[high], **style)
    axes.plot(ours["strike"], ours["price"], color=COLORS["blue"])
    spreads = quotes["strike"], quotes["bid"], quotes["ask"]
    axes.vlines(*spreads, color=COLORS["black"], linewidth=1, label="The fund's bids and asks")
    axes.set(xlabel="Strike over forward", title=test.fund, ylim=(0, None))


def capital_by_dependence(
    inputs: Inputs, market: DataFolder, radius: float, **sampling: Any
) -> pd.DataFrame:
    """A book's charges under the paper's copula, and with the default references."""
    tickers, rows = inputs.book.tickers, []
    chosen = Candidates.of(market, None, tickers).choose(
        market, inputs.assets, market.closes(tickers), np.ones(len(tickers)), cleaning={}
    )
    for own in (inputs, replace(inputs, references=chosen)):
        result = assess(own, measures_of(own, **sampling), radius, None, sampling["seed"])
        parts = result.to_frame().set_index("method").loc["rmot"]
        rows.append(
            {
                "references": ", ".join(own.references.funds) if own.references else "none",
                "classical": result.charges["classical"] / 1e6,
                "Black-Scholes": result.charges["black_scholes"] / 1e6,
                "RMOT": result.charges["rmot"] / 1e6,
                "std error": parts["std_error"] / 1e6,
                "valuation uncertainty": parts["valuation_uncertainty"] / 1e6,
                "relief": 1 - result.charges["rmot"] / result.charges["classical"],
            }
        )
    return pd.DataFrame(rows)
