"""A small run of everything that works on a device. New device code adds an entry to `KERNELS`.

A kernel takes a device's name and returns an array or tensor of comparable sizes. Numbers drawn
with `normal_`, `uniform_` or `exponential_` are the same on every device, so a simulation can be
compared path by path, provided that it fits in one chunk.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from rmot_lib.basket import JointMeasure, JointQuote, joint_measure
from rmot_lib.calibration.sensitivities import malliavin_greeks, monte_carlo_jacobian
from rmot_lib.market import Smile
from rmot_lib.model import RoughHeston, RoughJumps, simulate
from rmot_lib.model.simulation import checks
from rmot_lib.model.simulation.fractional import fbm_cholesky, fbm_circulant
from rmot_lib.runtime.devices import batch_placement, long_product
from rmot_lib.transport import tilt
from rmot_lib.transport.dates import Marginal, entropic_coupling
from rmot_lib.transport.dates.constraints import PathConstraints

_MODELS = [
    RoughHeston(hurst=0.1, vol_of_vol=0.3, rho=-0.7, v0=0.04, kappa=1.0, theta=0.04),
    RoughHeston(hurst=0.3, vol_of_vol=0.2, rho=-0.3, v0=0.06, kappa=0.5, theta=0.05),
]


@dataclass(frozen=True)
class Kernel:
    """`tolerance` is a share of the largest value, and far above single precision's rounding."""

    run: Callable[[str], Any]
    tolerance: float
    own_random_numbers: bool = False


def _random_numbers(device: str) -> np.ndarray:
    """Moments of two draws from the device's generator, and whether a seed repeats them."""
    place = batch_placement(device).device

    def draws() -> np.ndarray:
        generator = checks.seeded_generator(0, place)
        rows = [torch.empty(2, 2**18, device=place).normal_(generator=generator) for _ in range(2)]
        return torch.cat(rows).cpu().numpy()

    normals = draws()
    moments = np.cov(normals).ravel(), normals.mean(axis=1), (normals < -1).mean(axis=1)
    return np.concatenate([*moments, [np.array_equal(normals, draws())]])


def _long_products(device: str) -> torch.Tensor:
    rows = torch.empty(16, 40_000, device=batch_placement(device).device).normal_()
    return long_product(rows, rows.T)


def _fourier_prices(device: str) -> torch.Tensor:
    return _MODELS[0].call(np.linspace(0.85, 1.1, 12), [[0.25], [1.0]], device=device)


def _batches(device: str) -> torch.Tensor:
    """Prices, implied vols and gradients, with and without jumps."""
    place, parts = batch_placement(device).device, []
    for kind, rest in ((RoughHeston, (1.0, 0.04)), (RoughJumps, (0.0, 0.2, 4.0, 0.1))):
        hurst = torch.linspace(0.05, 0.45, 6, device=place).view(-1, 1, 1).requires_grad_()
        with torch.enable_grad():
            model = kind(hurst, 0.3, -0.7, 0.04, *rest)
            prices = model.call(np.linspace(0.85, 1.1, 12), [[0.25], [1.0]])
            (gradient,) = torch.autograd.grad(prices.sum(), hurst)
        parts += [prices.detach(), gradient, model.implied_vol([0.95, 1.05], 0.5).detach()]
    return torch.cat([part.flatten() for part in parts])


def _jump_paths(device: str) -> torch.Tensor:
    """The share of paths below each level: rounding may move one path's jump across a date."""
    model = RoughJumps(0.1, 0.3, -0.7, 0.04, crash_share=0.3, crash_rate=8.0, rally_share=0.2)
    spots = simulate([model] * 2, 0.5, paths=2_000, steps=4, correlation=0.5, device=device).spots
    return (spots.flatten()[:, None] < spots.new_tensor([0.7, 0.9, 1.0, 1.1, 1.3])).float().mean(0)


def _paths(device: str) -> torch.Tensor:
    """More steps than one block of the scheme holds."""
    paths = simulate(
        _MODELS, [0.2, 0.5], paths=500, steps=30, correlation=0.5, variance=True, device=device
    )
    assert paths.integrated_variances is not None
    return torch.stack([paths.spots, 10 * paths.integrated_variances])


def _sensitivities(device: str) -> torch.Tensor:
    arguments = _MODELS[1], torch.square, 0.5
    options: dict[str, Any] = {"paths": 2_000, "steps": 4, "device": device}
    estimates = [
        monte_carlo_jacobian(*arguments, method="pathwise", **options),
        monte_carlo_jacobian(*arguments, method="likelihood-ratio", **options),
        malliavin_greeks(*arguments, **options),
    ]
    return torch.cat([estimate.value for estimate in estimates])


def _fractional_noise(device: str) -> torch.Tensor:
    by_factor = fbm_cholesky(0.1, np.linspace(0.02, 1, 50), paths=5, device=device)
    return torch.cat([by_factor, fbm_circulant(0.1, 1.0, 50, paths=5, device=device)])


def _sinkhorn(device: str) -> np.ndarray:
    first, second = Marginal.uniform(-1, 1, 20), Marginal.uniform(-2, 2, 40)
    return entropic_coupling(first, second, lambda x, y: abs(y - x), 0.1, device=device).plan


def _pair(device: str) -> JointMeasure:
    strikes, marginals = np.array([0.9, 1.0, 1.1]), {}
    for ticker, model in zip("AB", _MODELS, strict=True):
        prices = model.otm_price(strikes, 0.25).numpy()
        smile = Smile(
            expiry=dt.date(2030, 1, 1),
            maturity=0.25,
            forward=100,
            strikes=100 * strikes,
            bids=0.95 * prices,
            asks=1.05 * prices,
        )
        marginals[ticker] = tilt(model, smile)
    quote = JointQuote("spread:0", bid=0.0, ask=1.0, weights={"A": 0.5, "B": 0.5})
    return joint_measure(marginals, 0.6, quotes=[quote], paths=2_000, device=device)


def _basket(device: str) -> np.ndarray:
    """Random sums over the paths, which hardly change if rounding swaps two paths' ranks."""
    measure = _pair(device)
    probes = np.random.default_rng(0).normal(size=(8, len(measure.weights)))
    return probes @ (measure.weights[:, None] * (measure.moneyness - 1))


def _reweighting(device: str) -> np.ndarray:
    """Products with a basket's Hessian and a path's, on the same paths whatever the device."""
    measure = _pair("cpu")
    limits = replace(measure.constraints, device=device)
    random = np.random.default_rng(0)
    step = random.normal(size=len(limits.lower))
    joint = limits.device_product(measure.weights)(step)
    gains = random.normal(size=(len(measure.weights), 5))
    dated = PathConstraints.of([measure.marginals[0].smile], measure.moneyness.T[:1], gains)
    step = random.normal(size=len(dated.lower))
    return np.append(joint, replace(dated, device=device).device_product(measure.weights)(step))


KERNELS = {
    "random numbers": Kernel(_random_numbers, 3e-2, own_random_numbers=True),
    "long products": Kernel(_long_products, 1e-3),
    "Fourier prices": Kernel(_fourier_prices, 3e-4),
    "batched prices": Kernel(_batches, 1e-3),
    "paths with jumps": Kernel(_jump_paths, 1e-2),
    "paths": Kernel(_paths, 2e-3),
    "sensitivities": Kernel(_sensitivities, 5e-3),
    "fractional noise": Kernel(_fractional_noise, 1e-3),
    "Sinkhorn": Kernel(_sinkhorn, 2e-3),
    "basket": Kernel(_basket, 5e-2),
    "reweighting": Kernel(_reweighting, 1e-4),
}
