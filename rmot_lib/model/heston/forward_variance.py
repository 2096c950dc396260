"""The expected variance E[V_t] = θ + (V₀ − θ)·E_α(−κt^α), with E_α the Mittag-Leffler function."""

import math

import numpy as np

from rmot_lib.arrays import Array
from rmot_lib.model.heston.parameters import Parameters

_TERMS = 16


def forward_variance(model: Parameters, times: Array) -> Array:
    decay = mittag_leffler_decay(model.alpha, model.kappa * times**model.alpha)
    return model.theta + (model.v0 - model.theta) * decay


def mittag_leffler_decay(alpha: float, x: Array) -> Array:
    """E_α(−x) for x ≥ 0, to about 1e-14.

    It inverts the Laplace transform s^(α−1)/(s^α + x) along the parabola of Weideman and
    Trefethen (2007). The power series would cancel catastrophically for large x.
    """
    step, scale = 3 / _TERMS, math.pi * _TERMS / 12
    path = 1 + 1j * step * np.arange(-_TERMS, _TERMS + 1)
    s = scale * path**2
    transform = s ** (alpha - 1) / (s**alpha + np.asarray(x)[..., None])
    return (np.exp(s) * transform * path).sum(-1).real * step * scale / math.pi
