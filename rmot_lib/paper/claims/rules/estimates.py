"""Rules on the paper's sample and the parameters that it estimates from it.

Measurements are indexed by ticker and day.
"""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import PAPER_YEARS, Outcome, rule, untestable, verdict

SAMPLE = {"SPY": (52, 0.008), "QQQ": (38, 0.012)}  # strikes a day, and the median spread
# Each is an estimate and its standard error.
HURST = {"SPY": (0.12, 0.031), "QQQ": (0.14, 0.028), "IWM": (0.11, 0.035), "GLD": (0.08, 0.042)}
SPY = {"hurst": (0.12, 0.018), "nu": (0.28, 0.005), "rho": (-0.65, 0.030)}


_OWN_YEARS, _OTHER_YEARS = "2019 to 2024", "other years"
_RECIPE = "paper's recipe"


def _by_period(values: pd.DataFrame) -> Any:
    """Chains grouped by fund, and by whether they are from the paper's own years."""
    periods = [_OWN_YEARS if day.year in PAPER_YEARS else _OTHER_YEARS for _, day in values.index]
    return values.groupby([values.index.get_level_values("ticker"), pd.Index(periods)], sort=False)


def _over_periods(
    chains: pd.DataFrame,
    typical: pd.DataFrame,
    margins: Mapping[tuple[str, str], list[Margin]],
    sentences: list[str],
    instead: str | None = None,
) -> Outcome:
    """Of a claim whose `typical` values and `margins` are by fund and period.

    It is conditional if it holds for every fund in the paper's own years, of which there are some.
    """
    holds = pd.Series({f"{fund} in {when}": all(own) for (fund, when), own in margins.items()})
    own_years = holds[[when == _OWN_YEARS for _, when in margins]]
    tickers, days = zip(*chains.index, strict=True)
    return Outcome(
        verdict(reproduced=holds.all(), conditional=len(own_years) and own_years.all()),
        " ".join(sentences),
        typical.set_axis([f"{fund} {when}" for fund, when in typical.index]).T.to_dict(),
        instead,
        basis=Basis.of_parts(len(set(days)), len(set(tickers)), holds),
        margins=[margin for own in margins.values() for margin in own],
    )


@rule(
    "sample-statistics",
    data="market",
    control="The relaxed filters in place of the paper's",
    positive="A synthetic chain with as many liquid strikes as the paper reports, at its spread",
)
def sample_statistics(*, kept: pd.DataFrame) -> Outcome:
    """We count the different strike prices that a day's chain keeps, over all its expiries. Each
    fund's mean count and median spread must be within a factor of 2 of the paper's. Chains of
    2019 to 2024 are averaged apart from the others. Reproduced if every average passes, and
    conditional if those of 2019 to 2024 do.
    """
    if kept.empty:
        return untestable("It needs real chains of SPY or QQQ with volume and open interest.")
    typical = _by_period(kept).agg({"a day": "mean", "strikes": "mean", "median spread": "median"})
    margins, sentences = {}, []
    for (ticker, period), row in typical.iterrows():
        (count, spread), whose = SAMPLE[ticker], f"For {ticker} in {period},"
        margins[ticker, period] = [
            Margin.within_factor(f"{whose} the count", row["a day"], count, 2, ".0f"),
            Margin.within_factor(f"{whose} the spread", row["median spread"], spread, 2, ".1%"),
        ]
        sentences.append(
            f"{whose} a day keeps {row['strikes']:.0f} options at {row['a day']:.0f} different "
            f"strikes, with a median spread of {row['median spread']:.1%}."
        )
    return _over_periods(kept, typical, margins, sentences)


@rule(
    "hurst-estimates",
    data="market",
    control="The same strikes, quoted by Heston's model, with $H = 1/2$",
    positive="The same strikes, quoted by rough Heston with the paper's $H$",
)
def hurst_estimates(*, choices: pd.DataFrame, errors: pd.Series) -> Outcome:
    """The paper's band for a fund is its Hurst exponent $H$, give or take two of its standard
    deviations. We fit $H$ by several methods. For each, our interval is the mean over the fund's
    chains, give or take two standard errors. Those errors come from resampling the quotes.
    Reproduced if the paper's own method puts every interval inside its band, and conditional if
    another method does. Not reproduced if, for some fund, every method's interval lies wholly
    outside the band. Otherwise our error bars cannot decide.
    """
    tried = choices[[ticker in HURST for ticker, _ in choices.index]]
    if tried.empty:
        return untestable("It needs real chains of SPY, QQQ, IWM or GLD.")
    means = tried.groupby("ticker", sort=False).mean()
    variances = (errors[tried.index] ** 2).groupby("ticker", sort=False)
    reach = 2 * np.sqrt(variances.sum()) / variances.size()
    values, deviations = np.transpose([HURST[ticker] for ticker in means.index])
    gaps = means.sub(values, axis=0).abs()
    inside = gaps.le(2 * deviations - reach, axis=0).all()
    outside = ~gaps.le(2 * deviations + reach, axis=0).any(axis=1)
    found = verdict(reproduced=inside.get(_RECIPE, False), conditional=inside.any())
    undecided = not inside.any() and not outside.any()
    sentences = [
        f"For {ticker} the mean $H$ is {own.min():.2f} to {own.max():.2f}, depending on the "
        f"method, give or take {reach[ticker]:.2f}."
        for ticker, own in means.iterrows()
    ]
    return Outcome(
        "not-testable" if undecided else found,
        " ".join(sentences),
        means.T.to_dict(),
        instead="One day's quotes leave H poorly determined: report it with its method and a "
        "block-bootstrap error.",
        basis=Basis(tried.index.get_level_values("day").nunique(), len(means)),
        reason="Our intervals hold both the paper's values and values outside its bands. Many "
        "more days would narrow them, and `rmot data download --paper-years` gets those."
        if undecided
        else None,
        margins=[
            Margin(
                f"For {ticker}, the gap from the paper's $H$ to the best interval's far end",
                gaps.loc[ticker].min() + reach[ticker],
                most=2 * deviation,
                spec=".2f",
            )
            for ticker, deviation in zip(means.index, deviations, strict=True)
        ],
    )


@rule(
    "spy-parameters",
    data="market",
    control="Another fund's fit in place of SPY's",
    positive="SPY's strikes, quoted by the paper's own model with independent noise",
)
def spy_parameters(*, fits: Mapping[tuple[str, dt.date], pd.DataFrame]) -> Outcome:
    """We take medians over SPY's chains, for 2019 to 2024 apart from other years. Three things must
    hold. First, the spot-vol correlation ρ must be within 0.06 of −0.65. Second, the vol-of-vol ν
    must be within 0.07 of 0.28, after allowing two standard errors. It may first be divided by the
    mean reversion κ, as the paper's notation suggests. Third, the errors of ν and ρ from resampling
    the quotes (the bootstrap) must be under 1.5 times the least that theory allows (the Cramér-Rao
    bound). Reproduced if all hold, and conditional if they do in 2019 to 2024.
    """
    if not fits:
        return untestable("It needs a real chain of SPY.")
    index = pd.MultiIndex.from_tuples(list(fits), names=["ticker", "day"])
    chains = pd.DataFrame(list(map(_against_the_paper, fits.values())), index)
    typical = _by_period(chains).median()
    margins, sentences = {}, []
    for (ticker, period), row in typical.iterrows():
        when = f"In {period},"
        margins[ticker, period] = [
            Margin(f"{when} the larger error over its bound", row["ratio"], most=1.5, spec=".1f"),
            Margin.around(f"{when} ρ", row["rho"], -0.65, 0.06, ".2f"),
            Margin(f"{when} the gap in ν beyond its error", row["gap"], most=0.07, spec=".2f"),
        ]
        sentences.append(
            f"{when} ρ is {row['rho']:.2f}, ν is {row['vol_of_vol']:.2f} and ν/κ is "
            f"{row['nu']:.2f}. The bootstrap errors reach {row['ratio']:.1f} times their bounds."
        )
    instead = "The Cramér-Rao bound assumes that the model fits: bootstrap the errors instead."
    return _over_periods(chains, typical, margins, sentences, instead)


def _against_the_paper(fit: pd.DataFrame) -> dict[str, float]:
    readings = fit.loc[["nu", "vol_of_vol"]]
    gaps = (readings["estimate"] - 0.28).abs() - 2 * readings["bootstrap"]
    ratios = (fit["bootstrap"] / fit["cramer_rao"])[["vol_of_vol", "rho"]]
    estimates = fit["estimate"][["rho", "vol_of_vol", "nu"]].to_dict()
    return estimates | {"gap": max(gaps.min(), 0), "ratio": ratios.max()}
