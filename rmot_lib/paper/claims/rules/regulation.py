"""Rules on the backtest and on capital (§5.7 and §6)."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from rmot_lib.paper.claims.basis import Basis
from rmot_lib.paper.claims.rule import REFUTED, Outcome, rule, untestable, verdict


@rule(
    "backtest",
    data="market",
    control="From zero to a hundred times today's price, which is green and says nothing",
)
def backtest(*, as_written: pd.DataFrame, forecasts: pd.DataFrame) -> Outcome:
    """An option passes if the protocol as written is green for it, with bounds that are narrower
    than its price, since wide enough bounds are always green. Reproduced if the quoted put and
    both hidden ones pass, and conditional, on the option, if any does. A forecast is another
    method, and is judged as a replacement: it must be green for the put.
    """
    passes = (as_written["zone"] == "green") & (as_written["width"] < 1)
    tests = pd.concat([as_written, forecasts])
    counted = {
        name: f"{row['exceptions']} of {row['days']} ({row['zone']})"
        for name, row in tests.iterrows()
    }
    width = tests["width"]
    return Outcome(
        verdict(reproduced=passes.all(), conditional=passes.any()),
        f"Exceptions as written: {counted['quoted put']} for a quoted put, whose bounds lie inside "
        f"its spread by construction; {counted['near hidden put']} for a near hidden put; and "
        f"{counted['far hidden put']} for a far one. The bounds on those two are a median "
        f"{width['near hidden put']:.0%} and {width['far hidden put']:.0%} of the price wide. A "
        f"99% forecast of the forward, which uses no tilt, has {counted['forward']} and is "
        f"{width['forward']:.1%} wide; Black-Scholes has {counted['Black-Scholes forward']} at "
        f"{width['Black-Scholes forward']:.1%}.",
        {"days": tests["days"].max()} | tests["exceptions"].to_dict(),
        instead="Price bounds are not forecasts. A 99% forecast of the put from the calibrated "
        f"prior has {counted['put']}.",
        works=forecasts["zone"]["put"] == "green",
        basis=Basis.of_parts(tests["days"].max(), 1, passes.rename(lambda name: f"the {name}")),
    )


@rule(
    "frtb-rules",
    data="none",
    control="One stress loss above the floor, for which the formulas agree",
    barred=REFUTED,
)
def frtb_rules(*, cases: pd.DataFrame) -> Outcome:
    """Refuted if the two formulas differ on a case. MAR33 was read in secondary copies."""
    gaps = (cases["the paper"] - cases["MAR33.17"]).abs()
    widest = cases.loc[gaps.idxmax()]
    agree = gaps.max() < 1e-9
    return Outcome(
        verdict(reproduced=agree, refuted=not agree),
        f"Stress losses of {widest['stress losses']} give {widest['MAR33.17']:.0f} by MAR33.17 and "
        f"{widest['the paper']:.0f} by the paper's formula. The standard has no floor on notional, "
        "and these rules belong to internal models.",
        {"basel": cases["MAR33.17"].tolist(), "paper": cases["the paper"].tolist()},
        instead="Aggregate stress losses as MAR33.17 does, with a correlation of 0.6 and no floor.",
    )


@rule("capital-relief", data="market", control="The Black-Scholes charge in place of RMOT's")
def capital_relief(
    *,
    charges: pd.Series,
    attained: float,
    radius_effect: float,
    horizons: pd.DataFrame,
    assets: int,
    whole_book: bool,
) -> Outcome:
    """The paper's book is unknown, so ratios are compared, at Basel's horizon. Reproduced if the
    relief is within 10 points of its 88% against classical and of its 73% against historical
    stress. Conditional, on the comparison, if the first holds with a charge no lower than the
    historical one: a low charge is relief only if it is still prudent.
    """
    if not whole_book:
        return untestable("It needs the paper profile: this book has two assets.")
    relief = 1 - charges["rmot"] / charges
    against_classical = abs(relief["classical"] - 0.88) <= 0.1
    against_history = abs(relief["historical"] - (1 - 120 / 450)) <= 0.1
    prudent = charges["rmot"] >= charges["historical"]
    short, stressed = horizons.loc[20], horizons.loc[60, "stressed"]
    return Outcome(
        verdict(
            reproduced=against_classical and against_history,
            conditional=against_classical and prudent,
        ),
        rf"\${charges['classical']:.0f}M classical, \${charges['historical']:.0f}M historical, "
        rf"\${charges['rmot']:.0f}M RMOT and \${charges['black_scholes']:.0f}M Black-Scholes. The "
        f"relief is {relief['classical']:.0%} against the classical bound "
        f"({1 - charges['rmot'] / attained:.0%} against the worst law found), where Black-Scholes "
        f"gets {1 - charges['black_scholes'] / charges['classical']:.0%}, and "
        f"{relief['historical']:.0%} against historical stress. At 20 days, which is too short "
        f"for this book, RMOT's would be {1 - short['rmot'] / charges['classical']:.0%} and "
        f"{1 - short['rmot'] / short['historical']:.0%}.",
        charges.to_dict() | {"relief": relief["classical"], "radius_effect": radius_effect},
        instead="Calibrate to a year of stress, as Basel does: at 60 days RMOT then charges "
        f"{stressed / horizons.loc[60, 'historical']:.2f} times what 2008's own moves would.",
        basis=Basis(days=1, underlyings=assets),
    )


@rule("robustness", data="market", control="A change of seed in place of the change in $H$")
def robustness(
    *, by_width: pd.DataFrame, by_charge: pd.Series, book: Sequence[tuple[str, dt.date]]
) -> Outcome:
    """For a chain's widths it holds if $H$ moves them more than ν and ρ do, and by half to twice
    the paper's 15%. For the charge it holds if $H$ moves it by half to twice the paper's 12.5%.
    Reproduced if all of these hold, and conditional if the widths do on every chain.
    """
    widths = by_width["H"].between(0.075, 0.3) & (by_width.idxmax(axis=1) == "H")
    charge = 0.0625 <= by_charge["H"] <= 0.25
    parts = {f"the widths of {ticker} on {day}": held for (ticker, day), held in widths.items()}
    tickers, days = zip(*by_width.index, *book, strict=True)
    most = by_width.max()
    return Outcome(
        verdict(reproduced=widths.all() and charge, conditional=widths.all()),
        f"10% in H moves the charge by at most {by_charge['H']:.1%} and a width by at most "
        f"{most['H']:.1%}. For ν the figures are {by_charge['ν']:.1%} and {most['ν']:.0%}, and for "
        f"ρ {by_charge['ρ']:.1%} and {most['ρ']:.0%}.",
        {
            f"{measure}_{name}": moved[symbol]
            for measure, moved in (("width", most), ("charge", by_charge))
            for name, symbol in (("hurst", "H"), ("vol_of_vol", "ν"), ("rho", "ρ"))
        },
        instead=f"Of the three parameters, {most.idxmin()} moves the far widths least, and none "
        f"moves the charge by more than {by_charge[['H', 'ν', 'ρ']].max():.1%}.",
        basis=Basis.of_parts(
            len(set(days)), len(set(tickers)), pd.Series(parts | {"the charge": charge})
        ),
    )
