"""Fourier prices against QuantLib's rough Heston engine, and the cost of the Jacobian."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from rmot_lib.arrays import Array
from rmot_lib.model import RoughHeston
from rmot_lib.model.heston.adams import adams_call
from rmot_lib.output.formats import counted
from rmot_lib.paper.benchmarks import Benchmark, best_time

MODEL = RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.7, v0=0.03, kappa=0.3, theta=0.04)
STRIKES, MONTHS = np.exp(np.linspace(-0.5, 0.5, 50)), np.arange(1, 7)
MATURITIES = MONTHS[:, None] / 12
_PASSES = 7


def run(quick: bool) -> Iterator[Benchmark]:
    models = _perturbed(5 if quick else 30)
    MODEL.call(STRIKES, MATURITIES)
    prices = _mean_time(lambda model: model.call(STRIKES, MATURITIES), models)
    surface = "6 monthly expiries by 50 strikes within 0.5 of the money in log terms"
    yield Benchmark(
        "Jacobian of a 6 × 50 surface",
        _mean_time(lambda model: model.jacobian(STRIKES, MATURITIES), models),
        f"All six derivatives on {surface}.",
        peer="our prices alone",
        peer_seconds=prices,
    )
    peer = _mean_time(_quantlib_calls, models[: 2 if quick else 10])
    reference = np.array(
        [adams_call(MODEL, STRIKES, month / 12) for month in MONTHS[: 1 if quick else 6]]
    )
    ours, theirs = (
        np.abs(found[: len(reference)] - reference).max()
        for found in (MODEL.call(STRIKES, MATURITIES).numpy(), _quantlib_calls(MODEL))
    )
    yield Benchmark(
        "Prices of one 6 × 50 surface",
        prices,
        f"Calls on {surface}, with all six parameters moved by up to 2% on each call.",
        peer="QuantLib, at its defaults",
        peer_seconds=peer,
        accuracy=f"Largest error against the Adams solver: {ours:.0e}; QuantLib's is {theirs:.0e}.",
    )
    yield from _batches(32 if quick else 256, peer)


def batch_of(sets: int, **options: Any) -> RoughHeston:
    """H from 0.05 to 0.4, and the other five parameters within 20% of the example's."""
    rows = np.random.default_rng(0).uniform(0.8, 1.2, (sets, 6)) * list(vars(MODEL).values())
    rows[:, 0] = np.linspace(0.05, 0.4, sets)
    return RoughHeston(*torch.tensor(rows.T.copy().reshape(6, sets, 1, 1), **options))


def _batches(sets: int, peer_seconds: float) -> Iterator[Benchmark]:
    for count in (1, sets):
        models = batch_of(count)
        prices = models.call(STRIKES, MATURITIES).numpy()
        rows = np.array([value.flatten().numpy() for value in vars(models).values()]).T
        precise = [RoughHeston(*row).call(STRIKES, MATURITIES).numpy() for row in rows[::8]]
        yield Benchmark(
            f"Prices of {count} × 6 × 50, from tensors",
            best_time(partial(models.call, STRIKES, MATURITIES), _PASSES),
            f"That surface for {counted(count, 'parameter set')} in one call, in float64.",
            peer=f"QuantLib's time for one surface, multiplied by {count}",
            peer_seconds=count * peer_seconds,
            accuracy=f"Within {np.abs(prices[::8] - precise).max():.0e} of the precise pricer.",
        )
    tracked = batch_of(sets, requires_grad=True)
    yield Benchmark(
        f"Gradients of {sets} × 6 × 50",
        best_time(lambda: tracked.call(STRIKES, MATURITIES).sum().backward(retain_graph=True)),
        "Prices, and a backward pass to all six parameters of every set.",
        peer="our prices alone",
        peer_seconds=best_time(partial(models.call, STRIKES, MATURITIES)),
    )


def _perturbed(count: int) -> list[RoughHeston]:
    factors = np.random.default_rng(0).uniform(0.98, 1.02, (count, 6))
    return [RoughHeston(*(row * list(vars(MODEL).values()))) for row in factors]


def _mean_time(task: Callable[[RoughHeston], object], models: list[RoughHeston]) -> float:
    """The best of several passes. Each nudges H, so that no cache of matrices is hit."""

    def one_pass(nudge: float) -> None:
        for model in models:
            task(replace(model, hurst=model.hurst + nudge))

    nudges = np.random.default_rng().uniform(0, 1e-6, _PASSES)
    return min(best_time(partial(one_pass, nudge), 1) for nudge in nudges) / len(models)


def _quantlib_calls(model: RoughHeston) -> Array:
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual360()))
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    process = ql.HestonProcess(
        curve, curve, spot, model.v0, model.kappa, model.theta, model.vol_of_vol, model.rho
    )
    engine = ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, model.hurst))

    def call(strike: float, month: int) -> float:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 30 * month))
        option.setPricingEngine(engine)
        return option.NPV()

    return np.array([[call(strike, month) for strike in STRIKES] for month in MONTHS.tolist()])
