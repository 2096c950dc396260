"""Rules on the backtest and on capital (§5.7 and §6)."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from rmot_lib.frtb.backtest.coverage import basel_zone
from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.margin import Margin
from rmot_lib.paper.claims.rule import REFUTED, Outcome, rule, untestable, verdict


@rule(
    "backtest",
    data="market",
    control="Bounds from zero to a hundred times today's price, which are green and say nothing",
    positive="A market whose next day is drawn from the fitted model",
)
def backtest(*, as_written: pd.DataFrame, forecasts: pd.DataFrame) -> Outcome:
    """An exception is a day on which the price falls outside the previous day's bounds. A test is
    green if Basel's rules accept its number of exceptions. The paper's pilot follows the asset's
    price inside 99% bounds. It passes if it is green, with bounds at most twice as wide as those of
    Black-Scholes. The paper's protocol follows an option inside its RMOT bounds, and we run it on
    two puts whose quotes we hide. Each passes if it is green, with bounds narrower than its price.
    Reproduced if all three tests pass. Conditional, on what is followed, if one does. A quoted put
    cannot pass, so it does not count.
    """
    pilot, hidden = forecasts.loc["forward"], as_written.drop("quoted put")
    rival = forecasts.loc["Black-Scholes forward"]
    margins = {"the pilot": _green_and_narrow("In the pilot", pilot, 2 * rival["width"])}
    for name, row in hidden.iterrows():
        margins[f"the {name}"] = _green_and_narrow(f"For the {name}", row, 1)
    passes = pd.Series({name: all(own) for name, own in margins.items()})
    tests = pd.concat([as_written, forecasts])
    counted = {
        name: f"{row['exceptions']} of {row['days']} days, which is {row['zone']}"
        for name, row in tests.iterrows()
    }
    return Outcome(
        verdict(reproduced=passes.all(), conditional=passes.any()),
        f"In the pilot's setting there are exceptions on {counted['forward']}. Those bounds come "
        f"from the calibrated model, with no tilt. Black-Scholes has them on "
        f"{counted['Black-Scholes forward']}. Under the protocol, a near hidden put has "
        f"exceptions on {counted['near hidden put']}. A far one has them on "
        f"{counted['far hidden put']}.",
        {"days": tests["days"].max()} | tests["exceptions"].to_dict(),
        instead="Price bounds are not forecasts. A 99% forecast of the quoted put should be green. "
        f"It has exceptions on {counted['put']}.",
        works=forecasts["zone"]["put"] == "green",
        basis=Basis.of_parts(tests["days"].max(), 1, passes),
        margins=[margin for own in margins.values() for margin in own],
    )


def _green_and_narrow(where: str, test: pd.Series, widest: float) -> list[Margin]:
    days = int(test["days"])
    most_green = max(n for n in range(days + 1) if basel_zone(n, days) == "green")
    return [
        Margin(f"{where}, the number of exceptions", int(test["exceptions"]), most=most_green),
        Margin(f"{where}, the width over the price", test["width"], most=widest, spec=".1%"),
    ]


@rule(
    "frtb-rules",
    data="none",
    control="One stress loss above the floor, for which the formulas agree",
    barred=REFUTED,
)
def frtb_rules(*, cases: pd.DataFrame) -> Outcome:
    """We combine the same stress losses into a capital charge in two ways. One is the paper's
    formula, and the other is paragraph MAR33.17 of the Basel standard. Refuted if they differ on
    any case. We read the standard in secondary copies.
    """
    gaps = (cases["the paper"] - cases["MAR33.17"]).abs()
    widest = cases.loc[gaps.idxmax()]
    agree = Margin("The largest gap between the formulas", gaps.max(), most=1e-9, spec=".1f")
    return Outcome(
        verdict(reproduced=agree, refuted=not agree),
        f"Take stress losses of {widest['stress losses']}. The standard charges "
        f"{widest['MAR33.17']:.0f} for them, and the paper's formula charges "
        f"{widest['the paper']:.0f}. The standard has no floor based on the notional. Its rules "
        "on this belong to the internal models approach, and not to the standardised one.",
        {"basel": cases["MAR33.17"].tolist(), "paper": cases["the paper"].tolist()},
        instead="Aggregate stress losses as MAR33.17 does, with a correlation of 0.6 and no floor.",
        margins=[agree],
    )


@rule(
    "capital-relief",
    data="market",
    control="The worst law that the classical search finds, in place of RMOT's",
    positive="A market so calm that 60 days move it only as far as a few days do now",
)
def capital_relief(
    *,
    charges: pd.Series,
    assets: int,
    real_charges: pd.Series,
    real_assets: int,
    horizons: pd.DataFrame,
    whole_book: bool,
) -> Outcome:
    """The paper reports its relief at 50 assets, so we judge it there, at Basel's horizon. Its
    book is unknown, so we compare ratios. Relief is the share of another method's charge that RMOT
    saves. Reproduced if it is within 10 points of the paper's 88% against classical bounds, and of
    its 73% against historical stress. Conditional, on the comparison, if one of the two holds.
    """
    if not whole_book:
        return untestable("It needs the paper profile: this book has two assets.")
    relief = 1 - charges["rmot"] / charges
    margins = [
        Margin.around(f"The relief against {name}", relief[method], paper, 0.1, ".0%")
        for method, name, paper in (
            ("classical", "classical bounds", 0.88),
            ("historical", "historical stress", 1 - 120 / 450),
        )
    ]
    copies = (
        f" Of these assets, {assets - real_assets} are synthetic copies. On the other "
        f"{real_assets} alone, RMOT's relief against classical bounds is "
        f"{1 - real_charges['rmot'] / real_charges['classical']:.0%}."
    )
    stressed = horizons.loc[60, "stressed"] / horizons.loc[60, "historical"]
    return Outcome(
        verdict(reproduced=all(margins), conditional=any(margins)),
        rf"With {assets} assets, RMOT charges \${charges['rmot']:.0f}M. Classical bounds charge "
        rf"\${charges['classical']:.0f}M, so the relief is {relief['classical']:.0%}. Historical "
        rf"stress charges \${charges['historical']:.0f}M, so against that it is "
        f"{relief['historical']:.0%}. Black-Scholes, which is not rough, gets a relief of "
        f"{1 - charges['black_scholes'] / charges['classical']:.0%} against classical bounds."
        + copies
        * (assets > real_assets),
        charges.to_dict() | {"relief": relief["classical"]},
        instead="Calibrate to a year of stress, as Basel does. At 60 days RMOT then charges "
        f"{stressed:.2f} times what 2008's own moves would.",
        basis=Basis(days=1, underlyings=real_assets),
        margins=margins,
    )


@rule(
    "robustness",
    data="market",
    control="A change of seed in place of the change in $H$",
    positive="A smooth model a day from expiry, where $H$ sets the size of the variance's moves",
)
def robustness(
    *, by_width: pd.DataFrame, by_charge: pd.Series, book: Sequence[tuple[str, dt.date]]
) -> Outcome:
    """We change the Hurst exponent $H$, the vol-of-vol ν and the spot-vol correlation ρ by 10%
    each. A chain passes if $H$ moves the width of its bounds more than ν and ρ do, and by half to
    twice the paper's 15%. The capital charge passes if $H$ moves it by half to twice the paper's
    12.5%. Reproduced if every chain and the charge pass. Conditional if only the chains do.
    """
    widths = by_width["H"].between(0.075, 0.3) & (by_width.idxmax(axis=1) == "H")
    charge = Margin.within_factor("The change in the charge", by_charge["H"], 0.125, 2, ".1%")
    typical = by_width["H"].median()
    width = Margin.within_factor(
        "On the median chain, the change in width", typical, 0.15, 2, ".1%"
    )
    parts = {f"the widths of {ticker} on {day}": held for (ticker, day), held in widths.items()}
    tickers, days = zip(*by_width.index, *book, strict=True)
    most = by_width.max()
    return Outcome(
        verdict(reproduced=widths.all() and charge, conditional=widths.all()),
        f"A change of 10% in $H$ moves the charge by at most {by_charge['H']:.1%}, and a width by "
        f"at most {most['H']:.1%}. The same change in ν moves the charge by {by_charge['ν']:.1%}, "
        f"and a width by {most['ν']:.0%}. In ρ it moves the charge by {by_charge['ρ']:.1%}, and a "
        f"width by {most['ρ']:.0%}.",
        {
            f"{measure}_{name}": moved[symbol]
            for measure, moved in (("width", most), ("charge", by_charge))
            for name, symbol in (("hurst", "H"), ("vol_of_vol", "ν"), ("rho", "ρ"))
        },
        instead=f"Of the three parameters, {most.idxmin()} moves the far widths least, and none "
        f"moves the charge by more than {by_charge[['H', 'ν', 'ρ']].max():.1%}.",
        basis=Basis.of_parts(
            len(set(days)), len(set(tickers)), pd.Series(parts | {"the charge": bool(charge)})
        ),
        margins=[width, charge],
    )
