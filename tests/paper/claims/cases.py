"""Invented measurements for every rule: a base case, and the changes that give each verdict."""

import numpy as np
import pandas as pd

YES, PARTLY, NO = "reproduced", "conditional", "not-reproduced"
FALSE, OPEN = "refuted", "not-testable"
GAPS = [0.01, 0.1]


def row(**fields):
    return pd.Series(fields)


def table(**columns):
    return pd.DataFrame(columns)


def dimensions(at_3, at_50, at_500):
    return pd.Series({3: at_3, 50: at_50, 500: at_500})


def zones(*found):
    counts = [{"green": 0, "amber": 3, "red": 9}[zone] for zone in found]
    frame = table(zone=found, exceptions=counts, observations=52)
    return frame.set_axis(["paper", "option", "underlying"])


def hursts(default, recipe):
    return pd.DataFrame({"default": default, "paper's recipe": recipe}, index=["SPY", "GLD"])


def spy_fit(rho=-0.65, nu=0.28, bootstrap=0.011):
    frame = table(estimate=[0.9, nu, rho], cramer_rao=0.01, bootstrap=bootstrap)
    return frame.set_axis(["vol_of_vol", "nu", "rho"])


def sample(spread=0.01, tickers=("SPY", "QQQ")):
    columns = {"ticker": tickers, "strikes": 200, "an expiry": 45, "median spread": spread}
    return pd.DataFrame(columns)


def seeds(scatter, price=0.02):
    fields = {"seeds": 100, "scatter": scatter, "mean price": price}
    return pd.Series(fields | {"usual p": 0.5, "Lilliefors p": 0.4})


def powers(*found):
    return pd.DataFrame({"claimed": [0.2, 0.8], "width": found, "width over price": 0.0})


def ranges(black_scholes, rmot):
    return {"classical": (0.1, 1), "black_scholes": (1 - black_scholes, 1), "rmot": (1 - rmot, 1)}


def charges(classical, historical):
    return row(classical=classical, historical=historical, rmot=120, black_scholes=90)


def moves(hurst, others):
    return pd.Series({"H": hurst, "ν": others, "ρ": others / 2})


def horizons(covers):
    return table(error=[0.1], paper_bound=0.15, paper_covers=covers, chi2_covers=True)


def step(error):
    return row(correlation=0.85, coupling=0.8, paper_error=error)


CASES = {
    "rmot-definition": (
        dict(market=np.array([0.5, 0.9]), point_mass=np.array([0, 3])),
        (YES, {}),
        (FALSE, dict(market=np.array([50, 90]), point_mass=np.zeros(2))),
        (NO, dict(point_mass=np.zeros(2))),
    ),
    "exponential-tilting": (
        dict(residual=1e-5, cheaper_drift=1.0, dearer_drift=1.0),
        (YES, {}),
        (PARTLY, dict(dearer_drift=900)),
        (NO, dict(residual=0.1)),
    ),
    "finite-bounds": (
        dict(growth=1.0, chi2_growth=1.0),
        (YES, {}),
        (FALSE, dict(growth=400)),
        (NO, dict(growth=3)),
    ),
    "ldp": (
        dict(hurst=0.1, gaps=[0.4, 0.1, 0.01], speed=0.6),
        (YES, dict(speed=0.21)),
        (PARTLY, {}),
        (NO, dict(gaps=[0.4, 0.1, 0.2])),
    ),
    "stretched-tails": (
        dict(hurst=0.1, exponents=[1, 1], slopes=[11, 41], critical=[-11, 41]),
        (FALSE, {}),
        (YES, dict(exponents=[0.9, 0.9])),
        (NO, dict(exponents=[0.9, 1])),
    ),
    "laplace-bridge": (
        dict(ratio=1e12, ratio_at_a_year=190, corrected=1.0, log_gap=0.02, decades=12),
        (YES, dict(ratio=1.1)),
        (PARTLY, {}),
        (NO, dict(corrected=9)),
    ),
    "cf-decay": (
        dict(exponents={0.1: 1.0, 0.5: 1.0}),
        (FALSE, {}),
        (YES, dict(exponents={0.1: 1.2, 0.5: 2.0})),
        (NO, dict(exponents={0.1: 1.2, 0.5: 1.0})),
    ),
    "hurst-sensitivity": (dict(slope=-1.02, one_month_angle=2), (YES, {}), (NO, dict(slope=0))),
    "cramer-rao-rate": (
        dict(hurst=0.1, in_strikes=-0.49, in_fits=-0.5, repeats=9, in_range=[-0.8, -0.8]),
        (YES, {}),
        (PARTLY, dict(in_range=[-1.9, -0.4])),
        (NO, dict(in_strikes=-1)),
    ),
    "fifty-strikes": (
        dict(singles=[0.13, 0.6], spread=0.03, spread_with_kappa=0.17),
        (YES, dict(singles=[0.04, 0.6])),
        (PARTLY, {}),
        (NO, dict(spread=0.1)),
    ),
    "effective-dimension": (
        dict(one=dimensions(2, 3, 4), five=dimensions(2, 4, 5)),
        (YES, dict(one=dimensions(2, 5, 5))),
        (PARTLY, {}),
        (NO, dict(one=dimensions(4, 5, 5))),
    ),
    "extrapolation-bound": (
        dict(
            errors=table(error=[1], chi2=2, paper=2),
            farthest=row(error=1, stretched=2, exact=2),
            turn=1e7,
        ),
        (YES, {}),
        (FALSE, dict(farthest=row(error=1, stretched=1e-3, exact=1e-14))),
        (NO, dict(errors=table(error=[3], chi2=4, paper=2))),
    ),
    "error-by-horizon": (
        dict(horizons=horizons(True)),
        (YES, {}),
        (NO, dict(horizons=horizons(False))),
        (OPEN, dict(horizons=table())),
    ),
    "deep-otm-error": (
        dict(errors=table(rmot=[0.04] * 5, flat=0.6, svi=0.1), outside=pd.Series([0.03] * 5)),
        (YES, {}),
        (NO, dict(outside=pd.Series([0.03] * 4 + [0.2]))),
        (OPEN, dict(errors=table())),
    ),
    "volatility-covariance": (
        dict(
            summary=dict(covariance=0.8, psi=0.9, covariance_std_error=0.01, leading=0.01),
            correlation=0.85,
            vol_of_vol=0.3,
            maturity=0.25,
            order=2.0,
            order_error=0.1,
            independent=pd.Series({"psi": 0.8}, name=0.3),
        ),
        (YES, dict(order=4)),
        (PARTLY, {}),
        (NO, dict(correlation=0.5)),
    ),
    "correlation-identifiable": (
        dict(single=pd.Series([0.1, 1.5]), basket=pd.Series([200])),
        (FALSE, {}),
        (YES, dict(single=pd.Series([0.1, 30]))),
        (NO, dict(basket=pd.Series([2]))),
    ),
    "correlation-information": (
        dict(single=pd.Series([1.5]), information=pd.Series([1, 1.01], GAPS)),
        (FALSE, {}),
        (YES, dict(single=pd.Series([30]), information=pd.Series([10, 1], GAPS))),
        (PARTLY, dict(information=pd.Series([10, 1], GAPS))),
        (NO, dict(single=pd.Series([30]))),
    ),
    "correlation-recovery": (
        dict(alone=pd.Series([0.2, -0.2]), with_quotes=pd.Series([0.01]), spread=0.02, covered=2),
        (YES, dict(alone=pd.Series([0.02, -0.01]))),
        (PARTLY, {}),
        (NO, dict(with_quotes=pd.Series([0.1]))),
    ),
    "historical-correlations": (
        dict(found={"SPY-QQQ": 0.85, "SPY-GLD": -0.1}, comparable=True),
        (YES, {}),
        (NO, dict(found={"SPY-QQQ": 0.85, "SPY-GLD": 0.12})),
        (OPEN, dict(comparable=False)),
    ),
    "portfolio-conditioning": (
        dict(least=12.3, least_at_low_end=10.8),
        (FALSE, {}),
        (YES, dict(least=3, least_at_low_end=2.8)),
        (NO, dict(least_at_low_end=8)),
    ),
    "basket-width": (
        dict(powers=powers(0.2, 0.8)),
        (YES, {}),
        (NO, dict(powers=powers(0.5, 0.5))),
    ),
    "complexity": (
        dict(
            in_assets=2, in_last_step=2, in_strikes=0, in_papers_table=3, assets=50, step=step(0.01)
        ),
        (YES, {}),
        (PARTLY, dict(step=step(2))),
        (NO, dict(in_assets=4)),
    ),
    "constraints-satisfied": (
        dict(worst=1e-9, count=400, converged=True, effective_share=0.99, hurst_gap=0.1),
        (YES, {}),
        (NO, dict(worst=1e-3)),
        (NO, dict(converged=False)),
    ),
    "basket-spreads": (
        dict(payoff="call:1", ranges=ranges(0.044, 0.039)),
        (YES, {}),
        (PARTLY, dict(ranges=ranges(0.01, 0.039))),
        (NO, dict(ranges=ranges(0.044, 0.3))),
    ),
    "portfolio-width": (
        dict(shares=pd.Series([0.1, 0.15]), assets=30, radius=0.02, synthetic=False),
        (YES, {}),
        (PARTLY, dict(shares=pd.Series([0.02, 0.15]))),
        (NO, dict(shares=pd.Series([0.02, 0.05]))),
        (OPEN, dict(assets=4)),
    ),
    "runtime": (
        dict(pair_seconds=2, seconds=20, assets=30, paths=30_000, processor="x", synthetic=False),
        (YES, {}),
        (NO, dict(seconds=200)),
        (OPEN, dict(paths=4_000)),
    ),
    "cross-validation": (
        dict(model=seeds(0.01), wrong=seeds(0.01), hidden=pd.Series([0.01]), seen=pd.Series([0])),
        (YES, dict(wrong=seeds(0.1))),
        (PARTLY, {}),
        (NO, dict(hidden=pd.Series([0.1]))),
    ),
    "sample-statistics": (
        dict(statistics=sample()),
        (YES, {}),
        (NO, dict(statistics=sample(spread=0.05))),
        (OPEN, dict(statistics=sample(tickers=["SPY", "GLD"]))),
    ),
    "hurst-estimates": (
        dict(choices=hursts([0.5, 0.08], [0.1, 0.1])),
        (YES, {}),
        (NO, dict(choices=hursts([0.5, 0.08], [0.1, 0.5]))),
        (OPEN, dict(choices=table())),
    ),
    "spy-parameters": (
        dict(ticker="SPY", fit=spy_fit()),
        (YES, {}),
        (NO, dict(fit=spy_fit(bootstrap=0.03))),
        (NO, dict(fit=spy_fit(rho=-0.9))),
        (NO, dict(fit=spy_fit(nu=0.6))),
        (OPEN, dict(ticker="QQQ")),
    ),
    "backtest": (
        dict(tests=zones("green", "red", "red")),
        (YES, {}),
        (PARTLY, dict(tests=zones("red", "amber", "green"))),
        (NO, dict(tests=zones("red", "amber", "amber"))),
    ),
    "frtb-rules": (
        dict(cases=[[70], [30, 40]], basel=[70, 58], paper=[70, 70]),
        (FALSE, {}),
        (YES, dict(paper=[70, 58])),
    ),
    "capital-relief": (
        dict(charges=charges(1000, 450), attained=900, radius_effect=0.01, whole_book=True),
        (YES, {}),
        (PARTLY, dict(charges=charges(1000, 130))),
        (NO, dict(charges=charges(200, 130))),
        (OPEN, dict(whole_book=False)),
    ),
    "robustness": (
        dict(by_width=moves(0.15, 0.02), by_charge=moves(0.12, 0.01)),
        (YES, {}),
        (PARTLY, dict(by_charge=moves(0.01, 0.01))),
        (NO, dict(by_width=moves(0.15, 0.3))),
    ),
}
