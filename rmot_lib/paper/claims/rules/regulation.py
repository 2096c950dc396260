"""Rules on the backtest and on capital (§5.7 and §6)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rmot_lib.paper.claims.rule import Outcome, rule, untestable, verdict


@rule("backtest", data="market")
def backtest(*, tests: pd.DataFrame) -> Outcome:
    """Reproduced if the protocol as written is green. Conditional if, read as a 99% forecast from
    the calibrated model, it is green for the underlying or the option.
    """
    days, zone = int(tests.loc["paper", "observations"]), tests["zone"]
    counted = {name: f"{row['exceptions']} ({row['zone']})" for name, row in tests.iterrows()}
    return Outcome(
        verdict(
            reproduced=zone["paper"] == "green",
            conditional="green" in (zone["option"], zone["underlying"]),
        ),
        f"Exceptions in {days} days: {counted['paper']} as written, {counted['option']} for a "
        f"forecast of the option, and {counted['underlying']} for a forecast of the underlying.",
        {"days": days} | tests["exceptions"].to_dict(),
        instead="Price bounds are not forecasts; a next-day interval from the same model is "
        f"{zone['underlying']} for the underlying and {zone['option']} for a put.",
    )


@rule("frtb-rules", data="none")
def frtb_rules(
    *, cases: Sequence[Sequence[float]], basel: Sequence[float], paper: Sequence[float]
) -> Outcome:
    """Refuted if the two formulas differ on a case. MAR33 was read in secondary copies."""
    agree = np.allclose(basel, paper)
    return Outcome(
        verdict(reproduced=agree, refuted=not agree),
        f"Stress losses of {' and '.join(map(str, cases[1]))} give {basel[1]:.0f} by MAR33.17 and "
        f"{paper[1]:.0f} by the paper's formula. The standard has no floor on notional, and these "
        "rules belong to internal models.",
        {"basel": list(basel), "paper": list(paper)},
        instead="MAR33.17 aggregates stress losses with a correlation of 0.6 and no floor.",
    )


@rule("capital-relief", data="market")
def capital_relief(
    *, charges: pd.Series, attained: float, radius_effect: float, whole_book: bool
) -> Outcome:
    """The paper's book is unknown, so ratios are compared. Reproduced if the relief is at most 10
    points short of its 88% against classical and its 73% against historical stress. Conditional
    if that holds against one of the two.
    """
    if not whole_book:
        return untestable("It needs the paper profile: this book has two assets.")
    relief = 1 - charges["rmot"] / charges
    claimed = {"classical": 1 - 120 / 1000, "historical": 1 - 120 / 450}
    holds = [relief[method] >= share - 0.1 for method, share in claimed.items()]
    return Outcome(
        verdict(reproduced=all(holds), conditional=any(holds)),
        rf"\${charges['classical']:.0f}M classical, \${charges['historical']:.0f}M historical, "
        rf"\${charges['rmot']:.0f}M RMOT and \${charges['black_scholes']:.0f}M Black-Scholes. The "
        f"relief is at least {1 - charges['rmot'] / attained:.0%} against classical, and "
        f"{relief['historical']:.0%} against historical stress.",
        charges.to_dict() | {"relief": relief["classical"], "radius_effect": radius_effect},
        instead="Compare with a year of stress, as Basel does: RMOT charges "
        f"{charges['rmot'] / charges['historical']:.2f} times what 2008 would.",
    )


@rule("robustness", data="market")
def robustness(*, by_width: pd.Series, by_charge: pd.Series) -> Outcome:
    """Reproduced if H moves widths more than ν and ρ do, and its effects on widths and on the
    charge are within a factor of two of 15% and 12.5%. Conditional if H leads and one of its
    effects is that large.
    """
    hurst_leads = by_width["H"] >= by_width.max()
    as_large = [0.075 <= by_width["H"] <= 0.3, 0.0625 <= by_charge["H"] <= 0.25]
    return Outcome(
        verdict(
            reproduced=hurst_leads and all(as_large), conditional=hurst_leads and any(as_large)
        ),
        f"10% in H moves the charge by at most {by_charge['H']:.1%} and a width by at most "
        f"{by_width['H']:.1%}. For ν the figures are {by_charge['ν']:.1%} and {by_width['ν']:.0%}, "
        f"and for ρ {by_charge['ρ']:.1%} and {by_width['ρ']:.0%}.",
        {
            f"{measure}_{name}": moved[symbol]
            for measure, moved in (("width", by_width), ("charge", by_charge))
            for name, symbol in (("hurst", "H"), ("vol_of_vol", "ν"), ("rho", "ρ"))
        },
        instead=f"Of the three parameters, far widths depend most on {by_width.idxmax()}, and none "
        f"moves the charge by more than {by_charge[['H', 'ν', 'ρ']].max():.1%}.",
    )
