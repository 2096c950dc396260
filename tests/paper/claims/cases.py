"""Invented measurements for every rule: a base case, and the changes that give each verdict."""

import datetime as dt

import numpy as np
import pandas as pd

YES, PARTLY, NO = "reproduced", "conditional", "not-reproduced"
FALSE, OPEN = "refuted", "not-testable"
THEN, NOW = dt.date(2024, 6, 14), dt.date(2026, 7, 10)
GAPS = [0.01, 0.1]


def row(**fields):
    return pd.Series(fields)


def table(**columns):
    return pd.DataFrame(columns)


def dimensions(at_3, at_50, at_500):
    return pd.Series({3: at_3, 50: at_50, 500: at_500})


def chains(*records, tickers=("SPY", "SPY")):
    """A row for a chain of the paper's years, and one for a later chain."""
    index = pd.MultiIndex.from_arrays([tickers, [THEN, NOW]], names=["ticker", "day"])
    return pd.DataFrame(records, index)


def both(**fields):
    return chains(fields, fields)


def later(frame, **changes):
    """With the later chain alone changed."""
    return chains(frame.iloc[0].to_dict(), frame.iloc[1].to_dict() | changes)


def tallies(zones):
    exceptions = [{"green": 1, "amber": 3, "red": 9}[zone] for zone in zones.values()]
    return table(zone=zones.values(), exceptions=exceptions, days=52, width=0.04).set_axis(
        list(zones)
    )


def as_written(near, far):
    return tallies({"quoted put": "red", "near hidden put": near, "far hidden put": far})


def forecasts(put, forward="green"):
    return tallies({"put": put, "forward": forward, "Black-Scholes forward": "green"})


def searches(*converged):
    return table(assets=[2, 15], steps=9, converged=converged)


def timings(seconds, converged=True):
    return table(assets=[2, 30], seconds=[2, seconds], converged=converged)


def by_length(daily, weekly):
    return table(daily=[0.85, daily], weekly=[0.85, weekly]).set_axis(["SPY-QQQ", "SPY-GLD"])


def by_radius(*widths):
    return pd.DataFrame([widths], columns=[0.01, 0.02])


def horizons(then, now):
    """Two horizons on each chain, whose errors are 0.1 and these."""
    first = both(error=0.1, paper_bound=50.0, paper_covers=True)
    return pd.concat([first, first.assign(error=[then, now])])


def spy_fit(rho=-0.65, nu=0.28, bootstrap=0.011):
    frame = table(estimate=[0.9, nu, rho], cramer_rao=0.01, bootstrap=bootstrap)
    return frame.set_axis(["vol_of_vol", "nu", "rho"])


def spy_fits(then, now):
    return {("SPY", THEN): then, ("SPY", NOW): now}


def seeds(scatter, price=0.02):
    fields = {"seeds": 100, "scatter": scatter, "mean price": price}
    return pd.Series(fields | {"usual p": 0.5, "Lilliefors p": 0.4})


def held_out(absurd):
    index = pd.MultiIndex.from_product([["inner", "outer"], ["SPY"]])
    return pd.DataFrame({"RMOT": 0.1, "Absurd prior": [0.1, absurd], "Straight lines": 0.2}, index)


def charges(classical, historical, rmot=120):
    return row(classical=classical, historical=historical, rmot=rmot, black_scholes=70)


def moves(hurst, others):
    return {"H": hurst, "ν": others, "ρ": others / 2}


def far_calls(errors, shares):
    return table(error=errors, exact=1.0, stretched=1e9, remainder=shares, misfit=0.01).set_axis(
        [2, 4, 8]
    )


def quotes(then, now):
    """Three quotes on each chain."""
    return pd.concat([chains({"x": then}, {"x": now})["x"]] * 3)


def index_calls(miss, reach):
    calls = chains(*[{"x": miss, "out_of_the_money": reach}] * 2, tickers=["SPX", "NDX"])
    return calls.set_index("out_of_the_money", append=True)["x"]


def funds(*rates):
    index = pd.MultiIndex.from_product([["GLD", "SPY"], [NOW]], names=["ticker", "day"])
    return pd.DataFrame({"hurst": [0.05, 0.2], "rate": rates}, index)


def by_noise(rough, smooth, months=3):
    index = pd.MultiIndex.from_product([[0.1, 0.5], [months]], names=["H", "months"])
    return pd.DataFrame(np.outer([rough, smooth], [4, 8]), index, [1e-4, 1e-8])


def losses(paper):
    return pd.DataFrame(
        {"stress losses": ["70", "30, 40"], "MAR33.17": [70, 58], "the paper": paper}
    )


KEPT = both(**{"strikes": 200, "a day": 45, "median spread": 0.01})
CHOICES = both(**{"default": 0.5, "paper's recipe": 0.1})
ERRORS = both(error=0.01)["error"]
SPREADS = both(classical=0.9, black_scholes=0.044, rmot=0.039)
CHECKS = both(
    **{
        "quotes": 0,
        "forwards": 1e-9,
        "unquoted strikes": 1e-5,
        "correlation": 0,
        "least eigenvalue": 1e-5,
        "Hurst gap": 0.1,
        "bounds in order": True,
    }
)

CASES = {
    "rmot-definition": (
        dict(market=np.array([0.5, 0.9]), point_mass=np.array([0, 3]), band_miss=0),
        (YES, {}),
        (FALSE, dict(market=np.array([50, 90]), point_mass=np.zeros(2))),
        (NO, dict(point_mass=np.zeros(2))),
    ),
    "exponential-tilting": (
        dict(residual=1e-5, cheaper_drift=1.0, dearer_drift=1.0, kept_drift=1.0),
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
        (FALSE, {}),
        (NO, dict(speed=0.4)),
        (NO, dict(gaps=[0.4, 0.1, 0.2], speed=0.21)),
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
        (NO, {}),
    ),
    "cf-decay": (
        dict(exponents={0.1: 1.0, 0.5: 1.0}),
        (FALSE, {}),
        (YES, dict(exponents={0.1: 1.2, 0.5: 2.0})),
        (NO, dict(exponents={0.1: 1.2, 0.5: 1.0})),
    ),
    "hurst-sensitivity": (dict(slope=-1.02, one_month_angle=2), (YES, {}), (NO, dict(slope=0))),
    "cramer-rao-rate": (
        dict(
            hurst=0.1, in_strikes=-0.49, in_fits=-0.5, repeats=9, narrow=[-3, -1], wide=[-2, -0.4]
        ),
        (YES, {}),
        (PARTLY, dict(narrow=[-3, -0.4])),
        (NO, dict(narrow=[-0.4, -1])),
        (NO, dict(in_strikes=-1)),
    ),
    "fifty-strikes": (
        dict(stated=[0.08, 0.6], wider=[0.07], spread=[0.03], spread_with_kappa=0.17),
        (YES, dict(stated=[0.045, 0.06])),
        (PARTLY, {}),
        (NO, dict(spread=[0.1])),
        (NO, dict(stated=[0.01, 0.6])),
    ),
    "effective-dimension": (
        dict(one=dimensions(2, 3, 4), five=dimensions(2, 4, 5), widest=4),
        (YES, dict(one=dimensions(2, 5, 5))),
        (PARTLY, dict(widest=5)),
        (NO, {}),
        (NO, dict(one=dimensions(4, 5, 5))),
    ),
    "extrapolation-bound": (
        dict(market=far_calls([1, 1e2, 1e6], [0, 0.06, 0.09]), turn=1e7, sharpness=1.0),
        (FALSE, {}),
        (YES, dict(market=far_calls([2, 0.1, 0.01], [0.1, -0.1, -0.2]))),
        (NO, dict(market=far_calls([1, 1e4, 1e5], [0, 0.1, 0.06]))),
    ),
    "error-by-horizon": (
        dict(horizons=horizons(0.15, 0.07), useful=pd.Series([True])),
        (YES, {}),
        (PARTLY, dict(horizons=horizons(0.15, 0.01))),
        (NO, dict(horizons=horizons(0.4, 0.1))),
        (OPEN, dict(horizons=table())),
    ),
    "deep-otm-error": (
        dict(
            errors=quotes(0.04, 0.04).to_frame("rmot").assign(flat=0.6, svi=0.1),
            outside=quotes(0.03, 0.03),
            covered=quotes(True, True),
        ),
        (YES, {}),
        (PARTLY, dict(outside=quotes(0.03, 0.2))),
        (NO, dict(outside=quotes(0.2, 0.03))),
        (OPEN, dict(errors=table())),
    ),
    "covariance-definition": (
        dict(
            summary=dict(covariance=0.8, psi=0.9, covariance_std_error=0.01),
            correlation=0.85,
            vol_of_vol=0.3,
        ),
        (YES, {}),
        (NO, dict(correlation=0.5)),
    ),
    "volatility-covariance": (
        dict(order=2.0, order_error=0.1, independent=pd.Series({"psi": 0.8}, name=0.3)),
        (YES, dict(order=4)),
        (NO, {}),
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
        (NO, dict(information=pd.Series([10, 1], GAPS))),
        (NO, dict(single=pd.Series([30]))),
    ),
    "correlation-recovery": (
        dict(
            alone=pd.Series([0.01, 0.08], GAPS),
            priors=pd.Series([0.01, 0.08], GAPS),
            with_quotes=pd.Series([0.01]),
            spread=0.02,
        ),
        (YES, dict(alone=pd.Series([0.01, 0.02], GAPS))),
        (PARTLY, {}),
        (NO, dict(alone=pd.Series([0.04, 0.08], GAPS))),
    ),
    "historical-correlations": (
        dict(by_length=by_length(-0.1, 0.12), days=1500),
        (YES, {}),
        (PARTLY, dict(by_length=by_length(0.12, -0.1))),
        (NO, dict(by_length=by_length(0.12, 0.12))),
        (OPEN, dict(days=300)),
    ),
    "portfolio-conditioning": (
        dict(least=12.3, least_at_low_end=10.8),
        (FALSE, {}),
        (YES, dict(least=3, least_at_low_end=2.8)),
        (NO, dict(least_at_low_end=8)),
    ),
    "basket-width": (
        dict(powers=pd.Series([0.5, 0.5]), claimed=pd.Series([0.2, 0.8])),
        (PARTLY, {}),
        (YES, dict(powers=pd.Series([0.2, 0.8]))),
        (NO, dict(powers=pd.Series([0, 0]))),
    ),
    "complexity": (
        dict(
            runs=searches(True, True),
            in_assets=2,
            in_strikes=0,
            ours=row(assets=50, in_assets=1.1, in_strikes=0.1),
            step=row(correlation=0.85, coupling=0.8, final_error=1e-6),
        ),
        (YES, {}),
        (NO, dict(runs=searches(True, False))),
        (NO, dict(in_assets=4)),
        (NO, dict(in_strikes=3)),
    ),
    "constraints-satisfied": (
        dict(checks=CHECKS),
        (YES, {}),
        (PARTLY, dict(checks=later(CHECKS, quotes=1e-3))),
        *(
            (NO, dict(checks=CHECKS.assign(**{column: value})))
            for column, value in {
                "quotes": 1e-5,
                "forwards": 1e-5,
                "unquoted strikes": 1e-3,
                "correlation": 0.1,
                "least eigenvalue": -1e-3,
                "Hurst gap": 0,
                "bounds in order": False,
            }.items()
        ),
    ),
    "basket-spreads": (
        dict(spreads=SPREADS, by_radius=by_radius(0.03, 0.045)),
        (YES, {}),
        (YES, dict(spreads=SPREADS.assign(black_scholes=0.5))),
        (PARTLY, dict(by_radius=by_radius(0.02, 0.03))),
        (NO, dict(by_radius=pd.concat([by_radius(0.03, 0.045), by_radius(0.01, 0.02)]))),
        (NO, dict(spreads=SPREADS.assign(classical=0.5))),
    ),
    "portfolio-width": (
        dict(widths=by_radius(0.1, 0.14), assets=30, synthetic=False),
        (YES, {}),
        (YES, dict(widths=pd.concat([by_radius(0.02, 0.03), by_radius(0.2, 0.25)]))),
        (PARTLY, dict(widths=by_radius(0.07, 0.1))),
        (NO, dict(widths=by_radius(0.03, 2))),
        (OPEN, dict(assets=4)),
    ),
    "runtime": (
        dict(printed=timings(90), ours=timings(9), paths=30_000, processor="x", synthetic=False),
        (YES, {}),
        (PARTLY, dict(printed=timings(90, converged=False))),
        (NO, dict(printed=timings(200))),
        (OPEN, dict(printed=timings(90).assign(assets=2))),
    ),
    "cross-validation": (
        dict(model=seeds(0.01), wrong=seeds(0.01), held_out=held_out(absurd=0.3)),
        (YES, {}),
        (NO, dict(model=seeds(0.1))),
        (NO, dict(model=seeds(0.01).replace(0.5, 0.01))),
    ),
    "sample-statistics": (
        dict(kept=KEPT),
        (YES, {}),
        (PARTLY, dict(kept=later(KEPT, **{"median spread": 0.05}))),
        (NO, dict(kept=KEPT.assign(**{"a day": 150}))),
        (OPEN, dict(kept=table())),
    ),
    "hurst-estimates": (
        dict(choices=CHOICES, errors=ERRORS),
        (YES, {}),
        (PARTLY, dict(choices=CHOICES.assign(**{"default": 0.1, "paper's recipe": 0.02}))),
        (NO, dict(choices=CHOICES.assign(**{"paper's recipe": 0.5}))),
        (OPEN, dict(errors=15 * ERRORS)),
        (OPEN, dict(choices=CHOICES.assign(**{"paper's recipe": 0.3}), errors=15 * ERRORS)),
        (OPEN, dict(choices=CHOICES.rename({"SPY": "AAPL"}))),
    ),
    "spy-parameters": (
        dict(fits=spy_fits(spy_fit(), spy_fit())),
        (YES, {}),
        (PARTLY, dict(fits=spy_fits(spy_fit(), spy_fit(nu=0.6)))),
        (NO, dict(fits=spy_fits(spy_fit(bootstrap=0.03), spy_fit()))),
        (NO, dict(fits=spy_fits(spy_fit(rho=-0.9), spy_fit()))),
        (OPEN, dict(fits={})),
    ),
    "backtest": (
        dict(as_written=as_written("green", "green"), forecasts=forecasts("green")),
        (YES, {}),
        (PARTLY, dict(as_written=as_written("red", "red"))),
        (PARTLY, dict(forecasts=forecasts("green", forward="amber"))),
        (NO, dict(as_written=as_written("red", "amber"), forecasts=forecasts("green", "red"))),
        (
            NO,
            dict(
                as_written=as_written("green", "green").assign(width=5.0),
                forecasts=forecasts("green").assign(width=[1, 0.1, 0.04]),
            ),
        ),
    ),
    "frtb-rules": (
        dict(cases=losses([70, 70])),
        (FALSE, {}),
        (YES, dict(cases=losses([70, 58]))),
    ),
    "capital-relief": (
        dict(
            charges=charges(1000, 450),
            real_charges=charges(900, 450),
            real_assets=30,
            horizons=pd.DataFrame({"historical": 450, "rmot": 120, "stressed": 500}, [20, 60]),
            assets=50,
            whole_book=True,
        ),
        (YES, {}),
        (PARTLY, dict(charges=charges(1000, 110))),
        (PARTLY, dict(charges=charges(500, 450))),
        (NO, dict(charges=charges(1000, 450, rmot=1))),
        (NO, dict(charges=charges(200, 110))),
        (OPEN, dict(whole_book=False)),
    ),
    "robustness": (
        dict(
            by_width=both(**moves(0.15, 0.02)),
            by_charge=pd.Series(moves(0.12, 0.01)),
            book=[("QQQ", NOW)],
        ),
        (YES, {}),
        (PARTLY, dict(by_charge=pd.Series(moves(0.01, 0.01)))),
        (NO, dict(by_width=both(**moves(0.15, 0.3)))),
    ),
    "dimension-noise": (
        dict(dimensions=by_noise(1.2, 2)),
        (YES, {}),
        (PARTLY, dict(dimensions=pd.concat([by_noise(1.2, 2), by_noise(0.8, 1, months=6)]))),
        (YES, dict(dimensions=by_noise(1.2, 1.2))),
        (NO, dict(dimensions=by_noise(0.5, 2))),
    ),
    "index-validation": (
        dict(outside=index_calls(0.05, 1.0), farthest_bid=pd.Series([1.2])),
        (YES, {}),
        (PARTLY, dict(outside=index_calls(0.05, 0.3))),
        (NO, dict(outside=index_calls(0.5, 1.0))),
        (OPEN, dict(outside=pd.Series())),
    ),
    "rougher-decays-faster": (
        dict(by_hurst=pd.Series([3, 2], [0.1, 0.5]), funds=funds(3, 2)),
        (YES, {}),
        (PARTLY, dict(funds=funds(2, 3))),
        (NO, dict(by_hurst=pd.Series([3, 3], [0.1, 0.5]))),
        (OPEN, dict(funds=funds(3, 2)[:1])),
    ),
    "correlation-conditioning": (
        dict(with_baskets=pd.Series([6, 6], GAPS), at_equal=6),
        (FALSE, {}),
        (YES, dict(with_baskets=pd.Series([60, 6], GAPS), at_equal=np.inf)),
        (NO, dict(at_equal=np.inf)),
    ),
    "covariance-injective": (
        dict(equal=pd.Series([30, 40]), distinct=pd.Series([30, 40])),
        (FALSE, {}),
        (YES, dict(equal=pd.Series([30, 1]))),
        (NO, dict(equal=pd.Series([-9, 9]), distinct=pd.Series([-9, 9]))),
    ),
    "copula-exists": (
        dict(attainable=(-0.9, 0.997), realised=pd.Series([-0.8, 0.9], [-0.8, 0.9])),
        (PARTLY, {}),
        (YES, dict(attainable=(-1, 1))),
        (NO, dict(realised=pd.Series([-0.7, 0.9], [-0.8, 0.9]))),
    ),
    "basket-bound": (
        dict(excess=pd.Series([1, 0.8, 0.7])),
        (YES, {}),
        (NO, dict(excess=pd.Series([1, 5, 9]))),
    ),
    "basket-tail": (
        dict(excess=pd.Series([1, 20, 900]), own_excess=pd.Series([1, 0.8, 0.7])),
        (FALSE, {}),
        (YES, dict(excess=pd.Series([1, 2, 1]))),
        (NO, dict(excess=pd.Series([1, 5, 9]))),
    ),
}
