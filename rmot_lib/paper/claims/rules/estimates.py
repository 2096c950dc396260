"""Rules on the paper's sample and the parameters that it estimates from it."""

import pandas as pd

from rmot_lib.paper.claims.rule import Outcome, rule, untestable, verdict

SAMPLE = {"SPY": (52, 0.008), "QQQ": (38, 0.012)}  # strikes a day, and the median spread
# Each is an estimate and its standard error.
HURST = {"SPY": (0.12, 0.031), "QQQ": (0.14, 0.028), "IWM": (0.11, 0.035), "GLD": (0.08, 0.042)}
SPY = {"hurst": (0.12, 0.018), "nu": (0.28, 0.005), "rho": (-0.65, 0.030)}


@rule("sample-statistics", data="market")
def sample_statistics(*, statistics: pd.DataFrame) -> Outcome:
    """Reproduced if, for both funds, the median spread and the strikes (an expiry, or in all) are
    within a factor of 2 of the paper's. Ours is one day and the paper's an average.
    """
    found = statistics[statistics["ticker"].isin(SAMPLE)].set_index("ticker")
    if len(found) < len(SAMPLE):
        return untestable("It needs real chains of both SPY and QQQ.")
    agrees = all(
        any(0.5 <= found.loc[ticker, reading] / count <= 2 for reading in ("strikes", "an expiry"))
        and 0.5 <= found.loc[ticker, "median spread"] / spread <= 2
        for ticker, (count, spread) in SAMPLE.items()
    )
    return Outcome(
        verdict(reproduced=agrees),
        " ".join(
            f"{ticker}: {row['an expiry']:.0f} strikes an expiry ({row['strikes']:.0f} in all), "
            f"median spread {row['median spread']:.1%}."
            for ticker, row in found.iterrows()
        ),
        found[["strikes", "an expiry", "median spread"]].to_dict("index"),
        instead=None if agrees else "The relaxed filters keep more strikes, at wider spreads.",
    )


@rule("hurst-estimates", data="market")
def hurst_estimates(*, choices: pd.DataFrame) -> Outcome:
    """Reproduced if every fund is within two of the paper's standard deviations of its value, by
    our default fit or by its recipe.
    """
    tried = choices.loc[[name for name in HURST if name in choices.index]]
    if tried.empty:
        return untestable("needs real chains of SPY, QQQ, IWM or GLD")
    paper = pd.DataFrame(HURST, index=["value", "error"]).T.loc[tried.index]
    agrees = tried.sub(paper["value"], axis=0).abs().le(2 * paper["error"], axis=0)
    default, recipe = agrees["default"], agrees["paper's recipe"]
    span = (tried.max(axis=1) - tried.min(axis=1)).median()
    return Outcome(
        verdict(reproduced=default.all() or recipe.all()),
        ", ".join(f"{name} {value:.2f}" for name, value in tried["default"].items())
        + f". {default.sum()} of {len(tried)} agree with the paper by our default fit, and "
        f"{recipe.sum()} by its recipe. The choice of method moves a fund's $H$ by a median "
        f"{span:.2f}.",
        tried["default"].to_dict(),
        instead="One day's quotes leave H poorly determined: report it with its method and a "
        "block-bootstrap error.",
    )


@rule("spy-parameters", data="market")
def spy_parameters(*, ticker: str, fit: pd.DataFrame) -> Outcome:
    """Reproduced if ν or σ is within 25% of 0.28, ρ within 0.06 of −0.65, and the bootstrap
    errors under 1.5 times the bound.
    """
    if ticker != "SPY":
        return untestable("needs a real chain of SPY")
    estimate = fit["estimate"]
    ratio = (fit["bootstrap"] / fit["cramer_rao"])[["vol_of_vol", "rho"]]
    size_agrees = min(abs(estimate[["nu", "vol_of_vol"]] - 0.28)) < 0.07
    skew_agrees = abs(estimate["rho"] + 0.65) < 0.06
    return Outcome(
        verdict(reproduced=size_agrees and skew_agrees and ratio.max() < 1.5),
        f"ρ = {estimate['rho']:.2f}, σ = {estimate['vol_of_vol']:.2f} and ν = "
        f"{estimate['nu']:.2f}. The bootstrap errors of σ and ρ are {ratio.min():.1f} to "
        f"{ratio.max():.1f} times their Cramér-Rao bounds.",
        {"rho": estimate["rho"], "vol_of_vol": estimate["vol_of_vol"]},
        instead="Misfit makes real errors several times the Cramér-Rao bound; bootstrap them.",
    )
